"""The interface between a method for Lyapunov equations and those who call it."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from lrbt import solvers
from lrbt.descriptor import Problem
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array
from lrbt.lyapunov import stability
from lrbt.lyapunov.error_model import ErrorModel
from lrbt.lyapunov.options import Options
from lrbt.solvers.deflated import deflated
from lrbt.solvers.pool import Pool


@dataclass(frozen=True, eq=False)
class Projection:
    """A small ``problem`` whose transfer function is within ``error`` of the given one's.

    ``basis @ x`` is the given problem's state, or test vector, for the small one's x.
    """

    problem: Problem
    basis: Any
    error: float


@dataclass(frozen=True, eq=False)
class GramianFactor:
    """A factor Z of one Gramian as it stands, and how it was found.

    ``W`` is a thin factor of its residual ``W Wᵀ``, if the method has one. ``stability`` is one
    of the four words in `lrbt.lyapunov.stability`. With a ``projection``, Z is a factor for its
    small problem.
    """

    Z: Factor
    method: str
    stability: str
    history: Sequence[float] = ()
    shifts: Sequence[complex] = ()
    W: Array | None = None
    projection: Projection | None = None


class Method(Protocol):
    """A way to solve `Equations`. It raises `UnstableSystemError` or `ConvergenceError`."""

    def converge(self) -> None:
        """Work until the residuals are small."""

    def refine(self, lacking: Sequence[ErrorModel], excess: float) -> bool:
        """Work a little on what each factor is ``lacking``, or return False if that cannot help.

        The error is ``excess`` times what is allowed.
        """

    def factors(self) -> list[GramianFactor]:
        """One factor for each equation; none if the method has failed with nothing to show."""


class Equations:
    """The controllability equation of a problem and, if ``both``, its observability equation.

    All methods that are tried on them share the factorizations in ``pool``.
    """

    def __init__(self, problem: Problem, options: Options, pool: Pool, *, both: bool) -> None:
        self.problem, self.options, self.pool = problem, options, pool
        self.pencil = problem.pencil
        self.sides = [problem.B, problem.C.T] if both else [problem.B]
        self._proved: bool | None = None
        self._steady_states: list[Array] = []

    @classmethod
    @contextlib.contextmanager
    def opened(cls, problem: Problem, options: Options, *, both: bool) -> Iterator["Equations"]:
        pencil, columns = problem.pencil, (problem.B.shape[1], len(problem.C) if both else 0)
        solver = solvers.create(options.solver, pencil.A, pencil.E, columns=columns)
        with Pool(deflated(solver, pencil), pencil.order) as pool:
            yield cls(problem, options, pool, both=both)

    def proved_stable(self) -> bool:
        """Whether the structure proves stability. Raises if a slow pole is unstable."""
        if self._proved is None:
            self._proved = stability.prove(self.problem, self.pool)
        return self._proved

    def steady_states(self) -> list[Array]:
        """A⁻¹ B, and with both equations A⁻ᵀ Cᵀ."""
        if not self._steady_states:
            factors = self.pool.fetch([0j])[0j]
            jobs = [lambda: factors.solve(self.sides[0])]
            jobs += [lambda: factors.solve_transposed(self.sides[1])] * (len(self.sides) - 1)
            self._steady_states = self.pool.both(*jobs)
        return self._steady_states
