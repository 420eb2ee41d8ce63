"""Large models: solids, and the storage up to a million states."""

import numpy as np

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, FACTORIZATION, PLAIN
from benchmarks.runner import Result

_CHIP_45_HSV = (11.8403585, 4.9451057, 0.4932421)
#: The default tol times σ₁, and half of the last digit above.
_CHIP_45_SLACK = 1e-8 * _CHIP_45_HSV[0] + 5e-8
_AGAINST_BASELINE = (*report.RACE[:-1], "from the baseline")


def solids(bench: Bench) -> str:
    """Three-dimensional meshes on a plain install, beside the baseline."""
    chip, fine_chip = models.chip(45), models.chip(64)
    cube = models.gallery("convection_diffusion", 36, dimensions=3)
    on_chip = bench.race(chip, (PLAIN, BASELINE), slow=[BASELINE])
    on_fine_chip = bench.race(fine_chip, [PLAIN])
    on_cube = bench.race(cube, (PLAIN, BASELINE))
    rows = [
        *report.race_rows(chip, on_chip, on_chip[BASELINE]),
        *report.race_rows(fine_chip, on_fine_chip, None),
        *report.race_rows(cube, on_cube, on_cube[BASELINE]),
    ]
    targets = [
        report.speed_target(chip, on_chip, BASELINE, 20),
        _values_target(chip, on_chip[PLAIN]),
        report.memory_target(fine_chip, on_fine_chip[PLAIN], 5),
        report.speed_target(cube, on_cube, BASELINE, 3),
    ]
    return f"{report.table(_AGAINST_BASELINE, rows)}\n\n{report.table(report.TARGETS, targets)}"


def million(bench: Bench) -> str:
    """The storage at n = 1,002,001, beside the baseline."""
    model = models.storage(1000)
    results = bench.race(model, (PLAIN, BASELINE))
    rows = report.race_rows(model, results, results[BASELINE])
    targets = [
        report.speed_target(model, results, BASELINE, 2),
        report.memory_target(model, results[PLAIN], 6),
    ]
    return f"{report.table(_AGAINST_BASELINE, rows)}\n\n{report.table(report.TARGETS, targets)}"


def growth(bench: Bench) -> str:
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
    return f"{report.table(header, costs)}\n\n{report.table(sigmas, values)}"


def _values_target(model: models.Model, result: Result) -> report.Row:
    leading = result.hsv[:3]
    met = not result.absent and np.allclose(leading, _CHIP_45_HSV, rtol=0, atol=_CHIP_45_SLACK)
    measured, known = (", ".join(f"{s:.7f}" for s in hsv) for hsv in (leading, _CHIP_45_HSV))
    return model.name, "σ₁ to σ₃", result.absent or measured, known, report.verdict(met)
