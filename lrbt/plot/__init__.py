"""Plots of results. Each function draws on the axes ``ax``, or on new ones, and returns them.

Matplotlib is imported on first use.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.analysis.peak import peak_error
from lrbt.balancing import Balancing
from lrbt.balancing.result import resolved_hsv
from lrbt.errors import InputError
from lrbt.interop import as_system
from lrbt.linalg.matrices import EPS, Array, real_array
from lrbt.linalg.pencil import Pencil, finite_poles
from lrbt.linalg.response import frequency_grid
from lrbt.lyapunov.base.stability import ritz_values
from lrbt.models.reduced import ReducedSystem
from lrbt.models.system import System
from lrbt.plot.ranges import error_over_range
from lrbt.solvers import SingularShiftError, lu_solver
from lrbt.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["bode", "convergence", "criterion", "error", "error_over_range", "singular_values"]

#: The most states for which the default frequencies come from all the poles, by a dense solver.
_ALL_POLES_UP_TO = 500
#: The frequencies that a Bode plot starts with. In a large system each takes a while.
_POINTS, _POINTS_IF_LARGE = 400, 80
#: The rounds that add points, the places in a round, and the gain's least bend at such a place.
_REFINEMENTS, _PLACES, _BEND = 8, 12, 0.05
#: Frequencies this close, relatively, come from one multiple pole.
_SAME = 1e-9
_FREQUENCY = r"frequency $\omega$ (rad/s)"


def singular_values(hsv: Any, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
    """Draw the Hankel singular values. The faster they fall, the fewer states a model needs.

    Parameters
    ----------
    hsv : Balancing, ReducedSystem or array_like
        The values, or a result that holds them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lrbt
    >>> ax = lrbt.plot.singular_values(lrbt.balance(lrbt.gallery.heat(8)))
    >>> ax.figure.savefig("values.png")
    """
    values = real_array("hsv", getattr(hsv, "hsv", hsv)).ravel()
    if isinstance(hsv, Balancing):
        values = resolved_hsv(hsv)
    if not (values > 0).any():
        raise InputError("There are no positive Hankel singular values to plot.")
    ax = _axes(ax)
    ax.semilogy(np.arange(1, len(values) + 1), values, ".-", linewidth=1, label=label)
    ax.locator_params(axis="x", integer=True)
    return _labelled(ax, "index $i$", r"Hankel singular value $\sigma_i$")


def criterion(
    balancing: Balancing,
    *,
    order: int | None = None,
    ax: "Axes | None" = None,
    label: str | None = None,
) -> "Axes":
    """Draw the share of the singular values' sum that each order captures, up to 99.9%.

    Parameters
    ----------
    balancing : Balancing
        The result of `balance`.
    order : int, optional
        An order to mark. The curve goes at least that far.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lrbt
    >>> ax = lrbt.plot.criterion(lrbt.balance(lrbt.gallery.heat(8)), order=4)
    """
    last = balancing.order_for(energy=0.999)
    if order is not None:
        mark = f"order {order}: {balancing.captured(order):.4%}"
        last = max(last, order)
    orders = range(max(len(balancing.kept_poles), 1), last + 1)
    ax = _axes(ax)
    ax.plot(orders, [balancing.captured(each) for each in orders], ".-", linewidth=1, label=label)
    if order is not None:
        ax.axvline(order, color="black", linestyle=":", label=mark)
    ax.locator_params(axis="x", integer=True)
    return _labelled(ax, r"order $\ell$", r"selection criterion $S(\ell)$")


def convergence(result: Any, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
    """Draw the relative residual of a Lyapunov equation after each step.

    Parameters
    ----------
    result : LyapunovSolution or Balancing
        A balancing gives two curves, one for each Gramian.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lrbt
    >>> ax = lrbt.plot.convergence(lrbt.balance(lrbt.gallery.heat(8), method="adi"))
    >>> len(ax.lines)
    2
    """
    if isinstance(result, Balancing):
        prefix = f"{label}, " if label else ""
        curves: dict[str | None, Any] = {
            f"{prefix}controllability": result.controllability,
            f"{prefix}observability": result.observability,
        }
    elif hasattr(result, "history"):
        curves = {label: result}
    else:
        raise InputError("plot.convergence takes the result of balance or of solve_lyapunov.")
    ax = _axes(ax)
    for name, solution in curves.items():
        history = solution.history if len(solution.history) else [solution.residual]
        ax.plot(np.arange(1, len(history) + 1), history, ".-", linewidth=1, label=name)
    _logarithmic_y(ax)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _labelled(ax, "step", "relative residual")


def bode(
    system: Any,
    frequencies: ArrayLike | None = None,
    *,
    channel: tuple[int, int] | None = None,
    phase: bool = False,
    ax: "Axes | None" = None,
    label: str | None = None,
) -> "Axes":
    """Draw the gain ‖G(iω)‖₂ over frequency, or the phase.

    Parameters
    ----------
    system : System or SecondOrderSystem
        A full or reduced model, or any other that `as_system` takes.
    frequencies : array_like, optional
        In rad/s. Each costs a factorization. By default they span the poles and close in on peaks,
        but a large system's narrowest resonances can still fall between them.
    channel : (int, int), optional
        The output and the input, counted from 0, of one entry of G to draw.
    phase : bool
        Whether to draw the phase, in degrees. That needs a ``channel``, unless there is only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lrbt
    >>> plate = lrbt.gallery.heat(5)
    >>> ax = lrbt.plot.bode(plate, label="full")
    >>> ax = lrbt.plot.bode(lrbt.reduce(plate, order=2), ax=ax, label="reduced")
    """
    system = as_system(system)
    if channel is None and phase and system.D.size > 1:
        raise InputError("The phase is that of one entry of G. Pass channel=(output, input).")
    if channel is not None and channel not in list(np.ndindex(system.D.shape)):
        raise InputError(
            f"channel must be a tuple (output, input), counted from 0 and below {system.D.shape}, "
            f"not {channel!r}."
        )
    is_default = frequencies is None
    omega = np.unique(
        _around_poles(system) if is_default else real_array("frequencies", frequencies)
    )
    if not omega.size or omega[0] <= 0:
        raise InputError("frequencies must be positive numbers, in rad/s.")
    ax = _axes(ax)

    def response(omega: Array) -> Array:
        G = system.transfer(1j * omega)
        return G if channel is None else G[:, channel[0], channel[1], None, None]

    omega, G = _sample_adaptively(response, omega) if is_default else (omega, response(omega))
    if phase:
        ax.semilogx(omega, np.degrees(np.unwrap(np.angle(G[:, 0, 0]))), label=label)
        return _labelled(ax, _FREQUENCY, "phase (degrees)")
    ax.semilogx(omega, np.linalg.norm(G, 2, axis=(1, 2)), label=label)
    _logarithmic_y(ax)
    return _labelled(ax, _FREQUENCY, "gain")


def error(
    system: Any, rom: ReducedSystem, *, ax: "Axes | None" = None, label: str | None = None
) -> "Axes":
    """Draw the error ‖G − G̃‖₂ of a reduced model over frequency, and its bound as a dashed line.

    Parameters
    ----------
    system : System, SecondOrderSystem or PeakError
        The full model, or the result of `peak_error` if you have it already.
    rom : ReducedSystem
        The reduced model.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lrbt
    >>> plate = lrbt.gallery.heat(5)
    >>> ax = lrbt.plot.error(plate, lrbt.reduce(plate, order=2))
    """
    if not isinstance(rom, ReducedSystem):
        raise InputError("plot.error takes the full system, and then a model that lrbt reduced.")
    ax = _axes(ax)
    sweep = system if hasattr(system, "errors") else peak_error(as_system(system), rom)
    shown = (sweep.frequencies > 0) & np.isfinite(sweep.frequencies)
    (curve,) = ax.semilogx(sweep.frequencies[shown], sweep.errors[shown], label=label or "error")
    bound = f"{label}, bound" if label else "bound"
    ax.axhline(rom.error_bound, color=curve.get_color(), linestyle="--", label=bound)
    _logarithmic_y(ax)
    along = f" along Re s = {rom.offset:g}" if rom.offset else ""
    return _labelled(ax, _FREQUENCY, f"error{along}")


def _sample_adaptively(response: Callable[[Array], Array], omega: Array) -> tuple[Array, Array]:
    """Frequencies and responses, with points added where the gain's curve bends most."""
    G = response(omega)
    for _ in range(_REFINEMENTS):
        x, y = np.log(omega), np.log(np.linalg.norm(G, 2, axis=(1, 2)) + np.finfo(float).tiny)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        bend = abs(y[1:-1] - chord)
        worst = np.argsort(-bend)[: min(_PLACES, np.count_nonzero(bend > _BEND))]
        if not len(worst):
            break
        gaps = np.union1d(worst, worst + 1)
        middles = (omega[gaps] + omega[gaps + 1]) / 2
        omega = np.insert(omega, gaps + 1, middles)
        G = np.insert(G, gaps + 1, response(middles), axis=0)
    return omega, G


def _around_poles(system: System) -> Array:
    """A logarithmic grid around the poles. A small system also gets each of its resonances."""
    if system.order > _ALL_POLES_UP_TO:
        return frequency_grid(_pole_range(Pencil.of(system.A, system.E)), points=_POINTS_IF_LARGE)
    poles = finite_poles(system.A, system.E)
    undamped = abs(poles.real) <= EPS * abs(poles)  # there is no response at such a resonance
    omega = frequency_grid(np.where(undamped, abs(poles), poles), points=_POINTS)
    return omega[np.diff(omega, prepend=0) > _SAME * omega]


def _pole_range(pencil: Pencil) -> list[float]:
    """Rough moduli of the slowest and the fastest pole."""
    fastest = pencil.rates.max(initial=0) or 1.0
    try:
        poles, _ = ritz_values(pencil, lu_solver(pencil.A, pencil.E).factorize(0.0), 0.0)
    except SingularShiftError:
        return [fastest * EPS**0.5, fastest]
    return [abs(poles).min(initial=fastest), fastest]


def _logarithmic_y(ax: "Axes") -> None:
    """A logarithmic scale, unless all values are zero."""
    if any((np.asarray(line.get_ydata()) > 0).any() for line in ax.lines):
        ax.set_yscale("log", nonpositive="mask")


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
