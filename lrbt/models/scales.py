"""``input_scale`` and ``output_scale``: each input and output counted in its own typical size."""

from dataclasses import dataclass

import numpy as np

from lrbt.linalg.matrices import Array
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System


@dataclass(frozen=True, eq=False)
class Scales:
    """The scaled G is diag(outputs)⁻¹ G diag(inputs). None stands for ones."""

    inputs: Array | None = None
    outputs: Array | None = None

    @classmethod
    def of(cls, model: object) -> "Scales":
        """The scales with which a model was reduced."""
        return cls(getattr(model, "input_scale", None), getattr(model, "output_scale", None))

    @property
    def columns(self) -> Array:
        """The factor for the columns of B."""
        return np.ones(1) if self.inputs is None else self.inputs

    @property
    def rows(self) -> Array:
        """The divisor for the rows of C."""
        return np.ones((1, 1)) if self.outputs is None else self.outputs[:, None]

    def gain(self, G: Array) -> Array:
        """Values of the transfer function, scaled."""
        return np.asarray(G * self.columns / self.rows)

    def applied(self, system: System | SecondOrderSystem) -> System | SecondOrderSystem:
        """The system whose transfer function is the scaled one."""
        if self.inputs is None and self.outputs is None:
            return system
        B, C = system.B * self.columns, system.C / self.rows
        if isinstance(system, System):
            return System(system.A, B, C, self.gain(system.D), system.E)
        return SecondOrderSystem(
            *(system.M, system.K, B, C),
            damping=None if system.rayleigh else system.damping,
            rayleigh=system.rayleigh,
            C_velocity=system.C_velocity / self.rows,
        )
