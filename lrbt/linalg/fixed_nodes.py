"""The nodes that a finite-element program has fixed, but left in its matrices.

They come as an empty row and column, or with a huge *penalty* on the diagonal of A. Each is
replaced by a harmless state that nothing drives and nothing sees. So the other states keep their
numbers, and a symmetric pencil stays symmetric.
"""

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix, dense

#: A penalty dwarfs the rest of its row and column, and the usual rate of the states, so much.
_PENALTY = 1e14

Matrices = tuple[Matrix, Array, Array, Matrix | None]


def without_empty_nodes(A: Matrix, B: Array, C: Array, E: Matrix | None) -> Matrices:
    """The system without the states that appear in no equation, and have an empty one."""
    if E is None or not (suspects := (E.diagonal() == 0) & (A.diagonal() == 0)).any():
        return A, B, C, E
    used = sum(abs(M).sum(axis=axis) for M in (A, E) for axis in (0, 1))
    empty = suspects & (used == 0) & ~B.any(axis=1)
    return _replaced(empty, A, B, C, E) if 0 < empty.sum() < len(B) else (A, B, C, E)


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


def _replaced(fixed: Array, A: Matrix, B: Array, C: Array, E: Matrix | None) -> Matrices:
    keep = sp.diags_array(1.0 * ~fixed)

    def emptied(M: Matrix, sign: float) -> Matrix:
        sizes = abs(M.diagonal()[~fixed])
        usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        M = keep @ M @ keep + sp.diags_array(sign * usual * fixed)
        return sp.csc_array(M) if sp.issparse(M) else M

    return emptied(A, -1), keep @ B, C * ~fixed, None if E is None else emptied(E, 1)
