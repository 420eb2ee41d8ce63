"""ADI's ways of choosing its shifts, and projection, on the storage."""

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import ADI

_SOLVERS = (ADI, "ADI, projection", "ADI, Penzl", "ADI, Wachspress", "Krylov")


def strategies(bench: Bench) -> report.Findings:
    """ADI with each kind of shifts, and projection, against a more accurate run of ADI."""
    rows = []
    for cells in (31, 100):
        solvers = "reference", *_SOLVERS
        results = bench.race(models.storage(cells), solvers, loaded=True, residual=True)
        n, reference = report.states(results.values()), results.pop("reference")
        for solver, result in results.items():
            costs = report.seconds(result), report.memory(result)
            residual = "" if result.absent else f"{result.residual:.0e}"
            rows.append((n, solver, *costs, residual, report.hankel_error(result, reference)))
    header = ("n", "method", "time", "peak memory", "residual", "Hankel error")
    return report.Findings(report.table(header, rows))
