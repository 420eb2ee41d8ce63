"""The storage as it is operated: a year of real loads, and the command on a season's log."""

import dataclasses
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.tiny import TINY_GRID, sized
from lrbt.geothermal import Model, Schedule, Storage

_VELOCITIES = (0.005, 0.1)
#: The first hour of July, and the hours from there that the full model runs.
_JULY, _EXCERPT = 181 * 24, 48
_QUARTERS = 180 * 96
_LOGS = {
    "inlets at one flow": ("usual", "inlet"),
    "inlets, each at a new flow": ("flow", "inlet"),
    "powers, each at a new flow": ("flow", "power"),
}


def speed(bench: Bench) -> report.Findings:
    """The small model against the full one, and long plans against the default command."""
    cases = [*_year(), *_commands()]
    figures = report.table(("case", "time", "against"), (row for row, _ in cases))
    return report.Findings(figures, report.targets(target for _, target in cases))


def _year() -> list[tuple[report.Row, report.Row]]:
    path = Path(os.environ.get("LRBT_BENCHMARK_DATA", ""), "loads", "hourly_profile.csv")
    if not path.exists():
        return []
    rng, model = np.random.default_rng(0), Storage().discretize(*sized((), (8, 16)))
    year = Schedule(
        dataclasses.replace(period, velocity=rng.uniform(*_VELOCITIES)) if period.power else period
        for period in Schedule.read(path, step=1, scale=2).periods
    )
    excerpt = year.excerpt(after=_JULY, hours=_EXCERPT)
    small = _seconds(model.reduce(20, velocities=_VELOCITIES), sized(year, excerpt))
    full = _seconds(model, excerpt) * len(year.periods) / _EXCERPT
    name = "a year at order 20"
    row = name, f"{small:.1f} s", f"the full model, {full:.0f} s"
    return [(row, report.at_least(name, "speed-up over the full model", full / small, 100))]


def _seconds(model: Model, schedule: Schedule) -> float:
    start = time.process_time()
    model.simulate(schedule)
    return time.process_time() - start


def _commands() -> list[tuple[report.Row, report.Row]]:
    rng, quarters = np.random.default_rng(0), sized(_QUARTERS, 96)
    daily = np.sin(2 * np.pi * np.arange(quarters) / 96)
    is_on = abs(daily) > 0.3
    columns = {
        "usual": is_on * Storage().flow,
        "flow": is_on * rng.uniform(0.4, 5, quarters),
        "inlet": 22 + 15 * daily + rng.normal(0, 1, quarters),
        "power": is_on * (2500 * daily + rng.normal(0, 200, quarters)),
    }
    default, rows = _command(), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, (flow, drive) in _LOGS.items():
            table = np.column_stack([columns[flow], columns[drive]])
            np.savetxt(path, table, "%.4f", ",", header=f"flow,{drive}", comments="")
            took = _command("--schedule", str(path), "--step", "0.25")
            row = name, f"{took:.1f} s", f"the default plan, {default:.1f} s"
            rows.append((row, report.at_most(name, "time over the default's", took / default, 4)))
    return rows


def _command(*flags: str) -> float:
    """The processor time of ``lrbt geothermal``, at the better of two tries."""
    command, times = [sys.executable, "-m", "lrbt", "geothermal", *flags], []
    command += sized((), TINY_GRID)
    for _ in range(sized(2, 1)):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)
