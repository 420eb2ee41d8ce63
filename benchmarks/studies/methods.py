"""Every method on the storage, over growing n."""

from benchmarks import models, report
from benchmarks.bench import Bench

_SPARSE = ("ADI", "ADI, projection", "ADI, Penzl", "ADI, Wachspress", "Krylov")
_DENSE = ("Bartels–Stewart", "sign")
_ALL = (*_SPARSE, *_DENSE, "SciPy")
_QUICK = {
    (15, 15): _ALL,
    (31, 31): _ALL,
    (19, 100): (*_SPARSE, *_DENSE),
    (100, 100): _SPARSE,
}
_FULL = _QUICK | {(19, 100): _ALL, (100, 100): (*_SPARSE, *_DENSE)}


def quick(bench: Bench) -> report.Findings:
    """Every method over growing n."""
    return _compare(bench, _QUICK)


def full(bench: Bench) -> report.Findings:
    """The same, with the dense paths up to n = 10,201."""
    return _compare(bench, _FULL)


def _compare(bench: Bench, grids: dict[tuple[int, int], tuple[str, ...]]) -> report.Findings:
    rows, curves = [], {solver: [] for solver in _ALL}
    for cells, solvers in grids.items():
        results = bench.race(models.storage(*cells), ("reference", *solvers), residual=True)
        n, reference = report.states(results.values()), results.pop("reference")
        for solver, result in results.items():
            costs = report.seconds(result), report.memory(result)
            residual = "" if result.absent else f"{result.residual:.0e}"
            rows.append((n, solver, *costs, residual, report.hankel_error(result, reference)))
            curves[solver].append(result)
    report.draw(curves, bench.results / "methods.png")
    header = ("n", "method", "time", "peak memory", "residual", "Hankel error")
    return report.Findings(report.table(header, rows))
