"""Driving any model by columns of values, which have the names of its inputs and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array
from lrbt.models.parametric import ParametricSystem
from lrbt.models.second_order import SecondOrderSystem
from lrbt.stepping import Held, Input

#: No more samples are added to those of a trace.
_MOST_SAMPLES = 20_000_000


def input_names(model: Any) -> list[str]:
    """The model's names for its inputs, or else u1, u2, …"""
    return list(model.input_names or (f"u{k + 1}" for k in range(model.n_inputs)))


def output_names(model: Any) -> list[str]:
    """The model's names for its outputs, or else y1, y2, …"""
    return list(model.output_names or (f"y{k + 1}" for k in range(model.n_outputs)))


def parameter_names(model: Any) -> list[str]:
    """The names of the model's parameters, if it has any."""
    return list(model.parameters) if isinstance(model, ParametricSystem) else []


@dataclass(frozen=True, eq=False)
class Drive:
    """A ``model``, and the values of its inputs and parameters at the times ``t``, by name.

    Between the times, they are ``held`` or else joined by straight lines.
    """

    model: Any
    t: Array
    columns: Mapping[str, Array]
    held: bool

    def resample(self, interval: float) -> "Drive":
        """The same drive, with a further time every ``interval`` seconds."""
        count = (self.t[-1] - self.t[0]) / interval
        if count > _MOST_SAMPLES:
            raise InputError(
                f"A sample every {interval:g} s makes more than {_MOST_SAMPLES:,} samples. Choose "
                "a longer interval; it does not affect the accuracy."
            )
        more = self.t[0] + interval * np.arange(count)
        # A new time that is an old one but for rounding would add a step of no length.
        rounding = max(1e-6 * interval, 4 * np.spacing(abs(self.t).max()))
        is_new = self.t.searchsorted(more - rounding) == self.t.searchsorted(more + rounding)
        t = np.union1d(self.t, more[is_new])
        rows = self.t.searchsorted(t, "right") - 1
        columns = {
            name: x[rows] if self.held else np.interp(t, self.t, x)
            for name, x in self.columns.items()
        }
        return Drive(self.model, t, columns, self.held)

    def outputs(self) -> Array:
        """The model's outputs at ``t``, from the state zero."""
        return self._run("simulate")

    def states(self) -> Array:
        """A reduced model's states at ``t``."""
        return self._run("states")

    def _run(self, method: str) -> Array:
        model, options = self.model, {}
        courses = {name: self.columns[name] for name in parameter_names(model)}
        if any(np.ptp(x) for x in courses.values()):
            options["parameters"] = {name: self._signal(x) for name, x in courses.items()}
        elif courses:
            model = model.at(**{name: x.item(0) for name, x in courses.items()})
        elif isinstance(model, SecondOrderSystem):
            model = model.first_order()
        u = self._signal(np.column_stack([self.columns[name] for name in input_names(self.model)]))
        return np.asarray(getattr(model, method)(self.t, u, **options))

    def _signal(self, values: Array) -> Input:
        return Held(self.t, values) if self.held else values
