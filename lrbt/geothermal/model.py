"""The storage on a grid, and the small model that stands in for it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt.balancing import Balancing, balance
from lrbt.errors import InputError, warn
from lrbt.geothermal import saving
from lrbt.geothermal.layers.balancing import by_layers
from lrbt.geothermal.layers.routes import Routes
from lrbt.geothermal.physics.dynamics import OUTPUTS, Dynamics, with_outputs
from lrbt.geothermal.physics.parameters import ABSOLUTE_ZERO, Parameters
from lrbt.geothermal.reduction.every_flow import every_flow
from lrbt.geothermal.reduction.one_flow import one_flow
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.schedules.schedule import Schedule, resolve
from lrbt.geothermal.simulation import run, serving
from lrbt.geothermal.simulation.run import Run
from lrbt.geothermal.simulation.states import StateSpace
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.models.system import System
from lrbt.support import tables

WAITING = ("rest", "analogous")
_DRIVES = ("inlet", "power")
#: How far a small model may overshoot the temperatures that it meets: a share of their range, plus
#: kelvin for rounding.
_OVERSHOOT, _ROUNDING = 0.1, 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A storage on a grid, as linear systems for the pump on and off.

    Get one from `Storage.discretize`.

    Attributes
    ----------
    storage : Storage
        What it models.
    scheme : str
        How the heat equation was discretized: ``"conservative"`` or ``"paper"``.

    Examples
    --------
    >>> from lrbt.geothermal import Storage
    >>> model = Storage().discretize(4, 8)
    >>> model.order, model.x
    (45, array([ 0. ,  2.5,  5. ,  7.5, 10. ]))
    """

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
        """The linear system from the inlet's and the ground's temperature to the ``outputs``.

        Parameters
        ----------
        outputs : str or sequence of str, optional
            Any of ``"medium"``, ``"fluid"``, ``"outlet"`` and ``"bottom"``; by default all four.
        pump : bool, default True
            Whether the pump runs, at the storage's velocity.

        Returns
        -------
        System
            Time is in s. Inputs and outputs are in K above the initial temperature, so the state
            starts at zero. The systems for the pump on and off share their state.

        Examples
        --------
        >>> from lrbt.geothermal import Storage
        >>> system = Storage().discretize(4, 8).system("medium")
        >>> system.transfer(0).real.round(2)  # what inlet and ground add to the steady state
        array([[0.8, 0.2]])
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

        There a few profiles first take the place of each layer's rows, as far as ``tol`` allows.
        The error bound includes that.

        Parameters
        ----------
        outputs : str or sequence of str, optional
            Any of ``"medium"``, ``"fluid"``, ``"outlet"`` and ``"bottom"``; by default all four.
        pump : bool, default True
            Whether the pump runs, at the storage's velocity.
        tol : float, default 1e-8
            The accuracy of the Hankel singular values, as a share of the largest.
        progress : bool, default False
            Show a bar on standard error.

        Returns
        -------
        Balancing
            Its factors and bases are in the grid's states, and are formed on request.

        Examples
        --------
        >>> from lrbt.geothermal import Storage
        >>> Storage().discretize(4, 8).balance("medium").order_for(energy=0.99)
        4
        """
        rows = _rows(outputs, pump)
        if matrices.positive_number("tol", tol) >= 1:
            raise InputError(f"tol is relative and must be below 1, not {tol}.")
        routes, velocity = self._dynamics, self.storage.velocity if pump else None
        if isinstance(routes, Routes) and (layers := routes.for_balancing(velocity, tol)):
            return by_layers(routes.grid, layers, velocity, rows, tol, progress)
        return balance(self.system(outputs, pump=pump), tol=tol, progress=progress)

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
        """Run through a schedule.

        Parameters
        ----------
        schedule : Schedule
            The periods of charging, discharging and waiting.
        waiting : {"rest", "analogous"}, default "rest"
            At rest the pump is off. In the paper's analogous model it runs on, and the inlet is fed
            the fluid's average temperature.
        start : Run or array_like, optional
            An earlier run of this model to continue, or its ``state``. Time and energies count from
            zero again. A full model also continues a run of another full model on the same grid.
        interval : float, default 60
            The seconds between results, which also come at every switch. The accuracy does not
            depend on it.
        fields_at : array_like, optional
            The times at which to keep the temperature field, in s.
        progress : bool, default False
            Show a bar on standard error.

        Returns
        -------
        Run

        Raises
        ------
        InputError
            If ``start`` is from another model, or a small model does not serve one of the flows.
        UnstableSystemError
            If a small model is unstable in a mode that the schedule uses.

        Examples
        --------
        >>> from lrbt.geothermal import Period, Schedule, Storage
        >>> model = Storage().discretize(4, 8)
        >>> day = Schedule([Period("charge", hours=8), Period("wait", hours=16)])
        >>> first = model.simulate(day)
        >>> second = model.simulate(day, start=first)
        >>> [round(run.outputs["medium"][-1]) for run in (first, second)]  # °C
        [21, 26]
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
        """One small model for pumping and rest, which runs without this one.

        No error bound holds across switches, so compare the two on a typical schedule.

        Parameters
        ----------
        order : int, optional
            The number of states. With ``velocities`` the default is 20. Without, it is 30, or the
            next order that is stable in every mode; a storage whose modes differ much, as with a
            fast flow, gets up to 50.
        velocities : (float, float), optional
            The lowest and the highest velocity to serve, in m/s. The range is widened to hold the
            storage's own, which is the only one served by default. A model for a range conserves
            heat, and is stable at every order under any switching. It needs the conservative
            scheme.
        progress : bool, default False
            Show a bar on standard error.

        Returns
        -------
        ReducedModel

        Raises
        ------
        UnstableSystemError
            If, without ``velocities``, this order is unstable with the pump on or off.

        Examples
        --------
        >>> from lrbt.geothermal import Schedule, Storage
        >>> model = Storage().discretize(4, 8)
        >>> full, small = (each.simulate(Schedule.paper()) for each in (model, model.reduce(12)))
        >>> bool(abs(full.outputs["medium"] - small.outputs["medium"]).max() < 0.1)  # K
        True
        """
        order = None if order is None else matrices.whole_number("order", order)
        if velocities is None and not self.storage.heat_transfer:
            # At rest such a storage never cools, so it has no Gramians to balance.
            if self.scheme != "conservative":
                raise InputError('With heat_transfer=0, reduce needs scheme="conservative".')
            velocities = (self.storage.velocity,) * 2
        if velocities is None:
            small = one_flow(self.storage, self._starting(None)[0], order, progress)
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
            given, space = run.last_state(start), start._space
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
    """A small dense model of the storage, with all the members of a `Model`.

    Get one from `Model.reduce` or `load`.

    Examples
    --------
    >>> from lrbt.geothermal import Storage
    >>> small = Storage().discretize(4, 8).reduce(12)
    >>> small.order, small.velocities
    (12, (0.01, 0.01))
    """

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
        """The matrices of ``x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``.

        Temperatures are in K above the initial one, and the power is in W into the storage. No
        limit applies to the inlet.

        Parameters
        ----------
        dt : float
            The length of a step, over which the inputs are constant, in s.
        velocity, flow : float, optional
            One of the pump's velocity in m/s and its flow in m³/h. The default is the storage's,
            and 0 is rest.
        drive : {"inlet", "power"}, default "inlet"
            The first input. The second is the ground's temperature.

        Returns
        -------
        A, B, C, D : ndarray
            The outputs are the four temperatures at the start of the step, and then the mean over
            the step of the power or the inlet, whichever does not drive.

        Examples
        --------
        >>> from lrbt.geothermal import Storage
        >>> A, B, C, D = Storage().discretize(4, 8).reduce(12).sampled(900, drive="power")
        >>> B.shape, C.shape
        ((12, 2), (5, 12))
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
        """Write the model to an .npz file, atomically. `load` reads it.

        Parameters
        ----------
        path : str or path
            The file.
        fields : bool, default True
            If false, the file has a few kilobytes, and gives all but temperature fields.

        Examples
        --------
        >>> from lrbt.geothermal import Storage
        >>> Storage().discretize(4, 8).reduce(12).save("small.npz", fields=False)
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
        asked = resolve(schedule, storage)
        met = np.concatenate([asked.inlet, asked.ground, usual, Y[:, 0]])
        low, high = np.nanmin(met), np.nanmax(met)
        slack = _OVERSHOOT * (high - low) + _ROUNDING
        wrong = ~((low - slack <= Y) & (Y <= high + slack)).all(axis=0)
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
