"""The main job beside the baseline: once loaded, and from the start of Python."""

import os
import sys
from dataclasses import replace

from benchmarks import models, report, startup
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, PLAIN
from benchmarks.runner import Result
from benchmarks.tiny import sized

#: The repeats within one process go on for so many times as long as in other studies.
_LONGER = 10
#: A start is short and noisy, so each turn has so many.
_STARTS = 3
#: The most memory, and the most time for `import lrbt`, as shares of the baseline's.
_MEMORY, _IMPORT = 1.2, 0.5


def speed(bench: Bench) -> report.Findings:
    """The storage and the steel profile beside the baseline, once loaded and from the start."""
    cases = [(models.storage(100), 2.5), (models.storage(300), 1.5)]
    if models.DATA in os.environ:
        cases.insert(1, (models.rail(), 3))
    patient, numba = replace(bench, patience=_LONGER * bench.patience), startup.numba_gigabytes()
    rows, targets = [], []
    for model, least in cases:
        results = patient.race(model, (PLAIN, BASELINE), loaded=True)
        ours, theirs = results.values()
        rows += report.race_rows(model, results, theirs)
        gain, share = report.time_ratio(theirs, ours), _memory_ratio(ours, theirs, numba)
        targets += [
            report.at_least(model.name, "speed-up once loaded", gain, least),
            report.same_values("", results),
            report.at_most("", "memory over the baseline's, beyond Numba's own", share, _MEMORY),
        ]
    starts, further = _starts(bench, cases[0][0])
    notes = [f"Numba's own memory is {numba:.2f} GB."]
    if models.DATA not in os.environ:
        notes.append(f"The steel profile is skipped without `{models.DATA}`.")
    header = (*report.RACE[:3], "time once loaded", "peak memory", "from the baseline")
    figures = "\n\n".join([report.table(header, rows), " ".join(notes), starts])
    return report.Findings(figures, report.targets([*targets, *further]))


def _memory_ratio(ours: Result, theirs: Result, numba: float) -> float | None:
    """Numba's own memory is taken off only where the baseline does not load it too."""
    own = numba if ours.has_numba and not theirs.has_numba else 0.0
    return report.memory_ratio(replace(ours, gigabytes=[g - own for g in ours.gigabytes]), theirs)


def _starts(bench: Bench, model: models.Model) -> tuple[str, list[report.Row]]:
    pythons = {PLAIN: sys.executable}
    if python := bench.interpreters.get(BASELINE):
        pythons[BASELINE] = python
    best = startup.best(pythons, model.build(), sized(_STARTS, 1) * bench.turns)
    rows = [(name, *(f"{seconds:.3f} s" for seconds in times)) for name, times in best.items()]
    ours, theirs = best[PLAIN], best.get(BASELINE)
    whole = theirs and ours.to_model / theirs.to_model
    importing = theirs and ours.importing / theirs.importing
    targets = [
        report.at_most(model.name, "time from the start, over the baseline's", whole, 1),
        report.at_most("import", "time beyond SciPy, over the baseline's", importing, _IMPORT),
    ]
    header = ("solver", f"from the start of Python to the model of {model.name}", "`import lrbt`")
    return report.table(header, rows), targets
