"""What every model of the storage consists of, large or small."""

from dataclasses import dataclass

import numpy as np

from lrbt.linalg.matrices import Array, Matrix
from lrbt.system import System

OUTPUTS = ("medium", "fluid", "outlet", "bottom")


@dataclass(frozen=True, eq=False)
class FieldMap:
    """The temperatures at all nodes ``x × y``, as ``from_state @ state + from_ground * ground``.

    ``from_state`` is None in a reduced model that was saved without fields.
    """

    x: Array
    y: Array
    from_state: Matrix | None
    from_ground: Array

    def at(self, state: Array, ground: float) -> Array:
        """The field, with a row for each ``y``."""
        rise = self.from_state @ state + self.from_ground * ground
        return np.asarray(rise.reshape(len(self.x), -1).T)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The systems with the pump ``on`` and ``off``, and the way from their state to the field."""

    on: System
    off: System
    field: FieldMap

    def in_mode(self, mode: str) -> System:
        """The system that runs in the mode ``"pump"``, ``"rest"`` or ``"analogous"``."""
        return self.off if mode == "rest" else self.on
