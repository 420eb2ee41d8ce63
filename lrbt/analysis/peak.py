"""The largest error of a reduced model over frequency, measured by an adaptive sweep."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.interop import as_system
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, frozen, times, whole_number
from lrbt.linalg.pencil import Pencil, finite_poles
from lrbt.linalg.response import frequency_grid
from lrbt.models.scales import Scales
from lrbt.models.second_order import structure_behind
from lrbt.models.system import System
from lrbt.projection.stand_in import stand_in
from lrbt.solvers import SingularShiftError, lu_solver
from lrbt.solvers.companion import Companion
from lrbt.solvers.protocol import narrowed
from lrbt.support import tables

#: Up to this order, the poles of the full model are computed and looked at too.
_ALL_POLES = 600
#: A solve's error, as the number of roundings in each entry that would explain it.
_ROUNDINGS = 10
#: The most halvings of the steps beside a peak. Each costs a few factorizations.
_HALVINGS = 12
#: The sweep reaches beyond the known poles by this factor, since the error is in the dropped ones.
_MARGIN = 100
#: The most peaks that are followed, their least share of the highest, and the share of a peak's
#: height at which its neighbours show that the top is found.
_PEAKS, _HIGH, _FLAT = 4, 0.3, 0.999
#: A projection that stands in for the full model has this share of the bound for its tol, within
#: these limits.
_CLOSER, _STAND_IN_TOL = 1e-4, (1e-11, 1e-6)


@dataclass(frozen=True, eq=False, repr=False)
class PeakError:
    """The error of a reduced model over frequency, as `peak_error` has measured it.

    Attributes
    ----------
    frequencies : ndarray
        The points of the sweep in rad/s, ascending. A narrow peak between them can be missed.
    errors : ndarray
        ‖G − G̃‖₂ at each, in the outputs' unit per unit of the inputs.

    Examples
    --------
    >>> import lrbt
    >>> sweep = lrbt.peak_error(lrbt.System(-1, 1, 3), lrbt.System(-1, 1, 1))
    >>> sweep.error, sweep.frequency
    (2.0, 0.0)
    """

    frequencies: Array
    errors: Array

    @property
    def error(self) -> float:
        """The largest error found."""
        return float(self.errors.max())

    @property
    def frequency(self) -> float:
        """Where it was found, in rad/s."""
        return float(self.frequencies[self.errors.argmax()])

    def __repr__(self) -> str:
        rows = {
            "error": f"{self.error:.3g}",
            "frequency": f"{self.frequency:.4g} rad/s",
            "points": len(self.errors),
        }
        return tables.fields("PeakError", rows)


def peak_error(system: Any, reduced: Any, *, points: int = 60) -> PeakError:
    """Measure the largest error of a reduced model over frequency, to set beside its bound.

    The sweep starts from zero, a logarithmic grid and the known resonances, and then closes in on
    the highest peaks. Each point costs one factorization of the full model. A model that is large
    enough for multigrid is projected anew instead, some thousand times more closely than the bound.
    Poles on the axis are left out, and so are points so near them that rounding swamps the error.

    Parameters
    ----------
    system : System or SecondOrderSystem
        The full model, or any other that `as_system` takes.
    reduced : ReducedSystem or System
        Like its bound, the error is in its scales, within its band, and along Re s = its offset.
    points : int
        The size of the first grid.

    Returns
    -------
    PeakError

    Examples
    --------
    >>> import lrbt
    >>> plate = lrbt.gallery.heat(8)
    >>> rom = lrbt.reduce(plate, order=3)
    >>> 0 < lrbt.peak_error(plate, rom).error <= rom.error_bound
    True
    """
    full, small = as_system(system), as_system(reduced)
    if full.D.shape != small.D.shape:
        raise InputError("The two models must have the same numbers of inputs and outputs.")
    offset = getattr(small, "offset", 0.0)

    full, scaled = (as_system(Scales.of(small).applied(model)) for model in (full, small))
    responses = [_response(_cheaper(full, small, offset)), _response(scaled)]

    def measure(frequencies: Array) -> Array:
        """Rows of a frequency, its error, and what rounding can add to that. Poles get none."""
        rows = []
        for w in frequencies:
            with contextlib.suppress(SingularShiftError):
                (G, noise), (G_small, more) = (at(offset + 1j * w) for at in responses)
                rows.append((w, np.linalg.norm(G - G_small, 2), noise + more))
        return np.array(rows).reshape(-1, 3)

    poles, start = finite_poles(small.A, small.E) - offset, [0.0]
    if full.order <= _ALL_POLES:
        further = finite_poles(full.A, full.E) - offset
        zero = abs(further) <= EPS * abs(further).max(initial=0)
        if (further.real[zero] >= 0).any():  # then those are poles at zero, scattered by rounding
            further, start = further[~zero], []
        poles = np.append(poles, further)
    points = whole_number("points", points, minimum=2)
    w = np.append(start, frequency_grid(poles, points=points, margin=_MARGIN))
    if band := getattr(small, "band", None):
        w = np.union1d(
            w[(band[0] < w) & (w < band[1])], np.linspace(band[0], band[1], points // 2 + 1)
        )
    samples = measure(w)
    marginal = len(samples) < len(w) or not start
    for _ in range(_HALVINGS):
        new = np.setdiff1d(_around_peaks(*_meaningful(samples, marginal)), samples[:, 0])
        if not len(new):
            break
        samples = np.vstack([samples, measure(new)])
    return PeakError(*map(frozen, _meaningful(samples, marginal)))


def _cheaper(full: System, small: System, offset: float) -> System:
    """The full system, or if that is on multigrid a projection of it far closer than ``small``."""
    bound, largest = getattr(small, "error_bound", 0.0), np.max(getattr(small, "hsv", 0), initial=0)
    tol = float(np.clip(_CLOSER * bound / (largest or np.inf), *_STAND_IN_TOL))
    found = stand_in(full.A, full.B, full.C, full.E, offset=offset, tol=tol)
    return System(found.A, found.B, found.C, full.D) if found else full


def _response(system: System) -> Callable[[complex], tuple[Array, float]]:
    """The function that gives G(s), and the most that rounding the pencil can change it."""
    A, B, C, E = without_empty_nodes(system.A, system.B, system.C, system.E)
    pencil = Pencil.of(A, E)
    size, mass = abs(A), None if E is None else abs(E)
    if sp.issparse(A) and E is not None and structure_behind(system):
        factorize = functools.partial(Companion().factorize, A, E)
    else:
        factorize = functools.partial(lu_solver(A, E).factorize)

    def at(s: complex) -> tuple[Array, float]:
        factors, kind = factorize(narrowed(-s)), complex if s.imag else float
        if pencil.is_singular(lambda R: factors.solve(R.astype(kind)), -s):
            raise SingularShiftError.at(-s)
        X, Y = factors.solve(B.astype(kind)), factors.solve_transposed(C.T.astype(kind))
        loads = size @ abs(X) + abs(s) * times(mass, abs(X))
        return system.D - C @ X, _ROUNDINGS * EPS * float(np.linalg.norm(abs(Y).T @ loads))

    return at


def _meaningful(samples: Array, marginal: bool) -> tuple[Array, Array]:
    """The ascending frequencies and their errors.

    A ``marginal`` system has poles on the axis. Peaks beside them that are mere rounding are left
    out: G is huge there, and its digits cannot be had.
    """
    if not len(samples):
        raise InputError("sE − A is singular at every frequency, so there is no response.")
    w, errors, noise = samples[np.argsort(samples[:, 0])].T
    kept = errors <= (errors[errors > noise].max(initial=errors.min()) if marginal else np.inf)
    return w[kept], errors[kept]


def _around_peaks(w: Array, errors: Array) -> Array:
    """Midpoints beside the highest local maxima, where a neighbour is still clearly lower."""
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors >= padded[2:]))
    peaks = peaks[errors[peaks] > _HIGH * errors.max()]
    midpoints = []
    for peak in peaks[np.argsort(-errors[peaks])][:_PEAKS]:
        near = slice(max(peak - 1, 0), peak + 2)
        if errors[near].min() < _FLAT * errors[peak]:
            midpoints += [(w[peak] + beside) / 2 for beside in w[near]]
    return np.array(midpoints)
