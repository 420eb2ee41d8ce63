"""Which flows and modes a small model can run, and its matrices for a controller."""

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.physics.dynamics import Dynamics
from lrbt.geothermal.physics.parameters import Parameters, capacity_rate
from lrbt.geothermal.simulation import modes
from lrbt.linalg.matrices import Array
from lrbt.stepping import zero_order_hold

#: A velocity may miss the range by this share, which allows for the rounding of other units.
_SAME = 1e-9


def check(storage: Parameters, dynamics: Dynamics, velocities: Array, used: set[str]) -> None:
    """Raise an error unless the model serves these ``velocities``, and is stable in these modes."""
    flows = dynamics.flows
    low, high = (flows.low, flows.high) if flows else (storage.velocity, storage.velocity)
    pumped = velocities[velocities > 0]
    outside = pumped[(pumped < low * (1 - _SAME)) | (pumped > high * (1 + _SAME))]
    slowest, fastest = pumped.min(initial=low), pumped.max(initial=high)
    needed = f"velocities=({_outward(slowest, -1)}, {_outward(fastest, 1)})"
    if len(outside):
        flow = outside[0] / storage.velocity * storage.flow
        own = f"only {low:g} m/s" if low == high else f"{low:g} to {high:g} m/s"
        raise InputError(
            f"This small model serves {own}, and not {outside[0]:.6g} m/s ({flow:.4g} m³/h). "
            f"Make one that does with model.reduce(order, {needed})."
        )
    # A model for a range of flows is stable in all other modes by construction.
    for mode in sorted(used & {"analogous"} if dynamics.flows else used):
        remedy = {
            "analogous": 'Use another order, or waiting="rest".',
            modes.TIED: f"A model from model.reduce(order, {needed}) is always stable.",
        }.get(mode, "Use another order.")
        modes.check_stable(dynamics.system(pump=mode != "rest"), mode, remedy)


def sampled(
    storage: Parameters, dynamics: Dynamics, dt: float, velocity: float, by_power: bool
) -> tuple[Array, Array, Array, Array]:
    """See `ReducedModel.sampled`."""
    if by_power and not velocity:
        raise InputError('No power moves while the pump is off. Use drive="inlet" for rest.')
    mode = modes.TIED if by_power else "pump" if velocity else "rest"
    check(storage, dynamics, np.array([velocity]), {mode})
    A, B = modes.SwitchedSystem(storage, dynamics).dense(mode, velocity)
    r, C, rate = dynamics.order, dynamics.on.C, capacity_rate(storage) * velocity
    # One further state sums the outlet into its mean over the step.
    A = np.block([[A[:r, :r], np.zeros((r, 1))], [C[modes.OUTLET] / dt, 0.0]])
    Ad, Bd = zero_order_hold(A, np.vstack([B[:r], np.zeros(2)]), dt)
    step = np.hstack([Ad[:, :r], Bd])
    outlet, first = step[r], np.eye(r + 2)[r]
    mean = outlet + first if by_power else rate * (first - outlet)
    whole = np.vstack([step[:r], np.hstack([C, dynamics.on.D]), mean])
    whole[:, r] /= rate if by_power else 1.0
    return whole[:r, :r], whole[:r, r:], whole[r:, :r], whole[r:, r:]


def _outward(velocity: float, direction: int) -> str:
    """To three digits, rounded down for −1 and up for 1."""
    if velocity == 0:
        return "0"
    unit = direction * 10 ** (np.floor(np.log10(velocity)) - 2)
    return f"{np.ceil(velocity / unit - _SAME) * unit:.3g}"
