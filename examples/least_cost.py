"""Plan a week's charging at least cost on the small model, and replay it on the full one.

A heater buys heat at a price that changes by the hour, and a house needs some in each hour. The
storage takes or gives the difference. Run ``python examples/least_cost.py [WEEK.csv]``.
"""

import bisect
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from lrbt import geothermal, read_trace

HERE = Path(__file__).parent
#: The heater's most, in kW.
HEATER = 8.0
#: In °C. The floor heating needs the first, and the pipes stand the second.
COLDEST, HOTTEST = 25.0, 45.0


def read_week(path=None):
    """Each hour's price in cents a kWh, and its demand in kW. The columns are found by title."""
    week = read_trace(path or HERE / "week.csv", ["price [ct/kWh]", "demand [kW]"])
    print(week)
    if not np.allclose(np.diff(week.t), 3600):
        raise ValueError("The file must have one row for each hour, with none left out.")
    return week.values.T


def responses(small, hours, state):
    """The four outputs in °C after each hour, as ``free + gain @ kW`` for the power in each."""
    storage = small.storage
    A, B, C, D = small.sampled(3600, drive="power")
    ground = storage.ground_temperature - storage.initial_temperature
    free, gain = [], []
    x, by_power = state, np.zeros((small.order, hours))
    for hour in range(hours):
        x, by_power = A @ x + B[:, 1] * ground, A @ by_power
        by_power[:, hour] = 1000 * B[:, 0]
        free.append(C[:4] @ x + D[:4, 1] * ground + storage.initial_temperature)
        gain.append(C[:4] @ by_power)
    return np.transpose(free), np.transpose(gain, (1, 0, 2))


def cheapest(small, price, demand, start=None):
    """The kW into the storage in each hour, after the run ``start`` of the ``small`` model."""
    storage, hours = small.storage, len(price)
    state = np.zeros(small.order) if start is None else start.state
    free, gain = responses(small, hours, state)
    now = small.system().C @ state + storage.initial_temperature
    # The inlet is warmer than the outlet by so many K for each kW.
    spread = 1000 * 3600 / (storage.flow * storage.fluid_density * storage.fluid_heat_capacity)
    outlet, earlier = gain[2], np.vstack([np.zeros(hours), gain[2][:-1]])
    # The outlet as each hour ends, and the inlet as it ends and as it begins.
    watched = np.vstack([outlet, outlet + spread * np.eye(hours), earlier + spread * np.eye(hours)])
    without_power = np.concatenate([free[2], free[2], now[2:3], free[2][:-1]])
    bounds = np.column_stack([-demand, HEATER - demand])

    def solve(kept, ends_warm):
        """The plan that keeps the limits in the first hours, and perhaps borrows no heat."""
        rows, last = np.tile(np.arange(hours) < kept, 3), slice(2 if ends_warm else 0)
        # With the last two rows, soil and fluid end as warm as they began.
        A = np.vstack([watched[rows], -watched[rows], -gain[last, -1]])
        margins = HOTTEST - without_power[rows], without_power[rows] - COLDEST
        b = np.concatenate([*margins, free[last, -1] - now[last]])
        return linprog(price, A_ub=A, b_ub=b, bounds=bounds, method="highs")

    result = solve(hours, ends_warm=True)
    if not result.success:
        hour = bisect.bisect(range(hours), False, key=lambda k: not solve(k + 1, False).success)
        if hour == hours:
            raise RuntimeError(
                f"No plan keeps the limits and ends hour {hours - 1}, the last, as warm as it "
                "began. Raise HEATER, or lower the demand."
            )
        raise RuntimeError(
            f"No plan keeps the limits. The first hour that fails is hour {hour}, counted from 0, "
            f"with a demand of {demand[hour]:g} kW. Raise HEATER, or lower the demand up to then."
        )
    return result.x


def as_schedule(kilowatts):
    """The plan, with the pump always on, and with inlet limits too wide to hide a breach."""
    return geothermal.Schedule(
        geothermal.Period("charge", hours=1, power=1000 * power, inlet=90)
        if power > 0
        else geothermal.Period("discharge", hours=1, power=max(-1000 * power, 1e-6), inlet=0)
        for power in kilowatts
    )


def breach(run):
    """The most by which the inlet or the outlet has passed a limit, in K."""
    both = np.concatenate([run.inlet, run.outputs["outlet"]])
    return max(both.max() - HOTTEST, COLDEST - both.min(), 0.0)


def main(path=None):
    price, demand = read_week(path)
    model = geothermal.Storage.read(HERE / "storage.toml").discretize(40, 200)
    small = model.reduce(order=12, velocities=(0.002, 0.007))
    kilowatts = cheapest(small, price, demand)
    replay = model.simulate(as_schedule(kilowatts))

    moved = np.diff(replay.energy["pipe"][replay.t % 3600 == 0]) / 3.6e6
    planned, on_demand = price @ (demand + moved) / 100, price @ demand / 100
    print(f"\n{replay}")
    print(f"\nBuying each hour's demand in that hour costs {on_demand:.2f}.")
    print(f"The plan costs {planned:.2f}, which saves {1 - planned / on_demand:.1%}.")
    print(f"On the full model it passes a limit by at most {breach(replay):.2f} K.")
    return replay, planned, on_demand


if __name__ == "__main__":
    main(*sys.argv[1:])
