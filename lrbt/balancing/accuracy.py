"""How far computed Hankel singular values are from the true ones.

Project the system onto the balanced coordinates of the factors as they stand. If the factors were
exact, both Gramians of that small model would be Σ. They are Σ + Xc and Σ + Xo instead, where Xc
and Xo solve small Lyapunov equations with the projected residuals. So σᵢ is off by about
(Xc + Xo)ᵢᵢ / 2. None of this depends on the units of the states.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.balancing.square_root import Coordinates
from lrbt.linalg.compensated import product
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import EPS, Array, Matrix, times, transposed
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.triangular import reversed_transpose, sylvester

#: Singular values closer than this, relative to their size, count as a cluster.
_CLOSE = 1e-3
#: So many balanced states are formed at once, since each is as long as the model.
_AT_ONCE = 16


class Hankel:
    """``Zoᵀ E Zc`` for factors that grow; only what is new gets computed."""

    def __init__(self, E: Matrix | None) -> None:
        self._E, self.product, self._versions = E, np.zeros((0, 0)), (0, 0)

    def updates(self, Zc: Factor, Zo: Factor) -> list[Callable[[], None]]:
        """Jobs, to be run in any order or side by side, that bring ``product`` up to date."""
        E, known = self._E, self.product
        if self._versions != (Zc.version, Zo.version):
            known, self._versions = np.zeros((0, 0)), (Zc.version, Zo.version)
        rows, columns = known.shape
        self.product = product = np.empty((Zo.columns, Zc.columns))
        product[:rows, :columns] = known

        def new_columns(place: slice, panel: Array) -> None:
            product[:, place] = Zo.inner(times(E, panel))

        def new_rows(place: slice, panel: Array) -> None:
            product[place, :columns] = Zc.inner(times(transposed(E), panel), columns).T

        jobs = [functools.partial(new_columns, *part) for part in Zc.panels(columns)]
        return [*jobs, *(functools.partial(new_rows, *part) for part in Zo.panels(rows) if columns)]


def state_matrix(coordinates: Coordinates, A: Matrix, P: Array, Q: Array) -> Array:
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
        projected = coordinates.Zo.inner(A @ (coordinates.Zc @ to_V[:, part]))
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


def residuals(A: Array, B: Array, C: Array, hsv: Array) -> tuple[Array, Array]:
    """What Σ leaves of both Lyapunov equations of the small model."""
    P, Q = A * hsv, A.T * hsv
    return P + P.T + B @ B.T, Q + Q.T + C.T @ C


def precise_residual(pencil: Pencil, B: Array, Z: Array, W: Array) -> Array:
    """``Wᵀ (A Z Zᵀ Eᵀ + E Z Zᵀ Aᵀ + B Bᵀ) W``, with more digits than `residuals` has.

    At a sharp resonance the first two terms all but cancel, so that their rounding errors would
    pass for an error of Z.
    """
    AZ = product(W.T, product(pencil.A, Z))
    EZ = product(W.T, Z if pencil.E is None else product(pencil.E, Z))
    (head, tail), driven = product(AZ, EZ.T), W.T @ B
    return np.asarray((head + head.T) + (tail + tail.T) + driven @ driven.T)


def hsv_errors(A: Array, Rc: Array, Ro: Array) -> Array:
    """The estimated error of each singular value, from the two projected residuals."""
    return np.asarray(abs(corrections(A, [(Rc, Ro)])[0]).sum(axis=0) / 2)


@dataclass(frozen=True, eq=False)
class SteadyGain:
    """The exact −C A⁻¹ B, and the most that rounding the entries of A can change it."""

    value: Array
    rounding: float

    @classmethod
    def of(cls, A: Matrix, C: Array, X: Array, Y: Array) -> "SteadyGain":
        """From ``X = A⁻¹ B`` and ``Y = A⁻ᵀ Cᵀ``."""
        return cls(-C @ X, float(EPS * np.linalg.norm(abs(Y).T @ times(abs(A), abs(X)), 2)))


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
