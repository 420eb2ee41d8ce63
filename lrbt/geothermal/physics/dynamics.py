"""What every model of the storage consists of, large or small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lrbt.geothermal.physics.operators import Operators
from lrbt.linalg.lazy import Kronecker, Product
from lrbt.linalg.matrices import Array, Matrix
from lrbt.models.system import System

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


@dataclass(frozen=True, eq=False)
class Flows:
    """The velocities from ``low`` to ``high`` that a model serves, in m/s.

    With the pump on, its matrices grow by ``A`` and ``B`` for each m/s.
    """

    low: float
    high: float
    A: Array | Matrix
    B: Array

    def at(self, velocity: float, off: System) -> System:
        """The system of a scheme that conserves heat, in which no flow is the same as rest."""
        return System(off.A + velocity * self.A, off.B + velocity * self.B, off.C, off.D)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The systems with the pump ``on`` and ``off``, and the way from their state to the field.

    A model on a grid also knows its states' heat ``capacities`` and the ``uniform`` state of 1 K.
    If its layers are compressed, ``expansion`` leads to the grid's own states.
    Without ``flows``, it serves only the storage's own velocity.
    """

    on: System
    off: System
    field: FieldMap
    capacities: Array | None = None
    uniform: Array | None = None
    expansion: Kronecker | None = None
    flows: Flows | None = None

    @classmethod
    def of(cls, operators: Operators, velocity: float, field: FieldMap) -> "Dynamics":
        """The model on a grid, which serves every flow."""
        on, faster = operators.system(velocity), operators.system(velocity + 1)
        flows = Flows(0.0, math.inf, faster.A - on.A, faster.B - on.B)
        off = operators.system(None)
        return cls(on, off, field, operators.capacities(), operators.uniform(), flows=flows)

    @property
    def order(self) -> int:
        return self.on.order

    def system(self, *, pump: bool) -> System:
        return self.on if pump else self.off

    def starting(self, state: Array | Product | None, warmer: float) -> tuple["Dynamics", Array]:
        """See `Routes.starting`. A small model continues only runs that count from its own zero."""
        return self, np.zeros(self.order) if state is None else np.asarray(state)

    def projected(self, on: System, off: System, V: Array) -> "Dynamics":
        """The small model with these systems, on the basis V of this one's states."""
        from_state = self.field.from_state
        if from_state is not None:
            from_state = Product(from_state, V) if self.expansion else from_state @ V
        return Dynamics(on, off, replace(self.field, from_state=from_state))


def with_outputs(system: System, outputs: Sequence[int]) -> System:
    """The system with only these of the `OUTPUTS`."""
    return System(system.A, system.B, system.C[list(outputs)], system.D[list(outputs)])
