"""Which methods to try on a problem, and in which order."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lrbt.compiled.lanes import WIDTH
from lrbt.errors import ConvergenceError
from lrbt.lyapunov.adi.iteration import ADI
from lrbt.lyapunov.base.method import Equations, Method
from lrbt.lyapunov.base.options import DENSE
from lrbt.lyapunov.dense import method as dense
from lrbt.lyapunov.krylov.one_basis import OneBasis, can_project
from lrbt.parallel.threads import one_blas_thread
from lrbt.projection import watched
from lrbt.support.progress import progress_bar

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

#: Up to this order a dense method takes no longer than ADI, and it sees every pole.
SMALL = 300
#: Up to this order a dense method takes a minute or less, so ADI gives way at its first stall.
MEDIUM = 4_000
#: The largest order for which "auto" turns to a dense method, which then takes many minutes.
_LARGE = 12_000
#: The fewest states, in all and for each input and output, at which projection beats ADI. With
#: fewer, its small dense equations cost more than the solves that it saves.
_PROJECTION_FROM, _STATES_PER_PORT = 1_200, 100
#: The fewest states for each column of B at which a factor is thin enough for ADI to gain.
_STATES_PER_COLUMN = 20
#: Below this order, threads slow the dense methods down.
_THREADS_FROM = 600


@dataclass(frozen=True)
class Attempt:
    """A method's name. If it ``has_fallback``, it gives way as soon as it is slow."""

    name: str
    has_fallback: bool = False

    @contextlib.contextmanager
    def start(self, equations: Equations) -> Iterator[Method]:
        is_dense = self.name in dense.METHODS
        threaded = is_dense and equations.pencil.order >= _THREADS_FROM
        with (
            contextlib.nullcontext() if threaded else one_blas_thread(),
            progress_bar(
                "ADI" if self.name == "adi" else self.name, show=equations.options.progress
            ) as bar,
        ):
            if is_dense:
                yield dense.Dense(self.name, equations, bar.update)
            elif self.name == "krylov":
                with watched():
                    yield OneBasis(equations, bar)
            else:
                yield ADI(equations, bar, has_fallback=self.has_fallback)
        logger.info(
            "%s is done, after %d factorizations.", self.name, equations.pool.factorizations
        )


_DIRECT = [Attempt("bartels-stewart"), Attempt("sign")]


def attempts(equations: Equations) -> list[Attempt]:
    """The methods that the options ask for, the most promising first."""
    options = equations.options
    if options.method == "krylov":
        usable = [Attempt("krylov")] * can_project(equations) + [Attempt("adi")]
        return usable[:1] if options.maxiter else usable
    if options.method == DENSE:
        return _DIRECT
    if options.method != "auto":
        return [Attempt(options.method)]
    return [Attempt("krylov")] * _projection_pays(equations) + _without_projection(equations)


def _projection_pays(equations: Equations) -> bool:
    """It does where one basis serves both Gramians, and solves outweigh the small equations."""
    pencil, options = equations.pencil, equations.options
    columns = sum(side.shape[1] for side in equations.sides)
    is_large = pencil.order >= max(_PROJECTION_FROM, _STATES_PER_PORT * columns)
    in_one_pass = equations.pool.in_lanes and max(S.shape[1] for S in equations.sides) <= WIDTH
    return (
        options.may_project
        and not in_one_pass  # ADI's compiled steps are faster than keeping a basis orthogonal
        and (is_large or not equations.space.is_exact)
        and can_project(equations)
        and equations.pool.capacity > 2
    )


def _without_projection(equations: Equations) -> list[Attempt]:
    pencil, options = equations.pencil, equations.options
    order = int(np.count_nonzero(~pencil.algebraic))
    if options.maxiter is not None or order > _LARGE or not dense.fits(pencil):
        return [Attempt("adi")]
    columns = max(side.shape[1] for side in equations.sides)
    low_rank = _STATES_PER_COLUMN * columns < order
    if options.are_for_adi or (pencil.order > SMALL and (low_rank or order > MEDIUM)):
        return [Attempt("adi", has_fallback=order <= MEDIUM), *_DIRECT]
    # Of the three, ADI loses least to rounding when the poles span many decades.
    return [*_DIRECT, Attempt("adi")]


@dataclass(frozen=True, eq=False)
class Outcome(Generic[Result]):
    """What a method has come to. If it has a ``failure``, its ``result`` is off by ``error``."""

    result: Result | None
    failure: str = ""
    error: float = np.inf


def try_methods(
    equations: Equations, run: Callable[[Equations, Attempt], Outcome[Result]]
) -> Outcome[Result]:
    """The first outcome without a failure, or else the one with the least error."""
    failed: list[Outcome[Result]] = []
    for attempt in attempts(equations):
        try:
            outcome = run(equations, attempt)
        except ConvergenceError as refusal:
            outcome = Outcome(None, str(refusal))
        if not outcome.failure:
            return outcome
        logger.info("%s", outcome.failure)
        equations.pool.keep_only([0j])  # the next method takes the course that it would alone
        failed.insert(0, outcome)
    return min(failed, key=lambda outcome: outcome.error)
