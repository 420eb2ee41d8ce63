"""Factorizations that are shared between MPI ranks."""

import importlib.util
import os

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import PLAIN


def ranks(bench: Bench) -> report.Findings:
    """MUMPS on one and two ranks beside the default solver; needs the mpi extra."""
    if not (importlib.util.find_spec("mumps") or os.environ.get("LRBT_REQUIRE_EXTRAS")):
        return report.Findings(skipped="Skipped without the `mpi` extra.")
    cube = models.gallery("convection_diffusion", 36, dimensions=3)
    default = bench.race(cube, [PLAIN])[PLAIN]
    results = {
        "the default, without MPI": default,
        "MUMPS, one rank": bench.race(cube, ["MUMPS"], ranks=1)["MUMPS"],
        "MUMPS, two ranks": bench.race(cube, ["MUMPS"], ranks=2)["MUMPS"],
    }
    header = ("system", "n", "solver", "time", "peak of each rank", "from the default")
    return report.Findings(report.table(header, report.race_rows(cube, results, default)))
