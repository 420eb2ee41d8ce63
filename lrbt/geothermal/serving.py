"""Which flows and modes a small model can run."""

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal import modes
from lrbt.geothermal.dynamics import Dynamics
from lrbt.geothermal.parameters import Parameters
from lrbt.linalg.matrices import Array

#: A velocity may miss the range by this share, which allows for the rounding of other units.
_SAME = 1e-9


def served(storage: Parameters, dynamics: Dynamics) -> tuple[float, float]:
    """The lowest and the highest velocity, in m/s."""
    flows = dynamics.flows
    return (flows.low, flows.high) if flows else (storage.velocity, storage.velocity)


def check(storage: Parameters, dynamics: Dynamics, velocities: Array, used: set[str]) -> None:
    """Raise an error unless the model serves these ``velocities``, and is stable in these modes."""
    low, high = served(storage, dynamics)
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


def _outward(velocity: float, direction: int) -> str:
    """To three digits, rounded down for −1 and up for 1."""
    if velocity == 0:
        return "0"
    unit = direction * 10 ** (np.floor(np.log10(velocity)) - 2)
    return f"{np.ceil(velocity / unit - _SAME) * unit:.3g}"
