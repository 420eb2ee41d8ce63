"""No system has become slower than in an earlier lrbt."""

import os

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, PLAIN
from benchmarks.runner import Result

_MOST_TIME = 1.1
#: Each family at its default size and at a larger one, since the paths differ.
_GALLERY = (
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
)


def every_system(bench: Bench) -> str:
    """The gallery and every public system that loads, beside the baseline."""
    if not bench.interpreters.get(BASELINE):
        return "Skipped without `--baseline`."
    public, note = [], f"The public systems are skipped without `{models.DATA}`."
    if models.DATA in os.environ:
        public, refused = models.all_public()
        note = f"Files that the baseline does not load: {', '.join(refused) or 'none'}."
    rows, unreduced = [], []
    for model in (*_GALLERY, *public):
        ours, theirs = bench.race(model, (PLAIN, BASELINE)).values()
        if theirs.absent:
            unreduced.append(model.name)
            continue
        times = report.seconds(theirs), report.seconds(ours)
        n, difference = report.states([ours, theirs]), report.hankel_error(ours, theirs)
        rows.append((model.name, n, *times, difference, *_judged(ours, theirs)))
    header = (
        "system",
        "n",
        BASELINE,
        PLAIN,
        "from the baseline",
        "time ratio",
        "target",
        "verdict",
    )
    if unreduced:
        note += f" Systems that the baseline does not reduce: {', '.join(unreduced)}."
    return f"{report.table(header, rows)}\n\n{note}"


def _judged(ours: Result, theirs: Result) -> report.Row:
    target = f"at most {_MOST_TIME:.2f}"
    if ours.absent:
        return "", target, report.verdict(False)
    ratio = ours.seconds / theirs.seconds
    return f"{ratio:.2f}", target, report.verdict(ratio <= _MOST_TIME)
