"""Every method on the storage, over growing n."""

from pathlib import Path

import numpy as np

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.runner import Result

_SPARSE = ("ADI", "ADI, projection", "ADI, Penzl", "ADI, Wachspress", "Krylov")
_DENSE = ("Bartels–Stewart", "sign")
_ALL = (*_SPARSE, *_DENSE, "SciPy", "pyMOR")
_QUICK = {
    (15, 15): _ALL,
    (31, 31): _ALL,
    (19, 100): (*_SPARSE, *_DENSE, "pyMOR"),
    (100, 100): (*_SPARSE, "pyMOR"),
}
_FULL = _QUICK | {(19, 100): _ALL, (100, 100): (*_SPARSE, *_DENSE, "pyMOR")}


def quick(bench: Bench) -> str:
    """Every method over growing n."""
    return _compare(bench, _QUICK)


def full(bench: Bench) -> str:
    """The same, with the dense paths up to n = 10,201."""
    return _compare(bench, _FULL)


def _compare(bench: Bench, grids: dict[tuple[int, int], tuple[str, ...]]) -> str:
    rows, curves = [], {solver: [] for solver in _ALL}
    for cells, solvers in grids.items():
        results = bench.race(models.storage(*cells), ("reference", *solvers), residual=True)
        n, reference = report.states(results.values()), results.pop("reference")
        for solver, result in results.items():
            costs = report.seconds(result), report.memory(result)
            residual = "" if result.absent else f"{result.residual:.0e}"
            rows.append((n, solver, *costs, residual, report.hankel_error(result, reference)))
            curves[solver] += [] if result.absent else [result]
    _draw(curves, bench.images / "methods.png")
    return report.table(("n", "method", "time", "peak memory", "residual", "Hankel error"), rows)


def _draw(curves: dict[str, list[Result]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for solver, results in curves.items():
        n, seconds, peak = np.reshape(
            [(r.order, r.seconds, *r.gigabytes) for r in results], (-1, 3)
        ).T
        style = "o-" if solver in _SPARSE else "s-" if solver in _DENSE else "^--"
        left.loglog(n, seconds, style, markersize=4, label=solver)
        right.loglog(n, peak, style, markersize=4)
    left.set(xlabel="states", ylabel="time in s")
    right.set(xlabel="states", ylabel="peak memory in GB")
    for ax in (left, right):
        ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)
