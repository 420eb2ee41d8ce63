"""What the projection method needs of a system: energy that is stored in E, and lost through A."""

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from lrbt.errors import InputError, UnstableSystemError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import EPS, Array
from lrbt.petsc import solver
from lrbt.petsc.ranks import Ranks
from lrbt.petsc.space import PREFIX, PetscSpace, by_columns
from lrbt.solvers.protocol import ROUGH
from lrbt.solvers.space import MOST_SKEWNESS, skewness

#: The rounding of a row's sum, and of its assembly, relative to its diagonal entry.
_ROUNDING = 1e3 * EPS
#: The random columns that look for the mode in which a flow outweighs conduction most.
_SAMPLES = 3
#: Conjugate gradients to a tiny residual, which is also the chance that an indefinite matrix
#: passes. The proof needs a definite preconditioner, so the coarsest level is not inverted.
_PROOF = {
    "ksp_type": "cg",
    "ksp_rtol": "1e-10",
    "ksp_max_it": "2000",
    "pc_jacobi_abs": "true",
    "mg_levels_pc_jacobi_abs": "true",
    "mg_coarse_pc_type": "jacobi",
    "mg_coarse_pc_jacobi_abs": "true",
}


def square(name: str, M: PETSc.Mat, like: PETSc.Mat) -> None:
    """Refuse M unless it is an assembled matrix whose rows and columns lie as the rows of A."""
    if not isinstance(M, PETSc.Mat) or not M or not M.isAssembled():
        raise InputError(f"{name} must be a petsc4py matrix on which assemble() has been called.")
    if "aij" not in M.getType() or "baij" in M.getType():
        raise InputError(f'{name} has the type "{M.getType()}". Pass {name}.convert("aij").')
    if M.getSizes() != (like.getSizes()[0],) * 2:
        raise InputError(
            f"{name} is {M.size[0]} × {M.size[1]}, and rank {M.comm.rank} owns "
            f"{M.local_size[0]} of its rows and {M.local_size[1]} of its columns. It must be "
            f"square, and spread as the rows of A, of which this rank owns {like.local_size[0]}."
        )


def ports(ranks: Ranks, B: ArrayLike, C: ArrayLike, rows: int) -> tuple[Array, Array]:
    """This rank's rows of B and columns of C, as 2-D arrays."""
    sides = []
    for name, value, axis in (("B", B, 0), ("C", C, 1)):
        M = matrices.real_array(f"{name} on rank {ranks.comm.rank}", value)
        M = np.expand_dims(M, 1 - axis) if M.ndim == 1 else M
        if M.ndim != 2 or M.shape[axis] != rows or not M.shape[1 - axis]:
            raise InputError(
                f"{name} has shape {M.shape} on rank {ranks.comm.rank}. It needs a "
                f"{('row', 'column')[axis]} for each of the {rows} rows of A that this rank owns."
            )
        if len(set(counts := ranks.gather(M.shape[1 - axis]))) > 1:
            raise InputError(f"{name} has from {min(counts)} to {max(counts)} ports on the ranks.")
        if not any(ranks.gather(M.any())):
            raise InputError(f"{name} is zero on all ranks, so there is nothing to reduce.")
        sides.append(M)
    return sides[0], sides[1]


def space_of(ranks: Ranks, A: PETSc.Mat, E: PETSc.Mat, B: Array, C: Array) -> PetscSpace:
    """The space of a system that is proved stable, since its energy ``xᵀ E x`` always falls."""
    first = A.getOwnershipRange()[0]
    losses, masses = -_diagonal(ranks, "A", A), _diagonal(ranks, "E", E)
    if (losses <= 0).any():
        row = np.argmax(losses <= 0)
        raise InputError(
            f"A has {0 - losses[row]:g} on its diagonal in row {first + row}, and lrbt.petsc needs "
            "negative entries there. For M x' = −K x + B u, pass A = −K (--A=-K) and E = M."
        )
    massless = masses == 0
    if any(ranks.gather(B[massless].any())) and any(ranks.gather(C[:, massless].any())):
        raise InputError("Both B and C touch states without mass. Only lrbt.reduce handles that.")
    if not _is_symmetric(ranks, E, abs(masses)):
        raise InputError(
            "lrbt.petsc needs a symmetric E. Where fixed nodes stay in the matrices, clear their "
            "columns too, as with zeroRowsColumns."
        )
    _prove_mass(ranks, E, masses)
    symmetric = _is_symmetric(ranks, A, losses)
    # A row's entries add up to about twice its diagonal one.
    fastest = 2 * max(ranks.gather((losses[~massless] / masses[~massless]).max(initial=0)))
    space = PetscSpace(ranks, A, E, symmetric=symmetric, fastest=fastest)
    _prove_loss(ranks, A, space, losses)
    return space


def _diagonal(ranks: Ranks, name: str, M: PETSc.Mat) -> Array:
    """This rank's part of the diagonal, if all entries are finite."""
    bad = ~np.isfinite(by_columns(ranks, M, M.mult, np.zeros((M.local_size[0], 1)))[:, 0])
    if bad.any():
        row = M.getOwnershipRange()[0] + np.argmax(bad)
        raise InputError(f"{name} has NaN or infinity in row {row}, on rank {M.comm.rank}.")
    ranks.meet()
    return np.array(M.getDiagonal().array_r)


def _normal(ranks: Ranks, rows: int, columns: int) -> Array:
    return np.random.default_rng(ranks.comm.rank).standard_normal((rows, columns))


def _is_symmetric(ranks: Ranks, M: PETSc.Mat, diagonal: Array) -> bool:
    """Whether M and Mᵀ do the same to a random vector. A zero diagonal entry needs a zero row."""
    units = np.sqrt(diagonal)
    x = _normal(ranks, len(units), 1) / np.where(units > 0, units, 1)[:, None]
    y, z = (by_columns(ranks, M, apply, x)[:, 0] for apply in (M.mult, M.multTranspose))
    return all(ranks.gather((abs(y - z) <= _ROUNDING * units).all() and not y[units == 0].any()))


def _prove_mass(ranks: Ranks, E: PETSc.Mat, masses: Array) -> None:
    if not any(ranks.gather(masses.any())) or not _proof(ranks, E, "jacobi"):
        raise InputError("lrbt.petsc needs an E that is positive definite, but for zero rows.")


def _prove_loss(ranks: Ranks, A: PETSc.Mat, space: PetscSpace, losses: Array) -> None:
    """Refuse A unless A + Aᵀ is negative definite. Find the space's ``skewness`` too."""
    ranks.meet()
    H = A.copy() if space.is_symmetric else A.transpose(PETSc.Mat())
    if not space.is_symmetric:
        H.axpy(1.0, A)
    H.scale(-1.0)
    if not (ksp := _proof(ranks, H, "gamg")):
        if space.is_symmetric:
            raise UnstableSystemError(
                "A is not negative definite, as far as conjugate gradients can tell, so the system "
                "has a pole at zero or to its right. A body without cooling has one: add a film or "
                "a fixed node."
            )
        raise InputError(
            "lrbt.petsc needs a negative definite A + Aᵀ, as heat has that is conducted and "
            "carried by a flow, in an equation of energy. Only lrbt.reduce handles other systems."
        )
    if not space.is_symmetric:
        ksp.setTolerances(rtol=ROUGH)
        X = _normal(ranks, len(losses), _SAMPLES) / np.sqrt(losses)[:, None]
        space.skewness = skewness(space, lambda R: by_columns(ranks, H, ksp.solve, R), X)
    ksp.destroy(), H.destroy()
    if space.skewness > MOST_SKEWNESS:
        raise InputError(
            f"A's skew part is up to {space.skewness:.0f} times its symmetric part, so it may have "
            f"sharp resonances. Above {MOST_SKEWNESS:.0f}, only lrbt.reduce handles that."
        )


def _proof(ranks: Ranks, M: PETSc.Mat, preconditioner: str) -> PETSc.KSP | None:
    """A solver that has shown M to be positive definite, by more than rounding, or else None.

    While the curvature is positive, no step of conjugate gradients shrinks the residual's part
    along an eigenvector whose eigenvalue is not. So a tiny residual shows that there is none.
    """
    ranks.meet()
    (b, x), diagonal = M.createVecs(), M.getDiagonal()
    b.array_w[:] = np.sqrt(abs(diagonal.array_r)) * _normal(ranks, b.local_size, 1)[:, 0]
    ksp = solver.create(M, M, f"{PREFIX}proof_", _PROOF | {"pc_type": preconditioner})
    ksp.solve(b, x)
    is_solved = ksp.getConvergedReason() > 0 and diagonal.min()[1] >= 0
    return ksp if is_solved and x.dot(b) > _ROUNDING * x.dot(diagonal * x) else None
