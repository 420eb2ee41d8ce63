"""One matrix as a file stores it: perhaps by one triangle, without its size, or by labels."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array, Matrix

#: Assembly leaves a symmetric matrix unsymmetric by no more than this share of its largest entry.
_ROUNDING = 1e-10
SYMMETRY_ADVICE = (
    "Pass symmetric=True (--symmetric) to mirror the triangle, or symmetric=False "
    "(--no-symmetric) if the matrix is triangular."
)


@dataclass(frozen=True)
class Stored:
    """The matrix of one file, and what the file leaves open."""

    matrix: Matrix
    #: The node and degree of freedom of each row. Unless it ``is_load``, the columns have the same.
    labels: Array | None = None
    is_load: bool = False
    #: False if rows and columns of zeros may be missing.
    is_complete: bool = True
    #: Whether the file is a list of entries that does not say if it holds both triangles.
    may_be_half: bool = False
    #: The right-hand sides that come with a Harwell–Boeing matrix.
    rhs: Array | None = None
    #: Whether the entries lie as PETSc stores a symmetric matrix, whose upper triangle then counts.
    is_upper: bool = False


def from_entries(
    label: str, values: Array, i: Array, j: Array, shape: tuple[int, int], symmetry: str = "general"
) -> Matrix:
    """A ``coo_array`` from rows and columns that count from one. A symmetry is filled in."""
    rows, columns = shape
    outside = np.flatnonzero((i < 1) | (i > rows) | (j < 1) | (j > columns))
    if outside.size:
        raise InputError(
            f"{label} has an entry at ({i[outside[0]]}, {j[outside[0]]}), outside its "
            f"{rows} × {columns} matrix. Rows and columns must count from 1."
        )
    if symmetry != "general":
        if _has_pairs(i, j):
            raise InputError(
                f"{label} is marked {symmetry}, but holds both triangles. "
                "If it lists the whole matrix, mark it 'general' (Harwell–Boeing: RUA)."
            )
        off = i != j
        values = np.concatenate([values, mirror_image(values[off], symmetry)])
        i, j = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
    return sp.coo_array((values, (i.astype(np.int32) - 1, j.astype(np.int32) - 1)), shape=shape)


def mirror_image(values: Array, symmetry: str) -> Array:
    """The entries across the diagonal from these."""
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


def is_one_sided(M: Matrix) -> bool:
    """Whether M is square, not diagonal, and has no two entries across from each other.

    That is a triangle in some order of the rows, which need not be the present one.
    """
    if M.ndim != 2 or M.shape[0] != M.shape[1]:
        return False
    i, j = M.nonzero()
    return bool((i != j).any()) and not _has_pairs(i, j)


def mirrored(M: Matrix) -> Matrix:
    """The symmetric whole if M is one triangle, and otherwise M."""
    if not is_one_sided(M):
        return M
    M = M * np.float64(1)
    return M + (M - sp.diags_array(M.diagonal())).T


def _has_pairs(i: Array, j: Array) -> bool:
    places = (np.maximum(i, j).astype(np.int64) << 32) + np.minimum(i, j)
    return bool(np.intersect1d(places[i > j], places[i < j]).size)


def is_triangular(M: Matrix) -> bool:
    """Whether there are entries on exactly one side of the diagonal."""
    i, j = M.nonzero()
    return bool((i < j).any() != (i > j).any())


def is_half(M: Matrix) -> bool:
    """Whether M is triangular, and its mirrored whole passes for definite by its 2 × 2 minors."""
    if not is_triangular(M):
        return False
    diagonal = M.diagonal()
    if diagonal.min() < 0 < diagonal.max():
        return False
    i, j, values = sp.find(M)
    root = np.sqrt(abs(diagonal))
    return bool((abs(values) < (1 - _ROUNDING) * root[i] * root[j])[i != j].all())


def is_symmetric(M: Matrix) -> bool:
    """Whether M is symmetric up to the rounding of assembly."""
    return bool(abs(M - M.T).max() <= _ROUNDING * abs(M).max())
