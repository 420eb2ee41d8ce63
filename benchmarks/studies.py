"""The studies. Each measures its cases and returns Markdown."""

import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.case import Result

Measure = Callable[..., Result]

_ADI = ("ADI", "ADI, projection", "ADI, Penzl", "ADI, Wachspress")
_DENSE = ("Bartels–Stewart", "sign")
_ALL = (*_ADI, *_DENSE, "SciPy", "pyMOR")
_QUICK = {
    "15x15": _ALL,
    "31x31": _ALL,
    "19x100": (*_ADI, *_DENSE, "pyMOR"),
    "100x100": (*_ADI, "pyMOR"),
}
_FULL = _QUICK | {"19x100": _ALL, "100x100": (*_ADI, *_DENSE, "pyMOR")}
_RAIL = "rail/rail_20209.mat"
_COLUMNS = ("time", "peak memory", "residual", "Hankel error")


def methods(measure: Measure, plot: Path, *, full: bool) -> str:
    """Every method on the storage, over growing n."""
    rows, curves = [], {solver: [] for solver in _ALL}
    for grid, solvers in (_FULL if full else _QUICK).items():
        reference = measure(f"storage:{grid}", "reference", 0)
        for solver in solvers:
            result = measure(f"storage:{grid}", solver)
            rows.append((f"{result.order:,}", solver, *_cells(result, reference)))
            curves[solver] += [] if result.failure else [result]
    _draw(curves, plot)
    return _table(("n", "method", *_COLUMNS), rows)


def peer(measure: Measure) -> str:
    """lrbt on its defaults beside pyMOR."""
    cases = {"storage:100x100": ["lrbt"], "storage:300x300": ["lrbt"]}
    if "LRBT_BENCHMARK_DATA" in os.environ:
        cases[_RAIL] = ["lrbt", "SuperLU"]
    rows = []
    for system, solvers in cases.items():
        reference, theirs = measure(system, "reference", 0), measure(system, "pyMOR", 25)
        name = "rail_20209" if system == _RAIL else "storage"
        rows.append((name, f"{theirs.order:,}", "pyMOR", *_cells(theirs, reference), ""))
        for solver in solvers:
            ours = measure(system, solver, 25)
            label = "lrbt" if solver == "lrbt" else f"lrbt, {solver}"
            ratio = f"**{theirs.seconds / ours.seconds:.1f}×**"
            rows.append(("", "", label, *_cells(ours, reference), ratio))
    return _table(("system", "n", "solver", *_COLUMNS, "speed-up"), rows)


def growth(measure: Measure) -> str:
    """The storage up to a million states."""
    costs, values, results = [], [], []
    for cells in (100, 316, 1000):
        result = measure(f"storage:{cells}x{cells}", "lrbt")
        unit = measure(f"storage:{cells}x{cells}", "factorization").seconds
        n, multiple = f"{result.order:,}", f"{result.seconds / unit:.0f}"
        costs.append((n, *_cells(result, result)[:3], _seconds(unit), multiple))
        change = (
            f"{abs(np.subtract(result.hsv[:5], results[-1].hsv[:5])).max():.4f}" if results else ""
        )
        values.append((n, *(f"{value:.6f}" for value in result.hsv[:5]), change))
        results.append(result)
    header = ("n", *_COLUMNS[:3], "one factorization", "time in factorizations")
    sigmas = ("n", "σ₁", "σ₂", "σ₃", "σ₄", "σ₅", "largest change")
    return f"{_table(header, costs)}\n\n{_table(sigmas, values)}"


def mpi(measure: Measure) -> str:
    """MUMPS on one and two ranks beside SuperLU, for convection and diffusion in a cube."""
    system = "cube:36"
    results = {
        "SuperLU, two threads": measure(system, "SuperLU", 0),
        "MUMPS, one rank": measure(system, "MUMPS", 0, 1),
        "MUMPS, two ranks": measure(system, "MUMPS", 0, 2),
    }
    first = next(iter(results.values()))
    rows = [(f"{r.order:,}", name, *_cells(r, first)) for name, r in results.items()]
    return _table(("n", "solver", "time", "peak of each rank", "residual", "from SuperLU"), rows)


def _difference(result: Result, reference: Result) -> float:
    pairs = itertools.zip_longest(result.hsv, reference.hsv, fillvalue=0.0)
    return max(abs(ours - true) for ours, true in pairs) / reference.hsv[0]


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def _cells(result: Result, reference: Result) -> list[str]:
    if result.failure:
        return [result.failure, "", "", ""]
    return [
        _seconds(result.seconds),
        " + ".join(f"{peak:.2f} GB" for peak in result.gigabytes),
        f"{result.residual:.0e}",
        "" if result is reference else f"{_difference(result, reference):.0e}",
    ]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _draw(curves: dict[str, list[Result]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for solver, results in curves.items():
        n, seconds, peak = np.reshape(
            [(r.order, r.seconds, *r.gigabytes) for r in results], (-1, 3)
        ).T
        style = "o-" if solver in _ADI else "s-" if solver in _DENSE else "^--"
        left.loglog(n, seconds, style, markersize=4, label=solver)
        right.loglog(n, peak, style, markersize=4)
    left.set(xlabel="states", ylabel="time in s")
    right.set(xlabel="states", ylabel="peak memory in GB")
    for ax in (left, right):
        ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)
