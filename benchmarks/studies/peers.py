"""lrbt on its defaults beside other packages."""

import os

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import PEERS, PLAIN

#: lrbt is to be so many times as fast as the faster peer.
_LEAD = 10


def peer(bench: Bench) -> report.Findings:
    """A plain install beside pymess and pyMOR, each once it is loaded."""
    cases = [models.storage(100), models.storage(300), models.chip(30)]
    if models.DATA in os.environ:
        cases.insert(1, models.rail())
    rows, targets = [], []
    for model in cases:
        results = bench.race(model, ("reference", PLAIN, *PEERS), loaded=True)
        reference = results.pop("reference")
        rows += report.race_rows(model, results, reference)
        faster = min(PEERS, key=lambda name: (bool(results[name].absent), results[name].seconds))
        lead = report.time_ratio(results[faster], results[PLAIN])
        quantity = f"speed-up over the faster peer, {faster}"
        targets.append(report.at_least(model.name, quantity, lead, _LEAD))
    return report.Findings(report.table(report.RACE, rows), report.targets(targets))
