"""Changing flow and requested power, against a dense integrator that knows nothing of events."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lrbt.geothermal import Period, Schedule, Storage

PLAN = Schedule(
    [
        Period("charge", hours=0.5, inlet=35, velocity=0.03),
        Period("charge", hours=1, power=18000, inlet=38, velocity=0.1),  # the limit starts to bite
        Period("wait", hours=0.25),
        Period("charge", hours=1.7123, power=100, inlet=33, ground=1, flow=1),  # too hot at first
        Period("discharge", hours=0.1, velocity=0.005),
        Period("discharge", hours=1, power=9000, velocity=0.02),
        Period("charge", hours=0.5, power=400),
    ]
)


def integrated(storage, cells, scheme, plan, t):
    """The outputs, the heat by the pipes and the shortfall, with a new storage for each flow."""
    z, rows, zero = None, [], storage.initial_temperature
    area = len(storage.pipe_heights) * storage.pipe_diameter * storage.depth
    for period, begin, end in zip(plan.periods, plan.times, plan.times[1:], strict=False):
        velocity = period.velocity or (period.flow or 0) / 3600 / area or storage.velocity
        model = dataclasses.replace(storage, velocity=velocity).discretize(*cells, scheme=scheme)
        system = model.system(pump=period.mode != "wait")
        sign = {"charge": 1, "discharge": -1, "wait": 0}[period.mode]
        rate = abs(sign) * velocity * area * storage.fluid_density * storage.fluid_heat_capacity
        limit = (period.inlet or (40 if sign > 0 else 5)) - zero
        ground, A = (period.ground or 15) - zero, system.A.toarray()

        def slope(_, z, A=A, s=system, p=period.power, sign=sign, rate=rate, limit=limit, g=ground):
            outlet = s.C[2] @ z[:-2]
            watts = rate * (limit - outlet)
            if p:
                watts = sign * min(max(sign * watts, 0), p)
            inlet = outlet + watts / (rate or 1)
            return [*(A @ z[:-2] + s.B @ [inlet, g]), watts, p - abs(watts) if p else 0]

        z = np.zeros(len(A) + 2) if z is None else z
        times = t[(t > begin) & (t <= end)]
        Z = solve_ivp(slope, (begin, end), z, "LSODA", times, rtol=1e-8, atol=1e-7).y
        outputs = system.C @ Z[:-2] + system.D[:, 1:] * ground + zero
        z, rows = Z[:, -1], [*rows, np.vstack([outputs, Z[-2:]])]
    return np.hstack(rows)


@pytest.mark.parametrize(
    ("scheme", "heat_transfer", "interval"),
    [("conservative", 10, 60), ("conservative", 0, 3600), ("paper", 10, 77.7)],
)
def test_flow_and_power_agree_with_a_dense_integrator(scheme, heat_transfer, interval):
    storage = Storage(height=0.2, heat_transfer=heat_transfer)
    run = storage.discretize(12, 7, scheme=scheme).simulate(PLAN, interval=interval)
    *outputs, heat, shortfall = integrated(storage, (12, 7), scheme, PLAN, run.t)
    assert abs(np.array([*run.outputs.values()])[:, 1:] - outputs).max() < 0.001
    assert abs(run.energy["pipe"][1:] - heat).max() < 1e-4 * heat.max()
    assert abs(run.shortfall[1:] - shortfall).max() < 1e-4 * shortfall.max()
    assert shortfall.max() > 1e6


def test_the_heat_is_what_was_asked_for_until_the_limit_bites():
    run = Storage().discretize(20, 20).simulate(Schedule([Period("charge", hours=12, power=5000)]))
    free = run.inlet < 40
    assert 60 < free.sum() < 660
    assert run.inlet.max() == pytest.approx(40, abs=1e-12)
    assert run.power[free] == pytest.approx(5000, rel=1e-10)
    assert run.energy["pipe"][free] == pytest.approx(5000 * run.t[free], rel=1e-9)
    assert not run.shortfall[free].any()
    assert run.energy["pipe"] + run.shortfall == pytest.approx(5000 * run.t, rel=1e-9)


@pytest.mark.parametrize(("mode", "limit"), [("charge", 5), ("discharge", 20)])
def test_a_limit_on_the_wrong_side_moves_no_heat(mode, limit):
    plan = Schedule([Period(mode, hours=2, power=500, inlet=limit)])
    run = Storage().discretize(10, 10).simulate(plan)
    assert abs(run.energy["pipe"]).max() < 1e-3
    assert not run.power.any()
    assert run.shortfall == pytest.approx(500 * run.t)
