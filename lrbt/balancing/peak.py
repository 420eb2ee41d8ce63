"""The largest error of a reduced model over frequency, measured by an adaptive sweep."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from lrbt import tables
from lrbt.errors import InputError
from lrbt.interop import as_system
from lrbt.linalg.matrices import Array, dense, frozen, whole_number
from lrbt.system import System

#: Up to this order, the poles of the full model are computed and looked at too.
_ALL_POLES = 600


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
    closes in on the highest peaks. Each point costs one factorization of the full model. A model
    for a band is measured in that band.
    """
    full, small = as_system(system), as_system(reduced)
    if full.D.shape != small.D.shape:
        raise InputError("The two models must have the same numbers of inputs and outputs.")
    offset = getattr(small, "offset", 0.0)

    def measure(frequencies: Array) -> Array:
        s = offset + 1j * frequencies
        return np.asarray(np.linalg.norm(full.transfer(s) - small.transfer(s), 2, axis=(1, 2)))

    known = [small, full] if full.order <= _ALL_POLES else [small]
    poles = np.concatenate([_poles(model) for model in known]) - offset
    w = _first_frequencies(poles, whole_number("points", points, minimum=2))
    if band := getattr(small, "band", None):
        w = np.union1d(
            w[(band[0] < w) & (w < band[1])], np.linspace(band[0], band[1], points // 2 + 1)
        )
    errors = measure(w)
    for _ in range(12):
        new = np.setdiff1d(_around_peaks(w, errors), w)
        if not len(new):
            break
        ascending = np.argsort(np.append(w, new))
        w, errors = np.append(w, new)[ascending], np.append(errors, measure(new))[ascending]
    return PeakError(frozen(w), frozen(errors))


def _poles(system: System) -> Array:
    poles = la.eigvals(dense(system.A), None if system.E is None else dense(system.E))
    return np.asarray(poles[np.isfinite(poles)])


def _first_frequencies(poles: Array, points: int) -> Array:
    moduli = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    grid = np.geomspace(moduli.min() / 30, moduli.max() * 300, points)
    return np.unique(np.concatenate([[0], grid, poles.imag[poles.imag > 3 * abs(poles.real)]]))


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
