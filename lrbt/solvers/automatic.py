"""Which sparse solver suits a pencil. The choice follows from its pattern, never from a clock.

rslab factorizes fastest where the factors hold large dense blocks, as in 3-D. On a 2-D mesh of
moderate size it gains less than it loses in the solves, against `substitution.Triangles`. The
bandwidth settles the clear cases at once, and rslab's analysis the others.
"""

import scipy.sparse as sp

from lrbt.linalg.matrices import Matrix, is_symmetric
from lrbt.solvers import cholmod, substitution, supernodal
from lrbt.solvers.boundary import ShiftedSolver, bandwidth
from lrbt.solvers.superlu import SuperLU

#: With fewer states or a narrower band there are no large dense blocks.
_FEWEST_STATES, _NARROWEST = 2_000, 30
#: The square of the bandwidth is a few times the order on a 2-D mesh, and ever more in 3-D.
_FLAT = 8
#: By whether a factorization serves many solves: the order of a 2-D mesh, and the operations for
#: each entry of the factors, from which on rslab pays.
_PAYS_FROM = {True: (170_000, 90), False: (50_000, 50)}


def is_symmetric_pencil(A: Matrix, E: Matrix | None) -> bool:
    return is_symmetric(A) and (E is None or is_symmetric(E))


def for_blocks(A: Matrix, E: Matrix | None, *, mostly_transposed: bool) -> ShiftedSolver:
    """The solver for a few factorizations that each serve many blocks of columns."""
    if solver := _supernodal(A, E, many_solves=True, mostly_transposed=mostly_transposed):
        return solver
    symmetric = is_symmetric_pencil(A, E)
    if symmetric and cholmod.available():
        return cholmod.Cholmod(A, E)
    return SuperLU(A, E, symmetric=symmetric, mostly_transposed=mostly_transposed, many_solves=True)


def for_columns(A: Matrix, E: Matrix | None, *, many_solves: bool) -> ShiftedSolver:
    """The solver for factorizations that serve one solve each, or many with single columns."""
    return _supernodal(A, E, many_solves=many_solves) or SuperLU(A, E, many_solves=many_solves)


def _supernodal(
    A: Matrix, E: Matrix | None, *, many_solves: bool, mostly_transposed: bool = False
) -> ShiftedSolver | None:
    """rslab's solver, if it pays and can run."""
    order, (large, intense) = A.shape[0], _PAYS_FROM[many_solves]
    if order < _FEWEST_STATES:
        return None
    E = None if E is None else sp.csc_array(E)
    width = bandwidth(E if E is not None and E.nnz > A.nnz else sp.csc_array(A))
    flat = width**2 <= _FLAT * order and order < large
    if flat or width < _NARROWEST or not supernodal.available():
        return None
    symmetric = is_symmetric_pencil(A, E)
    solver = supernodal.Supernodal(A, E, symmetric=symmetric, mostly_transposed=mostly_transposed)
    pays = solver.intensity >= intense or not substitution.suits(order, solver.fill)
    return solver if pays else None
