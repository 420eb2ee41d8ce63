"""Time integration of ``E x' = A x + B u``, on plain matrices.

The input is cut into polynomial pieces (`inputs`), and a stepper carries the state across one
piece at a time: exactly for a small system (`exact`), by an L-stable scheme for a large one
(`implicit`). `chain` takes a small system across many pieces at once.
"""

from lrbt.stepping.exact import ExactStepper, zero_order_hold
from lrbt.stepping.implicit import ImplicitStepper
from lrbt.stepping.inputs import Held, Input
from lrbt.stepping.simulation import Stepper, response

__all__ = [
    "ExactStepper",
    "Held",
    "ImplicitStepper",
    "Input",
    "Stepper",
    "response",
    "zero_order_hold",
]
