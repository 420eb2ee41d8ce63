"""How a variant changes the core's result: it wraps it, and answers some questions differently."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.truncation import Facts, StableTruncation
from lrbt.linalg.matrices import Array, frozen, transposed
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.solution import relative_residual
from lrbt.models.system import System


class Truncation(Protocol):
    """A source of reduced models of every order. `Balancing` is its public face."""

    facts: Facts

    @property
    def core(self) -> StableTruncation:
        """The innermost truncation: that of the stable problem, after all rewrites."""

    def hsv_of(self, order: int) -> Array:
        """The singular values that the model of this order keeps."""

    def error_bound(self, order: int) -> float:
        """The bound for the model of this order."""

    def least_order(self, error: float) -> int:
        """The least order whose bound meets ``error``, or else the rank."""

    def model(self, order: int, match_dc: bool) -> SmallModel:
        """The reduced model, with its bases and its own bound."""

    def gramian(self, side: int) -> LyapunovSolution:
        """The controllability (side 0) or the observability Gramian (side 1)."""

    def h2_norm(self) -> float:
        """‖C Zc‖_F, or infinity if there is a feedthrough."""

    def sweep(self) -> tuple[Array, Array]:
        """Frequencies at which the gain may peak, and the minimal model's responses there."""


Wrap: TypeAlias = Callable[[Truncation], Truncation]


class Wrapper:
    """A `Truncation` for a system that is within ``error`` of that of ``inner``.

    It passes everything on, but for the ``facts`` that it is given.
    """

    def __init__(self, inner: Truncation, error: float = 0.0, **facts: Any) -> None:
        self.inner, self.error, self.core = inner, error, inner.core
        self.facts = replace(inner.facts, **facts)

    def hsv_of(self, order: int) -> Array:
        return self.inner.hsv_of(order)

    def error_bound(self, order: int) -> float:
        return self.inner.error_bound(order) + self.error

    def least_order(self, error: float) -> int:
        return self.inner.least_order(error - self.error)

    def model(self, order: int, match_dc: bool) -> SmallModel:
        model = self.restore(self.inner.model(order, match_dc))
        return replace(model, error_bound=model.error_bound + self.error)

    def gramian(self, side: int) -> LyapunovSolution:
        return self.inner.gramian(side)

    def h2_norm(self) -> float:
        return self.inner.h2_norm()

    def sweep(self) -> tuple[Array, Array]:
        return self.inner.sweep()

    def restore(self, model: SmallModel) -> SmallModel:
        """Turn a reduced model of the inner system into one of this wrapper's system."""
        return model


class Lifted(Wrapper):
    """For a system that was projected onto the ``bases`` V and W to give the inner one.

    The bases need only ``shape`` and ``@``. The ``facts`` must have that system's ``E``.
    """

    def __init__(
        self, inner: Truncation, bases: tuple[Any, Any], error: float = 0.0, **facts: Any
    ) -> None:
        super().__init__(inner, error, **{"states": bases[0].shape[0]} | facts)
        self.bases = bases

    def lifted(self, side: int, X: Array) -> Any:
        """The inner system's states (side 0) or test vectors (side 1), as this one's."""
        return self.bases[side] @ X

    def full_system(self) -> System | None:
        """The system, if it is at hand to recompute the residual of a Gramian."""
        return None

    def restore(self, model: SmallModel) -> SmallModel:
        return replace(model, V=self.lifted(0, model.V), W=self.lifted(1, model.W))

    def gramian(self, side: int) -> LyapunovSolution:
        solution = self.inner.gramian(side)
        Z, residual = frozen(np.asarray(self.lifted(side, solution.Z))), solution.residual
        if full := self.full_system():
            A, E, B = (full.A.T, transposed(full.E), full.C.T) if side else (full.A, full.E, full.B)
            residual = relative_residual(A, E, B, Z)
        return replace(solution, Z=Z, residual=residual, stability=self.facts.stability)
