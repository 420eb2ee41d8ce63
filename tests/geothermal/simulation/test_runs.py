import pickle

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

from lrbt import InputError
from lrbt.geothermal import Period, Schedule, Storage
from lrbt.geothermal.checks.comparison import imbalance

HOUR = 3600
PLAN = Schedule(
    [
        Period("charge", hours=2.3, inlet=55),
        Period("wait", hours=1, ground=4),
        Period("discharge", hours=0.2),
        Period("wait", hours=40),
    ]
)


@pytest.fixture(scope="module", params=["conservative", "paper"])
def coarse(request):
    return Storage(pipes=2, depth=3).discretize(6, 14, scheme=request.param)


def table(run):
    return np.transpose([*run.outputs.values()])


@pytest.mark.parametrize(
    ("waiting", "at_36", "at_72"),
    [
        ("rest", [27.333, 30.928, 29.725, 19.520], [12.525, 10.651, 11.298, 13.708]),
        ("analogous", [27.546, 31.341, 31.301, 19.569], [12.424, 10.423, 10.447, 13.687]),
    ],
)
@pytest.mark.slow
def test_temperatures_of_a_separate_implementation(default_job, waiting, at_36, at_72):
    run = default_job.full_run
    if waiting != "rest":
        run = Storage().discretize().simulate(Schedule.paper(), waiting=waiting)
    assert_allclose(table(run)[np.isin(run.t, [36 * HOUR, 72 * HOUR])], [at_36, at_72], atol=2e-3)
    assert imbalance(run) < 1e-10


@pytest.mark.parametrize("waiting", ["rest", "analogous"])
def test_run_matches_dense_exponentials(coarse, waiting):
    run = coarse.simulate(PLAN, waiting=waiting, interval=1000)
    x, expected = np.zeros(coarse.order), []
    inputs = np.array([[45, 5], [0, -6], [-5, 5], [0, 5]])
    for period, u, start, end in zip(
        PLAN.periods, inputs, PLAN.times, PLAN.times[1:], strict=False
    ):
        system = coarse.system(pump=period.mode != "wait" or waiting == "analogous")
        A = system.A.toarray() + (period.mode == "wait") * np.outer(system.B[:, 0], system.C[1])
        steady = -la.solve(A, system.B @ u)
        for step in np.diff(run.t[(start <= run.t) & (run.t <= end)]):
            x = steady + la.expm(step * A) @ (x - steady)
            expected.append(10 + system.C @ x + system.D @ u)
    assert_allclose(table(run)[1:], expected, atol=1e-3, rtol=0)
    assert_allclose(run.state, x, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_heat_is_conserved_in_any_storage(seed):
    rng = np.random.default_rng(seed)
    names = ["width", "height", "depth", "velocity", "heat_transfer", "fluid_density"]
    scaled = {name: getattr(Storage(), name) * 10 ** rng.uniform(-0.7, 0.7) for name in names}
    model = Storage(pipes=seed + 1, **scaled).discretize(7, 23)
    assert imbalance(model.simulate(PLAN, waiting=["rest", "analogous"][seed % 2])) < 1e-9


def test_energies_are_the_integrals_of_the_papers_rates(coarse):
    run = coarse.simulate(Schedule([Period("charge", hours=3)]), interval=2)
    through_pipes = 998 * 4182 * 0.01 * 2 * 0.02 * 3 * (run.inlet - run.outputs["outlet"])
    through_bottom = 10 * 10 * 3 * (15 - run.outputs["bottom"])
    assert run.energy["pipe"][-1] == pytest.approx(np.trapezoid(through_pipes, run.t), rel=1e-5)
    assert run.energy["bottom"][-1] == pytest.approx(np.trapezoid(through_bottom, run.t), rel=1e-5)
    assert_allclose(run.energy["medium"], 1.6e6 * 9.6 * 3 * (run.outputs["medium"] - 10), atol=1e-3)


def test_sampling_includes_the_switches_and_does_not_set_the_accuracy(coarse):
    fine, sparse = coarse.simulate(PLAN), coarse.simulate(PLAN, interval=1e9)
    assert sparse.t.tolist() == PLAN.times.tolist()
    assert_allclose(table(sparse), table(fine)[np.isin(fine.t, sparse.t)], atol=1e-9)
    assert_allclose(sparse.inlet, [55, 55, np.nan, 5, np.nan])


def test_run_continues_from_an_earlier_one(coarse):
    whole = coarse.simulate(PLAN)
    first = pickle.loads(pickle.dumps(coarse.simulate(Schedule(PLAN.periods[:2]))))
    second = coarse.simulate(Schedule(PLAN.periods[2:]), start=first)
    assert_allclose(table(second)[1:], table(whole)[len(first.t) :], atol=1e-3)
    for name, heat in whole.energy.items():
        assert first.energy[name][-1] + second.energy[name][-1] == pytest.approx(heat[-1], abs=1e4)


def test_fields_agree_with_the_outputs(coarse):
    run = coarse.simulate(PLAN, fields_at=[1234.5, 0, 3 * HOUR])
    assert list(run.fields) == [0, 1234.5, 3 * HOUR]
    for time, field in run.fields.items():
        assert field.shape == (len(coarse.y), len(coarse.x))
        bottom = np.trapezoid(field[0], coarse.x) / 10
        assert bottom == pytest.approx(run.outputs["bottom"][run.t == time].item())
    row, column = np.unravel_index(run.fields[1234.5].argmax(), field.shape)
    assert column == 0
    assert min(abs(coarse.y[row] - np.array([1 / 3, 2 / 3]))) < 0.011


def test_storage_at_equilibrium_stays_there():
    storage = Storage(ground_temperature=10, charge_temperature=10, discharge_temperature=10)
    run = storage.discretize(4, 8).simulate(Schedule.paper())
    assert (table(run) == 10).all()
    assert imbalance(run) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schedule": "plan.csv"}, "Schedule.read"),
        ({"waiting": "off"}, "'rest', 'analogous'"),
        ({"interval": 0}, "interval must be positive"),
        ({"interval": 1e-4}, "longer interval"),
        ({"fields_at": [1e9]}, "the run lasts"),
        ({"start": np.zeros(3)}, "state of this model"),
    ],
)
def test_bad_options_are_named(coarse, options, message):
    with pytest.raises(InputError, match=message):
        coarse.simulate(**{"schedule": PLAN} | options)
