"""Pictures of the storage: its singular values, its runs and its temperature fields."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lrbt import plot
from lrbt.errors import InputError
from lrbt.geothermal.model import Model
from lrbt.geothermal.plots.time_axis import TimeAxis, moment
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.simulation.run import Run, order_of
from lrbt.geothermal.simulation.totals import KWH
from lrbt.io.atomic import replacing
from lrbt.linalg.matrices import Array
from lrbt.support.extras import require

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
    return require("matplotlib.figure", extra="plot", purpose="Plotting")


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the format that the path's ending names, atomically."""
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=110)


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


def plot_run(run: Run, reduced: Run | None = None) -> "Figure":
    """Draw the temperatures, the power and the heat of a run, over hours, days or dates.

    A run of over 31 days shows daily means, and the range of the inlet and the power around them.

    Parameters
    ----------
    run : Run
        What to draw.
    reduced : Run, optional
        A small model's run of the same schedule. A fourth panel then shows how far that is off.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from lrbt.geothermal import Schedule, Storage, plot_run
    >>> figure = plot_run(Storage().discretize(4, 8).simulate(Schedule.paper()))
    >>> [ax.get_ylabel() for ax in figure.axes]
    ['temperature (°C)', 'power (kW)', 'heat (kWh)']
    """
    if reduced is not None and not np.array_equal(run.t, reduced.t):
        raise InputError("The runs have different times. Give both one schedule and interval.")
    ratios = [2, 1.2, 1.2] + [1] * (reduced is not None)
    figure, axes = panels(
        len(ratios), 1, height=1.4 * sum(ratios), height_ratios=ratios, sharex=True
    )
    (temperature, power, heat, *error), line = axes[:, 0], TimeAxis(run.t, run.start)

    line.draw(temperature, run.inlet, band=True, color="tab:red", label="inlet")
    for name, y in run.outputs.items():
        line.draw(temperature, y, color=_COLORS[name], label=name)
    if run.measured:
        style = {"color": "black", "label": "measured outlet"}
        line.dots(temperature, run.measured.t, run.measured.outlet, **style)
    line.draw(power, run.power / 1e3, band=True, color="tab:red", label="into the storage")
    power.axhline(0, color="0.5", linewidth=0.6)
    heats = {
        "in by the pipes": (run.energy["pipe"], "tab:red"),
        "stored": (run.energy["medium"] + run.energy["fluid"], _COLORS["medium"]),
        "lost to the ground": (-run.energy["bottom"], _COLORS["bottom"]),
    } | ({"shortfall": (run.shortfall, "tab:purple")} if run.shortfall.any() else {})
    for label, (joules, color) in heats.items():
        line.draw(heat, joules / KWH, color=color, label=label)
    for ax, label in (
        (temperature, "temperature (°C)"),
        (power, "power (kW)"),
        (heat, "heat (kWh)"),
    ):
        ax.set(ylabel=label)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    title = f"The storage with {order_of(run):,} states"
    if reduced is not None:
        title += f", and the error of {order_of(reduced):,}"
        for name, y in run.outputs.items():
            line.draw(error[0], reduced.outputs[name] - y, band=True, color=_COLORS[name])
        error[0].set(ylabel="error (K)")
    temperature.set_title(title + line.remark)
    line.label(axes[-1, 0])
    return figure


def plot_fields(model: Model, run: Run) -> "Figure":
    """Draw the temperature fields of a run, on one colour scale and with the pipes marked.

    Parameters
    ----------
    model : Model
        The model that made the run.
    run : Run
        A run that was given ``fields_at``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from lrbt.geothermal import Schedule, Storage, plot_fields
    >>> model = Storage().discretize(4, 8)
    >>> figure = plot_fields(model, model.simulate(Schedule.paper(), fields_at=[7200]))
    >>> figure.axes[0].get_title()
    'after 2 h'
    """
    if not run.fields:
        raise InputError("The run has kept no fields. Pass fields_at=[seconds, …] to simulate.")
    figure, axes = panels(len(run.fields), 1, height=0.8 + 1.4 * len(run.fields), sharex=True)
    rows, columns = _thinned(len(model.y)), _thinned(len(model.x))
    every = np.array([run.fields[time][np.ix_(rows, columns)] for time in run.fields])
    scale = {"vmin": every.min(), "vmax": every.max(), "cmap": "coolwarm", "shading": "gouraud"}
    for (ax,), time, field in zip(axes, run.fields, every, strict=True):
        image = ax.pcolormesh(model.x[columns], model.y[rows], field, **scale)
        ax.set(ylabel="height (m)", title=moment(time, run.start))
        for height in model.storage.pipe_heights:
            ax.axhline(height, color="black", linewidth=0.6, linestyle=(0, (6, 6)))
            ax.plot(0, height, "k>", markersize=5, clip_on=False)
    ax.set(xlabel="distance from the inlet (m); the pipes are dashed")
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
