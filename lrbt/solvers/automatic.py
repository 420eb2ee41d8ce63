"""Which sparse solver suits a pencil. The choice follows from its pattern, never from a clock.

Multigrid is the fastest for large models of conduction in 3-D. Of the factorizations, rslab is the
fastest where the factors hold large dense blocks, as in 3-D. Elsewhere lrbt's own `LDU` is, but for
small models and narrow bands, which SuperLU takes.
"""

from collections.abc import Callable

import scipy.sparse as sp

from lrbt.errors import OutOfMemoryError
from lrbt.linalg.matrices import Matrix, is_symmetric
from lrbt.solvers.backends import cholmod, iterative, supernodal
from lrbt.solvers.backends.ldu import LDU
from lrbt.solvers.backends.superlu import SuperLU
from lrbt.solvers.protocol import ShiftedSolver, bandwidth
from lrbt.support import memory

#: With fewer states, or a narrower band, there is too little fill for the choice to matter.
_FEWEST_STATES, _NARROWEST = 2_000, 30
#: The square of the bandwidth is a few times the order on a 2-D mesh, and ever more in 3-D.
_FLAT = 8
#: The states from which a reduction gains more from `LDU` than loading its machine code takes.
_COMPILED_FROM = 3_000
#: The states from which multigrid beats them all on a 3-D mesh, loading included: with the rough
#: solves of a symmetric projection, and with any solves.
_ROUGH_MULTIGRID_FROM, _MULTIGRID_FROM = 30_000, 100_000
#: About what multigrid takes, in its levels and its vectors.
_BYTES_PER_ENTRY, _BYTES_PER_STATE = 60, 2_000
#: The operations for each entry of the factors from which on rslab beats SuperLU, and `LDU`.
_BEATS_SUPERLU, _BEATS_LDU = 90, 300


def is_symmetric_pencil(A: Matrix, E: Matrix | None) -> bool:
    """Whether both A and E are symmetric."""
    return is_symmetric(A) and (E is None or is_symmetric(E))


def takes_multigrid(A: Matrix, *, rough: bool = False) -> bool:
    """Whether A looks like conduction on a 3-D mesh so large that multigrid is the fastest.

    Say if ``rough`` solves will do, as in a projection.
    """
    order = A.shape[0]
    is_large = order >= _MULTIGRID_FROM
    is_large = is_large or (rough and order >= _ROUGH_MULTIGRID_FROM and is_symmetric(A))
    return is_large and is_solid(A)


def is_solid(A: Matrix) -> bool:
    """Whether A looks like conduction on a 3-D mesh, and multigrid is installed."""
    if not (sp.issparse(A) and _suits_multigrid(A)):
        return False
    return bool(bandwidth(sp.csc_array(A)) ** 2 > _FLAT * A.shape[0])


def or_multigrid(
    A: Matrix, E: Matrix | None, direct: Callable[[], ShiftedSolver], *, rough: bool = False
) -> ShiftedSolver:
    """Multigrid where it is faster than the solver that ``direct`` makes, or that does not fit."""
    if not takes_multigrid(A, rough=rough):
        try:
            return direct()
        except OutOfMemoryError:
            fits = _BYTES_PER_ENTRY * A.nnz + _BYTES_PER_STATE * A.shape[0] < memory.available()
            if not (fits and _suits_multigrid(A)):
                raise
    return iterative.Multigrid(A, E, direct)


def _suits_multigrid(A: Matrix) -> bool:
    return bool(A.diagonal().max() < 0) and iterative.available()


def for_blocks(A: Matrix, E: Matrix | None, *, transpose: bool) -> ShiftedSolver:
    """The solver for several columns at each shift, mostly with the ``transpose`` if so."""
    if solver := _for_much_fill(A, E, transpose=transpose):
        return solver
    symmetric = is_symmetric_pencil(A, E)
    if symmetric and cholmod.available():
        return cholmod.Cholmod(A, E)
    return SuperLU(A, E, symmetric=symmetric, transpose=transpose)


def for_columns(A: Matrix, E: Matrix | None, *, many_solves: bool) -> ShiftedSolver:
    """The solver for factorizations that serve one solve each, or many with single columns."""
    return _for_much_fill(A, E, transpose=False) or SuperLU(A, E, transpose=many_solves)


def _for_much_fill(A: Matrix, E: Matrix | None, *, transpose: bool) -> ShiftedSolver | None:
    """rslab or `LDU`, if one pays. The bandwidth tells whose analysis to try first."""
    if (order := A.shape[0]) < _FEWEST_STATES:
        return None
    A, E = sp.csc_array(A), None if E is None else sp.csc_array(E)
    width = bandwidth(E if E is not None and E.nnz > A.nnz else A)
    flat = width**2 <= _FLAT * order
    has_pivots = (abs(A.diagonal()) + (1 if E is None else abs(E.diagonal()))).all()
    suits_ldu = order >= _COMPILED_FROM and has_pivots
    if width < _NARROWEST or (flat and not suits_ldu):
        return None
    symmetric = is_symmetric_pencil(A, E)

    def by_rslab(least_intensity: float) -> ShiftedSolver | None:
        if not supernodal.available():
            return None
        solver = supernodal.Supernodal(A, E, symmetric=symmetric, transpose=transpose)
        return solver if solver.intensity >= least_intensity else None

    if not suits_ldu:
        return by_rslab(_BEATS_SUPERLU)
    if not flat and (solver := by_rslab(_BEATS_LDU)):
        return solver
    own = LDU(A, E, symmetric=symmetric)
    return (by_rslab(0) or own) if own.intensity >= _BEATS_LDU else own
