"""What ``lrbt reduce`` says of the single channels."""

import warnings

import numpy as np

from lrbt.analysis.channels import Channels
from lrbt.balancing import Balancing
from lrbt.errors import LrbtError, LrbtWarning, warn
from lrbt.linalg.matrices import Array
from lrbt.models.reduced import ReducedSystem
from lrbt.support import tables

#: Of more inputs or outputs than this, those with the largest errors are shown.
_MOST_SHOWN = 10
#: Other scales are suggested if they change the weight of some channel by this factor.
_WORTHWHILE = 3


def minimal_model(balancing: Balancing) -> ReducedSystem | None:
    """The balanced model that leaves nothing out, if there is one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LrbtWarning)  # they would be of a model nobody asked for
        try:
            return balancing.truncate(balancing.rank)
        except LrbtError:
            return None


def measure(minimal: ReducedSystem | None, rom: ReducedSystem) -> Channels | None:
    """None if there is no minimal model to compare with."""
    try:
        return Channels.of(minimal, rom) if minimal else None
    except LrbtError:
        return None


def table(channels: Channels | None) -> str:
    title = "Peak error of each channel, over its own peak gain"
    if channels is None:
        return f"{title}: not known, since the minimal model cannot be evaluated"
    errors = channels.errors
    rows, columns = (_worst(np.nan_to_num(errors).max(axis=axis)) for axis in (1, 0))
    if len(rows) * len(columns) < errors.size:
        title += f" (the worst {_MOST_SHOWN} inputs and outputs; --json has all)"
    cells = [[f"output {i + 1}", *map(_share, errors[i, columns])] for i in rows]
    lines = [title, tables.columns(["", *(f"input {j + 1}" for j in columns)], cells)]
    if np.isnan(errors[np.ix_(rows, columns)]).any():
        lines.append("  ?: zero, or too weak beside the others to be resolved at this --tol")
    return "\n".join(lines)


def warn_if_poor(channels: Channels | None) -> None:
    if channels is None or not (poor := channels.poor).any():
        return
    ranking = np.where(poor, np.nan_to_num(channels.errors, nan=np.inf), 0)
    i, j = np.unravel_index(ranking.argmax(), ranking.shape)
    error = channels.errors[i, j]
    fault = "is not resolved" if np.isnan(error) else f"is off by {error:.0%} of its own gain"
    inputs, outputs = channels.even_scales()
    change = (inputs / outputs[:, None]) / channels.scales.gain(np.ones(poor.shape))
    remedy = "If it matters, raise the order, or its weight with --input-scale and --output-scale."
    if change.max() > _WORTHWHILE * change.min():
        sides = {"--input-scale": inputs, "--output-scale": outputs}
        flags = [
            " ".join([flag, *(f"{float(f'{size:.2g}'):g}" for size in sizes)])
            for flag, sizes in sides.items()
            if len(sizes) > 1
        ]
        remedy = f"Give the typical sizes, or weigh all alike with: {' '.join(flags)}"
    warn(f"The channel from input {j + 1} to output {i + 1} {fault}, as it is weak. {remedy}")


def _worst(errors: Array) -> Array:
    return np.sort(np.argsort(-errors, kind="stable")[:_MOST_SHOWN])


def _share(error: float) -> str:
    return "?" if np.isnan(error) else f"{error:.1e}"
