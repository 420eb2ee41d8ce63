"""What a model's states mean, so that a run is continued only by a model that can read it."""

from dataclasses import dataclass

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array

#: Coordinates and bases count as the same up to this share, which allows for other rounding.
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The fingerprint of a model's states, which count from ``zero`` °C.

    ``places`` are the coordinates that fix which node a state of the full model stands for. A
    reduced model also has ``basis``, its matrix C: four averages of each basis vector. These tell
    bases apart, and are there even in a file without fields.
    """

    scheme: str
    places: tuple[Array, ...]
    zero: float
    basis: Array | None

    def offset_of(self, origin: "StateSpace") -> float:
        """The kelvin to add to a state of ``origin`` for it to mean the same in this space."""
        if self.scheme != origin.scheme or not all(map(_same, self.places, origin.places)):
            raise InputError(
                "start is a run on another grid or by another scheme, so its state means nothing "
                "to this model. Run the earlier schedule on this grid and by this scheme."
            )
        if self.basis is None and origin.basis is None:
            return origin.zero - self.zero
        if self.zero != origin.zero or not _same(self.basis, origin.basis):
            raise InputError(
                "start is a run of another model, and a reduced model's state means nothing to "
                "any other. Continue with the model that made the run. To change parameters on the "
                "way, use full models on one grid."
            )
        return 0.0


def _same(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return False
    return bool((abs(a - b) <= _SAME * np.abs(a).max(axis=0, initial=0)).all())
