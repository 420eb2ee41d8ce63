"""The solvers that run under this interpreter. Each starts from plain matrices."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import splu

import lrbt
from benchmarks.runner import ORDER, Matrices, Outcome, by_lrbt

#: lrbt as a plain install has it, without CHOLMOD. All targets are about this one.
PLAIN = "lrbt"
#: lrbt's three methods, and SciPy's dense solver.
BARTELS_STEWART, SIGN, ADI, SCIPY = "Bartels–Stewart", "sign function", "ADI", "SciPy"
#: These run under interpreters that the user names, through peers.py and runner.py.
PYMESS, PYMOR, BASELINE = "pymess", "pyMOR", "baseline"
PEERS = PYMESS, PYMOR
#: The interpreter that has petsc4py, with mpirun beside it.
PETSC = "petsc"
#: One factorization of A, without the ordering: the unit of work on large grids.
FACTORIZATION = "factorization"
#: A plain install on the second-order form, and one point of that form's frequency response.
STRUCTURE, COMPLEX_FACTORIZATION = "lrbt, as a structure", "one complex factorization"


def _blocks(given: Matrices) -> list[Any]:
    """M, K and the damping of a structure in first-order form."""
    n = len(given["B"]) // 2
    return [given["E"][n:, n:], -given["A"][n:, :n], -given["A"][n:, n:]]


def as_structure(given: Matrices, **options: Any) -> Outcome:
    (M, K, damping), n = _blocks(given), len(given["B"]) // 2
    structure = lrbt.SecondOrderSystem(M, K, given["B"][n:], given["C"][:, :n], damping=damping)
    balancing = lrbt.balance(structure, **options)
    balancing.truncate(ORDER + 1)  # resonances come in pairs
    return Outcome(lambda: balancing.hsv)


def complex_factorization(given: Matrices, band: list[float]) -> Outcome:
    """SciPy's LU of the dynamic stiffness, with the order that suits a mesh."""
    (M, K, damping), w = _blocks(given), band[1] / 2
    splu(K + 1j * w * damping - w**2 * M, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    return Outcome(lambda: np.empty(0))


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
    PLAIN: by_lrbt,
    "reference": functools.partial(by_lrbt, method="adi", tol=1e-11),
    BARTELS_STEWART: functools.partial(by_lrbt, method="bartels-stewart"),
    SIGN: functools.partial(by_lrbt, method="sign"),
    ADI: functools.partial(by_lrbt, method="adi"),
    "ADI, projection": functools.partial(by_lrbt, method="adi", shifts="projection"),
    "ADI, Penzl": functools.partial(by_lrbt, method="adi", shifts="penzl"),
    "ADI, Wachspress": functools.partial(by_lrbt, method="adi", shifts="wachspress"),
    "Krylov": functools.partial(by_lrbt, method="krylov"),
    "MUMPS": functools.partial(by_lrbt, solver="mumps"),
    STRUCTURE: as_structure,
    COMPLEX_FACTORIZATION: complex_factorization,
    SCIPY: by_scipy,
}
