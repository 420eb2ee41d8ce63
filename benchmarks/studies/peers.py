"""lrbt on its defaults beside other packages."""

import importlib.util
import os
from dataclasses import dataclass

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import PLAIN, PYMESS


@dataclass(frozen=True)
class _Case:
    """``target`` is the least speed-up over pymess. The ``slow`` peers take minutes."""

    model: models.Model
    target: float | None
    symmetric: bool = False
    slow: tuple[str, ...] = ()


def _cases() -> list[_Case]:
    cases = [
        _Case(models.storage(100), 3),
        _Case(models.storage(300), 8, slow=("pyMOR",)),
        _Case(models.chip(30), None, symmetric=True, slow=(PYMESS, "pyMOR")),
    ]
    if models.DATA in os.environ:
        cases.insert(1, _Case(models.public("rail/rail_20209.mat"), 4, symmetric=True))
    return cases


def peer(bench: Bench) -> str:
    """A plain install beside pymess and pyMOR."""
    rows, targets = [], []
    for case in _cases():
        with_cholmod = ["lrbt"] if case.symmetric and importlib.util.find_spec("sksparse") else []
        solvers = ("reference", PLAIN, *with_cholmod, PYMESS, "pyMOR")
        results = bench.race(case.model, solvers, slow=case.slow)
        reference = results.pop("reference")
        rows += report.race_rows(case.model, results, reference)
        targets.append(report.speed_target(case.model, results, PYMESS, case.target))
        targets.append(report.speed_target(case.model, results, "pyMOR", None))
    parts = [report.table(report.RACE, rows), report.table(report.TARGETS, targets)]
    if models.DATA not in os.environ:
        parts.append(f"rail_20209 is skipped without `{models.DATA}`.")
    return "\n\n".join(parts)
