"""The systems, and the solvers that are timed on them. Each solver starts from plain matrices."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as la
from threadpoolctl import threadpool_limits

import lrbt
from lrbt.linalg.matrices import Array
from lrbt.solvers import lu_solver

ORDER = 17

#: What a solver returns: a function, called after the timing, that gives Zc, Zo and the values.
Outcome = Callable[[], tuple[Array, Array, Array]]


def system(name: str) -> lrbt.System:
    """``storage:NXxNY``, ``cube:CELLS``, or a file in the folder of public systems."""
    kind, _, size = name.partition(":")
    if kind == "storage":
        return lrbt.geothermal.Storage().discretize(*map(int, size.split("x"))).system()
    if kind == "cube":
        return lrbt.gallery.convection_diffusion(int(size), dimensions=3)
    return lrbt.load(Path(os.environ["LRBT_BENCHMARK_DATA"], name))


def by_lrbt(given: lrbt.System, **options: Any) -> Outcome:
    balancing = lrbt.balance(lrbt.System(given.A, given.B, given.C, E=given.E), **options)
    balancing.truncate(min(ORDER, balancing.rank))
    return lambda: (balancing.controllability.Z, balancing.observability.Z, balancing.hsv)


def by_pymor(given: lrbt.System) -> Outcome:
    """pyMOR's balanced truncation on one BLAS thread."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    matrices = (M.copy() for M in (given.A, given.B, given.C))
    with threadpool_limits(1):
        model = LTIModel.from_matrices(*matrices, E=None if given.E is None else given.E.copy())
        BTReductor(model).reduce(ORDER)
    return lambda: (*(model.gramian(kind).to_numpy() for kind in ("c_lr", "o_lr")), model.hsv())


def by_scipy(given: lrbt.System) -> Outcome:
    """The two Gramians alone, for a system without E."""
    A, B, C = given.A.toarray(), given.B, given.C
    gramians = [la.solve_continuous_lyapunov(M, -R @ R.T) for M, R in ((A, B), (A.T, C.T))]

    def factors() -> tuple[Array, Array, Array]:
        Zc, Zo = (Q * np.sqrt(values.clip(0)) for values, Q in map(la.eigh, gramians))
        return Zc, Zo, la.svdvals(Zo.T @ Zc)

    return factors


def one_factorization(given: lrbt.System) -> Callable[[], object]:
    """SuperLU on A alone, tuned and ordered beforehand: the unit of work on large grids."""
    return functools.partial(lu_solver(given.A).factorize, 0.0)


SOLVERS: dict[str, Callable[[lrbt.System], Outcome]] = {
    "lrbt": by_lrbt,
    "reference": functools.partial(by_lrbt, method="adi", tol=1e-11),
    "Bartels–Stewart": functools.partial(by_lrbt, method="bartels-stewart"),
    "sign": functools.partial(by_lrbt, method="sign"),
    "ADI": functools.partial(by_lrbt, method="adi"),
    "ADI, projection": functools.partial(by_lrbt, method="adi", shifts="projection"),
    "ADI, Penzl": functools.partial(by_lrbt, method="adi", shifts="penzl"),
    "ADI, Wachspress": functools.partial(by_lrbt, method="adi", shifts="wachspress"),
    "SuperLU": functools.partial(by_lrbt, solver="superlu"),
    "MUMPS": functools.partial(by_lrbt, solver="mumps"),
    "SciPy": by_scipy,
    "pyMOR": by_pymor,
}
