"""No system has become slower than in an earlier lrbt."""

import os

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, PLAIN
from benchmarks.runner import Result
from benchmarks.tiny import sized

#: Noise does not explain a time ratio above this.
_CLEAR_MISS = 1.4


def _own_models() -> list[models.Model]:
    """Each family of the gallery at its default size and a larger one, since the paths differ."""
    return [
        models.storage(100),
        models.storage(300),
        models.chip(45),
        models.gallery("heat", 32),
        models.gallery("heat", 150),
        models.gallery("heat", 20, dimensions=3),
        models.gallery("convection_diffusion", 32),
        models.gallery("convection_diffusion", 150),
        models.gallery("convection_diffusion", 20, dimensions=3),
        models.gallery("penzl", 1006),
        models.gallery("penzl", 20006),
        models.gallery("mass_spring_chain", 100),
        models.gallery("mass_spring_chain", 400),
    ]


def every_system(bench: Bench) -> report.Findings:
    """The storage, a chip, the gallery and the public systems, beside the baseline."""
    # lrbt rightly refuses some of the public systems, which `--tiny` would take for a failure.
    public = sized(models.all_public(), [models.rail()]) if models.DATA in os.environ else []
    rows = []
    for model in (*_own_models(), *public):
        results = bench.race(model, (PLAIN, BASELINE), is_settled=_is_settled)
        ours, theirs = results.values()
        times = report.seconds(theirs), report.seconds(ours)
        n, difference = report.states([ours, theirs]), report.hankel_error(ours, theirs)
        _, _, ratio, _, verdict = report.no_slower(model.name, results)
        if ours.absent and not theirs.absent:
            verdict = report.verdict(False)
        rows.append((model.name, n, *times, difference, ratio, verdict))
    target = f"at most {report.MOST_TIME}"
    header = ("system", "n", BASELINE, PLAIN, "from the baseline", "time ratio", target)
    note = "" if public else f"\n\nThe public systems are skipped without `{models.DATA}`."
    return report.Findings(targets=report.table(header, rows) + note)


def _is_settled(results: dict[str, Result]) -> bool:
    """Noise only ever adds time, so a narrow miss gets more turns, of both solvers alike."""
    ratio = report.time_ratio(results[PLAIN], results[BASELINE])
    return ratio is None or not report.MOST_TIME < ratio < _CLEAR_MISS
