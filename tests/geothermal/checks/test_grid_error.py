"""The estimate of the grid's error against far finer grids, and the advice on grids."""

import re

import pytest

from lrbt.cli import main
from lrbt.geothermal import Period, Schedule, Storage
from lrbt.geothermal.checks import grid_error, sizing
from lrbt.geothermal.checks.comparison import largest_errors
from lrbt.geothermal.checks.hardest import hardest_part

PLAN = Schedule([Period("charge", hours=4), Period("wait", hours=2)])


def estimated(model, plan=PLAN):
    run = model.simulate(plan)
    return run, grid_error.estimate(model, plan, run, waiting="rest", interval=60)


@pytest.mark.parametrize("scheme", ["conservative", "paper"])
def test_estimate_is_within_a_factor_of_two(scheme):
    storage = Storage(velocity=0.003)
    run, error = estimated(storage.discretize(16, 24, scheme=scheme))
    for part, cells in ((error.in_x, (256, 24)), (error.in_y, (16, 4000))):
        fine = storage.discretize(*cells, scheme=scheme).simulate(PLAN)
        true = largest_errors(fine, run)
        for name in ("medium", "fluid", "outlet"):
            assert 0.5 < part.kelvin[name] / true[name] < 2
        assert 0.5 < part.heat / abs(fine.energy["pipe"] - run.energy["pipe"]).max() < 2


@pytest.mark.slow
def test_better_grid_is_good_enough():
    storage = Storage(width=30, height=6, pipes=2, pipe_diameter=0.032)
    _, error = estimated(storage.discretize(8, 20))
    assert error.share(error.total) > 0.1
    _, error = estimated(storage.discretize(*error.better))
    assert error.share(error.total) < 0.03


@pytest.mark.parametrize("before", [12, 20])
def test_the_estimate_covers_a_hard_charge_after_a_long_wait(before):
    storage = Storage(initial_temperature=15)  # as the ground, so that waiting changes nothing
    model, charge = storage.discretize(4, 8), Schedule([Period("charge", hours=1, inlet=70)])
    plan = Schedule([Period("wait", hours=0.25)]) * before + charge
    (_, late), (_, alone) = estimated(model, plan), estimated(model, charge)
    assert late.seconds == plan.times[-1]
    assert late.total.kelvin["outlet"] == pytest.approx(alone.total.kelvin["outlet"], rel=0.02)
    assert late.total.kelvin["outlet"] > 4


@pytest.mark.parametrize(("seconds", "rows"), [(3600, 24), (60, 360), (20, 1080)])
@pytest.mark.slow
def test_the_check_takes_the_hardest_six_hours_or_more(seconds, rows):
    calm, hard = (Period("charge", hours=seconds / 3600, inlet=inlet) for inlet in (11, 60))
    plan = Schedule([calm] * 2 * rows + [hard] * rows + [Period("wait", hours=calm.hours)] * 9)
    part = hardest_part(plan, Storage().discretize(2, 4).simulate(plan, interval=1e6), 24)
    assert (part.begin, part.end) == (2 * rows * seconds, 3 * rows * seconds)
    assert part.schedule.times[-1] == pytest.approx(rows * seconds)
    assert {period.inlet for period in part.schedule.periods} == {60}
    assert len(part.schedule.periods) <= 48


def test_default_command_prints_the_grids_error(default_job):
    assert re.search(r"outlet +1\.0\d K +1\.2\d K", default_job.out)


@pytest.mark.filterwarnings("always::lrbt.LrbtWarning")
def test_poor_grid_draws_a_warning(capsys):
    assert main(["geothermal", "--grid", "6x8"]) == 0
    assert re.search(r"heat is about \d+% off. Try --grid \d+x\d+", capsys.readouterr().err)


@pytest.mark.parametrize("grid", ["1x1", "10x20", "999999x999999", "2x99999999999"])
def test_refused_grid_names_one_that_works(capsys, grid):
    assert main(["geothermal", "--pipes", "10", "--grid", grid]) == 1
    nx, ny = map(int, re.findall(r"Try --grid (\d+)x(\d+)", capsys.readouterr().err)[0])
    assert sizing.workable(Storage(pipes=10), nx, ny, "conservative") == (nx, ny)
    if ny < 1000:
        assert Storage(pipes=10).discretize(nx, ny).order == (nx + 1) * (ny + 1)
