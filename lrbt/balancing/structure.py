"""The step that turns a structure into a first-order system, by projection where it can."""

import dataclasses

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt import solvers
from lrbt.balancing.steps import Findings, Small, Step
from lrbt.errors import ConvergenceError, UnstableSystemError
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.matrices import EPS, Array, Matrix, frozen, is_symmetric, times, transposed
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.krylov.structure import (
    Frequencies,
    ModalProjection,
    StructureSpace,
)
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.solution import relative_residual
from lrbt.lyapunov.stability import PROVED
from lrbt.second_order import SecondOrderSystem, structure_behind
from lrbt.solvers import SingularShiftError
from lrbt.solvers.companion import Companion
from lrbt.solvers.pool import Pool
from lrbt.system import System

#: Up to so many degrees of freedom the dense methods take the first-order form: at once, and if
#: there are too many modes for projection.
_SMALL, _MEDIUM = 100, 1_000
#: The projection's error may be this share of tol times the largest gain, which is about 2σ₁.
_SHARE = 0.05
#: For a free structure, K + σM is factorized with this share of the fastest rate as σ.
_FREE = 1e-11
#: A matrix is semidefinite up to rounding if adding this share of its diagonal makes it definite.
_NUDGE = 1e-10
#: The relative rounding that assembling a matrix from its elements may leave.
_ASSEMBLY = 300 * EPS


class Projected(Step):
    """Leads from the first-order form of a structure's projection back to that of the structure."""

    def __init__(self, full: System, projection: ModalProjection, where: Frequencies) -> None:
        self._full, self._projection = full, projection
        self.in_band_only = where.band is not None
        self.error, self.findings = projection.error, Findings(full.order, full.E, "krylov", PROVED)
        small = projection.small.first_order()
        # With each mode's two states side by side, the Schur form keeps the modes apart.
        order = np.arange(small.order).reshape(2, -1).T.ravel()
        A, E = (np.asarray(M)[np.ix_(order, order)] for M in (small.A, small.E))
        self.system = System(A, small.B[order], small.C[:, order], E=E)

    def restored(self, small: Small) -> Small:
        V, W = self._lifted(0, small.V), self._lifted(1, small.W)
        return small.but(V=V, W=W @ np.linalg.inv(W.T @ times(self._full.E, V)).T)

    def gramian(self, side: int, solution: LyapunovSolution) -> LyapunovSolution:
        full, Z = self._full, self._lifted(side, solution.Z)
        equation = (full.A.T, transposed(full.E), full.C.T) if side else (full.A, full.E, full.B)
        return dataclasses.replace(solution, Z=frozen(Z), residual=relative_residual(*equation, Z))

    def _lifted(self, side: int, X: Array) -> Array:
        basis, duals = self._projection.basis, self._projection.duals
        return np.vstack([(duals if side else basis) @ X[::2], basis @ X[1::2]])


def first_order(
    model: System | SecondOrderSystem, options: Options, where: Frequencies, *, may_be_free: bool
) -> tuple[System, Options, list[Step]]:
    """The system to balance in place of ``model``, how to balance it, and the way back."""
    if isinstance(model, SecondOrderSystem):
        return _of_structure(model, options, where, may_be_free)
    # For a band, a structure in first-order form need not be balanced whole either.
    if where.band and not options.steer_adi and (structure := structure_behind(model)):
        small, for_small, steps = _of_structure(structure, options, where, may_be_free)
        if steps:
            return System(small.A, small.B, small.C, model.D, small.E), for_small, steps
    return model, options, []


def _of_structure(
    structure: SecondOrderSystem, options: Options, where: Frequencies, may_be_free: bool
) -> tuple[System, Options, list[Step]]:
    if not abs(structure.damping).max() and where.offset <= 0 and not may_be_free:
        raise UnstableSystemError(
            "The structure has no damping, so all its poles lie on the imaginary axis. Give it "
            "rayleigh=(α, β) or a damping matrix: a mode at ω has the damping ratio (α/ω + βω)/2."
        )
    step = None
    if options.method == "krylov" or (options.method == "auto" and structure.order > _SMALL):
        try:
            step = _projected(_tidied(structure), options, where)
        except np.linalg.LinAlgError:  # the matrices are definite only within their rounding
            step = None
        except ConvergenceError:
            if structure.order > _MEDIUM:
                raise
            return structure.first_order(), options.for_dense_methods(), []
    if step:
        return step.system, options.for_dense_methods(), [step]
    iterative = options.method in ("auto", "adi", "krylov") and options.solver == "auto"
    if iterative and structure.order > _MEDIUM and sp.issparse(structure.K):
        options = dataclasses.replace(options, solver=Companion())
    return structure.first_order(), options, []


def _tidied(structure: SecondOrderSystem) -> SecondOrderSystem:
    """The structure without the rounding of assembly, and with Rayleigh's numbers if it has any."""
    M, K, D = map(_symmetrized, (structure.M, structure.K, structure.damping))
    rayleigh = structure.rayleigh or _fitted(structure.M, structure.K, structure.damping)
    damping = {"rayleigh": rayleigh} if rayleigh else {"damping": D}
    return SecondOrderSystem(
        M, K, structure.B, structure.C, C_velocity=structure.C_velocity, **damping
    )


def _symmetrized(M: Matrix) -> Matrix:
    """Entries that cancel in assembly are symmetric only up to the diagonal's rounding."""
    skew, diagonal = sp.coo_array(M - M.T), abs(M.diagonal())
    allowed = _ASSEMBLY * np.minimum(diagonal[skew.row], diagonal[skew.col])
    return (M + M.T) / 2 if (abs(skew.data) <= allowed).all() else M


def _fitted(M: Matrix, K: Matrix, D: Matrix) -> tuple[float, float] | None:
    """α and β, if D is αM + βK."""
    x = np.random.default_rng(0).standard_normal(K.shape[0])
    terms = np.column_stack([M @ x, K @ x])
    sizes = np.linalg.norm(terms, axis=0) + np.finfo(float).tiny
    fit = np.linalg.lstsq(terms / sizes, D @ x)[0]
    alpha, beta = np.where(fit > 100 * EPS * abs(fit).max(), fit, 0) / sizes
    misfit = abs(D - alpha * M - beta * K).sum(axis=1)
    return (alpha, beta) if (misfit <= _ASSEMBLY * abs(D).sum(axis=1)).all() else None


def _projected(
    structure: SecondOrderSystem, options: Options, where: Frequencies
) -> Projected | None:
    """None unless the matrices are symmetric and definite enough for every projection."""
    M, K, D = structure.M, structure.K, structure.damping
    driven = structure.B.any() and (structure.C.any() or structure.C_velocity.any())
    damped = any(structure.rayleigh) or where.offset > 0 if structure.rayleigh else _is_definite(D)
    if not (driven and damped and where.offset >= 0 and is_symmetric(K) and _is_semidefinite(M)):
        return None
    fastest = Pencil.of(-K, M).rates.max()
    for sigma in (0.0, _FREE * fastest) if structure.rayleigh else (0.0,):
        pencil = Pencil.of(-K, M, sigma)
        solver = solvers.create(options.solver, pencil.A, pencil.E)
        with Pool(solver, pencil.order) as pool, solvers.one_blas_thread():
            if not _is_held(pencil, pool):
                continue
            rigid = _rigid_motions(structure, pool) if sigma else np.zeros((pencil.order, 0))
            space = StructureSpace(structure, sigma, rigid, pool, fastest)
            projection = space.converged(where, _SHARE * options.tol)
        return Projected(structure.first_order(), projection, where)
    return None


def _is_held(pencil: Pencil, pool: Pool) -> bool:
    """Whether the stiffness is positive definite, and not just by rounding."""
    factors = pool.fetch([0j])[0j]
    try:
        positive = pencil.A.diagonal().max() < 0 and not pencil.is_singular(factors.solve, 0.0)
        return positive and (factors.is_definite() or _is_definite(-pencil.A))
    except SingularShiftError:
        return False


def _rigid_motions(structure: SecondOrderSystem, pool: Pool) -> Array:
    """The motions that cost no more energy than rounding K gives them, by inverse iteration."""
    M, K, factors = structure.M, structure.K, pool.fetch([0j])[0j]
    random, count = np.random.default_rng(0), 8
    while True:
        X = random.standard_normal((structure.order, count))
        for _ in range(8):
            X = np.linalg.qr(factors.solve(M @ X))[0]
        energies, Q = la.eigh(X.T @ (K @ X), X.T @ (M @ X))
        X = X @ Q
        rigid = energies <= 10 * EPS * np.einsum("ij,ij->j", abs(X), abs(K) @ abs(X))
        if rigid.sum() < count - 1 or 2 * count > structure.order:
            return np.asarray(X[:, rigid])
        count *= 2


def _is_definite(M: Matrix) -> bool:
    if not is_symmetric(M) or M.diagonal().min() <= 0:
        return False
    solver = solvers.create("auto", M, None)
    try:
        return solver.is_definite(solver.factorize(0.0))
    except SingularShiftError:
        return False


def _is_semidefinite(M: Matrix) -> bool:
    if is_clearly_definite(M):
        return True
    empty = abs(M).sum(axis=0) == 0
    usual = M.diagonal().max()
    return _is_definite(M + sp.diags_array(np.where(empty, usual, _NUDGE * M.diagonal())))
