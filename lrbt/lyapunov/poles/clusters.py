"""Telling the unstable modes from the stable ones in an invariant subspace, by Schur forms."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrbt.linalg.matrices import EPS, Array, dense
from lrbt.linalg.modes import Cluster, InvariantSubspace
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.lyapunov.base.triangular import diagonal_poles
from lrbt.models.descriptor import standard_form

#: A pole's uncertainty over the most that it moved in two random trials, which may be lucky.
_MARGIN = 4
#: Unstable poles this close, relative to their real parts, cannot be parted without loss.
_CLOSE = 0.05


def all_unstable(pencil: Pencil) -> list[Cluster]:
    """The `unstable_clusters` among the modes of all finite poles, whose bases are dense."""
    _, V, W = standard_form(pencil)
    return unstable_clusters(pencil, InvariantSubspace.of(pencil.A, pencil.E, dense(V), dense(W)))


def rounding(pencil: Pencil, modes: InvariantSubspace, seed: int = 0) -> Array:
    """What L changes by if the entries of A change by about `SINGULAR`, all in one direction.

    The errors of a regular mesh do have one direction.
    """
    change = abs(pencil.A)
    values = change.data if sp.issparse(change) else change
    values *= np.random.default_rng(seed).uniform(0, 2 * SINGULAR, values.shape)
    return np.asarray(modes.W.T @ (change @ modes.V))


def unstable_clusters(
    pencil: Pencil, modes: InvariantSubspace, beyond: float = np.inf
) -> list[Cluster]:
    """Those of ``modes`` that are not stable to the precision of the entries.

    The poles of all other modes are at least ``beyond`` away.
    """
    T, Q = la.schur(modes.L)
    poles = diagonal_poles(T)
    uncertainties = _uncertainties(pencil, modes, poles)
    upper = poles.real + 1j * abs(poles.imag)
    distances = abs(upper - upper[:, None])
    reach = np.maximum(uncertainties, _CLOSE * poles.real)
    labels = connected_components(distances <= 2 * np.minimum(reach, reach[:, None]))[1]
    unstable = poles.real >= -uncertainties
    at_zero = abs(poles) <= uncertainties
    labels[np.isin(labels, labels[at_zero])] = -1
    clusters = []
    for label in np.unique(labels[unstable]):
        chosen = labels == label
        gap = distances[np.ix_(chosen, ~chosen)].min(initial=beyond)
        gap = gap if gap < np.inf else np.linalg.norm(modes.L, 2) or 1.0
        part = _split_off(pencil, modes, T, Q, chosen)
        part = _make_nilpotent(pencil, part) if label < 0 else part
        clusters.append(Cluster(part, la.eigvals(part.L), uncertainties[chosen].max(), float(gap)))
    return clusters


def _uncertainties(pencil: Pencil, modes: InvariantSubspace, poles: Array) -> Array:
    """How far rounding, of the entries and in the Schur form, can move each pole."""
    random, L = np.random.default_rng(0), modes.L
    moves = np.full(len(L), EPS**2 * np.median(pencil.rates))
    for seed, sign in enumerate((1, -1)):
        noise = 4 * EPS * abs(L).max() * random.standard_normal(L.shape)
        moved = la.eigvals(L + sign * rounding(pencil, modes, seed) + noise)
        moves = np.maximum(moves, abs(poles[:, None] - moved).min(axis=1))
    return np.asarray(_MARGIN * moves)


def _split_off(
    pencil: Pencil, modes: InvariantSubspace, T: Array, Q: Array, chosen: Array
) -> InvariantSubspace:
    """The modes of the ``chosen`` poles of ``L = Q T Qᵀ``."""
    if chosen.all():
        return modes
    T, Q, *_ = la.lapack.dtrsen(chosen, T, Q, job="N")
    i, j = slice(0, chosen.sum()), slice(chosen.sum(), None)

    def sylvester(M: Array, N: Array, R: Array, transpose: str = "N") -> Array:
        X, scale, _ = la.lapack.dtrsyl(M, N, R, transpose, transpose, -1)
        return np.asarray(X / scale)

    X = sylvester(T[i, i], T[j, j], T[i, j])
    right, left = (Q[:, i], Q[:, j] - Q[:, i] @ X), (Q[:, i] + Q[:, j] @ X.T, Q[:, j])
    part = InvariantSubspace.of(pencil.A, pencil.E, modes.V @ right[0], modes.W @ left[0])
    # The Schur form errs by ε times the fastest pole. A Newton step on the pencil removes that.
    R = left[1].T @ (modes.W.T @ (pencil.A @ part.V - part.EV @ part.L))
    S = right[1].T @ (modes.V.T @ (pencil.A.T @ part.W - part.EtW @ part.L.T))
    V = part.V - modes.V @ (right[1] @ sylvester(T[j, j], T[i, i], R))
    W = part.W - modes.W @ (left[1] @ sylvester(T[j, j], T[i, i], S, "T"))
    return InvariantSubspace.of(pencil.A, pencil.E, V, W)


def _make_nilpotent(pencil: Pencil, modes: InvariantSubspace) -> InvariantSubspace:
    """The modes with poles of exactly zero, where rounding alone has moved them from there."""
    noise = max(np.linalg.norm(rounding(pencil, modes, seed), 2) for seed in range(2))
    L, Q = staircase(modes.L, _MARGIN * noise + SINGULAR * np.linalg.norm(modes.L, 2))
    return replace(modes.combined(Q, Q), L=L)


def staircase(L: Array, noise: float) -> tuple[Array, Array]:
    """``Qᵀ L Q`` and Q, with the poles that are zero up to ``noise`` in L as zeros on the diagonal.

    This is Kublanovskaya's algorithm: turn the null space to the front, and go on with the rest.
    """
    L, Q, done = L.copy(), np.eye(len(L)), 0
    while done < len(L):
        _, sizes, Yt = la.svd(L[done:, done:])
        if not (nullity := np.count_nonzero(sizes <= noise)):
            break
        Y = Yt[::-1].T
        Q[:, done:], L[:, done:] = Q[:, done:] @ Y, L[:, done:] @ Y
        L[done:] = Y.T @ L[done:]
        L[done:, done : done + nullity] = 0
        done += int(nullity)
    return L, Q
