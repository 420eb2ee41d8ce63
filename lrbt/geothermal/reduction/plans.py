"""Random plans to fit a small model to, and a model's exact response to them.

Temperatures are scaled so that the inlet ranges from −1 to 1. Time is in hours.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.geothermal.reduction.passive import Mode, Passive
from lrbt.linalg.matrices import Array

#: The soil's own temperature lies toward the cold end of the inlet's range.
INITIAL, _GROUND = -0.6, (-0.75, -0.25)
#: The periods in a scenario: a short run from a uniform temperature. A plan has many scenarios.
SCENARIO_PERIODS = 12
#: Times since a switch. Outputs are averaged between them, and each period ends on one.
EDGES = np.array([0, 1 / 32, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 4, 8, 16, 32, 96, 384, 1536])
#: How often a period ends with each window, in proportion.
_ENDINGS = np.array([0, 8, 4, 2, 4, 3, 3, 3, 3, 2, 2, 0.7, 0.4, 0.3])
#: Where each window starts. The first shows the jump at a switch, and the second includes it.
_STARTS = np.array([0, 0, *range(2, len(EDGES) - 1)])
#: The shares of periods at rest, with a given inlet, and with a given power.
_REST, _OPEN, _TIED = 0.3, 0.45, 0.25
#: The flows in a plan, and how often each occurs beside the next slower, which is harder to model.
_FLOWS, _RARER = 6, 0.75
#: The share of periods that keep the flow of the one before.
_KEPT = 0.4


def temperatures(rng: np.random.Generator, count: int) -> Array:
    """Rows of inlet and ground. Most inlets are near an end of their range."""
    inlet = rng.choice([-1, 1], count) * rng.random(count) ** (1 / 3)
    return np.column_stack([inlet, rng.uniform(*_GROUND, count)])


def window_means(integrals: Array) -> Array:
    """From integrals up to each of the `EDGES`, along the first axis, to means in each window."""
    lengths = EDGES[1:] - EDGES[_STARTS]
    return np.asarray(((integrals[1:] - integrals[_STARTS]).T / lengths).T)


@dataclass(frozen=True, eq=False)
class Plan:
    """Period k runs in ``modes[mode[k]]`` with ``inputs[k]``, and lasts until ``EDGES[end[k]]``.

    Each scenario starts from its ``initial`` temperature.
    """

    modes: list[Mode]
    mode: Array
    end: Array
    inputs: Array
    initial: Array

    def scenarios(self, chosen: Array) -> "Plan":
        k = (SCENARIO_PERIODS * chosen[:, None] + np.arange(SCENARIO_PERIODS)).ravel()
        return Plan(self.modes, self.mode[k], self.end[k], self.inputs[k], self.initial[chosen])

    @property
    def windows(self) -> Array:
        """For each period, which windows it has."""
        return np.asarray(np.arange(len(EDGES) - 1) < self.end[:, None])


@dataclass(frozen=True, eq=False)
class Propagators:
    """For each mode, from a period's first state and inputs to later values.

    ``states[mode, edge]`` leads to the state, and ``means[mode, window]`` to the outputs' means.
    """

    states: Array
    means: Array

    @classmethod
    def of(cls, model: Passive, modes: list[Mode], C: Array) -> "Propagators":
        size = model.order + 2
        M = np.zeros((len(modes), size + len(C), size + len(C)))  # the last states integrate
        M[:, :size, :size], M[:, size:, :size] = [model.generator(m) for m in modes], C
        steps = np.rint(np.diff(EDGES) / EDGES[1]).astype(int)
        powers = [la.expm(EDGES[1] * M)]
        while len(powers) < int(steps.max()).bit_length():
            powers.append(powers[-1] @ powers[-1])
        flows = [np.broadcast_to(np.eye(size + len(C), size), M[..., :size].shape)]
        for step in steps:
            flow = flows[-1]
            for bit, power in enumerate(powers):
                flow = power @ flow if step >> bit & 1 else flow
            flows.append(flow)
        stacked = np.array(flows)
        means = window_means(stacked[:, :, size:])
        return cls(stacked[:, :, : model.order].swapaxes(0, 1).copy(), means.swapaxes(0, 1))

    def starts(self, plan: Plan) -> Array:
        """Each period's first state, with its inputs."""
        Z = np.zeros((len(plan.mode), self.states.shape[-1]))
        Z[::SCENARIO_PERIODS, 0], Z[:, -2:] = plan.initial, plan.inputs
        for k, (mode, end) in enumerate(zip(plan.mode.tolist(), plan.end.tolist(), strict=True), 1):
            if k % SCENARIO_PERIODS:
                Z[k, :-2] = self.states[mode, end] @ Z[k - 1]
        return Z

    def outputs(self, plan: Plan, starts: Array) -> Array:
        """The outputs' means, in a row for each window of the plan."""
        return _in_windows(self.means, plan, starts)

    def later_states(self, plan: Plan, starts: Array) -> Array:
        """The state at the end of each window of the plan, in rows."""
        return _in_windows(self.states[:, 1:], plan, starts)


def _in_windows(maps: Array, plan: Plan, starts: Array) -> Array:
    values = np.empty((len(starts), *maps.shape[1:3]))
    for mode, each in enumerate(maps):
        values[plan.mode == mode] = np.tensordot(starts[plan.mode == mode], each, (1, 2))
    return np.asarray(values[plan.windows])


def modes_for(lowest: float) -> list[Mode]:
    """Rest, and flows from the share ``lowest`` to 1, with a given inlet and with a given power."""
    flows = np.unique(np.geomspace(lowest, 1, _FLOWS)).tolist()
    return [Mode(0.0), *(Mode(flow, tied) for tied in (False, True) for flow in flows)]


def random_plan(model: Passive, modes: list[Mode], exact: Propagators, scenarios: int) -> Plan:
    """A plan whose powers bring the inlet of this ``model`` to a random temperature."""
    rng, flows, periods = np.random.default_rng(1), len(modes) // 2, scenarios * SCENARIO_PERIODS
    by_flow = _RARER ** np.arange(flows)
    flow = rng.choice(flows, periods, p=by_flow / by_flow.sum())
    flow = flow[np.cumsum(rng.random(periods) > _KEPT) - 1]
    kind = rng.choice(3, periods, p=[_REST, _OPEN, _TIED])
    mode = np.where(kind, 1 + (kind - 1) * flows + flow, 0)
    end = 1 + rng.choice(len(_ENDINGS), periods, p=_ENDINGS / _ENDINGS.sum())
    inputs, initial = temperatures(rng, periods), temperatures(rng, scenarios)[:, 0]

    to_outlet, z = model.C[0, :-2] @ exact.states, np.zeros(model.order + 2)
    for k in range(periods):
        if k % SCENARIO_PERIODS == 0:
            z[0], z[1:] = initial[k // SCENARIO_PERIODS], 0
        z[-2:] = inputs[k]
        if kind[k] == 2:
            outlet, z[-2] = to_outlet[mode[k], end[k]], 0
            z[-2] = inputs[k, 0] = (inputs[k, 0] - outlet @ z) / (1 + outlet[-2])
        z[:-2] = exact.states[mode[k], end[k]] @ z
    return Plan(modes, mode, end, inputs, initial)
