"""A picture of a run through a trace: its outputs, inputs and parameters over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lrbt.linalg.matrices import Array
from lrbt.support.extras import require
from lrbt.support.tables import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The stretches of a long line, of which only the extremes are drawn: a picture shows no more.
_STRETCHES = 1500
#: The lines that a panel names, as it has no more colours. They are those of the highest peaks.
_NAMED = 10
#: The axis takes the largest of these units of which the run lasts three.
_UNITS = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}


def courses(t: Array, panels: Mapping[str, Mapping[str, Array]], *, held: bool) -> "Figure":
    """A panel of named lines for each label. Those after the first may be ``held`` values."""
    module = require("matplotlib.figure", extra="plot", purpose="Plotting")
    ratios = [2] + [1] * (len(panels) - 1)
    figure = module.Figure(figsize=(9, 1 + 1.5 * sum(ratios)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    unit = next((name for name, size in _UNITS.items() if t[-1] - t[0] >= 3 * size), "s")
    for ax, (label, lines) in zip(axes, panels.items(), strict=True):
        style = {"drawstyle": "steps-post" if held and ax is not axes[0] else "default"}
        named, drawn = sorted(lines, key=lambda name: -abs(lines[name]).max())[:_NAMED], {}
        for name, y in lines.items():
            rows = _extremes(y)
            grey = {} if name in named else {"color": "0.8", "zorder": 1}
            (drawn[name],) = ax.plot(t[rows] / _UNITS[unit], y[rows], lw=1, **style, **grey)
        texts = {shown(name).replace("$", r"\$"): drawn[name] for name in lines if name in named}
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(texts) // 7}
        ax.legend(texts.values(), [f" {text}" for text in texts], frameon=False, **place)
        ax.set(ylabel=label)
        ax.margins(x=0)
        ax.grid(True, alpha=0.3)
    ax.set(xlabel=f"time ({unit})")
    return figure


def _extremes(y: Array) -> Array:
    """The samples that a picture can show: the ends, and the extremes of each stretch."""
    length = -(-len(y) // _STRETCHES)
    stretches = np.pad(y, (0, -len(y) % length), "edge").reshape(-1, length)
    rows = length * np.arange(len(stretches)) + [stretches.argmin(1), stretches.argmax(1)]
    return np.union1d(rows, [0, len(y) - 1])
