"""One small model for a range of flows: safe by its form, accurate by its fit."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal

import lrbt
from lrbt import geothermal
from lrbt.geothermal import Schedule, Storage
from lrbt.geothermal.checks.comparison import imbalance, largest_errors
from lrbt.geothermal.reduction import intermediate, plans, sensitivity

PLAN, RANGE, OUTLET = Schedule.paper(), (0.005, 0.1), 2
VERSION_2 = Path(__file__).with_name("model_v2.npz")


def matrices(model, velocity, tied=False):
    """A, B and C as dense arrays. If ``tied``, the first input is inlet − outlet."""
    on, off = model.system(), model.system(pump=False)
    share = velocity / model.storage.velocity
    A, B = off.A + share * (on.A - off.A), off.B + share * (on.B - off.B)
    return A + tied * np.outer(B[:, 0], on.C[OUTLET]), B, on.C


def quarter_hours(model, seed):
    """The outputs' means over a random plan, by the matrix exponential."""
    rng, n, rows = np.random.default_rng(seed), model.order, []
    state = np.zeros(n)
    for kind in rng.choice(["rest", "temperature", "power"], 24):
        velocity = 0 if kind == "rest" else np.exp(rng.uniform(*np.log(RANGE)))
        inlet = rng.uniform(-2, 4) * 0.005 / velocity if kind == "power" else rng.choice([-5, 30])
        A, B, C = matrices(model, velocity, kind == "power")
        M = np.block([[900 * A, 900 * B], [np.zeros((2, n + 2))], [C, np.zeros((4, 2))]])
        step = la.expm(np.hstack([M, np.zeros((n + 6, 4))]))[:, : n + 2]
        inputs = inlet, rng.uniform(-2, 6)
        for _ in range(round(np.exp(rng.uniform(0, np.log(96))))):
            state, _, means = np.split(step @ np.append(state, inputs), [n, n + 2])
            rows.append(means)
    return np.array(rows)


def assert_safe(small):
    """|state| cannot grow at either end of the range, and so nowhere between."""
    for velocity, tied in ((0, False), (small.velocities[1], False), (small.velocities[1], True)):
        A, B, C = matrices(small, velocity, tied)
        assert np.linalg.eigvalsh(A + A.T).max() < 1e-13 * abs(A).max()
        uniform = np.eye(small.order)[0]
        assert_allclose(C @ uniform, 1, rtol=1e-12)
        assert abs(A @ uniform + B @ [not tied, 1]).max() <= 1e-13 * abs(A).max()
    assert imbalance(small.simulate(PLAN)) < 1e-9


def random_storage(seed):
    rng = np.random.default_rng(seed)
    high = 10 ** rng.uniform(-2, 0)
    storage = Storage(
        pipes=int(rng.integers(1, 21)),
        width=rng.uniform(3, 40),
        height=rng.uniform(1, 6),
        pipe_diameter=rng.uniform(0.01, 0.04),
        medium_conductivity=rng.uniform(0.2, 3),
        heat_transfer=10 ** rng.uniform(-2, 2),
        velocity=high,
    )
    return storage.discretize(12, 70), (high / rng.uniform(1, 100), high)


@pytest.fixture(scope="module")
def model():
    return Storage().discretize(8, 14)


@pytest.fixture(scope="module")
def small(model):
    return model.reduce(8, velocities=RANGE)


def test_order_8_gives_hourly_means_within_a_kelvin(model, small):
    errors = quarter_hours(small, 7) - quarter_hours(model, 7)
    assert abs(errors[: len(errors) // 4 * 4].reshape(-1, 4, 4).mean(axis=1)).max() < 1.0
    assert_safe(small)


@pytest.mark.slow
@pytest.mark.parametrize("pipes", [1, 3])
def test_default_order_gives_quarter_hours_within_half_a_kelvin(pipes):
    model = Storage(pipes=pipes).discretize(16, 24)
    small = model.reduce(velocities=RANGE)
    assert small.order == 20
    assert abs(quarter_hours(small, 7) - quarter_hours(model, 7)).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("ignore:After .* is far outside")  # two states cannot be accurate
def test_random_storage_is_safe(seed):
    model, velocities = random_storage(seed)
    for order in [2 + seed % 12] + [40 - seed] * (seed % 10 == 0):
        assert_safe(model.reduce(order, velocities=velocities))


@pytest.mark.slow
def test_insulated_storage_keeps_its_heat():
    small = Storage(heat_transfer=0).discretize(4, 8).reduce(4, velocities=RANGE)
    assert_safe(small)
    assert not small.simulate(PLAN).energy["bottom"].any()


def test_fields_follow_the_full_model(model, small):
    runs = [each.simulate(PLAN, fields_at=[36000]) for each in (model, small)]
    assert abs(runs[0].fields[36000] - runs[1].fields[36000]).mean() < 0.3


def test_derivatives_match_differences(model):
    large, _ = intermediate.project(model._dynamics.grid.operators, *RANGE)
    small, modes = large.projected(np.eye(large.order - 1, 4)), plans.modes_for(0.05)
    exact = plans.Propagators.of(small, modes, small.C)
    plan, rng = plans.random_plan(small, modes, exact, 2), np.random.default_rng(3)
    R, change, shift = (
        rng.normal(size=(2, 4, 4)),
        *(rng.normal(size=s) for s in [(2, 4, 4), (5, 4)]),
    )

    def outputs(h):
        mixing = small.mixing + h * R @ change @ R.swapaxes(1, 2)
        moved = dataclasses.replace(small, mixing=mixing, vectors=small.vectors + h * shift)
        exact = plans.Propagators.of(moved, modes, moved.C)
        return exact.outputs(plan, exact.starts(plan))

    expected = (outputs(1e-7) - outputs(-1e-7)) / 2e-7
    found = sensitivity.jacobian(small, R, plan, exact) @ np.append(change, shift)
    assert la.norm(found - expected) < 1e-3 * la.norm(expected)


@pytest.mark.slow
def test_result_does_not_depend_on_earlier_calls(model, small):
    again = pickle.loads(pickle.dumps(model)).reduce(3, velocities=list(RANGE))
    assert_array_equal(again.system().A, model.reduce(3, velocities=RANGE).system().A)


def test_range_is_widened_to_the_storages_own_velocity():
    model = Storage().discretize(2, 6)
    assert model.reduce(1, velocities=(0.02, 0.05)).velocities == (0.01, 0.05)
    assert model.reduce(1, velocities=RANGE).velocities == RANGE
    with pytest.raises(lrbt.InputError, match="at most 21"):
        model.reduce(22, velocities=RANGE)


@pytest.mark.parametrize("velocities", [0.1, (0.1, 0.005), (-1, 0.1), (0.1, np.inf), (1, 2, 3)])
def test_wrong_range_is_refused(model, velocities):
    with pytest.raises(lrbt.InputError, match="velocities"):
        model.reduce(4, velocities=velocities)


def test_only_the_full_conservative_model_is_reduced(small):
    with pytest.raises(lrbt.InputError, match='scheme="conservative"'):
        Storage().discretize(8, 14, scheme="paper").reduce(4, velocities=RANGE)
    with pytest.raises(lrbt.InputError, match="full model"):
        small.reduce(4, velocities=RANGE)


def test_saved_model_gives_the_same_run(small, tmp_path):
    small.save(tmp_path / "small.npz")
    loaded = geothermal.load(tmp_path / "small.npz")
    assert loaded.velocities == RANGE
    before, after = (each.simulate(PLAN, fields_at=3600) for each in (small, loaded))
    assert_array_equal(after.fields[3600], before.fields[3600])
    assert_array_equal(after.outputs["outlet"], before.outputs["outlet"])


def test_file_of_version_2_still_runs():
    loaded = geothermal.load(VERSION_2)
    assert (loaded.storage, loaded.velocities) == (Storage(pipes=(0.4,)), RANGE)
    model = loaded.storage.discretize(4, 8)
    assert max(largest_errors(model.simulate(PLAN), loaded.simulate(PLAN)).values()) < 1.0
    assert abs(quarter_hours(loaded, 7) - quarter_hours(model, 7)).max() < 0.5


@pytest.mark.parametrize(
    "change", [{"A_flow": np.eye(2)}, {"velocities": [0.1, 0.2]}, {"velocities": 0.1}]
)
def test_damaged_file_is_named(tmp_path, change):
    with np.load(VERSION_2) as arrays:
        np.savez(tmp_path / "model.npz", **(dict(arrays) | change))
    with pytest.raises(lrbt.InputError, match=f"damaged.*{next(iter(change))}"):
        geothermal.load(tmp_path / "model.npz")


@pytest.mark.slow
def test_range_may_start_at_zero():
    assert_safe(Storage().discretize(2, 6).reduce(6, velocities=(0, 0.1)))
