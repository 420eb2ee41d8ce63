"""The pictures of the paper's experiments."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from lrbt.geothermal.paper.experiments import Experiment
from lrbt.geothermal.plots.figures import panels, shade
from lrbt.geothermal.schedules.period import HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORDER_COLORS = ("tab:purple", "tab:orange", "tab:red")


def approximations(experiments: Mapping[str, Experiment]) -> "Figure":
    """Full against reduced outputs: a row for each output, and a column for each experiment."""
    rows = len(next(iter(experiments.values())).outputs)
    figure, axes = panels(rows, len(experiments), height=1.3 + 2 * rows, sharex=True)
    for column, (label, experiment) in zip(axes.T, experiments.items(), strict=True):
        hours = experiment.t / HOUR
        for row, (ax, name) in enumerate(zip(column, experiment.outputs, strict=True)):
            ax.plot(hours, experiment.full[:, row], color="0.2", linewidth=2, label="full")
            for (order, Y), color in zip(experiment.reduced.items(), _ORDER_COLORS, strict=True):
                ax.plot(hours, Y[:, row], color=color, linewidth=0.9, label=f"order {order}")
            ax.set(ylabel=f"{name} (°C)")
            shade(ax, experiment.schedule)
        column[0].set(title=label)
        column[-1].set(xlabel="time (h)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def errors(experiments: Mapping[str, Experiment]) -> "Figure":
    """The L2 error up to each time, and its bound."""
    figure, (axes,) = panels(1, len(experiments), height=4.2, sharey=True)
    for ax, (label, experiment) in zip(axes, experiments.items(), strict=True):
        hours = experiment.t[1:] / HOUR
        for order, color in zip(experiment.reduced, _ORDER_COLORS, strict=True):
            error, bound = experiment.error(order)[1:], experiment.bound(order)[1:]
            ax.semilogy(hours, error, color=color, label=f"error, order {order}")
            ax.semilogy(hours, bound, "--", color=color, label=f"bound, order {order}")
        ax.set(title=label, xlabel="time (h)")
        shade(ax, experiment.schedule)
    axes[0].set(ylabel=r"$L^2$ norm on $(0, t)$  (K$\sqrt{\mathrm{h}}$)")
    axes[0].set_ylim(bottom=error[-1] / 30)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
