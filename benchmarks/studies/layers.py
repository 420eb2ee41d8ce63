"""The storage by its compressed layers: a route for this one model, not for plain matrices."""

import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict

import numpy as np

import lrbt
from benchmarks import report
from benchmarks.bench import ROOT, Bench, plain_environment
from benchmarks.contestants import BASELINE
from benchmarks.runner import ORDER, Outcome, Result, timed
from benchmarks.tiny import TINY_GRID, sized
from lrbt.geothermal import Schedule, Storage
from lrbt.geothermal.checks import grid_error
from lrbt.geothermal.checks.comparison import largest_errors

_MILLION_HSV = (0.67295323, 0.40153446, 0.28060017, 0.20292504, 0.17659591)
#: The default tol times σ₁, and half of the last digit above.
_SLACK = 1e-8 * _MILLION_HSV[0] + 5e-9
_PLAN, _KWH = Schedule.paper(), 3.6e6
_GRIDS = ((40, 40), (100, 100), (100, 1000), (400, 1000), (1000, 1000))
#: Storages, and grids on which their errors are worth estimating.
_STORAGES = {
    "default": ({}, 100, 100),
    "30 × 6 × 10 m, ten pipes": (
        {"width": 30, "height": 6, "depth": 10, "pipes": 10, "pipe_diameter": 0.032},
        40,
        40,
    ),
    "fast flow, three pipes": ({"pipes": 3, "velocity": 0.1}, 50, 60),
    "slow flow, insulating soil": ({"velocity": 0.002, "medium_conductivity": 0.5}, 60, 100),
    "20 × 3 m, two thick pipes": (
        {"width": 20, "height": 3, "pipes": 2, "pipe_diameter": 0.05, "heat_transfer": 2},
        40,
        100,
    ),
}
#: The true error is that against a grid so many times finer in x, or in y.
_FINER = 32, 100
#: How far the layers may be from the plain matrices.
_LIMITS = {
    "singular values' error over σ₁": 1e-8,
    "error over its bound": 1,
    "outputs' error in K": 0.002,
    "fields' error in K": 0.05,
}


def speed(bench: Bench) -> report.Findings:
    """A million and a hundred million states, and the default command beside the baseline."""
    million, hundred = (_best(bench, *_cells(1000, ny)) for ny in (1000, 100_000))
    names = "1000 × 1000", "1000 × 100,000"
    rows = [
        (name, report.states([run]), report.seconds(run), report.memory(run))
        for name, run in zip(names, (million, hundred), strict=True)
    ]
    off = abs(np.subtract(million.hsv[:5], _MILLION_HSV)).max()
    targets = [
        report.memory_target(names[0], million, 2.5),
        report.at_most(names[0], "error of σ₁ to σ₅", off, _SLACK),
        report.at_most(names[1], f"time over {names[0]}", report.time_ratio(hundred, million), 3),
        report.memory_target(names[1], hundred, 4),
        *_command(bench),
    ]
    figures = report.table(("cells", "n", "time", "peak memory"), rows)
    return report.Findings(figures, report.targets(targets))


def accuracy(_: Bench) -> report.Findings:
    """The layers against plain matrices, and a grid's estimated error against the true one."""
    errors = [
        _against_plain(Storage(pipes=pipes).discretize(*_cells(50, 600), scheme=scheme))
        for scheme, pipes in itertools.product(("conservative", "paper"), sized((1, 3, 10), (1,)))
    ]
    worst = dict(zip(_LIMITS, np.max(errors, axis=0), strict=True))
    ratios = [
        ratio
        for parameters, nx, ny in sized(_STORAGES.values(), [_STORAGES["default"]])
        for ratio in _estimate_over_truth(Storage(**parameters), *_cells(nx, ny))
    ]
    header = "on 50 × 600 cells, both schemes, 1, 3 and 10 pipes", "at most"
    figures = (
        f"{report.table(header, ((name, f'{error:.2g}') for name, error in worst.items()))}\n\n"
        f"On five storages, the grid's estimated error is {min(ratios):.2f} to {max(ratios):.2f} "
        "times the true one."
    )
    targets = [
        *(report.at_most("50 × 600", name, worst[name], most) for name, most in _LIMITS.items()),
        report.at_least("five storages", "grid's error, estimated over true", min(ratios), 0.5),
        report.at_most("five storages", "grid's error, estimated over true", max(ratios), 2),
    ]
    return report.Findings(figures, report.targets(targets))


def grid_errors(_: Bench) -> report.Findings:
    """The default storage's error on several grids, as docs/storage.md shows it."""
    rows = []
    for nx, ny in _GRIDS:
        error = _estimated(Storage().discretize(*_cells(nx, ny)))[1]
        parts = error.in_x, error.in_y
        kelvin = (f"{p.kelvin[name]:.2f} K" for name in ("medium", "outlet") for p in parts)
        rows.append((f"{nx} × {ny}", *kelvin, *(f"{p.heat / _KWH:.2f} kWh" for p in parts)))
    header = (f"{name}, from {n}" for name in ("medium", "outlet", "heat") for n in ("nx", "ny"))
    return report.Findings(report.table(("cells", *header), rows))


def _cells(nx: int, ny: int) -> tuple[int, int]:
    """A tiny grid keeps enough rows for the layers to be compressed."""
    return sized((nx, ny), (8, 600))


def _output(*command: str, cwd: object = ROOT) -> str:
    return subprocess.check_output(command, cwd=cwd, env=plain_environment(), text=True)


def _best(bench: Bench, nx: int, ny: int) -> Result:
    command = sys.executable, "-c", f"import {__name__} as study; study.print_timing({nx}, {ny})"
    turns = (Result(**json.loads(_output(*command))) for _ in range(bench.turns))
    return min(turns, key=lambda result: result.seconds)


def _command(bench: Bench) -> list[report.Row]:
    def best(python: str, cwd: object) -> tuple[float, str]:
        turns = []
        for _ in range(bench.turns):
            start = time.perf_counter()
            printed = _output(python, "-m", "lrbt", "geothermal", *sized((), TINY_GRID), cwd=cwd)
            turns.append((time.perf_counter() - start, printed))
        return min(turns)

    name, (ours, printed) = "`lrbt geothermal`", best(sys.executable, ROOT)
    estimate = float(re.findall(r"grid's error +([\d.]+) s", printed)[0])
    rows = [report.at_most(name, "share added by the estimate", estimate / (ours - estimate), 0.25)]
    if python := bench.interpreters.get(BASELINE):
        with tempfile.TemporaryDirectory() as elsewhere:
            theirs, _ = best(python, elsewhere)
        rows.append(
            report.at_most(name, "time over the baseline's", ours / theirs, report.MOST_TIME)
        )
    return rows


def _against_plain(model: lrbt.geothermal.Model) -> tuple[float, ...]:
    """The quantities of `_LIMITS`."""
    system, balancing = model.system(), model.balance()
    pairs = itertools.zip_longest(balancing.hsv, lrbt.balance(system, tol=1e-10).hsv, fillvalue=0)
    values = max(abs(ours - true) for ours, true in pairs) / balancing.hankel_norm
    s = 1j * np.append(0, np.geomspace(1e-6, 1, 13))
    G, share = system.transfer(s), 0.0
    for rom in map(balancing.truncate, (ORDER, balancing.rank)):
        error = np.linalg.norm(rom.transfer(s) - G, 2, axis=(1, 2)).max()
        share = max(share, error / rom.error_bound)
    # A state that the layers' profiles cannot hold makes the model run on the whole matrices.
    rough = 1e-12 * np.random.default_rng(0).standard_normal(model.order)
    times = 600, 4 * 3600, 37 * 3600
    ours, plain = (model.simulate(_PLAN, start=x, fields_at=times) for x in (None, rough))
    fields = max(abs(ours.fields[t] - plain.fields[t]).max() for t in times)
    return values, share, max(largest_errors(plain, ours).values()), fields


def _estimated(model: lrbt.geothermal.Model) -> tuple[lrbt.geothermal.Run, grid_error.GridError]:
    run = model.simulate(_PLAN)
    return run, grid_error.estimate(model, _PLAN, run, waiting="rest", interval=60)


def _estimate_over_truth(storage: Storage, nx: int, ny: int) -> list[float]:
    """For each output and the heat, in x and in y."""
    run, error = _estimated(storage.discretize(nx, ny))
    ratios, (in_x, in_y) = [], sized(_FINER, (2, 2))
    for part, cells in ((error.in_x, (in_x * nx, ny)), (error.in_y, (nx, in_y * ny))):
        fine = storage.discretize(*cells).simulate(_PLAN)
        ratios += [part.kelvin[name] / true for name, true in largest_errors(fine, run).items()]
        ratios.append(part.heat / abs(fine.energy["pipe"] - run.energy["pipe"]).max())
    return ratios


def print_timing(nx: int, ny: int) -> None:
    """One balancing, which `speed` runs in a process of its own."""

    def work() -> Outcome:
        balancing = Storage().discretize(nx, ny).balance()
        balancing.truncate(ORDER)
        return Outcome(lambda: balancing.hsv)

    result, _ = timed(work, (nx + 1) * (ny + 1), patience=0)
    print(json.dumps(asdict(result)))
