"""The storage's dynamics in each mode of operation, as steppers.

Two states follow the temperatures: the heat that has come in by the pipes and by the bottom.
Integrated along with the rest, they keep a conservative scheme's balance to rounding.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import UnstableSystemError, format_pole
from lrbt.geothermal.dynamics import OUTPUTS, Dynamics
from lrbt.geothermal.operators import SOLVER
from lrbt.geothermal.parameters import Parameters
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.solvers import Factorization, ShiftedSolver
from lrbt.stepping import ExactStepper, ImplicitStepper, Stepper
from lrbt.system import System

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
#: Steppers are kept for so many states in all, and for 4 to 64 modes and velocities.
_KEPT_STATES = 100_000
#: The relative error of one implicit step. It leaves the outputs right to about 2e-4 K.
TOLERANCE = 1e-5


def heat_capacities(storage: Parameters) -> Array:
    """The heat that warms the medium, and the fluid, by one kelvin, in J/K."""
    pipes = len(storage.pipe_heights) * storage.pipe_diameter
    medium = storage.medium_density * storage.medium_heat_capacity * (storage.height - pipes)
    fluid = storage.fluid_density * storage.fluid_heat_capacity * pipes
    return storage.width * storage.depth * np.array([medium, fluid])


def capacity_rate(storage: Parameters) -> float:
    """The power that the pipes bring at 1 m/s, for each kelvin from inlet to outlet, in W."""
    return float(heat_capacities(storage)[1] / storage.width)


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


class Equations:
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


class Steppers:
    """``steppers.get(mode, velocity)`` advances the ``equations`` over periods like ``times``."""

    def __init__(self, equations: Equations, times: Array, tol: float) -> None:
        usual, horizon, C = float(np.median(np.diff(times))), float(times[-1]), equations.C
        is_dense = not sp.issparse(equations.open_loop("rest", 0.0)[0])

        @functools.lru_cache(maxsize=min(max(_KEPT_STATES // C.shape[1], 4), 64))
        def get(mode: str, velocity: float) -> Stepper:
            if is_dense:
                return ExactStepper(*equations.dense(mode, velocity), C)
            A, B = equations.open_loop(mode, velocity)
            solver = solvers.create(SOLVER, matrices.square_matrix("A", A), None)
            if mode in _FED_BACK:
                solver = _Feedback(solver, B[:, :1], C[_FED_BACK[mode], :, None])
            return ImplicitStepper(solver, None, B, C, usual=usual, horizon=horizon, tol=tol)

        self.get, self.C = get, C


@dataclass
class _Feedback(ShiftedSolver):
    """Solves with ``A + b cᵀ + pI`` from the factors of ``A + pI`` (Sherman and Morrison)."""

    plain: ShiftedSolver
    b: Array
    c: Array

    def factorize(self, shift: complex) -> Factorization:
        factors = self.plain.factorize(shift)
        right, left = factors.solve(self.b), factors.solve_transposed(self.c)
        pivot = 1 + self.c.T @ right
        return _Updated(factors, self.b, self.c, right / pivot, left / pivot)


@dataclass(frozen=True)
class _Updated:
    plain: Factorization
    b: Array
    c: Array
    right: Array
    left: Array

    def solve(self, R: Array) -> Array:
        X = self.plain.solve(R)
        return np.asarray(X - self.right @ (self.c.T @ X))

    def solve_transposed(self, R: Array) -> Array:
        X = self.plain.solve_transposed(R)
        return np.asarray(X - self.left @ (self.b.T @ X))
