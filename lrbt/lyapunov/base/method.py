"""The interface between a method for Lyapunov equations and those who call it."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lrbt import solvers
from lrbt.budget import Budget
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base import stability
from lrbt.lyapunov.base.error_model import ErrorModel
from lrbt.lyapunov.base.options import Options
from lrbt.models.descriptor import Problem
from lrbt.parallel.threads import one_blas_thread
from lrbt.projection import Ports
from lrbt.solvers.pool import Pool
from lrbt.solvers.space import LocalSpace
from lrbt.support.caching import cached_property
from lrbt.support.progress import progress_bar


@dataclass(frozen=True, eq=False)
class ProjectedProblem:
    """A small ``problem`` whose transfer function is within ``error`` of the given one's.

    ``basis @ x`` is the given problem's state, or test vector, for the small one's x.
    """

    problem: Problem
    basis: Any
    error: float


class Steps(NamedTuple):
    """How ADI has come from B to its residual's factor: ``W = (B + E Z G) rotation``."""

    G: Array
    rotation: Array


@dataclass(frozen=True, eq=False)
class GramianFactor:
    """A factor Z of one Gramian as it stands, and how it was found.

    ``W`` is a thin factor of its residual ``W Wᵀ``, if the method has one. ``stability`` is one
    of the four words in `lrbt.lyapunov.base.stability`. With a ``projection``, Z is a factor
    for its small problem. ``steps`` is there if all of Z comes from ADI's compiled steps.
    """

    Z: Factor
    method: str
    stability: str
    history: Sequence[float] = ()
    shifts: Sequence[complex] = ()
    W: Array | None = None
    projection: ProjectedProblem | None = None
    steps: Steps | None = None


class Method(Protocol):
    """A way to solve `Equations`. It raises `UnstableSystemError` or `ConvergenceError`."""

    def converge(self) -> None:
        """Work until the residuals are small."""

    def refine(self, errors: Sequence[ErrorModel], error_ratio: float) -> bool:
        """Work a little on the ``errors`` left in each factor. False if that cannot help.

        The error is ``error_ratio`` times what is allowed.
        """

    def factors(self) -> list[GramianFactor]:
        """One factor for each equation; none if the method has failed with nothing to show."""


class Equations:
    """The controllability equation of a problem and, if ``both``, its observability equation.

    All methods that are tried on them share the factorizations in ``pool``, and the ``budget``.
    """

    def __init__(self, problem: Problem, options: Options, pool: Pool, *, both: bool) -> None:
        self.problem, self.options, self.pool = problem, options, pool
        self.pencil = problem.pencil
        self.sides = [problem.B, problem.C.T] if both else [problem.B]
        self._proved: bool | None = None

    @classmethod
    @contextlib.contextmanager
    def open(cls, problem: Problem, options: Options, *, both: bool) -> Iterator["Equations"]:
        pencil, columns = problem.pencil, (problem.B.shape[1], len(problem.C) if both else 0)
        rough = both and options.may_project and pencil.is_plain
        solver = solvers.create(options.solver, pencil.A, pencil.E, columns=columns, rough=rough)
        with Pool(pencil.adapt(solver), pencil.order) as pool:
            yield cls(problem, options, pool, both=both)

    @cached_property
    def budget(self) -> Budget:
        """That of the options, with the tol that the model's error allows for this system."""
        given, largest = self.options.budget, 0.0
        if given.error:  # σ₁ is about half the steady gain, unless there are resonances
            self.proved_stable()  # which refuses a pole at zero before it is solved with
            largest = float(np.linalg.norm(self.ports.gain, 2)) / 2
        is_loose = given.settle(largest).tol > given.tol
        projected = is_loose and self.options.may_project and self.dissipates
        return given.settle(largest, projected=projected)

    @cached_property
    def space(self) -> LocalSpace:
        """The view of the large system that projection works through."""
        with self._preparing():
            return LocalSpace(self.pencil, self.pool)

    @cached_property
    def ports(self) -> Ports:
        """B and C with their steady states, which multigrid solves only as closely as needed."""
        known = self.steady_states if self.space.is_exact else ()
        return Ports.of(self.space, self.problem.B, self.problem.C, known)

    @cached_property
    def dissipates(self) -> bool:
        """Whether multigrid works, and shows that the energy ``xᵀ E x`` always falls."""
        space = self.space
        with self._preparing():
            return space.dissipates(definite_mass=self.problem.definite_mass)

    @contextlib.contextmanager
    def _preparing(self) -> Iterator[None]:
        with one_blas_thread(), progress_bar("preparing", show=self.options.progress, delay=0.5):
            yield

    def proved_stable(self) -> bool:
        """Whether the structure proves stability. Raises if a slow pole is unstable."""
        if self._proved is None:
            self._proved = self.dissipates or stability.prove(self.problem, self.pool)
        return self._proved

    @cached_property
    def steady_states(self) -> list[Array]:
        """A⁻¹ B, and with both equations A⁻ᵀ Cᵀ."""
        factors = self.pool.fetch([0j])[0j]
        pairs = zip((factors.solve, factors.solve_transposed), self.sides, strict=False)
        return self.pool.share(functools.partial(solve, B) for solve, B in pairs)
