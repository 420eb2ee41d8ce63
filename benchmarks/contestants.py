"""The solvers that run under this interpreter. Each starts from plain matrices."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from threadpoolctl import threadpool_limits

from benchmarks.runner import ORDER, Matrices, Outcome, by_lrbt

#: lrbt as a plain install has it, which is what the targets are about.
PLAIN = "lrbt without CHOLMOD"
#: These two run under interpreters that the user names, through runner.py.
PYMESS, BASELINE = "pymess", "baseline"
#: One factorization of A, without the ordering: the unit of work on large grids.
FACTORIZATION = "factorization"


def by_pymor(given: Matrices) -> Outcome:
    """pyMOR's balanced truncation on one BLAS thread."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    with threadpool_limits(1):
        model = LTIModel.from_matrices(**{name: M.copy() for name, M in given.items()})
        BTReductor(model).reduce(ORDER)
    return Outcome(
        model.hsv, lambda: (model.gramian("c_lr").to_numpy(), model.gramian("o_lr").to_numpy())
    )


def by_scipy(given: Matrices) -> Outcome:
    """The two Gramians alone, for a system without E."""
    A, B, C = given["A"].toarray(), given["B"], given["C"]
    gramians = [la.solve_continuous_lyapunov(M, -R @ R.T) for M, R in ((A, B), (A.T, C.T))]

    @functools.cache
    def factors() -> tuple[np.ndarray, np.ndarray]:
        Zc, Zo = (Q * np.sqrt(values.clip(0)) for values, Q in map(la.eigh, gramians))
        return Zc, Zo

    return Outcome(lambda: la.svdvals(factors()[1].T @ factors()[0]), factors)


SOLVERS: dict[str, Callable[..., Outcome]] = {
    "lrbt": by_lrbt,
    PLAIN: by_lrbt,
    "reference": functools.partial(by_lrbt, method="adi", tol=1e-11),
    "Bartels–Stewart": functools.partial(by_lrbt, method="bartels-stewart"),
    "sign": functools.partial(by_lrbt, method="sign"),
    "ADI": functools.partial(by_lrbt, method="adi"),
    "ADI, projection": functools.partial(by_lrbt, method="adi", shifts="projection"),
    "ADI, Penzl": functools.partial(by_lrbt, method="adi", shifts="penzl"),
    "ADI, Wachspress": functools.partial(by_lrbt, method="adi", shifts="wachspress"),
    "Krylov": functools.partial(by_lrbt, method="krylov"),
    "SuperLU": functools.partial(by_lrbt, solver="superlu"),
    "MUMPS": functools.partial(by_lrbt, solver="mumps"),
    "SciPy": by_scipy,
    "pyMOR": by_pymor,
}
