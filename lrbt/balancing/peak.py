"""The largest error of a reduced model over frequency, measured by an adaptive sweep."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt import tables
from lrbt.balancing.scales import Scales
from lrbt.errors import InputError
from lrbt.interop import as_system
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, frozen, times, whole_number
from lrbt.linalg.pencil import Pencil, finite_poles
from lrbt.second_order import structure_behind
from lrbt.solvers import SingularShiftError, lu_solver
from lrbt.solvers.boundary import narrowed
from lrbt.solvers.companion import Companion
from lrbt.system import System

#: Up to this order, the poles of the full model are computed and looked at too.
_ALL_POLES = 600
#: A solve errs as if each entry were rounded up to so many times.
_ROUNDINGS = 10
#: The steps beside a peak are halved so many times at most. Each costs a few factorizations.
_HALVINGS = 12


@dataclass(frozen=True, eq=False, repr=False)
class PeakError:
    """‖G − G̃‖₂ at the ``frequencies`` (rad/s) of a sweep, which can only miss peaks."""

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
    """Measure the error of ``reduced`` along the line Re s = its offset, to set beside its bound.

    The sweep starts from zero, ``points`` logarithmic steps and the known resonances, and then
    closes in on the highest peaks. Each point costs one factorization of the full model. Poles
    on the line are left out, and so are points so near them that rounding swamps the error.
    A model for a band is measured in that band. Like the bound, the error is in the model's scales.
    """
    full, small = as_system(system), as_system(reduced)
    if full.D.shape != small.D.shape:
        raise InputError("The two models must have the same numbers of inputs and outputs.")
    offset = getattr(small, "offset", 0.0)

    responses = [_response(as_system(Scales.of(small).applied(model))) for model in (full, small)]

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
    w = np.append(start, _first_frequencies(poles, whole_number("points", points, minimum=2)))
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


def _first_frequencies(poles: Array, points: int) -> Array:
    moduli = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    grid = np.geomspace(moduli.min() / 30, moduli.max() * 300, points)
    return np.unique(np.concatenate([grid, poles.imag[poles.imag > 3 * abs(poles.real)]]))


def _around_peaks(w: Array, errors: Array, count: int = 4) -> Array:
    """Midpoints beside the highest local maxima, where the neighbours are still 0.1% lower."""
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors >= padded[2:]))
    peaks = peaks[errors[peaks] > 0.3 * errors.max()]
    return np.array(
        [
            (w[peak] + w[beside]) / 2
            for peak in peaks[np.argsort(-errors[peaks])][:count]
            for beside in (peak - 1, peak + 1)
            if 0 <= beside < len(w) and errors[beside] < 0.999 * errors[peak]
        ]
    )
