"""Equations recombined so that a singular E shows its algebraic ones as zero rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array, Matrix, dense, is_symmetric
from lrbt.linalg.pencil import SINGULAR
from lrbt.linalg.scaling import equilibrate, row_maxima

#: A sum that is this share of its terms is a zero, but for the errors of the null vectors.
#: Left standing, it would let a system of higher index pass for one of index 1.
_CANCELLED = 10 * SINGULAR
#: The most rows and columns of a block that gets a dense singular value decomposition.
_DENSE_UP_TO = 200
#: The most entries that a larger block's dependences may take, since each is a dense row.
_MOST_ENTRIES = 20_000_000
#: Inverse iteration shifts by this much: safely above rounding, and below true singular values.
_SHIFT = 10 * SINGULAR
#: Its steps. Few are plenty, since the shift is very near the null space.
_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Recombination:
    """The pencil ``left (A, E) right``, in which the ``dependent`` rows of E have become zero.

    Only those equations change. If E is symmetric, the states change alike, to keep symmetry.
    """

    dependent: Array
    left: Matrix
    right: Matrix
    symmetric: bool

    @classmethod
    def of(cls, A: Matrix, E: Matrix) -> "Recombination":
        A, E = sp.csc_array(A), sp.csc_array(E)
        dependent, N = _dependences(E, *equilibrate(A, E))
        left, symmetric = sp.csr_array(N + sp.diags_array(1.0 * ~dependent)), is_symmetric(E)
        right = left.T if symmetric else sp.eye_array(len(dependent), format="csr")
        return cls(dependent, left, right, symmetric)

    def pencil(self, A: Matrix, E: Matrix) -> tuple[Matrix, Matrix]:
        """The new A and E, both sparse if A was."""
        storage = sp.csc_array if sp.issparse(A) else dense
        A, keep = sp.csr_array(A), sp.diags_array(1.0 * ~self.dependent)
        new = self.left @ A @ self.right
        new = new.multiply(abs(new) > _CANCELLED * (abs(self.left) @ abs(A) @ abs(self.right)))
        if self.symmetric and is_symmetric(A):
            new = (new + new.T) / 2
        E = keep @ sp.csr_array(E)
        return storage(new), storage(E @ keep if self.symmetric else E)

    def inputs(self, B: Array) -> Array:
        return _product(self.left, B)

    def outputs(self, C: Array) -> Array:
        return _product(self.right.T, C.T).T

    def states(self, X: Array) -> Array:
        """Old states as new ones. The square of ``right`` − I is zero, which gives the inverse."""
        return np.asarray(X - (self.right @ X - X))


def _product(T: Matrix, X: Array) -> Array:
    product = T @ X
    return np.where(abs(product) > _CANCELLED * (abs(T) @ abs(X)), product, 0.0)


def _dependences(M: Matrix, left: Array, right: Array) -> tuple[Array, Matrix]:
    """Rows of M that depend on the others, and a square N with ``N M = 0`` that shows how.

    N is the identity among those rows, and has no others. Zero rows do not count. ``left`` and
    ``right`` are scales that take the units out of M.
    """
    M = sp.csr_array(M)
    if symmetric := is_symmetric(M):
        diagonal = abs(M.diagonal())
        left = right = np.where(diagonal > 0, diagonal, 1 / (left * right)) ** -0.5
    else:
        largest = row_maxima(M @ sp.diags_array(right))
        left = 1 / np.where(largest > 0, largest, 1.0)
    scaled = sp.csr_array(sp.diags_array(left) @ M @ sp.diags_array(right))
    i, j, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for rows, basis in _null_spaces(scaled, symmetric):
        pivots, vectors = _echelon(basis)
        vector, entry = np.nonzero(vectors)
        i.append(rows[pivots][vector])
        j.append(rows[entry])
        values.append(vectors[vector, entry] * left[j[-1]] / left[i[-1]])
    N = sp.csr_array((np.concatenate(values), (np.concatenate(i), np.concatenate(j))), M.shape)
    return np.asarray(np.diff(N.indptr) > 0), _whole_if_possible(N, M)


def _null_spaces(M: Matrix, symmetric: bool) -> Iterator[tuple[Array, Array]]:
    """The rows of each singular block, and an orthonormal basis of its left null space."""
    n = M.shape[0]
    count, labels = connected_components(sp.block_array([[None, M], [M.T, None]]), directed=False)
    sides = labels[:n], labels[n:]
    shapes = np.column_stack([np.bincount(side, minlength=count) for side in sides])
    members, starts = np.argsort(sides, axis=1, kind="stable"), shapes.cumsum(axis=0) - shapes
    for height, width in np.unique(shapes[shapes[:, 0] > 1], axis=0):
        alike = starts[(shapes == (height, width)).all(axis=1)]
        rows = members[0][alike[:, :1] + np.arange(height)]
        columns = members[1][alike[:, 1:] + np.arange(width)]
        if max(height, width) <= _DENSE_UP_TO:
            entries = sp.coo_array(M[rows.ravel()][:, columns.ravel()])
            blocks = np.zeros((len(rows), height, width))
            blocks[entries.row // height, entries.row % height, entries.col % width] = entries.data
            U, values, _ = np.linalg.svd(blocks)
            ranks = (values > SINGULAR * values[:, :1]).sum(axis=1)
            yield from ((rows[k], U[k, :, ranks[k] :]) for k in np.flatnonzero(ranks < height))
            continue
        for i, j in zip(rows, columns, strict=True):
            basis = _by_inverse_iteration(M[i][:, j], symmetric and np.array_equal(i, j))
            if basis.size:
                yield i, basis


def _by_inverse_iteration(M: Matrix, symmetric: bool) -> Array:
    """The left null space of a large block, from ever more random vectors until some are spare."""
    height, width = M.shape
    size = np.sqrt(abs(M).sum(axis=0).max() * abs(M).sum(axis=1).max())
    shifted = M + _SHIFT * size * sp.eye_array(height) if symmetric else _bordered(M, _SHIFT * size)
    factors = splu(sp.csc_array(shifted), "MMD_AT_PLUS_A" if symmetric else "COLAMD")
    random, count = np.random.default_rng(0), 2
    while count * height <= _MOST_ENTRIES:
        Y = random.standard_normal((height, count))
        for _ in range(_ITERATIONS):
            Y = factors.solve(np.pad(Y, [(0, shifted.shape[0] - height), (0, 0)]))[:height]
            Y = la.qr(Y, mode="economic")[0]
        residuals = np.pad(M.T @ Y, [(0, max(count - width, 0)), (0, 0)])
        _, values, mixtures = la.svd(residuals, full_matrices=False)
        if values[0] > SINGULAR * size:
            return np.asarray(Y @ mixtures[values <= SINGULAR * size].T)
        count = min(4 * count, height)
    raise InputError(
        f"E is singular, with too many dependent rows in one coupled block of {height:,} to keep "
        "the system sparse. Recombine the equations so that the algebraic ones are zero rows of E."
    )


def _bordered(M: Matrix, shift: float) -> Matrix:
    """A regular matrix whose inverse begins with the block shift·(M Mᵀ + shift² I)⁻¹."""
    height, width = M.shape
    return sp.block_array([[shift * sp.eye_array(height), M], [M.T, -shift * sp.eye_array(width)]])


def _echelon(basis: Array) -> tuple[Array, Array]:
    """Pivots, and rows that span the columns of ``basis`` and are the identity at the pivots."""
    count = basis.shape[1]
    if count == 1:  # the usual case, thousands of times over
        pivots = abs(basis).argmax(axis=0)
        vectors = basis.T / basis[pivots]
    else:
        pivots = la.qr(basis.T, mode="r", pivoting=True)[1][:count]
        vectors = np.linalg.solve(basis[pivots].T, basis.T)
        vectors[:, pivots] = np.eye(count)
    return pivots, np.where(abs(vectors) > SINGULAR, vectors, 0.0)


def _whole_if_possible(N: Matrix, M: Matrix) -> Matrix:
    """N with its rows rounded where they then still fit. A circuit's are sums, and become exact."""
    whole = N.rint()
    misfit = abs(whole @ M) - SINGULAR * (abs(whole) @ abs(M))
    fits = (misfit > 0).sum(axis=1) == 0
    return sp.csr_array(sp.diags_array(1.0 * fits) @ whole + sp.diags_array(1.0 * ~fits) @ N)
