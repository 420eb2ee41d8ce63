"""The levels of multigrid, built once for every combination of a few matrices."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Matrix, is_symmetric
from lrbt.parallel.cores import thread_count
from lrbt.parallel.threads import side_by_side
from lrbt.solvers.multigrid.coarsening import in_fast_flow, prolongation
from lrbt.support import progress

#: The unknowns of a level that is small enough to be solved directly.
COARSEST = 500
#: Coarsening ends where it keeps more than this share of the unknowns.
_SLOWEST = 0.7


class Hierarchy:
    """Each of the ``terms`` on ever coarser levels. Their weighted sum decides the aggregates."""

    def __init__(self, terms: Sequence[Matrix], weights: Sequence[float]) -> None:
        symmetric = [is_symmetric(M) for M in terms]
        self.order, self.is_symmetric = terms[0].shape[0], all(symmetric)
        # By columns, a symmetric matrix is the same as by rows.
        pairs = zip(terms, symmetric, strict=True)
        self.levels = [
            [sp.csr_array(M.T if same and M.format == "csc" else M) for M, same in pairs]
        ]
        self.prolongations: list[Matrix] = []
        smooth, in_flow = np.ones(self.order), np.zeros(self.order, bool)
        if not self.is_symmetric:
            in_flow = in_fast_flow(combination(self.levels[0], weights))
        while len(smooth) > COARSEST:
            progress.note(f"multigrid level {len(self.levels)}", done=0.5 ** (len(self.levels) + 1))
            K = combination(self.levels[-1], weights)
            K = K if self.is_symmetric else K + K.T
            indices = (index.astype(np.int32) for index in (K.indices, K.indptr))
            K = sp.csr_array((K.data / np.median(K.diagonal()), *indices), shape=K.shape)
            P, smooth = prolongation(K, smooth, in_flow)
            del K
            if P.shape[1] > _SLOWEST * P.shape[0] or not P.nnz:
                break
            R = sp.csr_array(P.T)
            jobs = [functools.partial(_restricted, R, M, P) for M in self.levels[-1]]
            self.levels.append(side_by_side(*jobs) if thread_count() > 1 else [j() for j in jobs])
            self.prolongations.append(P)
            in_flow = abs(R) @ in_flow > 0


def combination(terms: Sequence[Matrix], weights: Sequence[float]) -> Matrix:
    """``Σ weightsᵢ termsᵢ``. A single term of weight one is not copied."""
    parts = [M if w == 1 else w * M for M, w in zip(terms, weights, strict=True) if w]
    parts.sort(key=lambda M: M.nnz)  # so that the large ones are copied least often
    return sum(parts[1:], parts[0]) if parts else sp.csr_array(terms[0].shape)


def _restricted(R: Matrix, M: Matrix, P: Matrix) -> Matrix:
    coarse = R @ (M @ P)
    coarse.sort_indices()
    return coarse
