"""The options that `solve_lyapunov` and `balance` share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.errors import InputError
from lrbt.linalg.matrices import choice, positive_number, whole_number
from lrbt.parallel.cores import using_threads
from lrbt.solvers import UserSolver

Result = TypeVar("Result")

METHODS = ("auto", "adi", "krylov", "sign", "bartels-stewart")
SHIFTS = ("auto", "projection", "penzl", "wachspress")
#: Below this tol, rounding in the projected matrices may matter, and ADI has none.
_PROJECTION_TOL = 1e-11
#: Not for users: either dense method, whichever succeeds.
DENSE = "dense"
#: The loosest tol that lrbt chooses by itself. Beyond it, estimates have too little to go by.
LOOSEST_TOL = 1e-3


@dataclass(frozen=True)
class Options:
    """How to compute: the arguments of `solve_lyapunov` that have these names."""

    method: str = "auto"
    tol: float = 1e-8
    shifts: Any = "auto"
    solver: str | UserSolver = "auto"
    maxiter: int | None = None
    progress: bool = False
    threads: int | None = None
    #: An error of the Hankel singular values that is small enough, even if it exceeds tol·σ₁.
    atol: float = 0.0
    #: The factor by which tol may be looser for a projection on multigrid.
    slack: float = 1.0

    def checked(self) -> "Options":
        """The user's options, refused if they make no sense. ``shifts`` is a name or a tuple."""
        options = Options(
            choice("method", self.method, METHODS),
            positive_number("tol", self.tol),
            _checked_shifts(self.shifts),
            solvers.checked(self.solver),
            None if self.maxiter is None else whole_number("maxiter", self.maxiter),
            bool(self.progress),
            None if self.threads is None else whole_number("threads", self.threads),
        )
        if options.tol >= 1:
            raise InputError(f"tol is relative and must be below 1, not {self.tol}.")
        if options.steer_adi and self.method in ("sign", "bartels-stewart"):
            raise InputError(
                f'shifts, solver and maxiter apply to ADI, not to method="{self.method}".'
            )
        if options.shifts != "auto" and self.method == "krylov":
            raise InputError('shifts apply to ADI; method="krylov" finds its own.')
        return options

    @property
    def may_project(self) -> bool:
        """Whether these options leave projection as a choice."""
        is_free = (self.shifts, self.maxiter) == ("auto", None) and self.tol >= _PROJECTION_TOL
        return self.method == "krylov" or (self.method == "auto" and is_free)

    @property
    def steer_adi(self) -> bool:
        """Whether any option is set that the dense methods do not have."""
        return self.shifts != "auto" or self.solver != "auto" or self.maxiter is not None

    def loosened(self, size: float) -> "Options":
        """These options with ``atol`` turned into a tol, for a σ₁ of about this ``size``."""
        tol = min(self.atol / size, LOOSEST_TOL) if size else 0.0
        return replace(self, tol=max(self.tol, tol), atol=0.0)

    def slackened(self) -> "Options":
        """These options with the ``slack`` used up."""
        return replace(self, tol=max(self.tol, min(self.slack * self.tol, LOOSEST_TOL)), slack=1.0)

    def for_dense_methods(self) -> "Options":
        """The same accuracy, for a system on which ADI and projection are known to be slow."""
        return Options(DENSE, self.tol, progress=self.progress, threads=self.threads)

    def run(self, work: Callable[[], Result]) -> Result:
        """Call ``work`` on the threads and the MPI ranks that these options ask for."""
        with using_threads(self.threads):
            return solvers.run(self.solver, work)


def _checked_shifts(shifts: str | ArrayLike) -> str | tuple[complex, ...]:
    """A strategy's name, or the user's numbers with one of each conjugate pair."""
    if isinstance(shifts, str):
        return choice("shifts", shifts, SHIFTS)
    try:
        given = [complex(p) for p in np.asarray(shifts, dtype=complex).ravel()]
    except (TypeError, ValueError) as error:
        raise InputError(f"shifts must be numbers or one of {', '.join(SHIFTS)}.") from error
    if not given or not all(np.isfinite(p) and p.real < 0 for p in given):
        raise InputError("shifts must be one or more finite numbers with negative real parts.")
    kept = []
    while given:
        p = given.pop(0)
        if p.imag and p.conjugate() in given:
            given.remove(p.conjugate())
        kept.append(complex(p.real, abs(p.imag)))
    return tuple(kept)
