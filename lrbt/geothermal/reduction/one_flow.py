"""Projecting both pump modes onto one pair of bases.

The pump-off mode starts from states that pumping has reached, and leaves states that pumping will
show. So its Gramians take those of the pump-on mode as sources, at the rate μ of switching:

    A_off P_off + P_off A_offᵀ + B_off B_offᵀ + μ P_on = 0,

and likewise for Q_off. The bases balance P_on + ¼ P_off against Q_on + ¼ Q_off. The steady states
under pumping are added to the first sum, which keeps the heat flows of long periods right.

Where the two modes differ much, as with a fast flow, that projection is often unstable or poor.
Its right basis is then used on both sides, orthonormal in the inner product of the heat capacities.
The conservative scheme is dissipative in it, and stays so when projected. That takes more states.
"""

import math
from collections.abc import Callable

import numpy as np

from lrbt import solvers
from lrbt.balancing import Balancing, balance
from lrbt.balancing.core.square_root import square_root
from lrbt.errors import InputError
from lrbt.geothermal.physics.dynamics import Dynamics
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.geothermal.reduction import galerkin
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.simulation.modes import MODES, check_stable, poles
from lrbt.linalg.matrices import Array
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread

DEFAULT_ORDER = 30
#: μ, in 1/s: a storage is typically switched twice a day.
_SWITCHING_RATE = 1 / (12 * HOUR)
#: Temperatures change more slowly at rest, so that mode needs fewer of the states.
_WEIGHT_OFF = 1 / 4
#: Eigenvalues of a pump-on Gramian below this share of the largest are no sources.
_NEGLIGIBLE = 1e-5
#: The orders that are tried on either side, in looking for a stable one.
_SEARCH = 10
#: The default order of the one-sided projection.
_ONE_SIDED_ORDER = 50
#: The orders that test the two-sided projection, and how many may be unstable if it is to be kept.
_PROBED, _TOLERATED = range(20, 41), 3
#: The fastest rate at rest that matters is the larger of two multiples: of the rate at which the
#: pipes are flushed, and of the slowest rate. The last number is the ratio of ADI's shifts.
_ABOVE_FLUSHING, _ABOVE_SLOWEST, _SPACING = 20, 1e4, 3


def one_flow(storage: Parameters, full: Dynamics, order: int | None, progress: bool) -> Dynamics:
    """The reduced systems with the pump on and off, on one basis.

    Without an ``order``, it is the default or the next that is stable in every mode.
    """
    on, off = full.on, full.off
    capacities = np.ones(full.order) if full.capacities is None else full.capacities
    with one_blas_thread():
        pumping = balance(on, progress=progress)
        if order is not None and order > pumping.rank:
            raise InputError(
                f"order must be at most {pumping.rank}, the model's rank, not {order}."
            )
        most = min(max((order or DEFAULT_ORDER) + _SEARCH, _ONE_SIDED_ORDER), pumping.rank)
        V, W = square_root(*_factors(storage, full, pumping)).bases(most)
        truncated, default = _projection(on, off, V, W), DEFAULT_ORDER
        if sum(not _is_stable(*truncated(k)) for k in _PROBED if k <= most) > _TOLERATED:
            V, W = galerkin.bases(V, capacities / capacities.sum())
            truncated, default = _projection(on, off, V, W), _ONE_SIDED_ORDER

    wanted = order or min(default, most)
    nearby = [*range(wanted, most + 1), *range(wanted - 1, max(wanted - _SEARCH, 0), -1)]
    stable = next((k for k in nearby if _is_stable(*truncated(k))), None)
    order = order or stable or wanted
    small_on, small_off = truncated(order)
    remedy = f"Order {stable} is stable in every mode." if stable else "Choose another order."
    check_stable(small_on, "pump", remedy)
    check_stable(small_off, "rest", remedy)
    return full.projected(small_on, small_off, V[:, :order])


def _projection(on: System, off: System, V: Array, W: Array) -> Callable[[int], list[System]]:
    """A function that gives both modes on the first k columns of the bases."""
    projected = [(W.T @ (s.A @ V), W.T @ s.B, s.C @ V, s.D) for s in (on, off)]
    return lambda k: [System(A[:k, :k], B[:k], C[:, :k], D) for A, B, C, D in projected]


def _is_stable(on: System, off: System) -> bool:
    return all(poles(off if mode == "rest" else on, mode).real.max() < 0 for mode in MODES)


def _factors(storage: Parameters, full: Dynamics, pumping: Balancing) -> tuple[Array, Array]:
    """Factors of the two sums of Gramians.

    Those of the pump-off mode come from one ADI step for each of its time scales. Iterating to a
    small residual takes ten times as long, nearly all of it for detail that truncation discards.
    """
    on, off = full.on, full.off
    flushing_rate = storage.velocity / storage.width
    steady = solvers.create("auto", on.A, None).factorize(0.0).solve(on.B)
    Zc = [pumping.controllability.Z, math.sqrt(flushing_rate) * steady]
    Zo = [pumping.observability.Z]
    Wc, Wo = _sources(off.B, Zc[0]), _sources(off.C.T, Zo[0])

    solver = solvers.create("auto", off.A, None)
    uniform = np.ones(full.order) if full.uniform is None else full.uniform
    slowest = abs(uniform).max() / abs(solver.factorize(0.0).solve(uniform[:, None])).max()
    felt = max(_ABOVE_FLUSHING * flushing_rate, _ABOVE_SLOWEST * slowest)
    fastest = min(abs(off.A.diagonal()).max(), felt)
    steps = 1 + math.ceil(math.log(fastest / slowest, _SPACING))
    # The core's `Equation.step` does the same, but also scales the pencil, keeps iterates for the
    # choice of shifts, and measures the residual. These fixed shifts need none of that work.
    for rate in np.geomspace(fastest, slowest, steps):
        factors = solver.factorize(-rate)
        Vc, Vo = factors.solve(Wc), factors.solve_transposed(Wo)
        Wc, Wo = Wc + 2 * rate * Vc, Wo + 2 * rate * Vo
        Zc.append(math.sqrt(2 * rate * _WEIGHT_OFF) * Vc)
        Zo.append(math.sqrt(2 * rate * _WEIGHT_OFF) * Vo)
    return np.hstack(Zc), np.hstack(Zo)


def _sources(B_off: Array, Z_on: Array) -> Array:
    """A factor of ``B_off B_offᵀ + μ P_on``, with the leading directions of P_on only."""
    leading = Z_on @ galerkin.principal(Z_on, _NEGLIGIBLE)[1]
    return np.hstack([B_off, math.sqrt(_SWITCHING_RATE) * leading])
