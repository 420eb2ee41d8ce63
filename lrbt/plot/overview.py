"""One figure of a reduction: the gains, a step response, the error and the singular values."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lrbt import plot
from lrbt.analysis.peak import PeakError, peak_error
from lrbt.balancing import Balancing
from lrbt.errors import LrbtError
from lrbt.interop import as_system
from lrbt.linalg.matrices import Array
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 800
_MOST_OUTPUTS = 4
#: The length of a step response: in time constants of decay, in those of growth, or in periods.
_DECAYS, _GROWTHS, _PERIODS = 5, 3, 6
#: A kept pole this much slower than all balanced ones is taken for zero.
_STANDING = 1e-3
#: For the full model's time steps. It is finer than a picture can show.
_TOL = 1e-4
_LONGEST_NAME = 30
#: A full model's gain can fall by many decades. It is followed to this share of the reduced one's.
_DEPTH = 1e-2


@dataclass(frozen=True, eq=False)
class Comparison:
    """The full model, or its minimal balanced one, and the reduced model's error against it."""

    model: System | SecondOrderSystem
    sweep: PeakError
    label: str

    @classmethod
    def standing_in(cls, minimal: ReducedSystem, rom: ReducedSystem) -> "Comparison":
        label = f"full model, through its minimal form ({minimal.order} states)"
        return cls(minimal, peak_error(minimal, rom), label)


def overview(balancing: Balancing, rom: ReducedSystem, reference: Comparison | None) -> "Figure":
    """The figure. It is made without pyplot, so that no display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 9), layout="constrained")
    axes = figure.subplot_mosaic("GS;EV;EC", height_ratios=[2, 1, 1])
    _gains(axes["G"], rom, reference)
    _step(axes["S"], rom, reference)
    if reference is None:
        axes["E"].set_axis_off()
    else:
        plot.error(reference.sweep, rom, ax=axes["E"])
        axes["E"].set(xscale=axes["G"].get_xscale(), xlim=axes["G"].get_xlim())
    if balancing.rank == len(rom.kept_poles):
        axes["V"].remove()
        axes["C"].remove()
        return figure
    plot.singular_values(balancing, ax=axes["V"])
    cut = rom.order - len(rom.kept_poles) + 0.5  # kept poles have no singular values
    axes["V"].axvline(cut, color="black", linestyle=":", label=f"order {rom.order}")
    axes["V"].legend()
    plot.criterion(balancing, order=rom.order, ax=axes["C"])
    return figure


def _gains(ax: "Axes", rom: ReducedSystem, reference: Comparison | None) -> None:
    """The full model costs a factorization for each point, so it gets those of the sweep only."""
    scales = Scales.of(rom)
    w = (reference.sweep if reference else peak_error(rom, rom)).frequencies
    w = w[w > 0]
    fine = np.linspace(*rom.band, _POINTS)[1:] if rom.band else np.geomspace(w[0], w[-1], _POINTS)
    fine = np.union1d(w, fine)

    def gain(model: System | SecondOrderSystem, w: Array) -> Array:
        G = scales.gain(model.transfer(rom.offset + 1j * w))
        return np.asarray(np.linalg.norm(G, 2, axis=(1, 2)))

    if reference:
        ax.plot(w, gain(reference.model, w), "k.", markersize=4, label=reference.label, zorder=3)
    reduced = gain(rom, fine)
    ax.plot(fine, reduced, label=f"reduced model ({rom.order} states)")
    scaled = "" if rom.input_scale is None and rom.output_scale is None else "scaled "
    along = f" along Re s = {rom.offset:g}" if rom.offset else ""
    ax.set(xscale="linear" if rom.band else "log", yscale="log", xlim=rom.band)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], _DEPTH * reduced.min()))
    ax.set_title("Gain in the band" if rom.band else "Gain")
    plot._labelled(ax, plot._FREQUENCY, f"{scaled}gain{along}")


def _step(ax: "Axes", rom: ReducedSystem, reference: Comparison | None) -> None:
    """The largest responses to the strongest input, each in the size that the scales give it."""
    scales, t = Scales.of(rom), np.linspace(0, _duration(rom), _POINTS)
    steps = np.eye(rom.n_inputs) * scales.columns
    responses = np.array([rom.simulate(t, u).T / scales.rows for u in steps])
    sizes = abs(responses).max(axis=2)
    j = int(sizes.max(axis=1).argmax())
    shown = np.sort(np.argsort(-sizes[j])[:_MOST_OUTPUTS])
    for i in shown:
        ax.plot(t, responses[j, i], label=_name(rom.output_names, "output", i))
    # A step has every frequency, and a stand-in for a band knows only some.
    if reference and not getattr(reference.model, "band", None):
        with contextlib.suppress(LrbtError):
            y = as_system(reference.model).simulate(t, steps[j], tol=_TOL).T / scales.rows
            ax.plot(t, y[shown].T, "k:", linewidth=1.3)[0].set_label(reference.label)
    title = f"Step of {steps[j, j]:g} in {_name(rom.input_names, 'input', j)}"
    title += f": the {len(shown)} largest outputs" if len(shown) < rom.n_outputs else ""
    title += "\n(a step also excites frequencies outside the band)" if rom.band else ""
    scaled = "" if rom.output_scale is None else "scaled "
    plot._labelled(ax, "time (s)", f"{scaled}output").set_title(title)


def _duration(rom: ReducedSystem) -> float:
    """Long enough for the slowest mode to settle, to swing a few times, or to grow."""
    poles = np.sort_complex(np.linalg.eigvals(rom.A)) - rom.offset
    balanced = abs(poles[: rom.order - len(rom.kept_poles)])
    poles = poles[abs(poles) > _STANDING * (balanced.min() if len(balanced) else 0)]
    with np.errstate(divide="ignore"):
        spans = np.minimum(_DECAYS / abs(poles.real), _PERIODS * 2 * np.pi / abs(poles))
    limits = _GROWTHS / poles.real[poles.real > 0]
    return float(limits.min(initial=spans.max())) if len(poles) else 1.0


def _name(names: tuple[str, ...] | None, side: str, index: int) -> str:
    """A label that Matplotlib takes neither for a formula nor for one to hide."""
    if names is None:
        return f"{side} {index + 1}"
    return repr(names[index][:_LONGEST_NAME]).replace("$", r"\$")
