"""``lrbt simulate --inputs`` on long power traces, reading and writing included."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lrbt
from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.tiny import sized

_ORDER, _PORTS = 40, 4
_ROWS = (100_000, 1_000_000)
#: The targets: the seconds for a million rows, and the growth for ten times the rows.
_SECONDS, _GROWTH = 10, 12
#: Each case's model, whether its steps are even, and its further flags.
_CASES = {
    "even steps, held": ("plain", True, ()),
    "even steps, interpolated": ("plain", True, ("--between", "interpolate")),
    "uneven steps, held": ("plain", False, ()),
    "uneven steps, interpolated": ("plain", False, ("--between", "interpolate")),
    "a parameter that switches 100 times": ("family", True, ()),
}


def speed(_: Bench) -> report.Findings:
    """A million rows through a model of order 40, from CSV to CSV and a plot."""
    rows, targets, counts = [], [], sized(_ROWS, (100, 1000))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_models(folder)
        for is_even in (True, False):
            for count in counts:
                _write_trace(folder / f"{is_even}{count}.csv", count, is_even)
        for case, (model, is_even, flags) in _CASES.items():
            skip = ("--skip", "fan") if model == "plain" else ()
            short, long = (
                _seconds(folder, f"{model}.npz", "--inputs", f"{is_even}{n}.csv", *flags, *skip)
                for n in counts
            )
            rows.append((case, f"{short:.1f} s", f"{long:.1f} s"))
            targets.append(report.at_most(case, "seconds for a million rows", long, _SECONDS))
            targets.append(
                report.at_most("", "growth for ten times the rows", long / short, _GROWTH)
            )
    figures = report.table(("trace", *(f"{n:,} rows" for n in counts)), rows)
    return report.Findings(figures, report.targets(targets))


def _write_models(folder: Path) -> None:
    """Passive models with rates from 0.01 to 1,000 per second, in states that are all coupled."""
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((_ORDER, _ORDER)))[0]
    A, B = -Q * np.geomspace(1e-2, 1e3, _ORDER) @ Q.T, rng.standard_normal((_ORDER, _PORTS))
    film = rng.standard_normal((_ORDER, _ORDER)) / _ORDER
    fan = lrbt.Parameter((1, 100), A=-film @ film.T)
    lrbt.save(folder / "plain.npz", lrbt.System(A, B, B.T))
    lrbt.save(folder / "family.npz", lrbt.ParametricSystem(A, B, B.T, parameters={"fan": fan}))


def _write_trace(path: Path, count: int, is_even: bool) -> None:
    rng = np.random.default_rng(0)
    t = 0.01 * (np.arange(count) + (not is_even) * rng.uniform(0, 0.9, count))
    fan = np.repeat(rng.uniform(1, 100, 100), count // 100)
    table = np.column_stack([t, rng.uniform(0, 50, (count, _PORTS)), fan])
    header = ",".join(["time [s]", *(f"u{k + 1} [W]" for k in range(_PORTS)), "fan"])
    formats = ["%.7f"] + ["%.3f"] * (_PORTS + 1)
    np.savetxt(path, table, formats, ",", header=header, comments="")


def _seconds(folder: Path, *arguments: str) -> float:
    """The command's processor time, from the start of Python on."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "lrbt", "simulate", *arguments, "--out", "run"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
