"""The reduced model that runs alone: its accuracy, its stability and its file."""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lrbt
from lrbt import geothermal
from lrbt.geothermal import Period, Schedule, Storage
from lrbt.geothermal.checks.comparison import imbalance, largest_errors

PLAN = Schedule.paper()
VERSION_1 = Path(__file__).with_name("model_v1.npz")


def random_plan(seed):
    """Twenty periods of 10 minutes to a day, each with its own temperatures."""
    rng = np.random.default_rng(seed)
    inlets = {"charge": (30, 45), "discharge": (2, 10)}
    return Schedule(
        Period(
            str(mode),
            hours=np.exp(rng.uniform(np.log(1 / 6), np.log(24))),
            inlet=rng.uniform(*inlets[mode]) if mode in inlets else None,
            ground=rng.uniform(8, 16),
        )
        for mode in rng.choice(["charge", "discharge", "wait"], 20)
    )


def worst(model, small, plan, **options):
    runs = (each.simulate(plan, **options) for each in (model, small))
    return max(largest_errors(*runs).values())


@pytest.fixture(scope="module")
def model():
    return Storage().discretize(12, 20, scheme="paper")


@pytest.fixture(scope="module")
def small(model):
    return model.reduce()


def with_systems(small, on, off):
    return dataclasses.replace(
        small, _dynamics=dataclasses.replace(small._dynamics, on=on, off=off)
    )


def leading(small, k):
    systems = small.system(), small.system(pump=False)
    return with_systems(
        small, *(lrbt.System(s.A[:k, :k], s.B[:k], s.C[:, :k], s.D) for s in systems)
    )


def test_lower_order_is_the_leading_part_of_a_higher_one(model, small):
    assert worst(model.reduce(25), leading(small, 25), PLAN) < 1e-6


@pytest.mark.parametrize(("pipes", "limit"), [(1, 0.5), (3, 1.0)])
@pytest.mark.slow
def test_order_25_follows_the_full_storage(default_job, pipes, limit):
    model = Storage(pipes=pipes).discretize()
    if pipes == 1:
        small, full = leading(default_job.small, 25), default_job.full_run
    else:
        small, full = model.reduce(order=25), model.simulate(PLAN)
    assert small.order == 25
    assert max(largest_errors(full, small.simulate(PLAN)).values()) < limit
    assert imbalance(small.simulate(PLAN)) < 0.01
    other = Schedule(random_plan(2026).periods[:7])
    assert len({period.mode for period in other.periods}) == 3
    assert worst(model, small, other) < limit


def test_order_25_follows_a_long_random_plan():
    model = Storage(pipes=3).discretize(20, 30)
    assert worst(model, model.reduce(order=25), random_plan(2026)) < 1.0


@pytest.mark.parametrize(
    ("scheme", "parameters"),
    [
        ("conservative", {"velocity": 0.2, "pipes": 3}),
        ("conservative", {"medium_conductivity": 0.2, "heat_transfer": 0.1}),
        ("paper", {"velocity": 0.5, "pipes": 2}),
    ],
)
def test_default_order_is_good_where_the_modes_differ_much(scheme, parameters):
    model = Storage(**parameters).discretize(30, 24, scheme=scheme)
    small = model.reduce()
    assert worst(model, small, PLAN) < 1.0
    if scheme == "conservative":
        for A in (small.system(pump=pump).A for pump in (True, False)):
            assert np.linalg.eigvalsh(A + A.T).max() < 0  # so no switching can make it grow


@pytest.mark.parametrize("waiting", ["rest", "analogous"])
def test_default_order_runs_in_both_waiting_modes(model, small, waiting):
    assert worst(model, small, PLAN, waiting=waiting) < 0.1


def test_small_model_gives_systems_fields_and_continues(model, small):
    for pump in (True, False):
        full, reduced = (each.system(pump=pump).transfer(1e-5j) for each in (model, small))
        assert_allclose(reduced, full, atol=3e-3)
    full, reduced = (each.simulate(PLAN, fields_at=[1e5]) for each in (model, small))
    assert abs(full.fields[1e5] - reduced.fields[1e5]).mean() < 0.1
    twice = small.simulate(PLAN * 2)
    assert_allclose(small.simulate(PLAN, start=reduced.state).state, twice.state, rtol=1e-8)


def test_tiny_model_is_reduced_to_its_rank_and_no_further():
    model = Storage().discretize(2, 6, scheme="paper")
    assert model.reduce().order == 3
    assert worst(model, model.reduce(), PLAN) < 1e-3
    with pytest.raises(lrbt.InputError, match="at most 3"):
        model.reduce(4)


@pytest.mark.slow
def test_each_order_is_stable_or_reported():
    model, refused = Storage(pipes=3).discretize(30, 20), []
    for order in range(1, 13):
        try:
            small = model.reduce(order)
        except lrbt.UnstableSystemError as error:
            refused.append((str(error), error.pole.real))
            continue
        for pump in (True, False):
            assert np.linalg.eigvals(small.system(pump=pump).A).real.max() < 0
    assert refused
    assert all("is stable in every mode" in message and pole >= 0 for message, pole in refused)


def test_unstable_feedback_loop_is_refused_only_where_it_would_run(small):
    on = small.system()
    loud = with_systems(
        small, lrbt.System(on.A, on.B * [1.05, 1], on.C, on.D), small.system(pump=False)
    )
    with pytest.raises(lrbt.UnstableSystemError, match=r'fed back.*waiting="rest"'):
        loud.simulate(PLAN, waiting="analogous")
    assert loud.simulate(PLAN).t[-1] == 72 * 3600
    assert loud.simulate(Schedule.paper(waiting=False), waiting="analogous").t[-1] == 72 * 3600


def test_growth_by_switching_between_stable_modes_is_warned_of(small):
    A, B, C = np.array([[-1, 10], [0, -1]]) / 3600, np.eye(2) / 3600e2, np.ones((4, 2))
    switched = with_systems(small, lrbt.System(A, B, C), lrbt.System(A.T, B, C))
    plan = Schedule([Period("charge", hours=1), Period("wait", hours=1)]) * 5
    with pytest.warns(lrbt.LrbtWarning, match="far outside 5 to 40 °C"):
        switched.simulate(plan)


def test_saved_and_pickled_models_give_the_same_run(small, tmp_path):
    small.save(tmp_path / "model")
    before = small.simulate(PLAN, fields_at=3600)
    for copy in (geothermal.load(tmp_path / "model"), pickle.loads(pickle.dumps(small))):
        after = copy.simulate(PLAN, fields_at=3600)
        assert (copy.storage, copy.scheme) == (small.storage, small.scheme)
        assert_array_equal(after.outputs["bottom"], before.outputs["bottom"])
        assert_array_equal(after.fields[3600], before.fields[3600])


def test_model_saved_without_fields_says_so(small, tmp_path):
    small.save(tmp_path / "model.npz", fields=False)
    loaded = geothermal.load(tmp_path / "model.npz")
    assert_array_equal(loaded.simulate(PLAN).state, small.simulate(PLAN).state)
    with pytest.raises(lrbt.InputError, match="fields=False"):
        loaded.simulate(PLAN, fields_at=0)


def test_file_of_version_1_still_runs():
    loaded = geothermal.load(VERSION_1)
    assert loaded.storage == Storage(pipes=(0.4,), ground_temperature=12)
    model = loaded.storage.discretize(4, 8, scheme=loaded.scheme)
    assert worst(model, loaded, PLAN) < 0.2
    full, reduced = (each.simulate(PLAN, fields_at=3600).fields[3600] for each in (model, loaded))
    assert abs(reduced - full).mean() < 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3.*Upgrade lrbt"),
        ({"version": "one"}, "damaged"),
        ({"format": "other"}, "not a saved storage model"),
        ({"A_off": None}, "damaged.*'A_off' is missing"),
        ({"A_on": 1.0}, "damaged"),
        ({"C": np.ones((3, 3))}, "damaged.*C has shape"),
        ({"D": np.full((4, 2), np.nan)}, "damaged.*NaN"),
        ({"storage": "{"}, "damaged"),
        ({"storage": "{}"}, "damaged.*'width' is missing"),
        ({"x": np.array([{}])}, "never unpickles"),
    ],
)
def test_wrong_file_is_named(tmp_path, change, message):
    with np.load(VERSION_1) as arrays:
        changed = {name: x for name, x in (dict(arrays) | change).items() if x is not None}
    np.savez(tmp_path / "model.npz", **changed)
    with pytest.raises(lrbt.InputError, match=message):
        geothermal.load(tmp_path / "model.npz")


@pytest.mark.parametrize("length", [0, 10, 2000, -1])
def test_truncated_file_is_an_input_error(tmp_path, length):
    (tmp_path / "model.npz").write_bytes(VERSION_1.read_bytes()[:length])
    with pytest.raises(lrbt.InputError, match=r"model\.npz"):
        geothermal.load(tmp_path / "model.npz")


@pytest.mark.slow
def test_file_runs_in_a_new_process_that_never_loads_matplotlib():
    script = (
        "import sys; from lrbt import geothermal as g; "
        "print(g.load(sys.argv[1]).simulate(g.Schedule.paper()).t[-1], 'matplotlib' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, VERSION_1], text=True)
    assert printed.split() == ["259200.0", "False"]
