"""Setting a reduced model's run beside the full model's."""

import csv
import io
import math
import os

import numpy as np

from lrbt.geothermal.period import HOUR
from lrbt.geothermal.run import Run
from lrbt.io.atomic import replacing


def largest_errors(full: Run, reduced: Run) -> dict[str, float]:
    """The largest difference in each output, in kelvin."""
    return {name: float(abs(reduced.outputs[name] - y).max()) for name, y in full.outputs.items()}


def imbalance(run: Run) -> float:
    """The largest difference between heat in and heat stored, as a share of the peak stored."""
    heat_in = run.energy["pipe"] + run.energy["bottom"]
    stored = run.energy["medium"] + run.energy["fluid"]
    return float(abs(heat_in - stored).max() / (abs(stored).max() or 1.0))


def write_series(path: str | os.PathLike[str], full: Run, reduced: Run) -> None:
    """Write the temperatures and energies of both runs as a CSV file, atomically."""
    columns = {"time_h": full.t / HOUR, "inlet_C": full.inlet}
    for prefix, run in (("", full), ("reduced_", reduced)):
        columns |= {f"{prefix}{name}_C": y for name, y in run.outputs.items()}
        columns |= {f"{prefix}{name}_MJ": heat / 1e6 for name, heat in run.energy.items()}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in np.column_stack([*columns.values()]).tolist():
        writer.writerow("" if math.isnan(value) else f"{value:.6f}" for value in row)
    with replacing(path) as file:
        file.write(text.getvalue().encode())
