"""A log's measured outlet temperatures, and how far a run is from them."""

from dataclasses import dataclass

import numpy as np

from lrbt.io.tables.units import HOUR
from lrbt.linalg.matrices import Array
from lrbt.support import tables


@dataclass(frozen=True)
class Mismatch:
    """The ``mean`` and the ``largest`` difference in K, and the ``time`` of that in seconds.

    ``bias`` is the mean with signs: it is positive if the model is too warm.
    """

    mean: float
    bias: float
    largest: float
    time: float

    def __str__(self) -> str:
        rows = {
            "mean difference": f"{self.mean:.2f} K (with signs: {self.bias:+.2f} K)",
            "largest difference": f"{self.largest:.2f} K, after {self.time / HOUR:g} h",
        }
        return tables.fields("The outlet against the measured one, while the pump runs", rows)


@dataclass(frozen=True, eq=False)
class Measured:
    """The ``outlet`` in °C at the times ``t``, in seconds, at which the pump ran."""

    t: Array
    outlet: Array

    def between(self, begin: float, end: float) -> "Measured | None":
        """Those from ``begin`` to ``end``, with times that count from ``begin``."""
        kept = (begin <= self.t) & (self.t < end)
        return Measured(self.t[kept] - begin, self.outlet[kept]) if kept.any() else None

    def after(self, earlier: "Measured | None", seconds: float) -> "Measured":
        """The ``earlier`` ones, and then these, delayed by ``seconds``."""
        earlier = earlier or Measured(np.empty(0), np.empty(0))
        return Measured(
            np.append(earlier.t, self.t + seconds), np.append(earlier.outlet, self.outlet)
        )

    def mismatch(self, t: Array, outlet: Array) -> Mismatch:
        """How far a simulated ``outlet``, which has the times ``t``, is from these."""
        errors = np.interp(self.t, t, outlet) - self.outlet
        worst = abs(errors).argmax()
        return Mismatch(
            *map(float, (abs(errors).mean(), errors.mean(), abs(errors[worst]), self.t[worst]))
        )
