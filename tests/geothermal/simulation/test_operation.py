"""Changing flow and requested power, against a dense integrator that knows nothing of events."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from examples import least_cost
from lrbt import InputError, UnstableSystemError
from lrbt.geothermal import Period, Schedule, Storage, load
from lrbt.geothermal.checks.comparison import imbalance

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


@pytest.fixture(scope="module")
def model():
    return Storage(height=0.2).discretize(12, 7)


@pytest.fixture(scope="module")
def small(model):
    return model.reduce(8, velocities=(0.005, 0.1))


def test_the_small_model_runs_flow_and_power_at_any_interval(model, small):
    full, fine, coarse = (
        model.simulate(PLAN),
        small.simulate(PLAN),
        small.simulate(PLAN, interval=10800),
    )
    assert fine.totals.shortfall == pytest.approx(full.totals.shortfall, rel=0.02)
    assert imbalance(fine) < 1e-11
    shared = np.searchsorted(fine.t, coarse.t)
    assert abs(fine.outputs["outlet"][shared] - coarse.outputs["outlet"]).max() < 1e-4


def test_totals_add_up(model):
    plan = Schedule(
        [Period("charge", hours=2, power=1500), Period("discharge", hours=1, power=400)]
    )
    totals = model.simulate(plan).totals
    assert (totals.charged, totals.discharged, totals.shortfall) == pytest.approx((3, 0.4, 0))
    assert (totals.peak_charge, totals.peak_discharge) == pytest.approx((1.5, 0.4))
    assert totals.stored == pytest.approx(2.6 - totals.lost)


def test_a_small_model_names_the_velocities_that_it_lacks(model, small):
    with pytest.raises(InputError, match=r"14.4 m³/h.*velocities=\(0.005, 0.2\)"):
        small.simulate(Schedule([Period("charge", hours=1, flow=14.4)]))
    with pytest.raises(InputError, match=r"only 0.01 m/s.*velocities=\(0.01, 0.02\)"):
        model.reduce(10).sampled(60, velocity=0.02)


def test_a_model_for_one_flow_takes_a_power_only_if_that_is_stable(model, tmp_path):
    plan, one = Schedule([Period("charge", hours=1, power=500)]), model.reduce(10)
    assert one.simulate(plan).totals.charged == pytest.approx(0.5)

    # With twice the gain from inlet to outlet, only the loop between them is unstable.
    one.save(tmp_path / "one.npz")
    arrays = dict(np.load(tmp_path / "one.npz"))
    np.savez(tmp_path / "loud.npz", **arrays | {"B_on": 2 * arrays["B_on"]})
    with pytest.raises(UnstableSystemError, match="velocities="):
        load(tmp_path / "loud.npz").simulate(plan)


def test_an_insulated_storage_keeps_its_heat():
    small = Storage(heat_transfer=0).discretize(4, 6).reduce(2)
    plan = Schedule([Period("charge", hours=2, power=1000), Period("wait", hours=1000)])
    assert small.simulate(plan, interval=3600).totals.stored == pytest.approx(2)


@pytest.mark.parametrize(
    ("period", "options", "drive"),
    [
        (Period("charge", hours=0.25, inlet=35, velocity=0.03), {"velocity": 0.03}, 25),
        (Period("charge", hours=0.25, power=700, flow=2), {"flow": 2, "drive": "power"}, 700),
        (Period("wait", hours=0.25), {"flow": 0}, 99),
    ],
)
def test_sampled_matrices_repeat_a_run(small, period, options, drive):
    start = small.simulate(Schedule([Period("charge", hours=0.2, inlet=20)]))
    run = small.simulate(Schedule([period]), start=start, interval=0.5)
    A, B, C, D = small.sampled(900, **options)
    assert A @ start.state + B @ [drive, 5] == pytest.approx(run.state, abs=1e-9)
    *temperatures, mean = C @ start.state + D @ [drive, 5]
    assert temperatures == pytest.approx([y[0] - 10 for y in run.outputs.values()])
    series = run.inlet - 10 if period.power else run.power
    assert mean == pytest.approx((series[1:] + series[:-1]).mean() / 2, rel=1e-4)


@pytest.mark.slow
def test_the_planned_week_is_cheaper_and_keeps_its_limits():
    replay, planned, on_demand = least_cost.main()
    assert planned < 0.8 * on_demand
    assert least_cost.breach(replay) < 0.5
    assert replay.totals.shortfall == 0
    assert replay.totals.stored > -0.5
