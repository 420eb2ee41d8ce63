"""``unstable="keep"``: write G as a stable part, which is balanced, plus one that is kept.

The pencil stays as it is. B and C lose their share in the unstable modes, and every solve leaves
those modes out, so the methods meet a stable system in the same states.
"""

import functools
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt.balancing.core.algorithm import balance_stable
from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.square_root import square_root
from lrbt.balancing.core.truncation import StableTruncation
from lrbt.balancing.core.wrapper import Truncation, Wrap, Wrapper
from lrbt.budget import USUAL_TOL, Budget
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, format_pole
from lrbt.linalg.matrices import EPS, Array, biorthogonal
from lrbt.linalg.modes import Cluster, Deflation, InvariantSubspace
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.linalg.response import Response
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.choice import MEDIUM, SMALL
from lrbt.lyapunov.dense import method as dense
from lrbt.lyapunov.dense.bartels_stewart import small_factor
from lrbt.lyapunov.poles.clusters import all_unstable, rounding, staircase
from lrbt.lyapunov.poles.search import unstable_near
from lrbt.models.descriptor import Problem
from lrbt.solvers.deflated import DeflatedPencil

#: The most searches, each of which finds a pole or more, before the Schur form takes over.
_MOST_SEARCHES = 100
#: The accuracy of the invariant subspaces: a smaller share of something is their rounding error.
_NOISE = 1e-12


class KeptPoles(Wrapper):
    """Adds the modes of the ``deflation`` that the ports see to each model of the stable part."""

    def __init__(
        self, inner: Truncation, problem: Problem, deflation: Deflation, is_structure: bool
    ) -> None:
        stable = inner.core.realization
        others = np.linalg.eigvals(stable.model.A[: stable.rank, : stable.rank])
        parts = [_Part(problem, cluster, others) for cluster in deflation.clusters]
        # A loose tol does not count, since dropping a pole on the axis has no bound near that pole.
        level = min(inner.facts.budget.negligible, Budget().negligible) * stable.coordinates.largest
        level = max(level, 100 * EPS * max(part.hsv[0] for part in parts))
        seen = [_evened(part.minimal(level), problem) for part in parts]
        super().__init__(inner, sum(map(_Part.error, parts, seen)))
        V, W = np.hstack([modes.V for modes in seen]), np.hstack([modes.W for modes in seen])
        A = la.block_diag(*(modes.L for modes in seen))
        self._kept = SmallModel(A, W.T @ problem.B, problem.C @ V, problem.D, V, W)
        self._deflated, self._E = deflation.modes, problem.pencil.E
        poles = np.concatenate([np.linalg.eigvals(modes.L) for modes in seen]) + inner.facts.offset
        self._on_axis = any(p.on_axis and len(m.L) for p, m in zip(parts, seen, strict=True))
        kept_poles, rank = tuple(np.sort_complex(poles)[::-1]), len(poles) + inner.facts.rank
        self.facts = replace(self.facts, kept_poles=kept_poles, rank=rank)
        if is_structure and self._on_axis and len(others):
            w, G = self.sweep()
            nearest = others[abs(others - 1j * w[_gains(G).argmax()]).argmin()]
            self.facts = replace(self.facts, peak_is_rigid=abs(nearest.imag) < -nearest.real)

    def hsv_of(self, order: int) -> Array:
        return self.inner.hsv_of(self._stable_states(order))

    def error_bound(self, order: int) -> float:
        return super().error_bound(self._stable_states(order))

    def least_order(self, error: float) -> int:
        return self._kept.order + super().least_order(error)

    def h2_norm(self) -> float:
        return np.inf if self._kept.order else self.inner.h2_norm()

    def sweep(self) -> tuple[Array, Array]:
        (w, G), kept = self.inner.sweep(), self._kept
        response = Response.of(kept.A, kept.B, kept.C)
        finite = ~np.isin(1j * w, response.poles)
        whole = w[finite], G[finite] + response.outputs(w[finite])
        # A pole on the axis can make the peak gain infinite. Then the stable part's stands in.
        return (w, G) if self._on_axis and _gains(G).max() < _gains(whole[1]).max() else whole

    def model(self, order: int, match_dc: bool) -> SmallModel:
        return super().model(self._stable_states(order), match_dc)

    def restore(self, model: SmallModel) -> SmallModel:
        kept, V, W = self._kept, self._deflated.outside(model.V), self._deflated.T.outside(model.W)
        return replace(
            model,
            A=la.block_diag(kept.A, model.A),
            B=np.vstack([kept.B, model.B]),
            C=np.hstack([kept.C, model.C]),
            V=np.hstack([kept.V, V]),
            W=np.hstack([kept.W, biorthogonal(V, W, self._E)]),
        )

    def _stable_states(self, order: int) -> int:
        if order < (kept := self._kept.order):
            raise InputError(
                f"Order {order} is too low: the ports see {kept} poles on or right of the "
                f"imaginary axis, which are all kept. Choose an order of at least {kept}."
            )
        return order - kept


def balance_stable_part(
    problem: Problem, options: Options, offset: float, is_structure: bool
) -> tuple[StableTruncation, Wrap | None]:
    """The stable part of ``problem``, balanced, and the wrapper that adds the rest if any.

    Stability is tested as ever. Each pole that the test refuses is deflated, for a new try.
    The first try is without all unstable poles of a small pencil, or those at zero of a large one.
    """
    pencil, searches = problem.pencil, 0
    count = int(np.count_nonzero(~pencil.algebraic))
    affordable = count <= MEDIUM and dense.fits(pencil)
    # Each search costs a dense pencil as much as a good part of its Schur form.
    patience = _MOST_SEARCHES if sp.issparse(pencil.A) or not affordable else 1
    if seen_all := affordable and count <= SMALL:
        clusters = all_unstable(pencil)
    else:
        clusters = unstable_near(pencil, 0j, options.solver, is_pole=False)
    while True:
        deflation = Deflation.of(*clusters) if clusters else None
        stable = _without(problem, deflation) if deflation else problem
        try:
            core = balance_stable(stable, options, offset)
            if not deflation:
                return core, None
            return core.require_success(), functools.partial(
                KeptPoles, problem=problem, deflation=deflation, is_structure=is_structure
            )
        except UnstableSystemError as refusal:
            pole, searches = refusal.pole or 0j, searches + 1
        if searches <= patience and (new := unstable_near(stable.pencil, pole, options.solver)):
            clusters += new
        elif affordable and not seen_all:
            clusters, seen_all = all_unstable(pencil), True
        else:
            raise ConvergenceError(
                f'unstable="keep" has split off {sum(len(each.poles) for each in clusters)} poles, '
                f"but cannot split off the one at {format_pole(pole + offset)}: the unstable poles "
                "are too many, or rounding blurs them with stable ones. Pass an offset that is "
                "right of them."
            )


def _gains(G: Array) -> Array:
    return np.asarray(np.linalg.norm(G, 2, axis=(1, 2)))


def _without(problem: Problem, deflation: Deflation) -> Problem:
    """The problem without these modes. If none is left, a stable one that nothing drives."""
    pencil, modes = problem.pencil, deflation.modes
    if len(modes.L) == np.count_nonzero(~pencil.algebraic):
        idle = Pencil.of(-sp.eye_array(pencil.order, format="csc"), None)
        return Problem(idle, 0 * problem.B, 0 * problem.C, problem.D, True)
    deflated = DeflatedPencil(pencil.A, pencil.E, pencil.left, pencil.right, deflation)
    B, Ct = _rest(modes, problem.B), _rest(modes.T, problem.C.T)
    return replace(problem, pencil=deflated, B=B, C=Ct.T)


def _rest(modes: InvariantSubspace, B: Array) -> Array:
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
        self.on_axis = nearest <= cluster.uncertainty
        self._distance = gap if self.on_axis else nearest
        view = min(self._distance, max(_weakest_coupling(cluster), 10 * spread))
        mirrored = (nearest - view) * np.eye(len(modes.L)) - modes.L
        Zc = _gramian_factor(mirrored, modes.W.T @ problem.B)
        Zo = _gramian_factor(mirrored.T, (problem.C @ modes.V).T)
        self._coordinates = square_root(Zc, Zo)
        self.hsv = self._coordinates.hsv * view / self._distance

    def minimal(self, level: float) -> InvariantSubspace:
        """The modes that show above ``level``."""
        modes = self._cluster.modes
        count = np.count_nonzero(self.hsv > max(level, _NOISE * self.hsv[0]))
        if count == len(modes.L):
            return modes
        V, W = (np.linalg.qr(basis)[0] for basis in self._coordinates.bases(int(count)))
        seen = modes.combined(V, biorthogonal(V, W))
        if self._cluster.poles.any() or not count:
            return seen
        L, Q = staircase(seen.L, USUAL_TOL * np.linalg.norm(modes.L, 2))
        return modes if np.tril(L).any() else replace(seen.combined(Q, Q), L=L)

    def error(self, seen: InvariantSubspace) -> float:
        """What the hidden modes, and the rounding of the ``seen`` ones, add to the bound."""
        moved = abs(np.linalg.eigvals(rounding(self._pencil, seen))).max(initial=0)
        share = 10 * SINGULAR + 2 * EPS / SINGULAR * moved / self._distance
        return float(2 * (self.hsv[len(seen.L) :].sum() + share * self.hsv[0]))


def _weakest_coupling(cluster: Cluster) -> float:
    """The least that links two states of a Jordan block, or infinity if there is no such block."""
    couplings = la.svdvals(np.triu(la.schur(cluster.modes.L, "complex")[0], 1))
    noise = cluster.uncertainty if cluster.poles.any() else _NOISE * couplings[0]
    return float(couplings[couplings > noise].min(initial=np.inf))


def _evened(modes: InvariantSubspace, problem: Problem) -> InvariantSubspace:
    """The modes in a unit that makes their B and C equally large, like those of balanced states."""
    if not len(modes.L):
        return modes
    unit = np.sqrt(np.linalg.norm(modes.W.T @ problem.B) / np.linalg.norm(problem.C @ modes.V))
    identity = np.eye(len(modes.L))
    return replace(modes.combined(identity * unit, identity / unit), L=modes.L)


def _gramian_factor(A: Array, B: Array) -> Array:
    """A square factor of the Gramian, so that each state gets a singular value."""
    Z = small_factor(A, B, 0.0)
    return np.pad(Z, [(0, 0), (0, len(A) - Z.shape[1])])
