"""A random right-hand side that excites every mode, for pencils with no proof of stability.

An ADI step cannot shrink the share of an unstable mode in a residual. So once the residual of
random numbers has all but vanished, there is no such mode, unless it started with a tiny share.
The probe also leads the shifts to sharp resonances that the inputs and outputs barely touch.
"""

import numpy as np

from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi.recurrence import Equation

#: Each mode starts with a share of about one, and the probe ends at this length. So an unstable
#: pair of poles is missed about once in 10,000 systems, and only if it hardly grows.
_FINAL_LENGTH = 0.01


def make_probe(pencil: Pencil, *, in_lanes: bool) -> Equation:
    """The equation of a seeded random input. Only its residual is kept."""
    w = np.random.default_rng(1).standard_normal(pencil.order) * ~pencil.algebraic
    load = pencil.admit((w / pencil.left)[:, None])
    w = load[:, 0] * pencil.left
    return Equation(pencil, load, _FINAL_LENGTH**2 / float(w @ w), keep=False, in_lanes=in_lanes)
