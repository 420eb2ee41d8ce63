"""A structure as a first-order system: that of its projection, where it can be projected."""

import functools
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt import solvers
from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.wrapper import Lifted, Truncation, Wrap
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.matrices import EPS, Array, Matrix, biorthogonal, is_symmetric
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.stability import PROVED
from lrbt.lyapunov.krylov.structure import Frequencies, ModalProjection, StructureSpace
from lrbt.models.second_order import SecondOrderSystem, filled, structure_behind
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers import SingularShiftError
from lrbt.solvers.companion import Companion
from lrbt.solvers.pool import Pool
from lrbt.solvers.space import LocalSpace

#: The degrees of freedom up to which the dense methods take the first-order form: at once, and if
#: there are too many modes for projection.
_SMALL, _MEDIUM = 100, 1_000
#: For a free structure, K + σM is factorized with this share of the fastest rate as σ.
_FREE = 1e-11
#: A matrix is semidefinite up to rounding if adding this share of its diagonal makes it definite.
_NUDGE = 1e-10
#: The relative rounding that assembling a matrix from its elements may leave.
_ASSEMBLY = 300 * EPS


class FromModes(Lifted):
    """Leads from the first-order form of a structure's projection back to the ``full`` one."""

    def __init__(
        self, inner: Truncation, full: System, projection: ModalProjection, in_band: bool
    ) -> None:
        facts = {"E": full.E, "states": full.order, "method": "krylov", "stability": PROVED}
        super().__init__(inner, (projection.basis, projection.duals), projection.error, **facts)
        self._full, self._in_band = full, in_band

    def lifted(self, side: int, X: Array) -> Array:
        positions, velocities = np.vsplit(X, 2)
        return np.vstack([self.bases[side] @ positions, self.bases[0] @ velocities])

    def full_system(self) -> System:
        return self._full

    def restore(self, model: SmallModel) -> SmallModel:
        model = super().restore(model)
        return replace(model, W=biorthogonal(model.V, model.W, self.facts.E))

    def gramian(self, side: int) -> LyapunovSolution:
        self._refuse_in_band()
        return super().gramian(side)

    def h2_norm(self) -> float:
        if (norm := self.inner.h2_norm()) < np.inf:
            self._refuse_in_band()
        return norm

    def _refuse_in_band(self) -> None:
        if self._in_band:
            raise InputError(
                "This structure was solved only in its band, so its Gramians and its H2 norm, "
                "which take in every frequency, are not known. Balance it without a band for them."
            )


def first_order(
    model: System | SecondOrderSystem, options: Options, where: Frequencies, may_be_free: bool
) -> tuple[System, Options, Wrap | None]:
    """The system to balance in place of ``model``, how to balance it, and the way back."""
    if isinstance(model, SecondOrderSystem):
        return _of_structure(model, options, where, may_be_free)
    # For a band, a structure in first-order form need not be balanced whole either.
    if where.band and not options.are_for_adi and (structure := structure_behind(model)):
        small, for_small, back = _of_structure(structure, options, where, may_be_free)
        if back:
            return replace(small, D=model.D), for_small, back
    return model, options, None


def _of_structure(
    structure: SecondOrderSystem, options: Options, where: Frequencies, may_be_free: bool
) -> tuple[System, Options, Wrap | None]:
    if not abs(structure.damping).max() and where.offset <= 0 and not may_be_free:
        raise UnstableSystemError(
            "The structure has no damping, so all its poles lie on the imaginary axis. Give it "
            "rayleigh=(α, β) or a damping matrix: a mode at ω has the damping ratio (α/ω + βω)/2."
        )
    projection = None
    if options.method == "krylov" or (options.method == "auto" and structure.order > _SMALL):
        try:
            projection = _projected(_tidied(structure), options, where)
        except np.linalg.LinAlgError:  # the matrices are definite only within their rounding
            pass
        except ConvergenceError:
            if structure.order > _MEDIUM:
                raise
            return structure.first_order(), options.for_dense_methods(), None
    if projection:
        full, in_band = structure.first_order(), where.band is not None
        back = functools.partial(FromModes, full=full, projection=projection, in_band=in_band)
        return projection.small.first_order(), options.for_dense_methods(), back
    iterative = options.method in ("auto", "adi", "krylov") and options.solver == "auto"
    if iterative and structure.order > _MEDIUM and sp.issparse(structure.K):
        options = replace(options, solver=Companion())
    return structure.first_order(), options, None


def _tidied(structure: SecondOrderSystem) -> SecondOrderSystem:
    """The structure without the rounding of assembly, and with Rayleigh's numbers if it has any."""
    given = structure.M, structure.K, structure.damping
    M, K, D = (_symmetrized(filled(structure, X)) for X in given)
    rayleigh = structure.rayleigh or _fitted(*given)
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
) -> ModalProjection | None:
    """None unless the matrices are symmetric and definite enough for every projection."""
    M, K, D = structure.M, structure.K, structure.damping
    driven = structure.B.any() and (structure.C.any() or structure.C_velocity.any())
    damped = any(structure.rayleigh) or where.offset > 0 if structure.rayleigh else _is_definite(D)
    if not (driven and damped and where.offset >= 0 and is_symmetric(K) and _is_semidefinite(M)):
        return None
    fastest = Pencil.of(-K, M).rates.max()
    for sigma in (0.0, _FREE * fastest) if structure.rayleigh else (0.0,):
        pencil = Pencil.of(-K, M, sigma)
        solver = solvers.create(options.solver, pencil.A, pencil.E, is_scalar=False)
        with Pool(solver, pencil.order) as pool, one_blas_thread():
            if not _is_held(pencil, pool):
                continue
            rigid = _rigid_motions(structure, pool) if sigma else np.zeros((pencil.order, 0))
            space = StructureSpace(structure, sigma, rigid, LocalSpace(pencil, pool), fastest)
            return space.converged(where, options.budget)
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
