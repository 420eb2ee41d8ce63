"""How far computed Hankel singular values are from the true ones.

Project the system onto the balanced coordinates of the factors as they stand. If the factors were
exact, both Gramians of that small model would be Σ. They are Σ + Xc and Σ + Xo instead, where Xc
and Xo solve small Lyapunov equations with the projected residuals. So σᵢ is off by about
(Xc + Xo)ᵢᵢ / 2. None of this depends on the units of the states.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.balancing.core.hankel import Hankel
from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.square_root import Coordinates
from lrbt.linalg.compensated import product
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base.triangular import reversed_transpose, sylvester
from lrbt.models.descriptor import Problem

#: Singular values closer than this, relative to their size, count as a cluster.
_CLOSE = 1e-3
#: The balanced states that are formed at once, since each is as long as the model.
_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Errors:
    """The error of each singular value, and ADI's residual factors in balanced coordinates."""

    hsv: Array
    residuals: tuple[Array, ...] = ()

    @property
    def largest(self) -> float:
        """The largest error of a singular value."""
        return float(self.hsv.max(initial=0))


def errors_of(
    model: SmallModel, problem: Problem, coordinates: Coordinates, target: float
) -> Errors:
    """The errors, from what Σ leaves of both Lyapunov equations of the balanced ``model``."""
    P, Q = (A * coordinates.hsv[: model.order] for A in (model.A, model.A.T))
    Rc, Ro = P + P.T + model.B @ model.B.T, Q + Q.T + model.C.T @ model.C
    errors = _hsv_errors(model.A, Rc, Ro)
    if errors.max(initial=0) > target:  # that may be the estimate's own rounding
        Rc = _precise_residual(problem.pencil, problem.B, coordinates.Zc, model.W)
        Ro = _precise_residual(problem.pencil.T, problem.C.T, coordinates.Zo, model.V)
        errors = _hsv_errors(model.A, Rc, Ro)
    return Errors(errors)


def from_residuals(
    problem: Problem, coordinates: Coordinates, order: int, hankel: Hankel
) -> tuple[SmallModel, Errors]:
    """The balanced model and its errors, if the residuals are ``Wc Wcᵀ`` and ``Wo Woᵀ``."""
    to_V, to_W = coordinates.weights(order)
    driven, seen = to_W.T @ hankel.driven, to_V.T @ hankel.seen
    (B, wc), (Ct, wo) = np.hsplit(driven, [problem.B.shape[1]]), np.hsplit(seen, [len(problem.C)])
    Rc, Ro = wc @ wc.T, wo @ wo.T
    A = _state_matrix(coordinates, problem.pencil, Rc - B @ B.T, Ro - Ct @ Ct.T)
    return SmallModel(A, B, Ct.T, problem.D), Errors(_hsv_errors(A, Rc, Ro), (wc, wo))


def _state_matrix(coordinates: Coordinates, pencil: Pencil, P: Array, Q: Array) -> Array:
    """``Wᵀ A V``, given ``P = Ã Σ + Σ Ãᵀ`` and ``Q = Ãᵀ Σ + Σ Ã`` for that matrix Ã.

    The two Lyapunov equations supply P and Q from thin products alone. They fix each pair of
    entries unless σᵢ ≈ σⱼ, and only there is A itself projected.
    """
    hsv = coordinates.hsv[: len(P)]
    close = abs(hsv - hsv[:, None]) <= _CLOSE * hsv
    result = (P * hsv - hsv[:, None] * Q) / (hsv + hsv[:, None])
    result /= np.where(close, 1, hsv - hsv[:, None])
    np.fill_diagonal(result, (P + Q).diagonal() / (4 * hsv))
    clustered = np.flatnonzero((close | close.T).sum(axis=1) > 1)
    to_V, to_W = coordinates.weights(len(P))
    for start in range(0, len(clustered), _AT_ONCE):
        part = clustered[start : start + _AT_ONCE]
        projected = coordinates.Zo.inner(pencil.apply_A(coordinates.Zc @ to_V[:, part]))
        result[np.ix_(clustered, part)] = to_W[:, clustered].T @ projected
    return np.asarray(result)


def corrections(A: Array, residuals: Iterable[tuple[Array, Array]]) -> Array:
    """The diagonals of Xc and Xo for each pair of projected residuals, as (pairs, 2, states)."""
    if not len(A):
        return np.zeros((len(list(residuals)), 2, 0))
    T, Q = la.schur(A)
    forms = (T, Q), (reversed_transpose(T), Q[:, ::-1].copy())

    def diagonal(R: Array, S: Array, U: Array) -> Array:
        X = -U.T @ R @ U
        sylvester(S, S, X)
        return np.asarray(((U @ X) * U).sum(axis=1))

    return np.array([[diagonal(Rc, *forms[0]), diagonal(Ro, *forms[1])] for Rc, Ro in residuals])


def _precise_residual(pencil: Pencil, B: Array, factor: Factor, W: Array) -> Array:
    """``Wᵀ (A Z Zᵀ Eᵀ + E Z Zᵀ Aᵀ + B Bᵀ) W``, with about six more digits than usual.

    At a sharp resonance the first two terms all but cancel, so that their rounding errors would
    pass for an error of Z.
    """
    Z = factor.rows(slice(None))
    AZ = product(W.T, pencil.apply_A_precisely(Z))
    EZ = product(W.T, Z if pencil.E is None else product(pencil.E, Z))
    (head, tail), driven = product(AZ, EZ.T), W.T @ B
    return np.asarray((head + head.T) + (tail + tail.T) + driven @ driven.T)


def _hsv_errors(A: Array, Rc: Array, Ro: Array) -> Array:
    """The estimated error of each singular value, from the two projected residuals."""
    return np.asarray(abs(corrections(A, [(Rc, Ro)])[0]).sum(axis=0) / 2)


def resonance_rounding(A: Array, hsv: Array) -> float:
    """What the response of the balanced model A changes by when rounding moves its poles.

    A peak of height 2σ is as narrow as its pole is close to the axis.
    """
    if not len(A):
        return 0.0
    poles, modes = np.linalg.eig(A)
    sharpness = abs(poles) / np.maximum(
        abs(poles.real), 1e3 * EPS * abs(poles) + np.finfo(float).tiny
    )
    return float(50 * EPS * (2 * hsv @ abs(modes) ** 2) @ sharpness)
