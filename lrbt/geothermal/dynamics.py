"""What every model of the storage consists of, large or small."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array, Matrix
from lrbt.system import System

OUTPUTS = ("medium", "fluid", "outlet", "bottom")


@dataclass(frozen=True, eq=False)
class FieldMap:
    """The temperatures at all nodes ``x × y``, as ``from_state @ state + from_ground * ground``.

    ``from_state`` need only support ``@``, and is None in a model that was saved without fields.
    ``from_ground`` has a row for each x, or is the one row that they share.
    """

    x: Array
    y: Array
    from_state: Any
    from_ground: Array

    def at(self, state: Array, ground: float) -> Array:
        """The field, with a row for each ``y``."""
        rise = (self.from_state @ state).reshape(len(self.x), -1)
        rise += self.from_ground * ground
        return np.asarray(rise.T)

    def on_basis(self, V: Any) -> "FieldMap":
        """The map from the coordinates in the basis V, which need only support ``@``."""
        if self.from_state is None:
            return self
        return replace(self, from_state=Product(self.from_state, V))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The systems with the pump ``on`` and ``off``, and the way from their state to the field."""

    on: System
    off: System
    field: FieldMap

    def in_mode(self, mode: str) -> System:
        """The system that runs in the mode ``"pump"``, ``"rest"`` or ``"analogous"``."""
        return self.off if mode == "rest" else self.on
