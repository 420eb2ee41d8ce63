"""The pictures that ``lrbt geothermal`` draws."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lrbt import plot
from lrbt.extras import require
from lrbt.geothermal.model import Model
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.run import Run
from lrbt.geothermal.schedule import Schedule
from lrbt.io.atomic import replacing
from lrbt.linalg.matrices import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lrbt.balancing import Balancing

_SHADES = {"charge": "tab:red", "discharge": "tab:blue"}
_COLORS = {"medium": "tab:brown", "fluid": "tab:blue", "outlet": "tab:green", "bottom": "0.45"}
_SHOWN_VALUES = 50
_SHOWN_NODES = 301


def load_matplotlib() -> Any:
    """Matplotlib's figure module, which needs no display."""
    return require("matplotlib.figure", extra="plot", purpose="--out")


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a PNG file, atomically."""
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def singular_values(balancings: Mapping[str, "Balancing"], title: str) -> "Figure":
    """The leading Hankel singular values beside the selection criterion, for each label."""
    figure, ((left, right),) = panels(1, 2, height=3.6)
    for label, balancing in balancings.items():
        plot.singular_values(balancing.hsv[:_SHOWN_VALUES], ax=left, label=label)
        plot.criterion(balancing, ax=right, label=label)
    for share in (0.90, 0.95, 0.99):
        right.axhline(share, color="0.5", linewidth=0.7, linestyle=":")
    figure.suptitle(title)
    return figure


def outputs(schedule: Schedule, full: Run, reduced: Run) -> "Figure":
    """The temperatures by the full and the reduced model, above their difference."""
    figure, ((top,), (bottom,)) = panels(2, 1, height=5.2, height_ratios=[2.4, 1], sharex=True)
    hours = full.t / HOUR
    for name, y in full.outputs.items():
        top.plot(hours, y, color=_COLORS[name], linewidth=2.4, alpha=0.7, label=name)
        bottom.plot(hours, reduced.outputs[name] - y, color=_COLORS[name], linewidth=1)
    small = top.plot(hours, np.transpose([*reduced.outputs.values()]), "k--", linewidth=0.7)
    small[0].set_label(f"{len(reduced.state)} states")
    top.set(ylabel="temperature (°C)")
    top.set_title(f"The storage with {len(full.last):,} states, and with {len(reduced.state)}")
    bottom.set(xlabel="time (h)", ylabel="error (K)")
    shade(top, schedule)
    shade(bottom, schedule)
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def fields(model: Model, run: Run) -> "Figure":
    """The temperature fields that a run has kept, on one colour scale."""
    figure, axes = panels(len(run.fields), 1, height=0.8 + 1.4 * len(run.fields), sharex=True)
    rows, columns = _thinned(len(model.y)), _thinned(len(model.x))
    every = np.array([run.fields[time][np.ix_(rows, columns)] for time in run.fields])
    scale = {"vmin": every.min(), "vmax": every.max(), "cmap": "coolwarm", "shading": "gouraud"}
    for (ax,), time, field in zip(axes, run.fields, every, strict=True):
        image = ax.pcolormesh(model.x[columns], model.y[rows], field, **scale)
        ax.set(ylabel="height (m)", title=f"after {time / HOUR:g} h")
    ax.set(xlabel="distance from the inlet (m)")
    figure.colorbar(image, ax=axes, label="temperature (°C)", aspect=30)
    return figure


def _thinned(count: int) -> Array:
    """Evenly spread indices of nodes, no more than a picture can show."""
    return np.linspace(0, count - 1, min(count, _SHOWN_NODES)).round().astype(int)


def panels(rows: int, columns: int, *, height: float, **options: Any) -> tuple["Figure", Any]:
    """An empty figure of this ``height`` in inches, and its table of axes."""
    figure = load_matplotlib().Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def shade(ax: "Axes", schedule: Schedule) -> None:
    """Tint the periods of charging and discharging."""
    hours = schedule.times / HOUR
    for mode, color in _SHADES.items():
        periods = zip(hours, schedule.periods, strict=False)
        if spans := [(start, period.hours) for start, period in periods if period.mode == mode]:
            style: dict[str, Any] = {"color": color, "alpha": 0.1, "linewidth": 0, "label": mode}
            limits = ax.get_ylim()
            ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)
            ax.set_ylim(limits)
    ax.set_xlim(0, hours[-1])
