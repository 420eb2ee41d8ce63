"""Reducing a model whose rows are spread over MPI ranks, with PETSc's solvers.

Importing this package loads neither PETSc nor MPI. Its other modules do.
"""

from typing import Any

from numpy.typing import ArrayLike

from lrbt.models.reduced import ReducedSystem
from lrbt.support.extras import require_petsc
from lrbt.support.names import GivenNames

__all__ = ["reduce"]


def reduce(
    A: Any,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike | None = None,
    E: Any = None,
    *,
    order: int | None = None,
    energy: float | None = None,
    error: float | None = None,
    relative_error: float | None = None,
    tol: float | None = None,
    input_names: GivenNames = None,
    output_names: GivenNames = None,
    progress: bool = False,
    **others: Any,
) -> ReducedSystem:
    """`lrbt.reduce` for ``E x' = A x + B u, y = C x + D u``, with the rows spread over MPI ranks.

    All ranks of A's communicator call this, and none ever holds a whole large matrix or vector.
    PETSc's options with the prefix ``lrbt_`` choose the solver. See docs/petsc.md.

    Parameters
    ----------
    A : petsc4py.PETSc.Mat
        Of type AIJ, with A + Aᵀ negative definite. For heat, this is minus the conduction matrix,
        with the films and any flow in it, in W/K.
    B, C : array
        This rank's rows of B, and its columns of C. A rank may own none.
    D : array, optional
        The feedthrough, the same on all ranks.
    E : petsc4py.PETSc.Mat, optional
        Symmetric, and positive definite but for zero rows; for heat in J/K. None is the identity.
    order, energy, error, relative_error
        Exactly one of them, as in `lrbt.reduce`.
    tol : float, optional
        The accuracy of the Hankel singular values, relative to the largest. The default is 1e-8,
        or what ``error`` or ``relative_error`` needs.
    input_names, output_names : list of str, optional
        A name for each port.
    progress : bool
        Whether the first rank shows a progress bar.
    **others
        Any other option of `lrbt.reduce` is refused by name.

    Returns
    -------
    ReducedSystem
        The same on all ranks, but that V and W hold this rank's rows.

    Raises
    ------
    InputError, UnstableSystemError, ConvergenceError
        The same one on all ranks, even if only one has the cause.

    Examples
    --------
    Under ``mpirun``, as in docs/petsc.md and examples/petsc_heat.py, which are whole programs::

        rom = lrbt.petsc.reduce(A, B, C, E=E, order=30)
    """
    require_petsc()
    from lrbt.petsc.reduction import reduce_on_ranks

    size = {"order": order, "energy": energy, "error": error, "relative_error": relative_error}
    return reduce_on_ranks(
        (A, B, C, D, E), size, tol, (input_names, output_names), progress, others
    )[1]
