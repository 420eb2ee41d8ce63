"""The storage's dynamics in each mode of operation, as steppers.

Two states follow the temperatures: the heat that has come in by the pipes and by the bottom.
Integrated along with the rest, they keep a conservative scheme's balance to rounding.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import UnstableSystemError, format_pole
from lrbt.geothermal.physics.dynamics import OUTPUTS, Dynamics
from lrbt.geothermal.physics.parameters import Parameters, capacity_rate, heat_capacities
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.models.system import System
from lrbt.solvers import Factorization, ShiftedSolver
from lrbt.solvers.protocol import Factors
from lrbt.stepping import ExactStepper, ImplicitStepper, Stepper

MODES = {
    "pump": "with the pump on",
    "rest": "with the pump off",
    "analogous": "when its own fluid temperature is fed back to the inlet",
}
#: While a power is asked for, the inlet follows the outlet.
TIED = "tied"
_WORDS = MODES | {TIED: "when its inlet follows its outlet, as it must for a given power"}
FLUID, OUTLET = OUTPUTS.index("fluid"), OUTPUTS.index("outlet")
#: The output that a mode adds to its first input, to give the inlet.
_FED_BACK = {"analogous": FLUID, TIED: OUTLET}
_OUTLET_AND_BOTTOM = [OUTLET, OUTPUTS.index("bottom")]
#: Steppers hold factorizations, so these limit the kept ones: their states in all, and their count.
_KEPT_STATES, _KEPT_STEPPERS = 100_000, (4, 64)
#: The relative error of one implicit step. It leaves the outputs right to about 2e-4 K.
TOLERANCE = 1e-5

Steppers = Callable[[str, float], Stepper]


def poles(system: System, mode: str) -> Array:
    """The poles of a small model in one of the `MODES`, or `TIED`."""
    loop = np.outer(system.B[:, 0], system.C[_FED_BACK[mode]]) if mode in _FED_BACK else 0.0
    return np.linalg.eigvals(system.A + loop)


def check_stable(system: System, mode: str, remedy: str) -> None:
    """Raise an `UnstableSystemError` unless the small ``system`` is stable in this mode."""
    pole = complex(max(poles(system, mode), key=np.real))
    if pole.real >= 0:
        raise UnstableSystemError(
            f"The model of order {system.order} is unstable {_WORDS[mode]}: it has a pole at "
            f"{format_pole(pole)} per second. {remedy}",
            pole,
        )


class SwitchedSystem:
    """``z' = A z + B u, y = C z`` in each mode and at each velocity, with the two heats last in z.

    The outputs are the four temperatures without their feedthrough, and the two heats divided by
    the storage's heat capacity.
    """

    def __init__(self, storage: Parameters, dynamics: Dynamics) -> None:
        on, off, flows = dynamics.on, dynamics.off, dynamics.flows
        whole = heat_capacities(storage).sum()
        pipes = capacity_rate(storage) / whole
        bottom = storage.heat_transfer * storage.width * storage.depth / whole
        self._design = storage.velocity
        self._on = _with_heats(on.A, on.B, on, [pipes * self._design, bottom])
        self._off = _with_heats(off.A, off.B, on, [0.0, bottom])
        self._slope = _with_heats(flows.A, flows.B, on, [pipes, 0.0]) if flows else None
        self.C = np.block([[on.C, np.zeros((4, 2))], [np.zeros((2, on.order)), np.eye(2)]])

    def open_loop(self, mode: str, velocity: float) -> tuple[Any, Array]:
        """A and B from the inlet and the ground."""
        if mode == "rest":
            return self._off
        if self._slope is None or velocity == self._design:
            return self._on
        (A, B), (dA, dB), faster = self._on, self._slope, velocity - self._design
        return A + faster * dA, B + faster * dB

    def dense(self, mode: str, velocity: float) -> tuple[Array, Array]:
        """A and B of a small model, with the mode's loop closed."""
        A, B = self.open_loop(mode, velocity)
        return A + B[:, :1] * self.C[_FED_BACK[mode]] if mode in _FED_BACK else A, B


def _with_heats(A: Any, B: Array, seen: System, gains: list[float]) -> tuple[Any, Array]:
    """The heats grow by these ``gains`` times inlet − outlet and ground − bottom."""
    rows = -np.diag(gains) @ seen.C[_OUTLET_AND_BOTTOM]
    B = np.vstack([B, np.diag(gains) @ (np.eye(2) - seen.D[_OUTLET_AND_BOTTOM])])
    if sp.issparse(A):
        return sp.block_array([[A, None], [rows, sp.csc_array((2, 2))]], format="csc"), B
    return np.hstack([np.vstack([A, rows]), np.zeros_like(B)]), B


def steppers(system: SwitchedSystem, times: Array, tol: float) -> Steppers:
    """The stepper for each mode and velocity, tuned to periods that end at ``times``."""
    usual, horizon, C = float(np.median(np.diff(times))), float(times[-1]), system.C

    @functools.lru_cache(maxsize=int(np.clip(_KEPT_STATES // C.shape[1], *_KEPT_STEPPERS)))
    def stepper(mode: str, velocity: float) -> Stepper:
        A, B = system.open_loop(mode, velocity)
        if not sp.issparse(A):
            return ExactStepper(*system.dense(mode, velocity), C)
        solver = solvers.create("auto", matrices.square_matrix("A", A), None)
        if mode in _FED_BACK:
            solver = _Feedback(solver, B[:, :1], C[_FED_BACK[mode], :, None])
        return ImplicitStepper(solver, None, B, C, usual=usual, horizon=horizon, tol=tol)

    return stepper


@dataclass
class _Feedback(ShiftedSolver):
    """Solves with ``A + b cᵀ + pI`` from the factors of ``A + pI`` (Sherman and Morrison).

    With many pipes, factorizing the closed loop itself takes more than twice as long.
    """

    plain: ShiftedSolver
    b: Array
    c: Array

    def factorize(self, shift: complex) -> Factorization:
        factors, b, c = self.plain.factorize(shift), self.b, self.c
        return Factors(_updated(factors.solve, b, c), _updated(factors.solve_transposed, c, b))


def _updated(solve: Callable[[Array], Array], b: Array, c: Array) -> Callable[[Array], Array]:
    """From the solve with a matrix to that with the matrix plus ``b cᵀ``."""
    response = solve(b)
    correction = response / (1 + c.T @ response)
    return lambda R: (X := solve(R)) - correction @ (c.T @ X)
