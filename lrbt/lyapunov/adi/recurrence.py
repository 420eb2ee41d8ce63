"""The low-rank ADI recurrence for one Lyapunov equation."""

import collections
from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from lrbt.compiled.lanes import WIDTH
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.adi.compiled_steps import CompiledSteps
from lrbt.lyapunov.adi.shifts import HORIZON
from lrbt.lyapunov.base.error_model import ErrorModel, project
from lrbt.lyapunov.base.method import Steps
from lrbt.solvers import Factorization

#: Shifts are chosen from the iterates of the latest plan. A long run has many separate poles to
#: find, so it looks further back: over this share of its steps, up to this number of iterates.
_SHARE, _MOST = 0.2, 80
#: The most entries of all iterates that a long run looks back on, which keeps a large model lean.
_REMEMBERED = 2**22
#: A direction of the residual sits a round out if its error is below this share of the largest.
_MINOR = 0.03
#: The entries (2 GB) at which a factor is first compressed. Below, that costs more than it saves.
_COMPRESS_FROM = 2**28
#: The most by which the given units may make the residual larger than equilibrated ones do. More
#: would cost a badly scaled system steps that do not improve its singular values.
_UNIT_EFFECT = 30


class Equation:
    """``A X Eᵀ + E X Aᵀ + B Bᵀ = 0`` on its way to being solved, for a stable pencil.

    After every step, ``X = Z Zᵀ`` leaves exactly the residual ``W Wᵀ``. This is the formulation of
    Benner, Kürschner and Saak, with complex shift pairs in real arithmetic. It holds just as well
    when a step treats only some columns of W, which `select_directions` uses.
    """

    def __init__(
        self,
        pencil: Pencil,
        B: Array,
        tol: float,
        *,
        transposed: bool = False,
        strict: bool = False,
        keep: bool = True,
        in_lanes: bool = False,
    ) -> None:
        """``transposed`` says that the pencil is the transpose of the one that is factorized.

        ``tol`` is the target of the relative residual. Unless ``keep``, Z is not stored. Say if
        the solver works ``in_lanes``, since the rest of a step then does so too.
        """
        self._transposed, self._strict, self._keep = transposed, strict, keep
        self.pencil = pencil
        self._compiled = CompiledSteps(pencil, B) if in_lanes and B.shape[1] <= WIDTH else None
        self.W = self._compiled.W if self._compiled else np.array(B, order="F")
        self.Z = Factor(len(B))
        self.tol = tol
        self.shifts: list[complex] = []
        self.history: list[float] = []
        self.active = B.shape[1]
        #: Whether ``model`` follows the steps. That is of use only if shifts are chosen from it.
        self.chooses_shifts = keep
        self._left = None if (pencil.left == 1).all() else pencil.left
        self._W_as_state = None if pencil.algebraic.any() else pencil.left * pencil.right
        #: The images E u and A u, in equilibrated units, of a blend u of W's columns, and then
        #: those of the latest iterates. `_ages` lists the places of these, the oldest first.
        places = 1 + int(np.clip(_REMEMBERED / len(B), HORIZON, _MOST))
        self._images = np.empty((2, places, len(B)))
        self._ages: collections.deque[int] = collections.deque()
        self._compress_at = min(2 * len(B), max(128, _COMPRESS_FROM // len(B)))
        self._norms = [_largest(_gram(X)) or 1.0 for X in (self.W, self._equilibrate(self.W))]
        #: The latest `error_model`.
        self.model = ErrorModel(np.zeros(0), np.zeros((0, 0)), np.zeros((0, B.shape[1])))
        self.measure()

    def step(self, factors: Factorization, p: complex, repeats: int = 1) -> None:
        """Advance by the real shift p, or by p and its conjugate, with the factors of A + pE."""
        if self._compiled and not p.imag and (triangles := getattr(factors, "triangles", None)):
            Z = self.Z.extend(repeats * self.active * self._keep)
            places = np.array([self._next_place() for _ in range(repeats)])
            triangles = triangles.T if self._transposed else triangles
            blend = _blend_weights(self.active)
            grams = self._compiled.take(triangles, p.real, blend, Z, self._images, places)
        else:
            grams = np.array([*map(self._step, [factors] * repeats, [p] * repeats)])
        shifts = [p, p.conjugate()] if p.imag else [p]
        self.shifts += shifts * repeats
        self.history += [_largest(G) / self._norms[0] for G in grams for _ in shifts]

    def _step(self, factors: Factorization, p: complex) -> Array:
        """One step, as in the textbook. Returns the new ``Wᵀ W``."""
        W = self.W[:, : self.active]
        V = factors.solve_transposed(W) if self._transposed else factors.solve(W)
        if p.imag == 0:
            W -= 2 * p.real * self.pencil.apply_E(V)
            self._append(V, np.sqrt(-2 * p.real))
        else:
            gamma, delta = 2 * np.sqrt(-p.real), p.real / p.imag
            U = V.real + delta * V.imag
            W += gamma**2 * self.pencil.apply_E(U)
            self._append(U, gamma)
            self._append(V.imag, gamma * np.hypot(delta, 1))
        return _gram(self.W)

    def solve(self, factors: Factorization, R: Array) -> Array:
        return factors.solve_transposed(R) if self._transposed else factors.solve(R)

    def measure(self) -> None:
        """Update ``residual``: relative, and the larger one in given and in equilibrated units.

        Unless ``strict``, the given units count only up to `_UNIT_EFFECT`.
        """
        self._grams = [_gram(self.W) / self._norms[0]]
        if self._left is not None:
            self._grams.append(_gram(self._equilibrate(self.W)) / self._norms[1])
            given, equilibrated = (_largest(G) for G in self._grams)
            if not self._strict and np.inf > given > _UNIT_EFFECT * equilibrated:
                self._grams[0] *= _UNIT_EFFECT * equilibrated / given
        self.residual = max(_largest(G) for G in self._grams)

    @property
    def error_ratio(self) -> float:
        """The residual in units of its target."""
        return self.residual / self.tol

    @property
    def steps(self) -> Steps | None:
        """The record of the compiled steps, if Z consists of them alone."""
        steps = self._compiled and Steps(np.vstack(self._compiled.G), self._compiled.rotation)
        return steps if steps and len(steps.G) == self.Z.columns and not self.Z.version else None

    def errors_by_direction(self) -> Array:
        """M such that ``gᵀ M g`` is the residual of the direction W g, in units of ``tol``."""
        return np.asarray(np.sum(self._grams, axis=0) / self.tol)

    def rotate(self, directions: Array, active: int) -> None:
        """Rotate W's columns to orthonormal ``directions``; steps treat the first ``active``."""
        self.W[:] = self.W @ directions
        if self._compiled:
            self._compiled.rotation = self._compiled.rotation @ directions
        self._grams = [directions.T @ G @ directions for G in self._grams]
        self.active = active

    def error_model(self) -> ErrorModel:
        """The residual in units of ``tol``, as seen from the latest iterates and W itself."""
        if self._W_as_state is not None:
            self._find_images(self._W_as_state * _blend(self.W[:, : max(self.active, 1)]), 0)
        EU, AU = self._images[:, int(self._W_as_state is None) : 1 + len(self._ages)]
        return project(EU, AU, self._equilibrate(self.W), np.sqrt(self._norms[1] * self.tol))

    def remember(self, V: Array) -> None:
        """Add one blend of the columns of V to the latest iterates."""
        self._find_images(_blend(V), self._next_place())

    def start_choosing_shifts(self, other: "Equation", at_zero: Factorization) -> None:
        """Begin a ``model``, from the iterates of another equation and the slowest modes."""
        self.chooses_shifts = True
        self._images, self._ages = other._images.copy(), other._ages.copy()
        self.remember(self.solve(at_zero, self.W))
        self.model = self.error_model()

    def compress_if_due(self, tol: float) -> None:
        if self.Z.columns >= self._compress_at:
            self.Z.compress(tol)
            self._compress_at = max(self._compress_at, self.Z.columns * 6 // 5 + 16)

    def _append(self, V: Array, weight: float) -> None:
        if self._keep:
            self.Z.append(V, weight)
        if self.chooses_shifts:
            self.remember(V)

    def _find_images(self, u: Array, place: int) -> None:
        self._images[:, place] = (
            self._equilibrate(self.pencil.apply_E(u)),
            self._equilibrate(self.pencil.apply_A(u)),
        )

    def _next_place(self) -> int:
        """The place for the next iterate's images: a new one, the oldest, or zero for none."""
        if not self.chooses_shifts:
            return 0
        wanted = min(max(_SHARE * len(self.shifts), HORIZON), self._images.shape[1] - 1)
        count = len(self._ages) + 1
        self._ages.append(count if count <= wanted else self._ages.popleft())
        return self._ages[-1]

    def _equilibrate(self, X: Array) -> Array:
        return X if self._left is None else (self._left * X.T).T


def select_directions(equations: Sequence[Equation], further_errors: Sequence[ErrorModel]) -> None:
    """Have each equation solve only for the directions that matter now.

    ``further_errors`` has a further error for each equation, or is empty.
    """
    errors = [equation.errors_by_direction() for equation in equations]
    for error, model in zip(errors, further_errors, strict=False):
        error += model.by_direction()
    spectra = [np.linalg.eigh(error) for error in errors]
    minor = _MINOR * max(abs(sizes).max() for sizes, _ in spectra)
    for equation, (sizes, directions) in zip(equations, spectra, strict=True):
        ranking = np.argsort(-abs(sizes))
        equation.rotate(directions[:, ranking], int(np.count_nonzero(abs(sizes) >= minor)))


def _blend_weights(columns: int) -> Array:
    """Irrational weights, so that columns with a simple relation do not cancel."""
    return np.sqrt(1 + np.pi / np.arange(1, columns + 1))


def _blend(V: Array) -> Array:
    return np.asarray(V @ _blend_weights(V.shape[1]))


def _gram(X: Array) -> Array:
    """``Xᵀ X``, which for a thin X by columns is faster this way than by NumPy."""
    return np.asarray(la.blas.dgemm(1.0, X, X, trans_a=True) if X.flags.f_contiguous else X.T @ X)


def _largest(G: Array) -> float:
    if not np.isfinite(G).all():
        return np.inf
    return float(G[0, 0] if len(G) == 1 else la.lapack.dsyev(G, compute_v=False)[0][-1])
