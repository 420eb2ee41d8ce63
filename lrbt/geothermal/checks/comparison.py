"""Setting a reduced model's run beside the full model's."""

import math
import os
from collections.abc import Mapping

import numpy as np

from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.simulation.run import Run
from lrbt.io.atomic import replacing
from lrbt.io.tables.dates import later


def largest_errors(full: Run, reduced: Run) -> dict[str, float]:
    """The largest difference in each output, in kelvin."""
    return {name: float(abs(reduced.outputs[name] - y).max()) for name, y in full.outputs.items()}


def imbalance(run: Run) -> float:
    """The largest difference between heat in and heat stored, as a share of the peak stored."""
    heat_in = run.energy["pipe"] + run.energy["bottom"]
    stored = run.energy["medium"] + run.energy["fluid"]
    return float(abs(heat_in - stored).max() / (abs(stored).max() or 1.0))


def write_series(path: str | os.PathLike[str], runs: Mapping[str, Run]) -> None:
    """Write runs of one schedule as a CSV file, atomically. The keys go before their titles."""
    first = next(iter(runs.values()))
    columns = {"time_h": first.t / HOUR, "inlet_C": first.inlet}
    for prefix, run in runs.items():
        columns |= {f"{prefix}{name}_C": y for name, y in run.outputs.items()}
        columns |= {f"{prefix}{name}_MJ": heat / 1e6 for name, heat in run.energy.items()}
    for prefix, run in runs.items():
        columns[f"{prefix}power_kW"] = run.power / 1e3
        columns[f"{prefix}shortfall_MJ"] = run.shortfall / 1e6
    rows = [
        ["" if math.isnan(value) else f"{value:.6f}" for value in row]
        for row in np.column_stack([*columns.values()]).tolist()
    ]
    if first.start:
        dates = (later(first.start, time).isoformat(" ") for time in first.t.tolist())
        rows = [[*row, date] for row, date in zip(rows, dates, strict=True)]
    header = [*columns, *["date"] * bool(first.start)]
    with replacing(path) as file:
        file.writelines(f"{','.join(row)}\n".encode() for row in [header, *rows])
