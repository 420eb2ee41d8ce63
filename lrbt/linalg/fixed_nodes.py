"""The nodes that a finite-element program has fixed, but left in its matrices.

They come as an empty row and column, with a huge *penalty* on the diagonal of A, or as a row of the
identity. Each is replaced by a harmless state that nothing drives and nothing sees. So the other
states keep their numbers, and a symmetric pencil stays symmetric.
"""

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix, dense

#: The factor by which a penalty dwarfs the rest of its row and column, and the states' usual rate.
_PENALTY = 1e14

Matrices = tuple[Matrix, Array, Array, Matrix | None]


def empty_nodes(*matrices: Matrix) -> Array:
    """Marks the nodes whose row and column are zero in all these matrices, unless all nodes are."""
    empty = np.all([M.diagonal() == 0 for M in matrices], axis=0)
    if empty.any():
        empty &= sum(_counts(M) + _counts(M.T) for M in matrices) == 0
    return np.asarray(empty & ~empty.all())


def identity_rows(A: Matrix, E: Matrix | None, offset: float) -> Array:
    """Marks the nodes whose equations hold no other node, and that have no mass or act on others.

    A node whose own pole is not left of ``offset`` does not count.
    """
    a = A.diagonal()
    if not (alone := (_counts(A) == 1) & (a != 0)).any():
        return np.asarray(alone)
    E = sp.eye_array(len(a), format="csc") if E is None else E
    e = E.diagonal()
    acts = (_counts(A.T) > 1) | (_counts(E.T) > 1)
    decays = (a - offset * e) * e < 0
    return np.asarray(alone & (_counts(E) == (e != 0)) & ((e == 0) | (acts & decays)))


def without_empty_nodes(A: Matrix, B: Array, C: Array, E: Matrix | None) -> Matrices:
    """The system without the states that appear in no equation, and have an empty one."""
    if E is None or not (empty := empty_nodes(A, E) & ~B.any(axis=1)).any():
        return A, B, C, E
    return _replaced(empty, A, B, C, E)


def without_penalties(A: Matrix, B: Array, C: Array, E: Matrix | None) -> Matrices:
    """The system without the states that a penalty holds. G changes by rounding only.

    An input that sets such a state, and an output that reads its reaction, pass to its neighbours.
    A state that links inputs to outputs by itself is a true pole, however fast, and stays.
    """
    stiffness, mass = -A.diagonal(), np.ones(len(B)) if E is None else E.diagonal()
    own = (stiffness > 0) & (mass > 0)
    rates = np.divide(stiffness, mass, out=np.zeros(len(B)), where=own)
    fixed = rates > _PENALTY * rates[own].min(initial=np.inf)
    if not fixed.any():
        return A, B, C, E

    couplings = abs(sp.csc_array(A) + sp.diags_array(stiffness))
    largest = np.maximum(*(dense(couplings.max(axis=axis)).ravel() for axis in (0, 1)))
    fixed &= stiffness > _PENALTY * largest
    fixed &= rates > _PENALTY * np.median(rates[own & (~fixed | (rates == rates[own].min()))])
    b, c = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    gains = np.divide(b * c, stiffness, out=np.zeros(len(B)), where=own)
    fixed &= _PENALTY * gains <= gains[~fixed].max()
    if E is not None:  # a prescribed value would act through its rate of change too
        consistent = abs(E).sum(axis=0) + abs(E).sum(axis=1) > 2 * abs(mass)
        moved = np.zeros(len(B), bool)
        for port in (b, c):
            moved |= port > _PENALTY**0.5 * port[~fixed].max()
        fixed &= ~(consistent & moved)
    if not fixed.any():
        return A, B, C, E

    compliance = np.divide(1, stiffness, out=np.zeros(len(B)), where=fixed)
    return _replaced(fixed, A, B + A @ (B.T * compliance).T, C + (C * compliance) @ A, E)


def decoupled(M: Matrix, nodes: Array, sign: float) -> Matrix:
    """M with only a diagonal entry in the rows and columns of ``nodes``, of the usual size."""
    sizes = abs(M.diagonal()[~nodes])
    diagonal = sp.diags_array(sign * (np.median(sizes[sizes > 0]) if sizes.any() else 1.0) * nodes)
    if not sp.issparse(M):
        return M * np.outer(~nodes, ~nodes) + diagonal
    M = sp.csc_array(M)
    dropped = nodes[M.indices] | np.repeat(nodes, np.diff(M.indptr))
    return sp.csc_array((M.data * ~dropped, M.indices, M.indptr), M.shape) + diagonal.tocsc()


def _replaced(fixed: Array, A: Matrix, B: Array, C: Array, E: Matrix | None) -> Matrices:
    E = None if E is None else decoupled(E, fixed, 1)
    return decoupled(A, fixed, -1), B * ~fixed[:, None], C * ~fixed, E


def _counts(M: Matrix) -> Array:
    """The number of entries in each row that are not zero."""
    if not sp.issparse(M):
        return np.asarray(np.count_nonzero(M, axis=1))
    pattern = type(M)(((M.data != 0).astype(np.float32), M.indices, M.indptr), M.shape)
    return np.asarray(pattern @ np.ones(M.shape[1], np.float32))
