"""What the core returns: balanced models of every order, and their error bounds."""

from dataclasses import replace

import numpy as np

from lrbt.balancing.core.acceptance import accepted
from lrbt.balancing.core.balanced import Balanced
from lrbt.balancing.core.draft import Draft, projected, residualized
from lrbt.balancing.core.spot_checks import SteadyGain
from lrbt.errors import ConvergenceError, format_pole, warn
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array, frozen
from lrbt.linalg.response import Response, frequency_grid
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.solution import finished
from lrbt.lyapunov.solve import solution_of
from lrbt.models.descriptor import Problem
from lrbt.support.caching import cached_property

#: Singular values count as equal if they differ by less than this share, and by less than tol·σ₁.
_EQUAL = 1e-7
#: Inexact factors mix kept and dropped states. That moves a model by up to so many times the
#: singular values' error.
_MIXING = 1e3


def balanced_truncation(problem: Problem, options: Options, offset: float) -> "Truncation":
    """Balance a stable problem, whose poles are the user's moved left by ``offset``."""
    try:
        with Equations.opened(problem, options, both=True) as equations:
            if options.atol:  # σ₁ is about half the steady gain, unless there are resonances
                equations.proved_stable()  # which refuses a pole at zero before it is solved with
                gain = float(np.linalg.norm(SteadyGain.of(equations).value, 2))
                equations.options = options = options.loosened(gain / 2)
            if options.slack > 1 and options.may_project and equations.dissipates:
                equations.options = options = options.slackened()
            return Truncation(problem, accepted(equations), options, offset)
    except ConvergenceError as failure:
        failure.partial = failure.partial and Truncation(problem, failure.partial, options, offset)
        raise


class Truncation:
    """The reduced models of a ``problem``. `Balancing` is its public face, and has the details."""

    kept_poles: Array = frozen(np.zeros(0, complex))
    peak_is_rigid = False

    def __init__(
        self, problem: Problem, balanced: Balanced, options: Options, offset: float
    ) -> None:
        self.problem, self.balanced = problem, balanced
        self.hsv, self.rank = balanced.hsv, balanced.rank
        self.method, self.stability = balanced.factors[0].method, balanced.factors[0].stability
        self.states, self.E = problem.pencil.order, problem.pencil.E
        self.tol, self.threads, self.offset = options.tol, options.threads, offset
        # A user's solver may not survive pickling, and MPI ranks have moved on by the next call.
        solver = "multigrid" if options.solver == "multigrid" else "auto"
        self.later_options = Options("auto", self.tol, options.shifts, solver, threads=self.threads)
        self._gramians: dict[int, LyapunovSolution] = {}

    def hsv_of(self, order: int) -> Array:
        """The singular values that the model of this order keeps."""
        return self.hsv[:order]

    def error_bound(self, order: int) -> float:
        """Twice the sum of the dropped singular values, and the allowances."""
        return float(self._bounds[order])

    def least_order(self, error: float) -> int:
        """The least order whose bound meets ``error``, or else the rank."""
        return min(int(np.count_nonzero(self._bounds > error)), self.rank)

    def model(self, order: int, match_dc: bool) -> Draft:
        """The reduced model, with its bases and its own bound."""
        model = self.first_states(self.rank if match_dc else order)
        if match_dc:
            model = residualized(model, order, self.balanced.gain.value)
        if order:
            self._warn_if_doubtful(model.A)
        return replace(self.with_full_bases(model), error_bound=self._checked_bound(model))

    def first_states(self, order: int) -> Draft:
        """The truncation, with bases in the states in which the Gramians were found."""
        problem = self.balanced.problem
        return projected(problem, *self.balanced.coordinates.bases(order, problem.pencil.E))

    def with_full_bases(self, model: Draft) -> Draft:
        """A model like those of `first_states`, with its bases in the problem's own states."""
        V, W = self.balanced.lifted(0, model.V), self.balanced.lifted(1, model.W)
        return replace(model, V=V, W=W)

    def gramian(self, side: int) -> LyapunovSolution:
        """The controllability (side 0) or the observability Gramian (side 1)."""
        if side not in self._gramians:
            self._gramians[side] = self._finished_gramian(side)
        return self._gramians[side]

    def h2_norm(self) -> float:
        """‖C Zc‖_F, or infinity if there is a feedthrough."""
        balanced = self.balanced
        if self.problem.D.any():
            return np.inf
        if balanced.factors[0].projection:
            return float(np.linalg.norm(self.problem.C @ self.gramian(0).Z))
        return float(np.linalg.norm(balanced.coordinates.Zc.inner(balanced.problem.C.T)))

    def sweep(self) -> tuple[Array, Array]:
        """Frequencies at which the gain may peak, and the minimal model's responses there."""
        model, i = self.balanced.model, slice(self.rank)
        response = Response.of(model.A[i, i], model.B[i], model.C[:, i])
        w = np.append(0, frequency_grid(response.poles))
        return w, response.outputs(w) + model.D

    def _finished_gramian(self, side: int) -> LyapunovSolution:
        problem, factor = self.problem, self.balanced.factors[side]
        pencil, B = (problem.pencil.T, problem.C.T) if side else (problem.pencil, problem.B)
        if factor.projection:  # that is accurate for G, but less so for each Gramian
            return solution_of(pencil, B, self.later_options)
        tol = min(self.tol, 1e-8) / 10
        if self.balanced.changes:
            Z = self.balanced.lifted(side, factor.Z @ factor.Z.essential(tol))
            factor = replace(factor, Z=Factor.of(Z))
        return finished(factor, pencil.A, pencil.E, B, tol)

    @cached_property
    def _bounds(self) -> Array:
        tails = np.cumsum(np.append(self.hsv, 0)[::-1])[::-1]
        # With match_dc, the states beyond the rank count twice: dropped, and corrected for in D.
        dropped = tails[: self.rank + 1] + tails[self.rank]
        error = self.balanced.errors.largest
        mixing = np.minimum(np.sqrt(error * dropped), _MIXING * error)
        return np.asarray(2 * dropped + self.balanced.allowance + mixing)

    def _checked_bound(self, model: Draft) -> float:
        """The bound, raised if the model exceeds it at s = 0 or ∞, where bounds are attained.

        That happens only if a cut between two close values has amplified the factors' errors.
        """
        bound, at_infinity = self.error_bound(model.order), self.problem.D - model.D
        try:
            gain = -model.C @ np.linalg.solve(model.A, model.B)
            at_zero = at_infinity + self.balanced.gain.value - gain
            error = max(float(np.linalg.norm(M, 2)) for M in (at_zero, at_infinity))
        except np.linalg.LinAlgError:  # a pole at zero, of which the user has been warned
            return bound
        return bound + 2 * max(error - bound, 0.0)

    def _warn_if_doubtful(self, A: Array) -> None:
        order = len(A)
        doubts = []
        if order < self.rank:
            last, gap = self.hsv[order - 1], self.hsv[order - 1] - self.hsv[order]
            if gap <= min(self.balanced.promised, _EQUAL * last):
                doubts.append(
                    f"Order {order} cuts between equal Hankel singular values ({last:.6g}), so "
                    "the model is not unique and need not be stable."
                )
        poles = np.linalg.eigvals(A)
        if (pole := poles[poles.real.argmax()]).real >= 0:
            doubts.append(
                f"The model of order {order} is unstable, with a pole at "
                f"{format_pole(pole + self.offset)}, so its error bound does not hold."
            )
        if doubts:
            warn(" ".join([*doubts, "Choose another order."]))
