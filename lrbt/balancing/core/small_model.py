"""A reduced model in the making, and the two ways to drop states: projecting and residualizing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array
from lrbt.models.descriptor import Problem


@dataclass(frozen=True, eq=False)
class SmallModel:
    """A dense model without E, and its bases. Unlike a `ReducedSystem`, it may have no states.

    ``keywords`` are further arguments for the `ReducedSystem` that it becomes, and ``doubts``
    what the user is to be warned of.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    V: Any = None
    W: Any = None
    error_bound: float = 0.0
    keywords: dict[str, Any] = field(default_factory=dict)
    doubts: str = ""

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def is_stable(self) -> bool:
        """Whether all poles are left of the imaginary axis."""
        return bool((np.linalg.eigvals(self.A).real < 0).all())

    def without_bases(self) -> "SmallModel":
        """The matrices alone, which take no memory to speak of."""
        return SmallModel(self.A, self.B, self.C, self.D)


def project(system: Problem | SmallModel, V: Array, W: Array) -> SmallModel:
    """``Wᵀ A V``, ``Wᵀ B`` and ``C V``, for bases with ``Wᵀ E V = I``."""
    AV = system.pencil.apply_A(V) if isinstance(system, Problem) else system.A @ V
    return SmallModel(W.T @ AV, W.T @ system.B, system.C @ V, system.D, V, W)


def residualize(whole: SmallModel, order: int, gain: Array) -> SmallModel:
    """The first states, with the others at their steady values. ``gain`` is −C A⁻¹ B, exactly."""
    A, B, C, V = whole.A, whole.B, whole.C, whole.V
    i, j = slice(0, order), slice(order, None)
    try:
        follow = -np.linalg.solve(A[j, j], np.hstack([A[j, i], B[j]]))
        by_state, by_input = follow[:, :order], follow[:, order:]
        A, B = A[i, i] + A[i, j] @ by_state, B[i] + A[i, j] @ by_input
        C = C[:, i] + C[:, j] @ by_state
        D = whole.D + gain + C @ np.linalg.solve(A, B)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"At order {order} the dropped states have no steady value, because the cut falls "
            "between equal singular values. Choose another order."
        ) from error
    return SmallModel(A, B, C, D, V[:, i] + V[:, j] @ by_state, whole.W[:, i].copy())
