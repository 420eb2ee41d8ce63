"""The storage as plain matrices, up to a million states."""

import numpy as np

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, FACTORIZATION, PLAIN


def million(bench: Bench) -> report.Findings:
    """The storage at n = 1,002,001, beside the baseline."""
    model = models.storage(1000)
    results = bench.race(model, (PLAIN, BASELINE))
    rows = report.race_rows(model, results, results[BASELINE])
    targets = (
        report.no_slower(model.name, results),
        report.memory_target(model.name, results[PLAIN], 6),
    )
    return report.Findings(
        targets=f"{report.table(report.RACE, rows)}\n\n{report.targets(targets)}"
    )


def growth(bench: Bench) -> report.Findings:
    """The storage's cost and Hankel singular values, up to a million states."""
    costs, values, coarser = [], [], None
    for cells in (100, 316, 1000):
        result, unit = bench.race(models.storage(cells), (PLAIN, FACTORIZATION)).values()
        n, leading = report.states([result, unit]), result.hsv[:5]
        multiple = "" if result.absent or unit.absent else f"{result.seconds / unit.seconds:.0f}"
        time, peak = report.seconds(result), report.memory(result)
        costs.append((n, time, peak, report.seconds(unit), multiple))
        if leading:
            change = f"{abs(np.subtract(leading, coarser)).max():.4f}" if coarser else ""
            values.append((n, *(f"{value:.6f}" for value in leading), change))
        coarser = leading
    header = ("n", "time", "peak memory", "one factorization", "time in factorizations")
    sigmas = ("n", "σ₁", "σ₂", "σ₃", "σ₄", "σ₅", "largest change")
    return report.Findings(f"{report.table(header, costs)}\n\n{report.table(sigmas, values)}")
