"""What the core returns: balanced models of every order, and their error bounds."""

from dataclasses import dataclass, replace

import numpy as np

from lrbt.balancing.core.realization import Realization
from lrbt.balancing.core.small_model import SmallModel, project, residualize
from lrbt.budget import Budget
from lrbt.errors import ConvergenceError, format_pole
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.response import Response, frequency_grid
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.solution import finish_solution
from lrbt.lyapunov.solve import solution_of
from lrbt.models.descriptor import Problem
from lrbt.support.caching import cached_property

#: Singular values count as equal if they differ by less than this share, and by less than tol·σ₁.
_EQUAL = 1e-7
#: Inexact factors mix kept and dropped states. That moves a model by up to this multiple of the
#: singular values' error.
_MIXING = 1e3


@dataclass(frozen=True, eq=False)
class Facts:
    """What holds for the models of all orders. `Balancing` explains most of them.

    ``states`` and ``E`` are the full system's. ``peak_is_rigid`` says that a free
    structure's rigid motion sets its peak gain.
    """

    hsv: Array
    rank: int
    method: str
    stability: str
    budget: Budget
    offset: float
    threads: int | None
    states: int
    E: Matrix | None
    kept_poles: tuple[complex, ...] = ()
    peak_is_rigid: bool = False


class StableTruncation:
    """The `Truncation` of a stable ``problem``. ``failure`` says why it misses tol, if it does."""

    def __init__(
        self,
        problem: Problem,
        realization: Realization,
        options: Options,
        offset: float,
        failure: str,
    ) -> None:
        self.problem, self.realization, self.failure = problem, realization, failure
        found, pencil = realization.factors[0], problem.pencil
        self.facts = Facts(
            *(realization.hsv, realization.rank, found.method, found.stability, realization.budget),
            *(offset, options.threads, pencil.order, pencil.E),
        )
        # A user's solver may not survive pickling, and MPI ranks have moved on by the next call.
        solver = "multigrid" if options.solver == "multigrid" else "auto"
        self.later_options = Options(
            "auto", realization.budget, options.shifts, solver, threads=options.threads
        )
        self._gramians: dict[int, LyapunovSolution] = {}

    @property
    def core(self) -> "StableTruncation":
        return self

    def require_success(self) -> "StableTruncation":
        """Raise if this has a ``failure``, for a caller that has no use for such a result."""
        if self.failure:
            raise ConvergenceError(self.failure)
        return self

    def hsv_of(self, order: int) -> Array:
        return self.facts.hsv[:order]

    def error_bound(self, order: int) -> float:
        return float(self._bounds[order])

    def least_order(self, error: float) -> int:
        return min(int(np.count_nonzero(self._bounds > error)), self.facts.rank)

    def model(self, order: int, match_dc: bool) -> SmallModel:
        model = self.first_states(self.facts.rank if match_dc else order)
        if match_dc:
            model = residualize(model, order, self.realization.gain.value)
        bound, doubts = self._check_bound(model), self._describe_doubts(model.A) if order else ""
        return replace(self.with_full_bases(model), error_bound=bound, doubts=doubts)

    def first_states(self, order: int) -> SmallModel:
        """The truncation, with bases in the states in which the Gramians were found."""
        problem = self.realization.problem
        return project(problem, *self.realization.coordinates.bases(order, problem.pencil.E))

    def with_full_bases(self, model: SmallModel) -> SmallModel:
        """A model like those of `first_states`, with its bases in the problem's own states."""
        V, W = self.realization.lifted(0, model.V), self.realization.lifted(1, model.W)
        return replace(model, V=V, W=W)

    def gramian(self, side: int) -> LyapunovSolution:
        if side not in self._gramians:
            self._gramians[side] = self._finish_gramian(side)
        return self._gramians[side]

    def h2_norm(self) -> float:
        realization = self.realization
        if self.problem.D.any():
            return np.inf
        if realization.projection:
            return float(np.linalg.norm(self.problem.C @ self.gramian(0).Z))
        return float(np.linalg.norm(realization.coordinates.Zc.inner(realization.problem.C.T)))

    def sweep(self) -> tuple[Array, Array]:
        model, i = self.realization.model, slice(self.facts.rank)
        response = Response.of(model.A[i, i], model.B[i], model.C[:, i])
        w = np.append(0, frequency_grid(response.poles))
        return w, response.outputs(w) + model.D

    def _finish_gramian(self, side: int) -> LyapunovSolution:
        problem, factor = self.problem, self.realization.factors[side]
        pencil, B = (problem.pencil.T, problem.C.T) if side else (problem.pencil, problem.B)
        if factor.projection:  # that is accurate for G, but less so for each Gramian
            return solution_of(pencil, B, self.later_options)
        tol = self.facts.budget.compression
        if self.realization.changes:
            Z = self.realization.lifted(side, factor.Z @ factor.Z.essential(tol))
            factor = replace(factor, Z=Factor.of(Z))
        return finish_solution(factor, pencil.A, pencil.E, B, tol)

    @cached_property
    def _bounds(self) -> Array:
        """For each order, twice the sum of the dropped singular values, and the allowances."""
        tails = np.cumsum(np.append(self.facts.hsv, 0)[::-1])[::-1]
        # With match_dc, the states beyond the rank count twice: dropped, and corrected for in D.
        dropped = tails[: self.facts.rank + 1] + tails[self.facts.rank]
        error = self.realization.errors.largest
        mixing = np.minimum(np.sqrt(error * dropped), _MIXING * error)
        return np.asarray(2 * dropped + self.realization.allowance + mixing)

    def _check_bound(self, model: SmallModel) -> float:
        """The bound, raised if the model exceeds it at s = 0 or ∞, where bounds are attained.

        That happens only if a cut between two close values has amplified the factors' errors.
        """
        bound, at_infinity = self.error_bound(model.order), self.problem.D - model.D
        try:
            gain = -model.C @ np.linalg.solve(model.A, model.B)
            at_zero = at_infinity + self.realization.gain.value - gain
            error = max(float(np.linalg.norm(M, 2)) for M in (at_zero, at_infinity))
        except np.linalg.LinAlgError:  # a pole at zero, of which the user has been warned
            return bound
        return bound + 2 * max(error - bound, 0.0)

    def _describe_doubts(self, A: Array) -> str:
        order = len(A)
        doubts = []
        if order < self.facts.rank:
            last, gap = self.facts.hsv[order - 1], self.facts.hsv[order - 1] - self.facts.hsv[order]
            if gap <= min(self.realization.promised, _EQUAL * last):
                doubts.append(
                    f"Order {order} cuts between equal Hankel singular values ({last:.6g}), so "
                    "the model is not unique and need not be stable."
                )
        poles = np.linalg.eigvals(A)
        if (pole := poles[poles.real.argmax()]).real >= 0:
            doubts.append(
                f"The model of order {order} is unstable, with a pole at "
                f"{format_pole(pole + self.facts.offset)}, so its error bound does not hold."
            )
        return " ".join([*doubts, "Choose another order."]) if doubts else ""
