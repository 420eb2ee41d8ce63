"""A picture of a parametric model's error over its range."""

from typing import TYPE_CHECKING

import numpy as np

from lrbt.errors import InputError
from lrbt.models.parameter import ranges_of
from lrbt.models.parametric import affine
from lrbt.models.reduced_parametric import ReducedParametricSystem, bound_and_gain
from lrbt.parallel.threads import one_blas_thread
from lrbt.parametric.sampling import Box
from lrbt.support.extras import require
from lrbt.support.tables import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _PANELS_IN_A_ROW = 21, 4


def error_over_range(rom: ReducedParametricSystem, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the error bound, as a share of the peak gain, along each parameter.

    Each panel has three curves, with the other parameters at their lowest, middle and highest
    values. The dashed line is the largest that `lrbt.reduce` found in all of the range.

    Parameters
    ----------
    rom : ReducedParametricSystem
        The reduced model. The full one is not needed.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import lrbt
    >>> rate = lrbt.Parameter((1, 100), A=-1)
    >>> family = lrbt.ParametricSystem(0, 1, 1, parameters={"rate": rate})
    >>> figure = lrbt.plot.error_over_range(lrbt.reduce(family, relative_error=1e-3))
    """
    if not isinstance(rom, ReducedParametricSystem):
        raise InputError("plot.error_over_range takes what lrbt.reduce made of a ParametricSystem.")
    if figure is None:
        figure = require("matplotlib.pyplot", extra="plot", purpose="Plotting").figure()
    ranges = ranges_of(rom.parameters)
    rows, columns = -(-len(ranges) // _PANELS_IN_A_ROW), min(len(ranges), _PANELS_IN_A_ROW)
    figure.set(size_inches=(max(3 * columns, 6), 0.8 + 2.6 * rows), layout_engine="constrained")
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False)
    reference = affine(rom.reference)
    box = Box.of(reference, ranges).refine(reference)
    others = {"others lowest": ranges[:, 0], "others in the middle": box.at(0.5)}
    others["others highest"] = ranges[:, 1]
    for index, (name, ax) in enumerate(zip(rom.parameters, axes.flat, strict=False)):
        low, high = ranges[index]
        along = box.at(np.linspace(0, 1, max(_POINTS, len(box.levels[index]) // 2))[:, None])[
            :, index
        ]
        if high >= 10 * low > 0:
            ax.set_xscale("log")
        elif high - low > 100 * (step := np.diff(along).min()) > 0:
            ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(step)))
        for label, values in others.items() if len(ranges) > 1 else [("bound", ranges[:, 0])]:
            points = np.where(np.arange(len(ranges)) == index, along[:, None], values)
            with one_blas_thread():
                bounds, gains = np.transpose([bound_and_gain(rom, point) for point in points])
            ax.plot(along, bounds / np.where(gains > 0, gains, np.nan), label=label)
        ax.axhline(rom.relative_error, color="0.3", linestyle="--", label="largest in the range")
        ax.set(xlabel=shown(name).replace("$", r"\$"))
        ax.grid(True, alpha=0.3)
    for ax in axes.flat[len(ranges) :]:
        ax.remove()
    for ax in axes[:, 0]:
        ax.set(ylabel="error bound / peak gain", ylim=(0, 1.15 * rom.relative_error))
    legend = axes[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=max(columns + 1, 2), frameon=False)
    return figure
