"""``x0``: initial states as further inputs, and a bound on the response to them.

The response to a state x is that to an impulse through the column E x, so these columns join B
(Heinkenschloss, Reis and Antoulas, Automatica 47, 2011). Their bound is used here only from the
full system to its minimal balanced model, where it is tiny. From there to the reduced model the
error is computed.
"""

import functools
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.wrapper import Truncation, Wrap, Wrapper
from lrbt.budget import Budget
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.solve import solution_of
from lrbt.models.descriptor import Problem
from lrbt.support.caching import cached_property

#: The residual of the Gramian that sizes the responses. A few digits of those are enough.
_ROUGH = 1e-6
#: A response counts as at least this share of what it would be without cancellation, so that a
#: state which the outputs cannot see does not get its rounding errors magnified.
_FAINTEST = 1e-4
#: The size that a state's response is given, over that of an impulse response. It is seen as it
#: is, whereas an input smooths the fast modes, which balancing drops first.
_EMPHASIS = 30
#: What a computed error is raised by, for the rounding in its small Lyapunov equation.
_MARGIN = 1.01


class InitialStates(Wrapper):
    """The inner system's last inputs are the ``momenta``, E x for each state x, times ``weights``.

    The full system's responses y begin at ``starts``, and ``slopes`` are the L2 norms of y'.
    """

    def __init__(
        self, inner: Truncation, momenta: Array, weights: Array, starts: Array, slopes: Array
    ) -> None:
        super().__init__(inner)
        self._momenta, self._weights, self._starts, self._slopes = momenta, weights, starts, slopes
        self._inputs, self._added = slice(0, -len(weights)), slice(-len(weights), None)

    def restore(self, model: SmallModel) -> SmallModel:
        B, D = model.B[:, self._inputs], model.D[:, self._inputs]
        return replace(model, B=B, D=D, keywords={"x0_bounds": self._bounds(model)})

    def sweep(self) -> tuple[Array, Array]:
        w, G = self.inner.sweep()
        return w, G[:, :, self._inputs]

    @cached_property
    def _minimal(self) -> SmallModel:
        return self.core.first_states(self.facts.rank).without_bases()

    def _bounds(self, model: SmallModel) -> Array:
        """For each state, a bound on the L2 error of the model's response to it."""
        if not model.is_stable:
            raise InputError(
                f"The model of order {model.order} is unstable, so its response to x0 has no "
                "bound. Choose another order."
            )
        whole, gain_error = self._minimal, self.error_bound(self.facts.rank)
        if not whole.is_stable:  # rounding has spoilt its last states
            whole, gain_error = model, model.error_bound + la.norm(model.D - whole.D, 2)
        X_whole, X = whole.B[:, self._added] / self._weights, model.W.T @ self._momenta
        computed = _MARGIN * _distances(whole, X_whole, model, X)
        return np.asarray(computed + self._from_gain_error(whole, X_whole, gain_error))

    def _from_gain_error(self, model: SmallModel, X: Array, gain_error: float) -> Array:
        """The L2 error e of ``model``, from a bound ε on its Fourier transform.

        The transform is also (e(0) + that of e')/iω. Using ε up to any frequency Ω, and this
        beyond, gives ‖e‖ ≤ ε √(Ω/π) + |e(0)|/√(πΩ) + ‖e'‖/Ω.
        """
        level = gain_error / self._weights
        jumps = la.norm(self._starts - model.C @ X, axis=0)
        own = _response_norms(model.A, model.C, model.A @ X)
        slopes = own + np.maximum(own, self._slopes)
        # The sum at the larger of the two Ω that are best for one of the last terms alone.
        by_slope = 3 * (slopes * level**2 / (4 * np.pi)) ** (1 / 3)
        return np.asarray(by_slope + 2 * np.sqrt(level * jumps / np.pi))


def with_initial_states(
    problem: Problem, X: Array, momenta: Array, options: Options
) -> tuple[Problem, Wrap]:
    """The problem with a further input for each state in X, whose ``momenta`` are E X.

    Each is weighted so that its response is in a fixed ratio to the largest impulse response.
    That is free of all units, and of the size of the state.
    """
    Zo = _observability_factor(problem, options)

    def sizes(M: Array) -> Array:
        return np.asarray(
            np.maximum(la.norm(Zo.T @ M, axis=0), _FAINTEST * la.norm(Zo, axis=1) @ abs(M))
        )

    norms, reference = sizes(momenta), _EMPHASIS * sizes(problem.B).max() or 1.0
    unseen = reference * _largest(momenta) / _largest(problem.B).max()
    weights = reference / np.where(norms > 0, norms, unseen)
    starts, slopes = problem.C @ X, la.norm(Zo.T @ problem.pencil.apply_A(X), axis=0)
    B, D = np.hstack([problem.B, momenta * weights]), np.pad(problem.D, [(0, 0), (0, len(weights))])
    back = functools.partial(
        InitialStates, momenta=momenta, weights=weights, starts=starts, slopes=slopes
    )
    return replace(problem, B=B, D=D), back


def _largest(M: Array) -> Array:
    """The largest magnitude in each column, or one if that is zero."""
    return np.where(M.any(axis=0), abs(M).max(axis=0), 1.0)


def _observability_factor(problem: Problem, options: Options) -> Array:
    # A user's solver is written for the pencil, and not for its transpose.
    solver = options.solver if isinstance(options.solver, str) else "auto"
    rough = replace(options, method="auto", budget=Budget(_ROUGH), solver=solver, maxiter=None)
    try:
        return solution_of(problem.pencil.T, problem.C.T, rough).Z
    except ConvergenceError as failure:
        raise ConvergenceError(str(failure)) from None  # its partial result is no `Balancing`


def _response_norms(A: Array, C: Array, X: Array) -> Array:
    """The L2 norm of C exp(At) x, for each column x."""
    Q = la.solve_continuous_lyapunov(A.T, -C.T @ C)
    return np.asarray(np.sqrt(abs((X * (Q @ X)).sum(axis=0))))


def _distances(whole: SmallModel, X_whole: Array, small: SmallModel, X: Array) -> Array:
    """The L2 distances between the responses of a model and of one with its first states.

    The states are the difference of the two, and the smaller one's, so that little cancels.
    """
    first = np.eye(len(whole.A), len(small.A))
    A = np.block([[whole.A, whole.A @ first - first @ small.A], [0 * first.T, small.A]])
    C = np.hstack([whole.C, whole.C @ first - small.C])
    return _response_norms(A, C, np.vstack([X_whole - first @ X, X]))
