"""The small model for a range of flows, on plans that had no part in building it."""

import functools
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.tiny import sized
from lrbt.geothermal import Model, Storage
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers import lu_solver
from lrbt.stepping import ExactStepper, ImplicitStepper, Stepper

_VELOCITIES = (0.005, 0.1)
_ORDERS = (4, 6, 8, 10, 12, 15, 20, 30, 40)
_PLANS, _PERIODS = 5, 30
#: A mean over a quarter of an hour is that of so many samples.
_QUARTER, _SAMPLES = 900.0, 30
_OUTLET = 2


class Leg(NamedTuple):
    """Temperatures are in K above the initial one. If ``tied``, ``inlet`` is inlet − outlet."""

    velocity: float
    tied: bool
    inlet: float
    ground: float
    quarters: int


def accuracy(bench: Bench) -> report.Findings:
    """The error of one small model for every flow, by its order."""
    grid, orders, plans = sized(((), _ORDERS, _PLANS), ((6, 16), _ORDERS[:1], 1))
    with one_blas_thread():
        one, three = (_cells(Storage(pipes=n).discretize(*grid), orders, plans) for n in (1, 3))
    header = ("order", "one pipe: ¼ h", "1 h", "fit", "three pipes: ¼ h", "1 h", "fit")
    rows = zip(orders, one, three, strict=True)
    return report.Findings(report.table(header, [(str(order), *a, *b) for order, a, b in rows]))


def _cells(model: Model, orders: tuple[int, ...], count: int) -> list[tuple[str, str, str]]:
    guide = model.reduce(10, velocities=_VELOCITIES)
    plans = [_plan(guide, seed) for seed in range(100, 100 + count)]
    full, cells = [_means(model, plan) for plan in plans], []
    for order in orders:
        start = time.process_time()
        small = model.reduce(order, velocities=_VELOCITIES)
        seconds = time.process_time() - start
        errors = [_means(small, plan) - means for plan, means in zip(plans, full, strict=True)]
        hourly = [(e[:-3] + e[1:-2] + e[2:-1] + e[3:]) / 4 for e in errors]
        worst = (f"{abs(np.vstack(each)).max():.2f}" for each in (errors, hourly))
        cells.append((*worst, f"{seconds:.1f} s"))
    return cells


def _plan(guide: Model, seed: int) -> list[Leg]:
    """Each power is cut back until the inlet of the ``guide`` stays between 2 and 45 °C."""
    rng, storage, plan = np.random.default_rng(seed), guide.storage, []
    zero, state = storage.initial_temperature, np.zeros(guide.order)
    section = storage.pipes * storage.pipe_diameter * storage.depth
    for kind in rng.choice(["rest", "temperature", "power"], _PERIODS, p=[0.3, 0.4, 0.3]):
        velocity = 0.0 if kind == "rest" else np.exp(rng.uniform(*np.log(_VELOCITIES)))
        inlet = rng.uniform(*rng.choice([(30, 45), (2, 10)])) - zero
        if kind == "power":
            carried = storage.fluid_density * storage.fluid_heat_capacity * section * velocity
            inlet = rng.uniform(-3000, 3000) * storage.pipes / carried
        quarters = round(np.exp(rng.uniform(0, np.log(96))))
        leg = Leg(velocity, kind == "power", inlet, rng.uniform(8, 16) - zero, quarters)
        for _ in range(20):
            means, after = _advance(guide, leg, state)
            if not leg.tied or abs(zero + means[:, _OUTLET] + leg.inlet - 23.5).max() <= 21.5:
                break
            leg = leg._replace(inlet=0.7 * leg.inlet)
        plan, state = [*plan, leg], after
    return plan


def _means(model: Model, plan: list[Leg]) -> np.ndarray:
    """The outputs' means, with a row for each quarter of an hour."""
    state, rows = np.zeros(model.order), []
    for leg in plan:
        means, state = _advance(model, leg, state)
        rows.append(means)
    return np.vstack(rows)


def _advance(model: Model, leg: Leg, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    times = _QUARTER / _SAMPLES * (np.arange(leg.quarters * _SAMPLES) + 0.5)
    times, inputs = np.append(times, _QUARTER * leg.quarters), np.array([[leg.inlet, leg.ground]])
    Y, state = _stepper(model, leg).advance(state, inputs, times)
    return Y[:-1].reshape(leg.quarters, _SAMPLES, -1).mean(axis=1), state


def _stepper(model: Model, leg: Leg) -> Stepper:
    on, off = _systems(model)
    share = leg.velocity / model.storage.velocity
    A, B = off.A + share * (on.A - off.A), off.B + share * (on.B - off.B)
    if leg.tied:
        A = A + sp.csc_array(B[:, :1]) @ sp.csc_array(on.C[[_OUTLET]])
    if not sp.issparse(A):
        return ExactStepper(A, B, on.C)
    solver, length = lu_solver(sp.csc_array(A), many_solves=True), _QUARTER * leg.quarters
    return ImplicitStepper(solver, None, B, on.C, usual=length, horizon=length, tol=1e-4)


@functools.lru_cache(maxsize=1)
def _systems(model: Model) -> tuple:
    return model.system(), model.system(pump=False)
