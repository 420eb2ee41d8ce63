"""Plots of results. Each function draws on the axes ``ax``, or on new ones, and returns them.

Matplotlib is imported on first use.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from lrbt.errors import InputError
from lrbt.extras import require
from lrbt.matrices import real_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrbt.balancing import Balancing

__all__ = ["criterion", "singular_values"]


def singular_values(hsv: Any, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
    """The Hankel singular values, given as numbers, as a balancing or as a reduced model."""
    values = real_array("hsv", getattr(hsv, "hsv", hsv)).ravel()
    if not (values > 0).any():
        raise InputError("There are no positive Hankel singular values to plot.")
    ax = _axes(ax)
    ax.semilogy(np.arange(1, len(values) + 1), values, ".-", linewidth=1, label=label)
    ax.locator_params(axis="x", integer=True)
    return _labelled(ax, "index $i$", r"Hankel singular value $\sigma_i$")


def criterion(
    balancing: "Balancing", *, ax: "Axes | None" = None, label: str | None = None
) -> "Axes":
    """The share of the singular values' sum that each order captures, up to 99.9%."""
    orders = range(1, balancing.order_for(energy=0.999) + 1)
    ax = _axes(ax)
    ax.plot(orders, [balancing.captured(order) for order in orders], ".-", linewidth=1, label=label)
    ax.locator_params(axis="x", integer=True)
    return _labelled(ax, r"order $\ell$", r"selection criterion $S(\ell)$")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
        _, ax = pyplot.subplots(layout="constrained")
    return ax


def _labelled(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=x, ylabel=y)
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
