import dataclasses
import pickle

import pytest

from lrbt import InputError, geothermal
from lrbt.geothermal import Period, Schedule, Storage

DAY = Schedule([Period("charge", hours=24)])


def assert_continues(model, run):
    later = model.simulate(Schedule([Period("wait", hours=1)]), start=run, interval=3600)
    for name, y in run.outputs.items():
        assert later.outputs[name][0] == pytest.approx(y[-1], abs=1e-6)


@pytest.fixture(scope="module")
def small():
    return Storage().discretize(30, 30).reduce(30)


@pytest.mark.parametrize("scheme", ["conservative", "paper"])
def test_full_model_continues_with_other_parameters(scheme):
    run = Storage().discretize(6, 10, scheme=scheme).simulate(DAY)
    for change in ({"velocity": 0.02}, {"initial_temperature": 25}, {"medium_density": 1500}):
        assert_continues(Storage(**change).discretize(6, 10, scheme=scheme), run)


def test_another_grid_of_as_many_states_is_refused():
    run = Storage().discretize(6, 10).simulate(DAY)
    for other in (Storage().discretize(10, 6), Storage(pipes=[0.3]).discretize(6, 10)):
        with pytest.raises(InputError, match="another grid"):
            other.simulate(DAY, start=run)


@pytest.mark.parametrize("change", [{"velocity": 0.02}, {"initial_temperature": 25}])
def test_run_of_another_reduced_model_is_refused(small, change):
    run = pickle.loads(pickle.dumps(small.simulate(DAY)))
    with pytest.raises(InputError, match="run of another model"):
        Storage(**change).discretize(30, 30).reduce(30).simulate(DAY, start=run)


def test_same_basis_continues(small, tmp_path):
    run = pickle.loads(pickle.dumps(small.simulate(DAY)))
    for fields in (True, False):
        small.save(tmp_path / "small.npz", fields=fields)
        assert_continues(geothermal.load(tmp_path / "small.npz"), run)
    assert_continues(Storage(charge_temperature=60).discretize(30, 30).reduce(30), run)


def test_bare_state_below_absolute_zero_is_refused(small):
    with pytest.raises(InputError, match="no state of this model"):
        small.simulate(DAY, start=-100 * small.simulate(DAY).state)


def test_run_that_is_built_by_hand_has_totals_and_is_continued():
    model = Storage().discretize(4, 6)
    run = model.simulate(DAY)
    built = geothermal.Run(run.t, run.outputs, run.inlet, run.energy, run.fields, run.state)
    assert built.totals.charged == run.totals.charged
    assert built.power[-1] == pytest.approx(run.power[-1], rel=1e-2)
    assert_continues(model, built)
    assert not dataclasses.replace(run, state=0 * run.state).state.any()
