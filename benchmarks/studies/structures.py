"""Structures: masses, springs and dampers."""

from dataclasses import replace

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import COMPLEX_FACTORIZATION, STRUCTURE
from benchmarks.runner import Result

#: Of cantilever(40), from a separate implementation.
_HSV = (1.55303284e-5, 1.52062226e-5, 6.3083003e-7)


def structures(bench: Bench) -> report.Findings:
    """A damped cantilever as a whole, and a lightly damped one in a band."""
    whole = models.cantilever(40, (20, 2e-6))
    light = replace(models.cantilever(28, (20, 2e-8)), options={"band": (0, 1e5)})
    ours = bench.race(whole, [STRUCTURE])[STRUCTURE]
    in_band, unit = bench.race(light, (STRUCTURE, COMPLEX_FACTORIZATION)).values()
    rows = [
        (model.name, report.states([run]), band, report.seconds(run), report.memory(run))
        for model, band, run in ((whole, "all", ours), (light, "0 to 100,000 rad/s", in_band))
    ]
    off = report.hankel_difference(replace(ours, hsv=ours.hsv[:3]), Result(hsv=list(_HSV)))
    cost = report.time_ratio(in_band, unit)
    targets = [
        report.at_most(whole.name, "error of σ₁ to σ₃, over σ₁", off, 1e-8),
        report.at_most(light.name, "time in complex factorizations", cost, 25),
    ]
    header = ("system", "n", "frequencies", "time", "peak memory")
    return report.Findings(report.table(header, rows), report.targets(targets))
