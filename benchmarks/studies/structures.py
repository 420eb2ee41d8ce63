"""Structures, beside the same ones in first-order form."""

from dataclasses import replace

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, COMPLEX_FACTORIZATION, PLAIN, STRUCTURE

#: Of cantilever(40), from a separate implementation.
_HSV = (1.55303284e-5, 1.52062226e-5, 6.3083003e-7)


def structures(bench: Bench) -> str:
    """A damped cantilever as a whole, and a lightly damped one in a band."""
    whole = models.cantilever(40, (20, 2e-6))
    results = bench.race(whole, (STRUCTURE, BASELINE, "pyMOR"), slow=("pyMOR",))
    rows, ours = report.race_rows(whole, results, None), results[STRUCTURE]
    targets = [
        report.speed_target(whole, results | {PLAIN: ours}, rival, least)
        for rival, least in ((BASELINE, 15), ("pyMOR", None))
    ]
    off = max(abs(value - true) for value, true in zip(ours.hsv, _HSV, strict=False)) / _HSV[0]
    targets.append(
        (whole.name, "σ₁ to σ₃", f"{off:.0e}·σ₁ off", "1e-8", report.verdict(off < 1e-8))
    )

    light = replace(models.cantilever(28, (20, 2e-8)), options={"band": (0, 1e5)})
    results = bench.race(light, (STRUCTURE, COMPLEX_FACTORIZATION))
    rows += report.race_rows(light, results, None)
    cost = results[STRUCTURE].seconds / results[COMPLEX_FACTORIZATION].seconds
    quantity = "time for a band, in complex factorizations"
    targets.append((light.name, quantity, f"{cost:.0f}", "at most 25", report.verdict(cost <= 25)))
    return f"{report.table(report.RACE, rows)}\n\n{report.table(report.TARGETS, targets)}"
