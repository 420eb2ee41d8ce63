"""The options that `solve_lyapunov` and `balance` share, and the choice of method."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.matrices import choice, positive_number, whole_number
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi import shifts
from lrbt.lyapunov.dense import method as dense
from lrbt.solvers import UserSolver

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

METHODS = ("auto", "adi", "sign", "bartels-stewart")

#: Up to this order a dense method takes no longer than ADI, and it sees every pole.
_SMALL = 300
#: Up to this order a dense method takes a minute or less, so ADI gives way at its first stall.
_MEDIUM = 4_000
#: The largest order for which "auto" turns to a dense method, which then takes many minutes.
_LARGE = 12_000


@dataclass(frozen=True)
class Options:
    """Checked options."""

    method: str
    tol: float
    shifts: str | tuple[complex, ...]
    solver: str | UserSolver
    maxiter: int | None
    progress: bool

    @classmethod
    def checked(
        cls, method: Any, tol: Any, shift_choice: Any, solver: Any, maxiter: Any, progress: Any
    ) -> "Options":
        options = cls(
            choice("method", method, METHODS),
            positive_number("tol", tol),
            shifts.checked(shift_choice),
            solvers.checked(solver),
            None if maxiter is None else whole_number("maxiter", maxiter),
            bool(progress),
        )
        if options.tol >= 1:
            raise InputError(f"tol is relative and must be below 1, not {tol}.")
        if options.steer_adi and method not in ("auto", "adi"):
            raise InputError(f'shifts, solver and maxiter apply to ADI, not to method="{method}".')
        return options

    @property
    def steer_adi(self) -> bool:
        """Whether any option is set that only ADI has."""
        return self.shifts != "auto" or self.solver != "auto" or self.maxiter is not None


def by_best_method(
    pencil: Pencil,
    columns: int,
    options: Options,
    adi: Callable[[bool], Result],
    direct: Callable[[str], Result],
) -> Result:
    """Call ``adi(impatient)`` or ``direct(method)``; for "auto", the next where one fails."""
    if options.method in dense.METHODS:
        return direct(options.method)
    order = int(np.count_nonzero(~pencil.algebraic))
    affordable = order <= _LARGE and dense.fits(pencil)
    if options.method == "adi" or options.maxiter is not None or not affordable:
        return adi(False)
    # ADI gains nothing on a dense A of moderate size, or when the factors fill up at once.
    low_rank = 20 * columns < order and (sp.issparse(pencil.A) or order > 1_000)
    attempts = [functools.partial(direct, method) for method in ("bartels-stewart", "sign")]
    if options.steer_adi or (pencil.order > _SMALL and (low_rank or order > _MEDIUM)):
        attempts.insert(0, functools.partial(adi, order <= _MEDIUM))
    else:  # of the three, ADI loses least to rounding when the poles span many decades
        attempts.append(functools.partial(adi, False))
    for attempt in attempts[:-1]:
        try:
            return attempt()
        except ConvergenceError as error:
            logger.info("%s Going over to another method.", error)
    return attempts[-1]()
