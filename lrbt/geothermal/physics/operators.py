"""The storage's equations as small factors in x and in y.

The materials vary in y only, so every matrix is a sum of Kronecker products. With the pump on,

    A = I ⊗ across + along ⊗ diffusivity + velocity · upwind ⊗ carried
        − held ⊗ diffusivity · carried,

where a vector stands for its diagonal matrix. With the pump off, the last two terms are absent.
States are numbered column by column, from the inlet and from the bottom.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.errors import OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.models.system import System
from lrbt.support import memory

#: The peak of assembling the whole matrices.
_BYTES_PER_STATE = 350


@dataclass(frozen=True, eq=False)
class ColumnFactors:
    """The factors in x, with an entry for each column of states.

    ``width`` is in m. ``held`` links the first column to the inlet by conduction, in a scheme that
    prescribes the temperature there. ``averages`` has a row for each output.
    """

    width: Array
    along: Matrix
    upwind: Matrix
    held: Array
    averages: Array


@dataclass(frozen=True, eq=False)
class RowFactors:
    """The factors in y, with an entry for each row of states.

    ``capacity`` is in J/(m² K), and ``capacity · across`` is symmetric and negative. ``carried`` is
    the share of a row's heat that moves with the fluid. ``uniform`` is the state that is 1 K
    everywhere, ``ground`` the effect of the ground, and ``averages`` has a row for each output.
    """

    capacity: Array
    across: Matrix
    diffusivity: Array
    carried: Array
    uniform: Array
    ground: Array
    averages: Array


@dataclass(frozen=True, eq=False)
class Operators:
    """The ``columns`` and ``rows`` of a storage, and its feedthrough. They serve every velocity."""

    columns: ColumnFactors
    rows: RowFactors
    D: Array

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.columns.width) * len(self.rows.capacity)

    def capacities(self) -> Array:
        """Each state's heat capacity for a metre of depth. With these weights, A is dissipative."""
        return np.kron(self.columns.width, self.rows.capacity)

    def uniform(self) -> Array:
        """The state that is 1 K everywhere."""
        return np.tile(self.rows.uniform, len(self.columns.width))

    def system(self, velocity: float | None) -> System:
        """The whole matrices, which are affine in ``velocity``. None stands for the pump off."""
        if (size := _BYTES_PER_STATE * self.order) > memory.available():
            raise OutOfMemoryError(
                f"The matrices for {self.order:,} states need {size / 1e9:.3g} GB, and this "
                f"process may use {memory.available() / 1e9:.3g} GB. Use a coarser grid, or "
                "the model's balance, reduce and simulate, which do without the whole matrices."
            )
        x, y = self.columns, self.rows
        ones = np.ones_like(x.width)
        A = _kron(sp.diags_array(ones), y.across) + _kron(x.along, sp.diags_array(y.diffusivity))
        from_inlet = np.zeros(self.order)
        if velocity is not None:
            terms = [(velocity * x.upwind, y.carried)]
            terms.append((sp.diags_array(-x.held), y.diffusivity * y.carried))
            for in_x, in_y in terms:
                A += _kron(in_x, sp.diags_array(in_y))
                from_inlet -= np.kron(in_x @ ones, in_y * y.uniform)
        B = np.column_stack([from_inlet, np.kron(ones, y.ground)])
        C = np.array([np.kron(*pair) for pair in zip(x.averages, y.averages, strict=True)])
        return System(A, B, C, self.D)


def _kron(in_x: Matrix, in_y: Matrix) -> Matrix:
    return sp.kron(in_x, in_y, format="csc")
