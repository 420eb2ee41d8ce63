"""A small stand-in for a system on multigrid, where thousands of solves would take hours."""

import numpy as np

from lrbt import solvers
from lrbt.budget import Budget
from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array, Matrix
from lrbt.linalg.pencil import Pencil
from lrbt.parallel.threads import one_blas_thread
from lrbt.projection import Rounds, project
from lrbt.projection.galerkin import SmallSystem
from lrbt.solvers.automatic import takes_multigrid
from lrbt.solvers.pool import Pool
from lrbt.solvers.protocol import ROUGH
from lrbt.solvers.space import LocalSpace


def stand_in(
    A: Matrix, B: Array, C: Array, E: Matrix | None, *, offset: float, tol: float
) -> SmallSystem | None:
    """The projection for Re s ≥ ``offset``, or None for a system that does not suit multigrid.

    Its error is at most ``tol`` times the largest gain, once all ports are scaled to one energy.
    """
    if not (takes_multigrid(A, rough=True) and B.any() and C.any()):
        return None
    pencil = Pencil.of(A, E, offset)
    if pencil.algebraic.any():
        return None
    solver = solvers.create("multigrid", pencil.A, pencil.E)
    with one_blas_thread(), Pool(solver, pencil.order) as pool:
        space = LocalSpace(pencil, pool)
        if not space.dissipates():
            return None
        b, c = _sizes(space, B, transposed=False), _sizes(space, C.T, transposed=True)[:, None]
        try:
            small = project(space, B / b, C / c, Rounds(Budget(tol))).small()
        except ConvergenceError:
            return None
    return SmallSystem(small.A + offset * np.eye(len(small.A)), small.B * b, small.C * c, small.V)


def _sizes(space: LocalSpace, S: Array, *, transposed: bool) -> Array:
    energies = abs(np.einsum("ij,ij->j", S, space.solve(0.0, S, ROUGH, transposed=transposed)))
    return np.asarray(np.sqrt(np.where(energies > 0, energies, 1.0)))
