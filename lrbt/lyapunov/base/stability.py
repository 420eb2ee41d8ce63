"""Proving a pencil stable, and telling an unstable pole from a suspicion of one."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lrbt.errors import UnstableSystemError, format_pole
from lrbt.linalg.definite import is_definite
from lrbt.linalg.matrices import EPS, Array, magnitudes, times
from lrbt.linalg.pencil import SINGULAR, Pencil
from lrbt.models.descriptor import Problem
from lrbt.solvers import Factorization, SingularShiftError
from lrbt.solvers.pool import FutureFactorization, Pool

#: What is known of stability: from the structure, from a random probe, from a dense method that
#: meets every pole, or nothing, because the probe did not finish.
PROVED, PROBED, ALL_SEEN, UNCONFIRMED = "proved", "probed", "all poles seen", "unconfirmed"

#: A relative distance that rounding does not move a pole by, unless the coordinates are bad.
#: It splits a double pole by 1e-8.
CLEARANCE = 1e-6
#: A pole below this share of the usual rate is zero: it is the rounding error of a rounding error.
_ZERO = EPS**2
#: A suspect that moves by less than this share of its real part is a pole right of the axis.
_SETTLED = 1e-10
#: The largest ratio of transport to conduction on a link. More could hide a sharp resonance.
_PECLET = 30
#: A link or a leak counts if it is at least this share of its state's rate.
_SIGNIFICANT = 1e-6
#: The most products with A that are spent on showing it definite. A mesh needs a few for each node
#: along its longest side, and a solve takes as long as a hundred.
_MOST_PRODUCTS = 10_000
#: The most factorizations that are spent on locating one pole, and the Arnoldi steps with each.
_REFINEMENTS, _ARNOLDI_STEPS = 6, 8
#: With a larger relative residual, an estimate of a pole is too rough to make a suspect.
_LOCATED = 0.01
#: Arnoldi's numbers are rounding below this share of the largest.
_NOISE = 1e-12
#: The imaginary part, relative to the pole, that rounding gives to a double real pole.
_SPLIT = 1e-8


def unstable(pole: complex) -> UnstableSystemError:
    """The error for this pole. `lrbt.lyapunov.diagnosis` adds the advice."""
    pole = complex(pole.real, abs(pole.imag))
    return UnstableSystemError(f"The system has a pole at {format_pole(pole)}.", pole)


def prove(problem: Problem, pool: Pool) -> bool:
    """Whether the structure proves every pole stable. Raises if one of the slowest is not.

    Every method starts with this, so all treat a pole that is zero up to rounding alike. It sees
    a pole whether or not the inputs excite it.
    """
    pencil = problem.pencil
    longest = 1 / (_ZERO * np.median(pencil.rates) or np.finfo(float).tiny)
    try:
        factors = pool.fetch([0j])[0j]
        if pencil.is_metzler and _is_stable_metzler(pencil, factors, longest):
            return True
        # Rounding acts on A, and on E times the rate that counts as zero.
        if pencil.is_singular(factors.solve, 1 / (SINGULAR * longest)):
            raise unstable(0.0)
    except SingularShiftError as error:
        raise unstable(0.0) from error
    negative = problem.definite_mass and pencil.is_symmetric and pencil.A.diagonal().max() < 0
    if (negative and _is_definite(pencil, factors)) or (pencil.is_plain and _dissipates(pencil)):
        return True
    # Most unstable poles are slow, and ADI would need several factorizations to come upon them.
    poles, residuals = ritz_values(pencil, factors, 0.0)
    if pool.iteration() and problem.definite_mass and pencil.is_symmetric:
        raise unstable(poles[0])  # A is positive definite, and multigrid could not close in on it
    suspects = (poles.real > 0) & (poles.imag >= 0) & (residuals < _LOCATED)
    refuse_if_unstable(pencil, pool, poles[suspects])
    return False


def _is_definite(pencil: Pencil, factors: FutureFactorization) -> bool:
    """Whether the symmetric A is negative definite. A user's solver cannot tell, for one."""
    return factors.is_definite() or (pencil.is_plain and is_definite(pencil.A, _MOST_PRODUCTS))


def _is_stable_metzler(pencil: Pencil, factors: Factorization, longest: float) -> bool:
    """A Metzler matrix is stable if and only if ``A x < 0`` for some x > 0.

    The x taken here is the steady state under a load on every state. It also bounds the slowest
    time constant, which must be below ``longest``.
    """
    size = magnitudes(pencil.A)
    load = np.where(pencil.algebraic, size @ pencil.right * SINGULAR**0.5, pencil.masses)
    x = -factors.solve(load[:, None])[:, 0]
    falls = pencil.A @ x < -SINGULAR * (size @ x)
    return bool((x > 0).all() and falls.all() and (x / pencil.right).max() < longest)


def _dissipates(pencil: Pencil) -> bool:
    """Whether the energy ``xᵀ E x`` always falls, as in a flow by central differences.

    It does if A's symmetric part is diagonally dominant, and strictly so somewhere in each
    connected group of states (Taussky's theorem).
    """
    rates = -pencil.A.diagonal()
    if not pencil.has_lumped_mass or pencil.algebraic.any() or rates.min() <= 0:
        return False
    links = pencil.A + sp.diags_array(rates)
    conduction = abs(links + links.T) / 2
    leaks = 1 - conduction.sum(axis=1) / rates
    if leaks.min() < -SINGULAR or (abs(links) - _PECLET * conduction).max() > 0:
        return False
    significant = sp.csr_array(sp.diags_array(1 / rates) @ conduction > _SIGNIFICANT)
    count, groups = connected_components(significant, connection="strong")
    return len(np.unique(groups[leaks > _SIGNIFICANT])) == int(count)


def ritz_values(
    pencil: Pencil, factors: Factorization, shift: complex, steps: int = _ARNOLDI_STEPS
) -> tuple[Array, Array]:
    """Estimates of the poles nearest to −shift, the nearest first, by shift-invert Arnoldi.

    Each comes with its residual, relative to its distance from −shift.
    """

    def apply(q: Array) -> Array:
        return factors.solve(times(pencil.E, q * pencil.right)[:, None])[:, 0] / pencil.right

    start = apply(np.random.default_rng(0).standard_normal(pencil.order))
    if not 0 < abs(start).max() < np.inf:
        return np.zeros(0), np.zeros(0)
    Q = np.empty((steps + 1, pencil.order), start.dtype)
    H = np.zeros((steps + 1, steps), start.dtype)
    Q[0] = start / np.linalg.norm(start)
    for k in range(1, steps + 1):
        q = apply(Q[k - 1])
        for _ in range(2):
            h = Q[:k].conj() @ q
            q, H[:k, k - 1] = q - h @ Q[:k], H[:k, k - 1] + h
        H[k, k - 1] = np.linalg.norm(q)
        if abs(H[k, k - 1]) <= _NOISE * abs(H[:k, k - 1]).max():
            break
        Q[k] = q / H[k, k - 1]
    values, vectors = np.linalg.eig(H[:k, :k])
    nearest = np.argsort(-abs(values))[: np.count_nonzero(abs(values) > _NOISE * abs(values).max())]
    values = values[nearest].astype(complex)
    return 1 / values - shift, abs(H[k, k - 1] * vectors[-1, nearest] / values)


def refuse_if_unstable(pencil: Pencil, pool: Pool, suspects: Iterable[complex]) -> None:
    """Refine each suspect to a pole, and raise if that is not stable.

    A pole is not stable if sE − A is singular, to the precision of its entries, at the nearest
    point s with Re s ≥ 0. So a tiny negative pole passes if the entries determine it, and the
    rounded zero pole of an insulated body does not.
    """
    for pole in suspects:
        for _ in range(_REFINEMENTS):
            s = complex(max(pole.real, 0), pole.imag if abs(pole.imag) > _SPLIT * abs(pole) else 0)
            factors = pool.fetch([-s])[-s]
            try:
                if pencil.is_singular(factors.solve, -s):
                    raise unstable(s)
            except SingularShiftError as error:
                raise unstable(s) from error
            poles, residuals = ritz_values(pencil, factors, -s)
            if not len(poles):
                break
            pole = poles[0]
            if pole.real < -4 * residuals[0] * abs(pole - s) - _NOISE * abs(s):  # clearly stable
                break
            if abs(pole - s) < _SETTLED * pole.real:
                raise unstable(complex(pole.real, pole.imag if s.imag else 0))
