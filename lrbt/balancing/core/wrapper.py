"""How a variant changes the core's result: it wraps it, and answers some questions differently."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from lrbt.balancing.core.draft import Draft
from lrbt.balancing.core.truncation import Truncation
from lrbt.linalg.matrices import Array, Matrix, frozen, transposed
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.solution import relative_residual
from lrbt.models.system import System


class Wrapper:
    """Stands in for the `Truncation` ``inner``, whose system is within ``error`` of its own.

    Whatever a wrapper does not define, it takes from ``inner``.
    """

    def __init__(self, inner: "AnyTruncation", error: float = 0.0) -> None:
        self.inner, self.error = inner, error

    def __getattr__(self, name: str) -> Any:
        # Not self.inner, which would lead back here while a wrapper is being unpickled.
        return getattr(object.__getattribute__(self, "inner"), name)

    def error_bound(self, order: int) -> float:
        return self.inner.error_bound(order) + self.error

    def least_order(self, error: float) -> int:
        return self.inner.least_order(error - self.error)

    def model(self, order: int, match_dc: bool) -> Draft:
        model = self.restored(self.inner.model(order, match_dc))
        return replace(model, error_bound=model.error_bound + self.error)

    def restored(self, model: Draft) -> Draft:
        """A reduced model of the inner system, as one of this wrapper's system."""
        raise NotImplementedError


AnyTruncation: TypeAlias = Truncation | Wrapper
Wrap: TypeAlias = Callable[[AnyTruncation], Wrapper]


class Lifted(Wrapper):
    """For a system that was projected onto the ``bases`` V and W to give the inner one.

    The bases need only ``shape`` and ``@``. ``E`` is that system's, or None for the identity.
    ``found`` may give the ``method`` that projected it, and what is known of its ``stability``.
    """

    def __init__(
        self,
        inner: AnyTruncation,
        bases: tuple[Any, Any],
        E: Matrix | None,
        error: float = 0.0,
        **found: str,
    ) -> None:
        super().__init__(inner, error)
        self.bases, self.E, self.states = bases, E, bases[0].shape[0]
        vars(self).update(found)

    def lifted(self, side: int, X: Array) -> Any:
        """The inner system's states (side 0) or test vectors (side 1), as this one's."""
        return self.bases[side] @ X

    def full_system(self) -> System | None:
        """The system, if it is at hand to recompute the residual of a Gramian."""
        return None

    def restored(self, model: Draft) -> Draft:
        return replace(model, V=self.lifted(0, model.V), W=self.lifted(1, model.W))

    def gramian(self, side: int) -> LyapunovSolution:
        solution = self.inner.gramian(side)
        Z, residual = frozen(np.asarray(self.lifted(side, solution.Z))), solution.residual
        if full := self.full_system():
            A, E, B = (full.A.T, transposed(full.E), full.C.T) if side else (full.A, full.E, full.B)
            residual = relative_residual(A, E, B, Z)
        return replace(solution, Z=Z, residual=residual, stability=self.stability)
