"""Which sparse solver suits a pencil. The choice follows from its pattern, never from a clock."""

from typing import Literal

import scipy.sparse as sp

from lrbt.linalg.matrices import Matrix, is_symmetric
from lrbt.solvers import cholmod, supernodal
from lrbt.solvers.boundary import ShiftedSolver, bandwidth
from lrbt.solvers.superlu import SuperLU

#: With fewer states, a narrower band or fewer entries of L and U for each state, the dense blocks
#: are too small to pay. Chains and circuits are like that.
_FEWEST_STATES, _NARROWEST, _LEAST_FILL = 2_000, 30, 20
#: The square of the bandwidth is a few times the order on a 2-D mesh, and ever more in 3-D.
_FLAT = 8
#: The order up to which the factors of a 2-D mesh are held as `substitution.Triangles`.
_MOST_STATES = 170_000


def is_symmetric_pencil(A: Matrix, E: Matrix | None) -> bool:
    return is_symmetric(A) and (E is None or is_symmetric(E))


def for_blocks(A: Matrix, E: Matrix | None, *, mostly_transposed: bool) -> ShiftedSolver:
    """The solver for a few factorizations that each serve many blocks of columns.

    On a moderate 2-D mesh rslab factorizes faster, but loses more than that in the solves.
    """
    symmetric = is_symmetric_pencil(A, E)
    if _shape(A, E) == "large" and (solver := _supernodal(A, E, symmetric, mostly_transposed)):
        return solver
    if symmetric and cholmod.available():
        return cholmod.Cholmod(A, E)
    return SuperLU(A, E, symmetric=symmetric, mostly_transposed=mostly_transposed, many_solves=True)


def for_columns(A: Matrix, E: Matrix | None, *, many_solves: bool) -> ShiftedSolver:
    """The solver for factorizations that serve one solve each, or many with single columns."""
    shape = _shape(A, E)
    in_blocks = shape == "large" or (shape == "flat" and not many_solves)
    if in_blocks and (solver := _supernodal(A, E, is_symmetric_pencil(A, E), False)):
        return solver
    return SuperLU(A, E, many_solves=many_solves)


def _shape(A: Matrix, E: Matrix | None) -> Literal["thin", "flat", "large"]:
    """Whether the factors have little fill, that of a moderate 2-D mesh, or perhaps more."""
    order, denser = A.shape[0], E if sp.issparse(E) and E is not None and E.nnz > A.nnz else A
    if order < _FEWEST_STATES or (width := bandwidth(sp.csc_array(denser))) < _NARROWEST:
        return "thin"
    return "flat" if width**2 <= _FLAT * order and order <= _MOST_STATES else "large"


def _supernodal(
    A: Matrix, E: Matrix | None, symmetric: bool, mostly_transposed: bool
) -> ShiftedSolver | None:
    if not supernodal.available():
        return None
    solver = supernodal.Supernodal(A, E, symmetric=symmetric, mostly_transposed=mostly_transposed)
    return solver if solver.fill >= _LEAST_FILL * A.shape[0] else None
