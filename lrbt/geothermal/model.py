"""The storage on a grid, and the small model that stands in for it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.balancing import Balancing
from lrbt.errors import InputError, warn
from lrbt.geothermal import reduction, run, saving, serving
from lrbt.geothermal.dynamics import OUTPUTS, Dynamics, with_outputs
from lrbt.geothermal.flows.reduction import every_flow
from lrbt.geothermal.parameters import ABSOLUTE_ZERO, Parameters
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.routes import Routes
from lrbt.geothermal.run import Run
from lrbt.geothermal.schedule import Schedule, inputs
from lrbt.geothermal.states import StateSpace
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.system import System

WAITING = ("rest", "analogous")
_DRIVES = ("inlet", "power")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A storage as a pair of linear systems, for the pump on and off. See `Storage.discretize`."""

    storage: Parameters
    scheme: str
    _dynamics: Dynamics | Routes

    @property
    def order(self) -> int:
        """The number of states."""
        return self._dynamics.order

    @property
    def x(self) -> Array:
        """The distances of the grid's nodes from the inlet, in metres."""
        return self._dynamics.field.x.copy()

    @property
    def y(self) -> Array:
        """The heights of the grid's nodes above the bottom, in metres."""
        return self._dynamics.field.y.copy()

    def system(self, outputs: str | Sequence[str] = OUTPUTS, *, pump: bool = True) -> System:
        """The linear system from (inlet, ground) to ``outputs``, with the pump on or off.

        Time is in seconds. Inputs and outputs are in kelvin above the initial temperature, so the
        state starts at zero. Both systems share one state, which carries over a switch.
        """
        rows = _rows(outputs, pump)
        return with_outputs(self._dynamics.system(pump=pump), rows)

    def balance(
        self,
        outputs: str | Sequence[str] = OUTPUTS,
        *,
        pump: bool = True,
        tol: float = 1e-8,
        progress: bool = False,
    ) -> Balancing:
        """What `lrbt.balance` gives for `system`, but on a fine grid far sooner.

        There each layer is compressed in y first, as far as ``tol`` allows, and the error bound
        includes that. Factors and bases are in the grid's states, and are formed on request.
        """
        rows = _rows(outputs, pump)
        if matrices.positive_number("tol", tol) >= 1:
            raise InputError(f"tol is relative and must be below 1, not {tol}.")
        return self._dynamics.balance(rows, pump=pump, tol=tol, progress=progress)

    def simulate(
        self,
        schedule: Schedule,
        *,
        waiting: str = "rest",
        start: Run | ArrayLike | None = None,
        interval: float = 60.0,
        fields_at: ArrayLike = (),
        progress: bool = False,
    ) -> Run:
        """Run through ``schedule``, with results every ``interval`` seconds and at every switch.

        While ``waiting="rest"`` the pump is off. While ``waiting="analogous"`` it runs, and the
        inlet is fed the fluid's average temperature. The temperature field is kept at the times
        ``fields_at``, in seconds. To continue an earlier run of this model, pass it, or its
        ``state``, as ``start``; time and energies count from zero again. A full model also
        continues a run of another full model on the same grid. Any other run is an `InputError`.
        """
        if not isinstance(schedule, Schedule):
            raise InputError(
                f"schedule must be a Schedule, not a {type(schedule).__name__}. Make one with "
                "Schedule(periods), Schedule.read(path) or Schedule.paper()."
            )
        waiting = matrices.choice("waiting", waiting, WAITING)
        interval = matrices.positive_number("interval", interval)
        dynamics, state = self._starting(start)
        self._check_plan(schedule, waiting)
        result = run.simulate(
            self.storage,
            dynamics,
            schedule,
            waiting,
            state,
            interval,
            fields_at,
            progress,
            space=self._space,
        )
        self._check_run(schedule, result)
        return result

    def reduce(
        self,
        order: int | None = None,
        *,
        velocities: tuple[float, float] | None = None,
        progress: bool = False,
    ) -> "ReducedModel":
        """One model of ``order`` states for pumping and rest, which runs without this one.

        No error bound holds across switches, so compare the two on a typical schedule.

        With ``velocities=(low, high)`` in m/s, it serves every flow in that range, widened to hold
        the storage's own. It conserves heat, and is stable at every order under any switching. The
        default order is 20. This needs the conservative scheme.

        Without, it serves the storage's own velocity. An order that is unstable with the pump on or
        off is an `UnstableSystemError`. The default is 30, or the next order that is stable in
        every mode. A storage whose modes differ much, as with a fast flow, gets up to 50.
        """
        order = None if order is None else matrices.whole_number("order", order)
        if velocities is None and not self.storage.heat_transfer:
            # At rest such a storage never cools, so it has no Gramians to balance.
            if self.scheme != "conservative":
                raise InputError('With heat_transfer=0, reduce needs scheme="conservative".')
            velocities = (self.storage.velocity,) * 2
        if velocities is None:
            small = reduction.two_modes(self.storage, self._starting(None)[0], order, progress)
        elif not isinstance(self._dynamics, Routes):
            raise InputError("velocities needs the full model. Reduce storage.discretize().")
        elif self.scheme != "conservative":
            raise InputError(
                f"velocities needs a scheme that conserves heat, and {self.scheme!r} does not. "
                'Use scheme="conservative", or leave out velocities.'
            )
        else:
            small = every_flow(self.storage, self._dynamics, order, velocities, progress)
        return ReducedModel(self.storage, self.scheme, small)

    @property
    def _space(self) -> StateSpace:
        # The paper's scheme has no states on the pipes' walls.
        pipes = np.array(self.storage.pipe_heights if self.scheme == "paper" else ())
        zero = self.storage.initial_temperature
        return StateSpace(self.scheme, (self.x, self.y, pipes), zero, None)

    def _starting(self, start: Run | ArrayLike | None) -> tuple[Dynamics, Array]:
        """The dynamics to run, and their first state."""
        if start is None:
            return self._dynamics.starting(None, 0.0)
        if isinstance(start, Run):
            given, space = run.ending(start)
        else:
            given, space = matrices.real_array("start", start), None
        if given.shape != (self.order,):
            raise InputError(
                f"start must be a run or a state of this model, which has {self.order} states, "
                f"but its shape is {given.shape}."
            )
        if space is not None:
            return self._dynamics.starting(given, self._space.offset_of(space))
        dynamics, state = self._dynamics.starting(given, 0.0)
        if (coldest := (dynamics.on.C @ state).min() + self._space.zero) < ABSOLUTE_ZERO:
            raise InputError(
                f"start stands for {coldest:.4g} °C, so it is no state of this model. Pass a run "
                "of this model."
            )
        return dynamics, state

    def _check_plan(self, schedule: Schedule, waiting: str) -> None:
        """Both schemes serve every flow, and are stable in every mode."""

    def _check_run(self, schedule: Schedule, result: Run) -> None:
        """Both schemes obey the maximum principle, so there is nothing to check on a grid."""

    def __repr__(self) -> str:
        heights = ", ".join(f"{height:g}" for height in self.storage.pipe_heights)
        rows = {
            "states": f"{self.order:,}",
            "cells": f"{len(self.x) - 1} × {len(self.y) - 1}",
            "scheme": self.scheme,
            "pipes at": f"{heights} m",
            "fluid": f"{self.storage.fluid_volume:.4g} m³, at {self.storage.flow:.4g} m³/h",
        }
        return tables.fields(type(self).__name__, rows)


class ReducedModel(Model):
    """A small dense model of the storage. Get one from `Model.reduce` or `load`."""

    _dynamics: Dynamics

    @property
    def velocities(self) -> tuple[float, float]:
        """The lowest and the highest velocity that this model serves besides rest, in m/s."""
        flows = self._dynamics.flows
        return (flows.low, flows.high) if flows else (self.storage.velocity,) * 2

    def sampled(
        self,
        dt: float,
        *,
        velocity: float | None = None,
        flow: float | None = None,
        drive: str = "inlet",
    ) -> tuple[Array, Array, Array, Array]:
        """A, B, C, D of ``x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``, ``dt`` s apart.

        The pump runs at a ``velocity`` in m/s or a ``flow`` in m³/h, by default the storage's, and
        0 is rest. The inputs are the ``drive``, which is ``"inlet"`` or ``"power"``, and the
        ground. The outputs are the four temperatures at the start of the step, and then the mean
        over the step of the power or the inlet, whichever does not drive. Temperatures are in K
        above the initial one, and the power is in W into the storage. No limit applies.
        """
        if velocity is not None and flow is not None:
            raise InputError("Give only one of velocity (m/s) and flow (m³/h).")
        storage, by_power = self.storage, matrices.choice("drive", drive, _DRIVES) == "power"
        if flow is not None:
            velocity = matrices.real_number("flow", flow) / storage.flow * storage.velocity
        velocity = matrices.real_number(
            "velocity", storage.velocity if velocity is None else velocity
        )
        if velocity < 0:
            raise InputError("The flow must be positive, or 0 for rest.")
        dt = matrices.positive_number("dt", dt)
        return serving.sampled(storage, self._dynamics, dt, velocity, by_power)

    def save(self, path: str | os.PathLike[str], *, fields: bool = True) -> None:
        """Write the model to an .npz file, atomically.

        With ``fields=False`` the file is a few kilobytes, and gives all but temperature fields.
        """
        field = self._dynamics.field if fields else replace(self._dynamics.field, from_state=None)
        saving.write(path, self.storage, self.scheme, replace(self._dynamics, field=field))

    @property
    def _space(self) -> StateSpace:
        return replace(super()._space, basis=self._dynamics.on.C)

    def _check_plan(self, schedule: Schedule, waiting: str) -> None:
        asked, mode = run.operation_of(schedule, self.storage, waiting)
        serving.check(self.storage, self._dynamics, asked.velocity, set(mode.tolist()))

    def _check_run(self, schedule: Schedule, result: Run) -> None:
        """Warn of temperatures that no storage can reach. Stable modes do not rule them out."""
        storage, Y = self.storage, np.array(list(result.outputs.values()))
        usual = [value for name, value in vars(storage).items() if name.endswith("temperature")]
        met = np.concatenate([inputs(schedule, storage).ravel(), usual, Y[:, 0]])
        low, high = np.nanmin(met), np.nanmax(met)
        wrong = ~(abs(Y - (low + high) / 2) <= 0.6 * (high - low) + 1e-9).all(axis=0)
        if wrong.any():
            warn(
                f"After {result.t[wrong][0] / HOUR:.4g} h the model of order {self.order} is far "
                f"outside {low:.4g} to {high:.4g} °C, which no storage can leave. Its results are "
                "not to be trusted; use a higher order."
            )


def _rows(outputs: str | Sequence[str], pump: bool) -> list[int]:
    """The places of ``outputs`` among all four, once they and ``pump`` are checked."""
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    if not names:
        raise InputError(f"outputs is empty; choose from {', '.join(OUTPUTS)}.")
    if pump not in (True, False):
        raise InputError(f"pump must be True or False, not {pump!r}.")
    return [OUTPUTS.index(matrices.choice("An output", name, OUTPUTS)) for name in names]
