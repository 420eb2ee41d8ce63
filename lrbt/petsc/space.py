"""The projection method's view of a pencil whose rows are spread over the ranks."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import Array
from lrbt.parallel.rows import inner_product
from lrbt.petsc import solver
from lrbt.petsc.complex_shifts import complex_solve
from lrbt.petsc.ranks import Ranks
from lrbt.solvers.space import spread

PREFIX = "lrbt_"
#: A solve to this accuracy or better must lower the true residual by its square root. That tells
#: of options with which PETSc reports success and has not solved.
_VERIFIED_FROM = 1e-6


def by_columns(ranks: Ranks, M: PETSc.Mat, apply: Callable[..., None], X: Array) -> Array:
    """What ``apply(x, y)`` makes of each column x of X, for vectors that are spread as M is."""
    Y = np.empty(X.shape, order="F")
    ranks.meet(X.shape[1])
    x, y = M.createVecs()
    for source, target in zip(X.T, Y.T, strict=True):
        x.array_w[:] = source
        apply(x, y)
        target[:] = y.array_r
    x.destroy(), y.destroy()  # petsc4py would keep them until its next collective clean-up
    return Y


class _Shifted:
    """Solves with ``−(A + pE)``. All shifts share one matrix, and each has its preconditioner."""

    def __init__(self, A: PETSc.Mat, E: PETSc.Mat, *, symmetric: bool) -> None:
        self.A, self._E, self._options = A, E, solver.defaults(symmetric=symmetric)
        self._M = self._P = A.copy()
        self._M.axpy(1.0, E)  # for the pattern
        if PETSc.Options(PREFIX).getString("pc_type", self._options["pc_type"]) == "hypre":
            # Given PETSc's own format, hypre would make a copy four times as large for each shift.
            self._P = self._M.convert("hypre", PETSc.Mat())
        self.solvers: dict[float, PETSc.KSP] = {}
        self._shift: float | None = None

    def at(self, shift: float) -> PETSc.KSP:
        """The solver for this shift, which holds until the next call."""
        M, kinds = self._M, PETSc.Mat.Structure
        if shift != self._shift:
            M.zeroEntries()
            for weight, term in ((1.0, self.A), (shift, self._E)):
                is_whole = _entries(term) == _entries(M)
                M.axpy(-weight, term, kinds.SAME if is_whole else kinds.SUBSET)
            if self._P is not M:
                M.convert("hypre", self._P)
            self._shift = shift
        if shift not in self.solvers:
            self.solvers[shift] = solver.create(M, self._P, PREFIX, self._options)
        return self.solvers[shift]

    def destroy(self) -> None:
        for each in (*self.solvers.values(), self._M, self._P):
            each.destroy()


class PetscSpace:
    """A `Space`. Its poles are no faster than the rate ``fastest``."""

    is_exact = False

    def __init__(
        self, ranks: Ranks, A: PETSc.Mat, E: PETSc.Mat, *, symmetric: bool, fastest: float
    ) -> None:
        self._ranks, self._E, self._fastest = ranks, E, fastest
        self.is_symmetric, self.skewness = symmetric, 0.0
        ranks.meet()
        self._b, self._x = A.createVecs()
        # Not every preconditioner can be applied transposed, so Aᵀ gets its own.
        sides = [A] if symmetric else [A, A.transpose(PETSc.Mat())]
        self._sides = [_Shifted(side, E, symmetric=symmetric) for side in sides]
        self._loosest = PETSc.Options(PREFIX).getReal("ksp_rtol", 1.0)
        self.shifts_used: list[float] = []
        #: The "solves" so far, of one column each, and their "iterations" and "preconditioners".
        self.counts: Counter[str] = Counter()

    def apply_A(self, X: Array, *, transposed: bool = False) -> Array:
        A = self._sides[-1 if transposed else 0].A
        return by_columns(self._ranks, A, A.mult, X)

    def apply_E(self, X: Array, *, transposed: bool = False) -> Array:
        return by_columns(self._ranks, self._E, self._E.mult, X)

    def solve(
        self, shifts: ArrayLike, R: Array, accuracy: ArrayLike, *, transposed: bool = False
    ) -> Array:
        shifts, accuracy = (np.broadcast_to(each, R.shape[1]) for each in (shifts, accuracy))
        if np.iscomplexobj(shifts):
            problems = zip(shifts, R.T, accuracy, strict=True)
            return np.column_stack([complex_solve(self, *each) for each in problems])
        X, side = np.empty(R.shape, order="F"), self._sides[-1 if transposed else 0]
        for j in np.argsort(shifts, kind="stable"):
            self._ranks.meet(R.shape[1])
            X[:, j] = -self._solve(side.at(float(shifts[j])), R[:, j], float(accuracy[j]))
        self.counts["preconditioners"] = sum(len(each.solvers) for each in self._sides)
        return X

    def inner(self, X: Array, Y: Array) -> Array:
        return self._ranks.sum(inner_product(X, Y))

    def shifts(self, slowest: float, columns: int) -> list[float]:
        self.shifts_used = spread(slowest, self._fastest)
        return self.shifts_used

    def destroy(self) -> None:
        """Free the preconditioners. All ranks call this."""
        while self._sides:
            self._sides.pop().destroy()

    def _solve(self, ksp: PETSc.KSP, load: Array, accuracy: float) -> Array:
        b, x = self._b, self._x
        b.array_w[:] = load
        ksp.setTolerances(rtol=min(accuracy, self._loosest), atol=0.0)
        ksp.solve(b, x)
        self.counts.update(solves=1, iterations=ksp.getIterationNumber())
        if ksp.getConvergedReason() < 0:
            raise _failure(f"has ended with {solver.outcome(ksp)}")
        if accuracy <= _VERIFIED_FROM and not (left := _residual(ksp, b, x)) <= accuracy**0.5:
            raise _failure(f"reports success, but leaves {left:.1g} of the residual")
        return np.asarray(x.array_r)


def _residual(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> float:
    """The relative residual, in units in which the matrix has ones on its diagonal."""
    M = ksp.getOperators()[0]
    units = M.getDiagonal()
    units.sqrtabs()
    return float(((M @ x - b) / units).norm() / ((b / units).norm() or 1.0))


def _entries(M: PETSc.Mat) -> float:
    return float(M.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])


def _failure(cause: str) -> ConvergenceError:
    return ConvergenceError(
        f"PETSc's solver {cause}. Watch it with -{PREFIX}ksp_monitor, and choose another one, as "
        f"with -{PREFIX}pc_type gamg, or -{PREFIX}pc_type lu for a factorization."
    )
