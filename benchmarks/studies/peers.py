"""lrbt on its defaults beside other packages."""

import os

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import PEERS, PLAIN, PYMESS


def peer(bench: Bench) -> report.Findings:
    """A plain install beside pymess and pyMOR."""
    cases = [(models.storage(100), 3), (models.storage(300), 8), (models.chip(30), 10)]
    if models.DATA in os.environ:
        cases.insert(1, (models.public("rail/rail_20209.mat"), 4))
    rows, targets = [], []
    for model, least in cases:
        results = bench.race(model, ("reference", PLAIN, *PEERS))
        reference = results.pop("reference")
        rows += report.race_rows(model, results, reference)
        lead = report.time_ratio(results[PYMESS], results[PLAIN])
        targets.append(report.at_least(model.name, "speed-up over pymess", lead, least))
    return report.Findings(report.table(report.RACE, rows), report.targets(targets))
