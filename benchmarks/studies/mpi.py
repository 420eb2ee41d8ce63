"""Factorizations that are shared between MPI ranks."""

from benchmarks import models, report
from benchmarks.bench import Bench


def ranks(bench: Bench) -> str:
    """MUMPS on one and two ranks beside SuperLU; needs the mpi extra."""
    cube = models.gallery("convection_diffusion", 36, dimensions=3)
    superlu = bench.race(cube, ["SuperLU"])["SuperLU"]
    results = {
        "SuperLU": superlu,
        "MUMPS, one rank": bench.race(cube, ["MUMPS"], ranks=1)["MUMPS"],
        "MUMPS, two ranks": bench.race(cube, ["MUMPS"], ranks=2)["MUMPS"],
    }
    header = ("system", "n", "solver", "time", "peak of each rank", "from SuperLU")
    return report.table(header, report.race_rows(cube, results, superlu))
