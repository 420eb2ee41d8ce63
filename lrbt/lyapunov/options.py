"""The options that `solve_lyapunov` and `balance` share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.matrices import choice, positive_number, whole_number
from lrbt.lyapunov.adi import shifts
from lrbt.solvers import UserSolver

Result = TypeVar("Result")

METHODS = ("auto", "adi", "krylov", "sign", "bartels-stewart")
#: Not for users: either dense method, whichever succeeds.
DENSE = "dense"


@dataclass(frozen=True)
class Options:
    """Checked options."""

    method: str
    tol: float
    shifts: str | tuple[complex, ...]
    solver: str | UserSolver
    maxiter: int | None
    progress: bool
    threads: int | None = None

    @classmethod
    def checked(
        cls,
        method: Any,
        tol: Any,
        shift_choice: Any,
        solver: Any,
        maxiter: Any,
        progress: Any,
        threads: Any,
    ) -> "Options":
        options = cls(
            choice("method", method, METHODS),
            positive_number("tol", tol),
            shifts.checked(shift_choice),
            solvers.checked(solver),
            None if maxiter is None else whole_number("maxiter", maxiter),
            bool(progress),
            None if threads is None else whole_number("threads", threads),
        )
        if options.tol >= 1:
            raise InputError(f"tol is relative and must be below 1, not {tol}.")
        if options.steer_adi and method in ("sign", "bartels-stewart"):
            raise InputError(f'shifts, solver and maxiter apply to ADI, not to method="{method}".')
        if options.shifts != "auto" and method == "krylov":
            raise InputError('shifts apply to ADI; method="krylov" finds its own.')
        return options

    @property
    def steer_adi(self) -> bool:
        """Whether any option is set that the dense methods do not have."""
        return self.shifts != "auto" or self.solver != "auto" or self.maxiter is not None

    def for_dense_methods(self) -> "Options":
        """The same accuracy, for a system on which ADI and projection are known to be slow."""
        return Options(DENSE, self.tol, "auto", "auto", None, self.progress, self.threads)

    def run(self, work: Callable[[], Result]) -> Result:
        """Call ``work`` on the threads and the MPI ranks that these options ask for."""
        with solvers.using_threads(self.threads):
            return solvers.run(self.solver, work)
