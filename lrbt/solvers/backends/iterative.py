"""Multigrid as a solver for any shift, which goes over to a factorization where it stalls."""

import contextlib
import importlib.util
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import MissingExtraError, OutOfMemoryError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.pencil import SINGULAR
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers.protocol import (
    Effort,
    Factorization,
    ShiftedSolver,
    SingularShiftError,
    StalledError,
    narrowed,
)
from lrbt.support.caching import cached_property

if TYPE_CHECKING:
    from lrbt.solvers.multigrid import IterativeSolver

logger = logging.getLogger(__name__)


def available() -> bool:
    """Whether PyAMG and Numba are installed. This loads neither."""
    return all(importlib.util.find_spec(name) for name in ("pyamg", "numba"))


def require() -> None:
    """Raise unless `available`."""
    if not available():
        raise MissingExtraError(
            'solver="multigrid" needs PyAMG and Numba. Run: pip install pyamg numba. Where PyAMG '
            'has no wheel, that takes a C++ compiler; solver="auto" works without it.'
        )


@contextlib.contextmanager
def until_stalled(note: Callable[[str], None] = lambda cause: None) -> Iterator[None]:
    """Leave the block if multigrid stalls, and ``note`` why. The caller goes on to factorize."""
    try:
        yield
    except StalledError as error:
        logger.info("Multigrid has stalled, so a factorization takes over: %s.", error)
        note(str(error))


class Multigrid(ShiftedSolver):
    """``direct`` makes the solver that takes over, for good, once multigrid has stalled."""

    def __init__(self, A: Matrix, E: Matrix | None, direct: Callable[[], ShiftedSolver]) -> None:
        self._terms = [A, sp.eye_array(A.shape[0], format="csr") if E is None else E]
        self._make_direct, self._cause = direct, ""

    def iteration(self) -> "IterativeSolver | None":
        works = not self._is_insulated and self._passes_trial and not self._cause
        return self._iterative if works else None

    @property
    def effort(self) -> Effort | None:  # type: ignore[override]
        return self._direct.effort if self._cause else Effort(size=0, cost=0)

    def factorize(self, shift: complex) -> Factorization:
        if not shift and self._is_insulated:
            raise SingularShiftError.at(0)
        return self.factorize_directly(shift) if self._cause else _Solves(self, narrowed(shift))

    def factorize_directly(self, shift: complex) -> Factorization:
        """The factors from the solver that has taken over."""
        try:
            return self._direct.factorize(shift)
        except OutOfMemoryError as error:
            raise self._stopped(error) from error

    def try_solve(self, shift: complex, R: Array, *, transposed: bool) -> Array | None:
        """The solution, or None if multigrid has stalled."""
        columns = R.reshape(len(R), -1)
        if not self._cause:
            with until_stalled(self._give_up), np.errstate(all="ignore"), one_blas_thread():
                X = self._iterative.solve_exactly(shift, columns, transposed=transposed)
                return X.reshape(R.shape)
        return None

    def entries(self, factors: Any) -> int:
        return self._direct.entries(_factors(factors)) if self._cause else 0

    def is_definite(self, factors: Any) -> bool:
        if self.iteration() and not factors.shift:
            return True
        return bool(self._cause) and self._direct.is_definite(_factors(factors))

    def interrupt(self) -> None:
        if "_direct" in vars(self):
            self._direct.interrupt()

    def _give_up(self, cause: str) -> None:
        self._cause = cause
        vars(self).pop("_iterative", None)  # frees its memory for the factors

    @cached_property
    def _is_insulated(self) -> bool:
        """Whether a uniform state stays as it is. Any other singular A takes a factorization."""
        A = self._terms[0]
        return bool((abs(A @ np.ones(A.shape[0])) <= SINGULAR * abs(A.diagonal())).all())

    @cached_property
    def _passes_trial(self) -> bool:
        if not self._cause:
            with until_stalled(self._give_up), np.errstate(all="ignore"), one_blas_thread():
                self._iterative.trial()
        return not self._cause

    @cached_property
    def _iterative(self) -> "IterativeSolver":
        from lrbt.solvers import multigrid

        return multigrid.IterativeSolver(multigrid.Hierarchy(self._terms, [1, 0]), [1, 0], [0, 1])

    @cached_property
    def _direct(self) -> ShiftedSolver:
        try:
            return self._make_direct()
        except OutOfMemoryError as error:
            raise self._stopped(error) from error

    def _stopped(self, error: OutOfMemoryError) -> OutOfMemoryError:
        return OutOfMemoryError(
            f"Multigrid has stalled: {self._cause}. It needs a stable model of conduction or "
            "flow, with one unknown for each node and all in one unit. A factorization does not "
            f"fit instead: {error}"
        )


@dataclass(eq=False)
class _Solves:
    """Stands for the factors of one matrix A + pE, and makes them only after a stall."""

    solver: Multigrid
    shift: complex

    @cached_property
    def factors(self) -> Factorization:
        return self.solver.factorize_directly(self.shift)

    def solve(self, R: Array) -> Array:
        X = self.solver.try_solve(self.shift, R, transposed=False)
        return self.factors.solve(R) if X is None else X

    def solve_transposed(self, R: Array) -> Array:
        X = self.solver.try_solve(self.shift, R, transposed=True)
        return self.factors.solve_transposed(R) if X is None else X


def _factors(factors: Any) -> Any:
    return factors.factors if isinstance(factors, _Solves) else factors
