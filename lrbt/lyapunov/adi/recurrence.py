"""The low-rank ADI recurrence for one Lyapunov equation."""

import collections
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array, Matrix, times
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi.error_model import ErrorModel, project
from lrbt.lyapunov.solution import Draft

#: Shifts are chosen from the latest iterates. A long run has many separate poles to find, so it
#: looks further back: a share of its steps, within these limits.
_SHARE, _FEWEST, _MOST = 0.2, 12, 80
#: The entries that iterates beyond the fewest may have together.
_REMEMBERED = 2**22
#: A factor is first compressed at so many entries; below, that costs more than it saves.
_COMPRESS_FROM = 2**28
#: Units are unreasonable if they make the residual so much larger than equilibrated ones do.
_UNREASONABLE = 30


class Equation:
    """``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` on its way to being solved, for a stable pencil.

    After every step, ``X = Z Zᵀ`` leaves exactly the residual ``W Wᵀ``. This is the formulation of
    Benner, Kürschner and Saak, with complex shift pairs in real arithmetic. It holds just as well
    when a step treats only some columns of W, which `focus` uses.
    """

    def __init__(self, pencil: Pencil, B: Array, tol: float, *, strict: bool) -> None:
        self._strict = strict
        self.A, self.E = _by_rows(pencil.A), _by_rows(pencil.E)
        self.W = np.array(B, order="F")
        self.Z = Factor(len(B))
        self.tol = tol
        self.shifts: list[complex] = []
        self.history: list[float] = []
        self.active = B.shape[1]
        self._left = None if (pencil.left == 1).all() else pencil.left
        self._W_as_state = None if pencil.algebraic.any() else pencil.left * pencil.right
        self._latest: collections.deque[tuple[Array, Array]] = collections.deque()
        self._compress_at = min(2 * len(B), max(128, _COMPRESS_FROM // len(B)))
        self._norms = [_largest(_gram(X)) or 1.0 for X in (self.W, self._scaled(self.W))]
        self.measure()

    def step(self, solve: Callable[[Array], Array], p: complex) -> None:
        """Advance by the real shift p, or by p and its conjugate. ``solve`` inverts A + pE."""
        W = self.W[:, : self.active]
        V = solve(W)
        if p.imag == 0:
            W -= 2 * p.real * times(self.E, V)
            self._append(V, np.sqrt(-2 * p.real))
        else:
            gamma, delta = 2 * np.sqrt(-p.real), p.real / p.imag
            U = V.real + delta * V.imag
            W += gamma**2 * times(self.E, U)
            self._append(U, gamma)
            self._append(V.imag, gamma * np.hypot(delta, 1))
        shifts = [p, p.conjugate()] if p.imag else [p]
        self.shifts += shifts
        self.history += [_largest(_gram(self.W)) / self._norms[0]] * len(shifts)

    def measure(self) -> None:
        """Update ``residual``: relative, and the larger one in given and in equilibrated units.

        Unless ``strict``, the given units count only as far as they are reasonable.
        """
        self._grams = [_gram(self.W) / self._norms[0]]
        if self._left is not None:
            self._grams.append(_gram(self._scaled(self.W)) / self._norms[1])
            given, equilibrated = (_largest(gram) for gram in self._grams)
            if not self._strict and np.inf > given > _UNREASONABLE * equilibrated:
                self._grams[0] *= _UNREASONABLE * equilibrated / given
        self.residual = max(_largest(gram) for gram in self._grams)

    def errors_by_direction(self) -> Array:
        """M such that ``gᵀ M g`` is the residual of the direction W g, in units of ``tol``."""
        return np.asarray(np.sum(self._grams, axis=0) / self.tol)

    def focus(self, directions: Array, active: int) -> None:
        """Rotate W's columns to orthonormal ``directions``; steps treat the first ``active``."""
        self.W = (directions.T @ self.W.T).T
        self._grams = [directions.T @ gram @ directions for gram in self._grams]
        self.active = active

    def remainder(self) -> ErrorModel:
        """The residual in units of ``tol``, as seen from the latest iterates and W itself."""
        images = list(self._latest)
        if self._W_as_state is not None:
            images.append(self._images(self._W_as_state * _blend(self.W[:, : max(self.active, 1)])))
        W = self._scaled(self.W) / np.sqrt(self._norms[1] * self.tol)
        return project([Eu for Eu, _ in images], [Au for _, Au in images], W)

    def remember(self, V: Array) -> None:
        """Add one blend of the columns of V to the latest iterates."""
        self._latest.append(self._images(_blend(V)))
        wanted = min(_SHARE * len(self.shifts), _MOST, _REMEMBERED / len(V))
        if len(self._latest) > max(wanted, _FEWEST):
            self._latest.popleft()

    def compress_if_due(self, tol: float) -> None:
        if self.Z.columns >= self._compress_at:
            self.Z.compress(tol)
            self._compress_at = max(self._compress_at, self.Z.columns * 6 // 5 + 16)

    def draft(self) -> Draft:
        return Draft(self.Z, "adi", self.history, self.shifts)

    def _append(self, V: Array, weight: float) -> None:
        self.Z.append(V, weight)
        self.remember(V)

    def _images(self, u: Array) -> tuple[Array, Array]:
        return self._scaled(times(self.E, u)), self._scaled(self.A @ u)

    def _scaled(self, X: Array) -> Array:
        return X if self._left is None else (self._left * X.T).T


def _by_rows(M: Matrix) -> Matrix:
    return sp.csr_array(M) if sp.issparse(M) else M


def _blend(V: Array) -> Array:
    # Irrational weights, so that columns with a simple relation do not cancel.
    return np.asarray(V @ np.sqrt(1 + np.pi / np.arange(1, V.shape[1] + 1)))


def _gram(X: Array) -> Array:
    return np.asarray(la.blas.dgemm(1.0, X, X, trans_a=True))  # for thin X, faster than X.T @ X


def _largest(gram: Array) -> float:
    return float(np.linalg.eigvalsh(gram)[-1]) if np.isfinite(gram).all() else np.inf
