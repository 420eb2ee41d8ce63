"""The time to simulate the default storage: ``pytest benchmarks/test_simulation.py``."""

import numpy as np
import pytest

from lrbt.geothermal import Period, Schedule, Storage


@pytest.fixture(scope="module")
def models():
    full = Storage().discretize()
    return {"full": full, "order 25": full.reduce(order=25)}


@pytest.mark.benchmark(group="the 72 h plan, sampled every minute")
@pytest.mark.parametrize(("name", "rounds"), [("full", 3), ("order 25", 100)])
def test_72_hours(benchmark, models, name, rounds):
    run = benchmark.pedantic(models[name].simulate, [Schedule.paper()], rounds=rounds)
    assert run.outputs["medium"][-1] == pytest.approx(12.525, abs=0.1)


@pytest.mark.benchmark(group="a year of hourly periods, at order 25")
@pytest.mark.parametrize("interval", [60, 3600])
def test_a_year(benchmark, models, interval):
    modes = np.random.default_rng(0).choice(["charge", "discharge", "wait"], 365 * 24)
    year = Schedule(Period(str(mode), hours=1) for mode in modes)
    simulate = models["order 25"].simulate
    run = benchmark.pedantic(simulate, [year], {"interval": interval}, rounds=3)
    assert 5 < run.outputs["medium"].min() < run.outputs["medium"].max() < 40
