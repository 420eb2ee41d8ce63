"""A symmetric model whose fixed nodes are rows of the identity, balanced as if they were removed.

FEniCS and Firedrake leave such rows. They spoil the symmetry that projection needs, although the
fixed nodes only act on the others, like inputs. A node with no mass follows its input at once. One
with a mass lags behind it, which takes one more state for each such input.
"""

import contextlib
import functools
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from lrbt.balancing.core.algorithm import balance_stable
from lrbt.balancing.core.truncation import StableTruncation
from lrbt.balancing.core.wrapper import Lifted, Truncation, Wrap
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.fixed_nodes import decoupled, identity_rows, without_empty_nodes
from lrbt.linalg.matrices import EPS, Array, Matrix, entries, is_symmetric, times
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.options import Options
from lrbt.models.descriptor import Problem
from lrbt.models.system import System
from lrbt.support.caching import cached_property


class WithFixedNodes(Lifted):
    """Leads back to the ``full`` system, whose Gramians also cover the fixed nodes."""

    def __init__(self, inner: Truncation, full: System, **lifting: Any) -> None:
        super().__init__(inner, E=full.E, **lifting)
        self._full = full

    def gramian(self, side: int) -> LyapunovSolution:
        return self._as_it_is.gramian(side)

    @cached_property
    def _as_it_is(self) -> StableTruncation:
        options = replace(self.core.later_options, solver="auto")
        return _balance_system(self._full, options, self.facts.offset)


def without_identity_rows(
    system: System, options: Options, offset: float
) -> tuple[System, Options, Wrap | None]:
    """The system to balance in place of this one, how to balance it, and the way back."""
    if options.method in ("auto", "krylov") and (options.shifts, options.maxiter) == ("auto", None):
        # Whatever goes wrong here, the system as it is can be tried, and gets the right message.
        with contextlib.suppress(ConvergenceError, InputError, UnstableSystemError):
            if found := _symmetric_part(system, options, offset):
                return found
    return system, options, None


def _symmetric_part(
    system: System, options: Options, offset: float
) -> tuple[System, Options, Wrap] | None:
    if not (fixed := identity_rows(system.A, system.E, offset)).any():
        return None
    A, B, C, E = without_empty_nodes(system.A, system.B, system.C, system.E)
    A_free, E_free = decoupled(A, fixed, -1), None if E is None else decoupled(E, fixed, 1)
    is_mesh = np.count_nonzero(entries(A_free)) > system.order
    if not (is_mesh and is_symmetric(A_free) and (E_free is None or is_symmetric(E_free))):
        return None
    free = ~fixed[:, None]
    stiffness, mass = -A.diagonal(), np.ones(system.order) if E is None else E.diagonal()

    def extended(values: Array) -> Array:
        """States x with these ``values`` at the fixed nodes, and E x = 0 at the free ones."""
        return values - _mass_solve(E_free, free * times(E, values))

    # The nodes without mass add F u to the state.
    at_once = (fixed & (mass == 0))[:, None]
    F = extended(np.divide(B, stiffness[:, None], out=np.zeros(B.shape), where=at_once))
    B, D = ~at_once * B + free * (A @ F), system.D + C @ F
    if not (lagging := fixed & B.any(axis=1)).any():
        identity = sp.eye_array(system.order, format="csr")
        back = functools.partial(WithFixedNodes, full=system, bases=(identity, identity))
        return System(A_free, B, C * ~fixed, D, E_free), options, back

    # The others lag at one rate behind the values Q R u, and act like the further inputs A F R.
    rates = stiffness[lagging] / mass[lagging] + offset
    if np.ptp(rates) > 4 * EPS * rates.max():
        return None
    values = B[lagging] / (rates * mass[lagging])[:, None]
    orthonormal, R = np.linalg.qr(values[:, values.any(axis=0)])
    Q = np.zeros((system.order, len(R)))
    Q[lagging] = orthonormal
    F = extended(Q)
    driven = System(A_free, free * np.hstack([B, A @ F @ R]), C * ~fixed, E=E_free)
    first = _balance_system(driven, replace(options, budget=options.budget.tighten()), offset)
    minimal = first.with_full_bases(first.first_states(first.facts.rank))
    error = np.sqrt(2) * first.error_bound(first.facts.rank)  # an input may act both ways at once

    V, W = np.hstack([minimal.V, F]), np.hstack([minimal.W, Q])
    small = System(W.T @ (A @ V), W.T @ B, C @ V, D, W.T @ times(E, V))
    dense = options.for_dense_methods()
    if error > dense.budget.tol / 2 * _balance_system(small, dense, offset).facts.hsv.max(
        initial=0
    ):
        return None
    found: dict[str, Any] = {"method": first.facts.method, "stability": first.facts.stability}
    back = functools.partial(WithFixedNodes, full=system, bases=(V, W), error=error, **found)
    return small, dense, back


def _balance_system(system: System, options: Options, offset: float) -> StableTruncation:
    problem = Problem.pose(system, offset, options.solver)
    return balance_stable(problem, options, offset).require_success()


def _mass_solve(E: Matrix | None, R: Array) -> Array:
    """``E⁻¹ R``. Conjugate gradients take a few dozen steps on a mass matrix, on any mesh."""
    if E is None or not R.any():
        return R
    if not is_clearly_definite(E, symmetric=True):
        raise InputError("The free nodes' mass matrix may be singular.")
    scale = E.diagonal() ** -0.5
    scaled = sp.diags_array(scale) @ E @ sp.diags_array(scale)
    return np.column_stack([scale * cg(scaled, scale * column, rtol=EPS)[0] for column in R.T])
