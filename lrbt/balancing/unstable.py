"""``unstable="keep"``: write G as a stable part, which is balanced, plus one that is kept.

The pencil stays as it is. B and C lose their share in the unstable modes, and every solve leaves
those modes out, so the methods meet a stable system in the same states.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt.balancing.acceptance import accepted
from lrbt.balancing.gramians import Gramians
from lrbt.balancing.steps import Small, Step
from lrbt.descriptor import Problem
from lrbt.errors import ConvergenceError, UnstableSystemError, format_pole
from lrbt.linalg.matrices import EPS, Array, frozen, times
from lrbt.linalg.modes import Cluster, Deflation, Modes
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.lyapunov.dense import method as dense
from lrbt.lyapunov.method import Equations
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.poles.clusters import all_modes, rounding, staircase, unstable_clusters
from lrbt.lyapunov.poles.search import unstable_near
from lrbt.solvers import one_blas_thread

#: Up to the first number of poles a Schur form is the quickest way. Up to the second it takes a
#: few minutes at most, and serves where the search fails.
_SMALL, _MEDIUM = 300, 3_000
#: After so many searches, each of which finds a pole or more, the Schur form takes over.
_MOST_SEARCHES = 100
#: A mode is hidden if its singular value is below this share of tol·σ₁. A loose tol counts as the
#: second number, since the error of dropping a pole on the axis has no bound near that pole.
_HIDDEN, _LOOSEST_TOL = 0.1, 1e-8
#: The accuracy of the invariant subspaces: a smaller share of something is their rounding error.
_NOISE = 1e-12


class KeptPoles(Step):
    """Adds the unstable modes that the ports see to the reduced model of the stable part."""

    def __init__(
        self, problem: Problem, deflation: Deflation, stable: Gramians, tol: float, offset: float
    ) -> None:
        others = np.linalg.eigvals(stable.A[: stable.rank(tol), : stable.rank(tol)])
        parts = [_Part(problem, cluster, others) for cluster in deflation.clusters]
        level = _HIDDEN * min(tol, _LOOSEST_TOL) * stable.largest
        level = max(level, 100 * EPS * max(part.hsv[0] for part in parts))
        seen = [_evened(part.minimal(level), problem) for part in parts]
        self._deflated, self._E = deflation.modes, problem.pencil.E
        self._V, self._W = np.hstack([m.V for m in seen]), np.hstack([m.W for m in seen])
        self.states = self._V.shape[1]
        self._A = la.block_diag(*(modes.L for modes in seen)) + offset * np.eye(self.states)
        self._B, self._C = self._W.T @ problem.B, problem.C @ self._V
        self.error = sum(part.error(modes) for part, modes in zip(parts, seen, strict=True))
        poles = np.concatenate([*map(_poles, seen, deflation.clusters)]) + offset
        self.poles = frozen(np.sort_complex(poles)[::-1].copy())

    def restored(self, small: Small) -> Small:
        V, W = self._deflated.outside(small.V), self._deflated.T.outside(small.W)
        return small.but(
            A=la.block_diag(self._A, small.A),
            B=np.vstack([self._B, small.B]),
            C=np.hstack([self._C, small.C]),
            V=np.hstack([self._V, V]),
            W=np.hstack([self._W, W @ np.linalg.inv(W.T @ times(self._E, V)).T]),
        ).noting(kept_poles=self.poles)


def stable_part(
    problem: Problem, options: Options, offset: float
) -> tuple[Problem, Gramians, list[Step]]:
    """The stable part of ``problem``, its Gramians, and the step that adds the rest.

    Stability is tested as ever. Each pole that the test refuses is deflated, for a new try.
    """
    finder = _Finder(problem.pencil, options)
    while True:
        deflation = Deflation.of(*finder.clusters) if finder.clusters else None
        stable = _without(problem, deflation) if deflation else problem
        try:
            with Equations.opened(stable, options, both=True) as equations:
                gramians = accepted(equations)
            break
        except UnstableSystemError as refusal:
            finder.look_at(refusal.pole or 0j, stable.pencil, offset)
        except ConvergenceError as failure:
            if deflation:  # the Gramians so far say nothing of the kept poles
                failure.partial = None
            raise
    if not deflation:
        return stable, gramians, []
    return stable, gramians, [KeptPoles(problem, deflation, gramians, options.tol, offset)]


class _Finder:
    """The unstable ``clusters`` so far: all of a small pencil, and at first those at zero."""

    def __init__(self, pencil: Pencil, options: Options) -> None:
        self._pencil, self._solver, self._searches = pencil, options.solver, 0
        self._count = np.count_nonzero(~pencil.algebraic)
        self._seen_all = False
        if self._count <= _SMALL and dense.fits(pencil):
            self._take_schur_form()
        else:
            self.clusters = self._near(0j, pencil, is_pole=False)

    def look_at(self, pole: complex, deflated: Pencil, offset: float) -> None:
        self._searches += 1
        affordable = self._count <= _MEDIUM and dense.fits(self._pencil)
        # Each search costs a dense pencil as much as a good part of its Schur form.
        patience = _MOST_SEARCHES if sp.issparse(deflated.A) or not affordable else 1
        if self._searches <= patience and (new := self._near(pole, deflated, is_pole=True)):
            self.clusters += new
        elif affordable and not self._seen_all:
            self._take_schur_form()
        else:
            count = sum(len(cluster.poles) for cluster in self.clusters)
            raise ConvergenceError(
                f'unstable="keep" has split off {count} poles, but cannot split off the one at '
                f"{format_pole(pole + offset)}: the unstable poles are too many, or rounding "
                "blurs them with stable ones. Pass an offset that is right of them."
            )

    def _near(self, point: complex, pencil: Pencil, *, is_pole: bool) -> list[Cluster]:
        with one_blas_thread():
            return unstable_near(pencil, point, self._solver, is_pole=is_pole)

    def _take_schur_form(self) -> None:
        self.clusters = unstable_clusters(self._pencil, all_modes(self._pencil))
        self._seen_all = True


def _without(problem: Problem, deflation: Deflation) -> Problem:
    """The problem without these modes. If none is left, a stable one that nothing drives."""
    pencil, modes = problem.pencil, deflation.modes
    if len(modes.L) == np.count_nonzero(~pencil.algebraic):
        idle = Pencil.of(-sp.eye_array(pencil.order, format="csc"), None)
        return Problem(idle, 0 * problem.B, 0 * problem.C, problem.D, True)
    B, Ct = _rest(modes, problem.B), _rest(modes.T, problem.C.T)
    return replace(problem, pencil=replace(pencil, deflation=deflation), B=B, C=Ct.T)


def _rest(modes: Modes, B: Array) -> Array:
    """The part of B that excites the other modes. Columns of mere rounding errors become zero."""
    rest = modes.unexciting(modes.unexciting(B))
    noise = _NOISE * abs(modes.EV) @ (abs(modes.W).T @ abs(B))
    return np.asarray(rest * (abs(rest) > noise).any(axis=0))


class _Part:
    """One cluster's part of G, with singular values ``hsv`` that say how much its states show.

    They are those of its mirror image, which has the same gain on the axis. Poles on the axis are
    judged from as far away as the next pole is. The last states of a Jordan block show only from
    nearer than its couplings, so then the values are taken there, and scaled as for a simple pole.
    """

    def __init__(self, problem: Problem, cluster: Cluster, others: Array) -> None:
        self._pencil, self._cluster, modes = problem.pencil, cluster, cluster.modes
        nearest, spread = cluster.poles.real.min(), np.ptp(cluster.poles.real)
        gap = abs(others[:, None] - cluster.poles).min(initial=cluster.gap)
        self._distance = nearest if nearest > cluster.blur else gap
        view = min(self._distance, max(_weakest_coupling(cluster), 10 * spread))
        mirrored = (nearest - view) * np.eye(len(modes.L)) - modes.L
        self._Zc = _gramian_factor(mirrored, modes.W.T @ problem.B)
        self._Zo = _gramian_factor(mirrored.T, (problem.C @ modes.V).T)
        self._U, hsv, self._Yt = la.svd(self._Zo.T @ self._Zc)
        self.hsv = hsv * view / self._distance

    def minimal(self, level: float) -> Modes:
        """The modes that show above ``level``."""
        modes = self._cluster.modes
        count = np.count_nonzero(self.hsv > max(level, _NOISE * self.hsv[0]))
        if count == len(modes.L):
            return modes
        right = np.linalg.qr(self._Zc @ self._Yt[:count].T)[0]
        left = np.linalg.qr(self._Zo @ self._U[:, :count])[0]
        seen = modes.combined(right, np.linalg.solve(left.T @ right, left.T).T)
        if self._cluster.poles.any() or not count:
            return seen
        L, Q = staircase(seen.L, _LOOSEST_TOL * np.linalg.norm(modes.L, 2))
        return modes if np.tril(L).any() else replace(seen.combined(Q, Q), L=L)

    def error(self, seen: Modes) -> float:
        """What the hidden modes, and the rounding of the ``seen`` ones, add to the bound."""
        moved = abs(np.linalg.eigvals(rounding(self._pencil, seen))).max(initial=0)
        share = 10 * SINGULAR + 2 * EPS / SINGULAR * moved / self._distance
        return float(2 * (self.hsv[len(seen.L) :].sum() + share * self.hsv[0]))


def _weakest_coupling(cluster: Cluster) -> float:
    """The least that links two states of a Jordan block, or infinity if there is no such block."""
    couplings = la.svdvals(np.triu(la.schur(cluster.modes.L, "complex")[0], 1))
    noise = cluster.blur if cluster.poles.any() else _NOISE * couplings[0]
    return float(couplings[couplings > noise].min(initial=np.inf))


def _poles(seen: Modes, cluster: Cluster) -> Array:
    """The poles of the ``seen`` modes. Rounding scatters a multiple one, but leaves its mean."""
    poles = np.linalg.eigvals(seen.L).astype(complex)
    together = abs(poles - poles[:, None]) <= cluster.blur
    return np.asarray(together @ poles / together.sum(axis=1))


def _evened(modes: Modes, problem: Problem) -> Modes:
    """The modes in a unit that makes their B and C equally large, like those of balanced states."""
    if not len(modes.L):
        return modes
    unit = np.sqrt(np.linalg.norm(modes.W.T @ problem.B) / np.linalg.norm(problem.C @ modes.V))
    identity = np.eye(len(modes.L))
    return replace(modes.combined(identity * unit, identity / unit), L=modes.L)


def _gramian_factor(A: Array, B: Array) -> Array:
    """A square factor of the Gramian. ADI is exact once each pole has been a shift."""
    W, columns = B.astype(complex), []
    for p in la.eigvals(A):
        V = np.linalg.solve(A + p * np.eye(len(A)), W)
        W = W - 2 * p.real * V
        columns += [np.sqrt(-2 * p.real) * part for part in (V.real, V.imag)]
    return np.asarray(la.qr(np.hstack(columns).T, mode="r")[0][: len(A)].T)
