"""``x0``: initial states as further inputs, and a bound on the response to them.

The response to a state x is that to an impulse through the column E x, so these columns join B
(Heinkenschloss, Reis and Antoulas, Automatica 47, 2011). Their bound is used here only from the
full system to its minimal balanced model, where it is tiny. From there to the reduced model the
error is computed.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lrbt.balancing.steps import Small, Step
from lrbt.balancing.truncation import Truncation
from lrbt.descriptor import Problem
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError
from lrbt.linalg.fixed_nodes import without_empty_nodes, without_penalties
from lrbt.linalg.matrices import Array, Matrix, times, transposed
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.diagnosis import explained
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.solve import solution_of
from lrbt.system import System

#: The residual of the Gramian that sizes the responses. A few digits of those are enough.
_ROUGH = 1e-6
#: A response counts as at least this share of what it would be without cancellation, so that a
#: state which the outputs cannot see does not get its rounding errors magnified.
_FAINTEST = 1e-4
#: The response to a state is made so many times the size of an impulse response. It is seen as it
#: is, whereas an input smooths the fast modes, which balancing drops first.
_EMPHASIS = 30
#: What a computed error is raised by, for the rounding in its small Lyapunov equation.
_MARGIN = 1.01


@dataclass(frozen=True, eq=False)
class Projecting(Step):
    """Gives the model Wᵀ E, which takes a full state to a reduced one."""

    E: Matrix | None

    def restored(self, small: Small) -> Small:
        return small.noting(projector=times(transposed(self.E), small.W).T)

    def mass(self, E: Matrix | None) -> Matrix | None:
        return self.E


@dataclass(frozen=True, eq=False)
class InitialStates(Step):
    """The last columns of B are ``momenta``, E x for each state x, times the ``weights``.

    The full system's responses y begin at ``starts``, and ``slopes`` are the L2 norms of y'.
    """

    momenta: Array
    weights: Array
    starts: Array
    slopes: Array
    offset: float
    truncation: Truncation | None = None

    def knowing(self, truncation: Truncation) -> "InitialStates":
        return replace(self, truncation=truncation)

    def restored(self, small: Small) -> Small:
        inputs = slice(0, -len(self.weights))
        shifted = small.but(A=small.A - self.offset * np.eye(len(small.A)))
        bounds = self._bounds(shifted, small.W.T @ self.momenta, small.facts["error_bound"])
        return small.but(B=small.B[:, inputs], D=small.D[:, inputs]).noting(x0_bounds=bounds)

    @functools.cached_property
    def _minimal(self) -> Small:
        assert self.truncation is not None
        whole = self.truncation.unlifted(self.truncation.rank)
        return whole.but(V=whole.V[:0].copy(), W=whole.W[:0].copy())

    def _bounds(self, small: Small, X: Array, error_bound: float) -> Array:
        """For each state, a bound on the L2 error of ``small`` when that starts from X."""
        assert self.truncation is not None
        whole, columns = self._minimal, slice(-len(self.weights), None)
        if not _is_stable(small.A):
            raise InputError(
                f"The model of order {len(X)} is unstable, so its response to x0 has no bound. "
                "Choose another order."
            )
        if not _is_stable(whole.A):  # rounding has spoilt its last states
            whole, gain_error = small, error_bound + la.norm(small.D - whole.D, 2)
        else:
            gain_error = self.truncation.bound(self.truncation.rank)
        X_whole = whole.B[:, columns] / self.weights
        computed = _MARGIN * _distances(whole, X_whole, small, X)
        return np.asarray(computed + self._from_gain_error(whole, X_whole, gain_error))

    def _from_gain_error(self, model: Small, X: Array, gain_error: float) -> Array:
        """The L2 error e of ``model``, from a bound ε on its Fourier transform.

        The transform is also (e(0) + that of e')/iω. Using ε up to any frequency Ω, and this
        beyond, gives ‖e‖ ≤ ε √(Ω/π) + |e(0)|/√(πΩ) + ‖e'‖/Ω.
        """
        level = gain_error / self.weights
        jumps = la.norm(self.starts - model.C @ X, axis=0)
        own = _response_norms(model.A, model.C, model.A @ X)
        slopes = own + np.maximum(own, self.slopes)
        # The sum at the larger of the two Ω that are best for one of the last terms alone.
        by_slope = 3 * (slopes * level**2 / (4 * np.pi)) ** (1 / 3)
        return np.asarray(by_slope + 2 * np.sqrt(level * jumps / np.pi))


def with_initial_states(
    system: System, X: Array, offset: float, options: Options
) -> tuple[System, InitialStates]:
    """The system with a further input for each state.

    Each is weighted so that its response is in a fixed ratio to the largest impulse response.
    That is free of all units, and of the size of the state.
    """
    momenta = times(system.E, X)
    A, B, C, E = without_penalties(*without_empty_nodes(system.A, system.B, system.C, system.E))
    problem = Problem.of(Pencil.of(A, E, offset), B, C, system.D, options.solver)
    Zo = _observability_factor(problem, offset, options)

    def sizes(M: Array) -> Array:
        return np.asarray(
            np.maximum(la.norm(Zo.T @ M, axis=0), _FAINTEST * la.norm(Zo, axis=1) @ abs(M))
        )

    norms, reference = sizes(momenta), _EMPHASIS * sizes(problem.B).max() or 1.0
    weights = reference / np.where(
        norms > 0, norms, reference * _largest(momenta) / _largest(B).max()
    )
    slopes = la.norm(Zo.T @ (problem.pencil.A @ X), axis=0)
    B, D = np.hstack([system.B, momenta * weights]), np.pad(system.D, [(0, 0), (0, len(weights))])
    step = InitialStates(momenta, weights, problem.C @ X, slopes, offset)
    return System(system.A, B, system.C, D, system.E), step


def _largest(M: Array) -> Array:
    """The largest magnitude in each column, or one if that is zero."""
    return np.where(M.any(axis=0), abs(M).max(axis=0), 1.0)


def _observability_factor(problem: Problem, offset: float, options: Options) -> Array:
    # A user's solver is written for the pencil, and not for its transpose.
    solver = options.solver if isinstance(options.solver, str) else "auto"
    rough = replace(options, method="auto", tol=_ROUGH, solver=solver, maxiter=None)
    try:
        return solution_of(problem.pencil.T, problem.C.T, rough).Z
    except UnstableSystemError as failure:
        raise explained(failure.pole or 0, problem, options, offset) from None
    except ConvergenceError as failure:
        failure.partial = None  # it is no `Balancing`
        raise


def _is_stable(A: Array) -> bool:
    return bool((np.linalg.eigvals(A).real < 0).all())


def _response_norms(A: Array, C: Array, X: Array) -> Array:
    """The L2 norm of C exp(At) x, for each column x."""
    Q = la.solve_continuous_lyapunov(A.T, -C.T @ C)
    return np.asarray(np.sqrt(abs((X * (Q @ X)).sum(axis=0))))


def _distances(whole: Small, X_whole: Array, small: Small, X: Array) -> Array:
    """The L2 distances between the responses of a model and of one with its first states.

    The states are the difference of the two, and the smaller one's, so that little cancels.
    """
    first = np.eye(len(whole.A), len(small.A))
    A = np.block([[whole.A, whole.A @ first - first @ small.A], [0 * first.T, small.A]])
    C = np.hstack([whole.C, whole.C @ first - small.C])
    return _response_norms(A, C, np.vstack([X_whole - first @ X, X]))
