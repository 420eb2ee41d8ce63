"""What the models of first and of second order have in common."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, frozen
from lrbt.support import tables
from lrbt.support.names import Names


class LinearModel:
    """A model with read-only matrices, of which B takes the inputs and C gives the outputs."""

    B: Array
    C: Array
    input_names: Names = None
    output_names: Names = None

    @property
    def order(self) -> int:
        """The number of states, n. For a structure, the number of degrees of freedom."""
        return len(self.B)

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
        return int(self.B.shape[1])

    @property
    def n_outputs(self) -> int:
        """The number of outputs, p."""
        return len(self.C)

    def _summary(self) -> dict[str, object]:
        """The rows of the printed table."""
        return {"inputs": self.n_inputs, "outputs": self.n_outputs}

    def __repr__(self) -> str:
        return tables.fields(type(self).__name__, self._summary())

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # pickling forgets that an array was read-only
            is_matrix = isinstance(value, np.ndarray) or sp.issparse(value)
            vars(self)[name] = frozen(value) if is_matrix else value
