"""The storage's dynamics in each mode of operation, as steppers.

Two states follow the temperatures: the heat that has come in by the pipes and by the bottom.
Integrated along with the rest, they keep a conservative scheme's balance to rounding.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt import solvers
from lrbt.errors import UnstableSystemError, format_pole
from lrbt.geothermal.dynamics import OUTPUTS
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
FLUID = OUTPUTS.index("fluid")
_OUTLET_AND_BOTTOM = [OUTPUTS.index("outlet"), OUTPUTS.index("bottom")]
#: The relative error of one implicit step. It leaves the outputs right to about 2e-4 K.
TOLERANCE = 1e-5


def heat_capacities(storage: Parameters) -> Array:
    """The heat that warms the medium, and the fluid, by one kelvin, in J/K."""
    pipes = len(storage.pipe_heights) * storage.pipe_diameter
    medium = storage.medium_density * storage.medium_heat_capacity * (storage.height - pipes)
    fluid = storage.fluid_density * storage.fluid_heat_capacity * pipes
    return storage.width * storage.depth * np.array([medium, fluid])


def poles(system: System, mode: str) -> Array:
    """The poles of a small model in one of the `MODES`."""
    loop = np.outer(system.B[:, 0], system.C[FLUID]) if mode == "analogous" else 0.0
    return np.linalg.eigvals(system.A + loop)


def check_stable(system: System, mode: str, remedy: str) -> None:
    """Raise an `UnstableSystemError` unless the small ``system`` is stable in this mode."""
    pole = complex(max(poles(system, mode), key=np.real))
    if pole.real >= 0:
        raise UnstableSystemError(
            f"The model of order {system.order} is unstable {MODES[mode]}: it has a pole at "
            f"{format_pole(pole)} per second. {remedy}",
            pole,
        )


def stepper(storage: Parameters, system: System, mode: str, times: Array, tol: float) -> Stepper:
    """A stepper for periods that switch at ``times``.

    Its outputs are the four temperatures without their feedthrough, and the two heats divided by
    the storage's heat capacity. In the mode ``"analogous"`` the fluid's average temperature is
    added to the inlet's, so that input must be zero.
    """
    capacities = heat_capacities(storage)
    through_pipes = capacities[1] * storage.velocity / storage.width if mode != "rest" else 0.0
    through_bottom = storage.heat_transfer * storage.width * storage.depth
    # The heats grow with inlet − outlet and with ground − bottom.
    gain = np.diag([through_pipes, through_bottom]) / capacities.sum()
    heat_rows = -gain @ system.C[_OUTLET_AND_BOTTOM]
    B = np.vstack([system.B, gain @ (np.eye(2) - system.D[_OUTLET_AND_BOTTOM])])
    C = np.block([[system.C, np.zeros((4, 2))], [np.zeros((2, system.order)), np.eye(2)]])

    if not sp.issparse(system.A):
        A = np.hstack([np.vstack([system.A, heat_rows]), np.zeros_like(B)])
        return ExactStepper(A + np.outer(B[:, 0], C[FLUID]) if mode == "analogous" else A, B, C)
    A = sp.block_array([[system.A, None], [heat_rows, sp.csc_array((2, 2))]])
    solver = solvers.create(SOLVER, matrices.square_matrix("A", A), None)
    if mode == "analogous":
        solver = _Feedback(solver, B[:, :1], C[FLUID, :, None])
    usual = float(np.median(np.diff(times)))
    return ImplicitStepper(solver, None, B, C, usual=usual, horizon=times[-1], tol=tol)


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
