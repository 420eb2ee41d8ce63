"""What the scripts in test_petsc.py use on each rank."""

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

import lrbt

world = PETSc.COMM_WORLD.tompi4py()


def own_rows(n, shares=None, comm=world):
    """This rank's slice of n rows, if the ranks have these shares."""
    ends = np.cumsum([0, *(shares or [1] * comm.size)])
    return slice(*(int(n * end // ends[-1]) for end in ends[comm.rank : comm.rank + 2]))


def spread_matrix(M, rows, comm=world):
    part = sp.csr_array(M)[rows]
    lists = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    return PETSc.Mat().createAIJ((part.shape,) * 2, csr=lists, comm=comm)


def spread(system, shares=None, comm=world):
    """The arguments of `lrbt.petsc.reduce` for a system that each rank has whole."""
    rows = own_rows(system.order, shares, comm)
    A, E = (M if M is None else spread_matrix(M, rows, comm) for M in (system.A, system.E))
    return {"A": A, "B": system.B[rows], "C": system.C[:, rows], "D": system.D, "E": E}


def refused(kind, words, given, **changes):
    """All ranks get this kind of error, in the same words."""
    with pytest.raises(kind, match=words) as caught:
        lrbt.petsc.reduce(**{"order": 3} | given | changes)
    assert len(set(world.allgather(str(caught.value)))) == 1


def write(path, *objects):
    """Have PETSc itself write sparse matrices, dense ones or vectors."""
    viewer = PETSc.Viewer().createBinary(str(path), "w")
    for M in objects:
        rows = own_rows(M.shape[0])
        sizes = (rows.stop - rows.start, M.shape[0])
        if M.ndim == 1:
            PETSc.Vec().createWithArray(M[rows].copy(), sizes).view(viewer)
            continue
        part = sp.csr_array(M)[rows]
        lists = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
        spread = PETSc.Mat().createAIJ((sizes, M.shape[1]), csr=lists)
        if not sp.issparse(M):
            spread = spread.convert("dense")
            viewer.pushFormat(PETSc.Viewer.Format.NATIVE)
        spread.view(viewer)
    viewer.destroy()
