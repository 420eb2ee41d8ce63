"""The peers on their best settings, under interpreters of their own. bench.py starts this file.

docs/benchmarks.md says which settings were tried. Like runner.py, it keeps to Python 3.10.
"""

import importlib
import json
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks.runner import ORDER, Matrices, Outcome, read_matrices, timed

#: ADI's residual for each kind of model. The Hankel singular values are then off by about
#: 1e-8·σ₁, which is what lrbt promises, or by more.
_PYMESS_TOLERANCE = {"flow": 1e-10, "plane": 1e-7, "solid": 1e-8}
_PYMOR_TOLERANCE = {"flow": 1e-10, "plane": 1e-8, "solid": 1e-9}
#: pyMOR's `wachspress_tol`. A loose one gives few shifts, which are used again and again.
_CYCLE = {"flow": 0.01, "plane": 0.01, "solid": 0.1}


@dataclass(frozen=True)
class _Known:
    """What users know of their model, so that finding it out is not timed.

    ``kind`` is "flow" if the model is not symmetric, and otherwise "plane" or "solid".
    """

    order: int
    kind: str
    has_one_gramian: bool

    @classmethod
    def of(cls, given: Matrices, order: int, is_solid: bool) -> "_Known":
        squares = [given[letter] for letter in "AE" if letter in given]
        is_symmetric = all(abs(M - M.T).max() <= 1e-12 * abs(M).max() for M in squares)
        is_collocated = np.array_equal(given["B"].T, given["C"])
        kind = "flow" if not is_symmetric else "solid" if is_solid else "plane"
        return cls(order, kind, is_symmetric and is_collocated)


def by_pymess(given: Matrices, known: _Known) -> Outcome:
    """ADI of C-M.E.S.S., and then the square-root method.

    pymess 1.0 has no solver for both Gramians on shared factorizations, so ADI runs twice.
    """
    import pymess

    A, B, C, E = given["A"], given["B"], given["C"], given.get("E")
    shifts = pymess.MESS_LRCFADI_PARA_MINMAX_REAL
    if known.kind == "solid":
        shifts = pymess.MESS_LRCFADI_PARA_ADAPTIVE_V
        pymess.direct_select(pymess.MESS_DIRECT_UMFPACK_LU)
        pymess.multidirect_select(pymess.MESS_MULTIDIRECT_UMFPACK_LU)

    def factor(operation: int, right_side: np.ndarray) -> np.ndarray:
        options = pymess.Options()
        options.type = operation
        options.adi.output = 0
        options.adi.res2_tol = _PYMESS_TOLERANCE[known.kind]
        options.adi.memory_usage = pymess.MESS_MEMORY_HIGH
        options.adi.shifts.paratype = shifts
        return pymess.lradi(pymess.EquationGLyap(options, A, E, right_side), options)[0]

    Zc = factor(pymess.MESS_OP_NONE, B)
    Zo = Zc if known.has_one_gramian else factor(pymess.MESS_OP_TRANSPOSE, C)
    U, hsv, Vt = la.svd(Zo.T @ (Zc if E is None else E @ Zc), full_matrices=False)
    scale = hsv[: known.order] ** -0.5
    V, W = Zc @ (Vt[: known.order].T * scale), Zo @ (U[:, : known.order] * scale)
    _reduced = W.T @ (A @ V), W.T @ B, C @ V
    return Outcome(lambda: hsv)


def by_pymor(given: Matrices, known: _Known) -> Outcome:
    """pyMOR's balanced truncation, on Wachspress's shifts and kept factorizations."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.reductors.bt import BTReductor
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.default import MatrixEquationSolvers

    set_log_levels({"pymor": "ERROR"})
    solver = _keeping_solver(_lu if known.kind == "flow" else _cholesky())
    adi = ADILyapunovSolver(
        adi_tol=_PYMOR_TOLERANCE[known.kind],
        adi_shifts="wachspress_shifts",
        wachspress_tol=_CYCLE[known.kind],
        shifted_system_solver=solver,
    )
    model = LTIModel(
        **{letter: NumpyMatrixOperator(M, solver=solver) for letter, M in given.items()},
        matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=adi),
    )
    if known.has_one_gramian:
        model = model.with_(presets=dict.fromkeys(("c_lr", "o_lr"), model.gramian("c_lr")))
    BTReductor(model).reduce(known.order, projection="sr")
    return Outcome(model.hsv)


#: Takes the right-hand sides, and "N" or "H" as SuperLU does.
_Solve = Callable[[np.ndarray, str], np.ndarray]


def _lu(M: sp.csc_matrix) -> _Solve:
    """SuperLU, with the order that suits a mesh."""
    return splu(M, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve


def _cholesky() -> Callable[[sp.csc_matrix], _Solve]:
    """CHOLMOD for definite matrices of either sign. Each pattern is analysed once."""
    from sksparse.cholmod import analyze

    patterns = {}

    def factorize(M: sp.csc_matrix) -> _Solve:
        sign, pattern = np.sign(M[0, 0]), M.indices.tobytes()
        if pattern not in patterns:
            patterns[pattern] = analyze(M)
        factor = patterns[pattern].cholesky(sign * M)
        return lambda R, _: sign * factor(R)

    return factorize


def _keeping_solver(factorize: Callable[[sp.csc_matrix], _Solve]) -> Any:
    """A solver for pyMOR that keeps each shift's factors. Its own would factorize at each step."""
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.solvers.interface import Solver

    kept = {}

    def solve(operator: Any, V: Any, operation: str) -> tuple[Any, dict]:
        key = getattr(operator, "coefficients", None) or operator.uid
        if key not in kept:
            kept[key] = factorize(sp.csc_matrix(to_matrix(operator.assemble())))
        return operator.source.from_numpy(kept[key](V.to_numpy(), operation)), {}

    class Keeping(Solver):
        def _solve(self, operator, V, mu, initial_guess):
            return solve(operator, V, "N")

        def _solve_adjoint(self, operator, V, mu, initial_guess):
            return solve(operator, V, "H")

    return Keeping()


def _main(name: str, file: str, patience: str, options: str, *flags: str) -> None:
    solve, module = (by_pymess, "pymess") if name == "pymess" else (by_pymor, "pymor.basic")
    importlib.import_module(module)  # so that loading it is not timed
    given = read_matrices(file)
    known = _Known.of(given, json.loads(options).get("order", ORDER), "solid" in flags)
    # A peer uses one core, and is not charged for waiting for it.
    result, _ = timed(
        lambda: solve(given, known),
        len(given["B"]),
        float(patience),
        clock=time.process_time,
        loaded="loaded" in flags,
    )
    print(json.dumps(asdict(result)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
