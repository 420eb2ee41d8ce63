"""The options that `solve_lyapunov` and `balance` share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.budget import Budget
from lrbt.errors import InputError
from lrbt.linalg.matrices import choice, positive_number, whole_number
from lrbt.solvers import UserSolver

METHODS = ("auto", "adi", "krylov", "sign", "bartels-stewart")
SHIFTS = ("auto", "projection", "penzl", "wachspress")
#: Below this tol, rounding in the projected matrices may matter, and ADI has none.
_PROJECTION_TOL = 1e-11
#: Not for users: either dense method, whichever succeeds.
DENSE = "dense"


@dataclass(frozen=True)
class Options:
    """How to compute: the arguments of `solve_lyapunov`, with tol as a `Budget`."""

    method: str = "auto"
    budget: Budget = Budget()  # noqa: RUF009, since it is frozen
    shifts: Any = "auto"
    solver: str | UserSolver = "auto"
    maxiter: int | None = None
    progress: bool = False
    threads: int | None = None

    def check(self) -> "Options":
        """The user's options, refused if they make no sense. ``shifts`` is a name or a tuple."""
        options = Options(
            choice("method", self.method, METHODS),
            replace(self.budget, tol=positive_number("tol", self.budget.tol)),
            _check_shifts(self.shifts),
            solvers.checked(self.solver),
            None if self.maxiter is None else whole_number("maxiter", self.maxiter),
            bool(self.progress),
            None if self.threads is None else whole_number("threads", self.threads),
        )
        if options.budget.tol >= 1:
            raise InputError(f"tol is relative and must be below 1, not {self.budget.tol}.")
        if options.are_for_adi and self.method in ("sign", "bartels-stewart"):
            raise InputError(
                f'shifts, solver and maxiter apply to ADI, not to method="{self.method}".'
            )
        if options.shifts != "auto" and self.method == "krylov":
            raise InputError('shifts apply to ADI; method="krylov" finds its own.')
        return options

    @property
    def may_project(self) -> bool:
        """Whether these options leave projection as a choice."""
        is_free = (self.shifts, self.maxiter) == ("auto", None)
        is_free = is_free and self.budget.tol >= _PROJECTION_TOL
        return self.method == "krylov" or (self.method == "auto" and is_free)

    @property
    def are_for_adi(self) -> bool:
        """Whether any option is set that the dense methods do not have."""
        return self.shifts != "auto" or self.solver != "auto" or self.maxiter is not None

    def for_dense_methods(self) -> "Options":
        """The same accuracy, for a system on which ADI and projection are known to be slow."""
        return Options(DENSE, self.budget.settle(), progress=self.progress, threads=self.threads)


def _check_shifts(shifts: str | ArrayLike) -> str | tuple[complex, ...]:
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
