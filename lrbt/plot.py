"""Plots of results. Each function draws on the axes ``ax``, or on new ones, and returns them.

Matplotlib is imported on first use.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from lrbt.balancing import Balancing, peak_error
from lrbt.balancing.result import resolved_hsv
from lrbt.errors import InputError
from lrbt.extras import require
from lrbt.interop import as_system
from lrbt.linalg.matrices import EPS, Array, real_array, times
from lrbt.linalg.pencil import finite_poles
from lrbt.solvers import SingularShiftError, lu_solver
from lrbt.system import ReducedSystem, System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["bode", "convergence", "criterion", "error", "singular_values"]

#: Up to so many states, the default frequencies come from all the poles.
_ALL_POLES_UP_TO = 500
_FREQUENCY = r"frequency $\omega$ (rad/s)"


def singular_values(hsv: Any, *, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
    """The Hankel singular values, given as numbers, as a balancing or as a reduced model."""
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
    """The share of the singular values' sum that each order captures, up to 99.9%.

    A given ``order`` is marked, and the curve goes at least that far.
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
    """The relative residual after each step, of a Lyapunov solution or of both in a balancing."""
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
    """The gain ‖G(iω)‖₂ over ω in rad/s, or with ``phase=True`` the phase in degrees.

    ``channel=(output, input)``, counted from 0, picks one entry of G. The phase needs that, unless
    there is only one. Each frequency costs a factorization. By default they span the poles and
    close in on peaks, but a large system's narrowest resonances can still fall between them.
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

    omega, G = _refined(response, omega) if is_default else (omega, response(omega))
    if phase:
        ax.semilogx(omega, np.degrees(np.unwrap(np.angle(G[:, 0, 0]))), label=label)
        return _labelled(ax, _FREQUENCY, "phase (degrees)")
    ax.semilogx(omega, np.linalg.norm(G, 2, axis=(1, 2)), label=label)
    _logarithmic_y(ax)
    return _labelled(ax, _FREQUENCY, "gain")


def error(
    system: Any, rom: ReducedSystem, *, ax: "Axes | None" = None, label: str | None = None
) -> "Axes":
    """The error ‖G − G̃‖₂ of a reduced model over frequency, with its bound as a dashed line.

    In place of the full ``system``, pass the result of `peak_error` if you have it already.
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


def _refined(response: Callable[[Array], Array], omega: Array) -> tuple[Array, Array]:
    """Frequencies and responses, with points added where the gain's curve bends most."""
    G = response(omega)
    for _ in range(8):
        x, y = np.log(omega), np.log(np.linalg.norm(G, 2, axis=(1, 2)) + np.finfo(float).tiny)
        chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        bend = abs(y[1:-1] - chord)
        worst = np.argsort(-bend)[: min(12, np.count_nonzero(bend > 0.05))]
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
        slowest, fastest = _pole_range(system)
        return np.geomspace(slowest / 10, fastest * 10, 80)
    poles = finite_poles(system.A, system.E)
    poles = poles[poles != 0]
    if not poles.size:
        return np.geomspace(0.1, 10, 100)
    grid = np.geomspace(abs(poles).min() / 10, abs(poles).max() * 10, 400)
    omega = np.union1d(grid, poles.imag[(poles.imag > 0) & (abs(poles.real) > EPS * abs(poles))])
    return omega[np.diff(omega, prepend=0) > 1e-9 * omega]  # a multiple pole counts once


def _pole_range(system: System) -> tuple[float, float]:
    """Rough moduli of the extreme poles: by inverse iteration, and by Gershgorin's discs."""
    A, E = system.A, system.E
    masses = np.ones(system.order) if E is None else abs(E).sum(axis=1)
    fastest = (abs(A).sum(axis=1)[masses > 0] / masses[masses > 0]).max(initial=0) or 1.0
    try:
        factors = lu_solver(A, E).factorize(0.0)
    except SingularShiftError:
        return fastest * EPS**0.5, fastest
    x, growth = np.random.default_rng(0).normal(size=(system.order, 1)), []
    for _ in range(10):
        x = factors.solve(times(E, x / la.norm(x)))
        growth.append(la.norm(x))
    return (growth[-1] * growth[-2]) ** -0.5, fastest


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
