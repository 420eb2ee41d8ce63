"""From the grid to a dense model that is nearly exact at every flow, and cheap to run.

It is the Galerkin projection, in the inner product of the heat capacities, onto the uniform state
and the leading directions of many states that the storage can reach.
"""

import numpy as np

from lrbt.geothermal.physics.operators import Operators
from lrbt.geothermal.reduction import galerkin, plans
from lrbt.geothermal.reduction.passive import Passive
from lrbt.geothermal.schedules.period import HOUR
from lrbt.linalg.matrices import Array
from lrbt.solvers import create

#: The order. Where few directions are reached, arbitrary ones make up the least.
_MOST, _LEAST = 150, 60
#: The lengths of the implicit Euler steps, in hours.
_STEPS = np.geomspace(0.02, 600, 7)
#: The flows that stand for the whole range, evenly spread on a logarithmic scale.
_FLOWS = 4
#: The earlier states that each factorization continues, and the steps that it takes from each.
_STARTS, _REPEATS = 8, 2
#: Eigenvalues of the states' Gram matrix below this share of the largest are rounding.
_ROUNDING = 1e-14
_OUTLET_BOTTOM_FLUID = [2, 3, 1]


def project(operators: Operators, low: float, high: float) -> tuple[Passive, Array]:
    """The model for velocities from ``low`` to ``high`` and rest, and its basis on the grid."""
    capacities, uniform = operators.capacities(), operators.uniform()
    weights = capacities / (capacities @ uniform**2)
    V = np.column_stack([uniform, _leading(_sample_states(operators, low, high), weights, uniform)])
    missing = max(min(_LEAST, operators.order) - V.shape[1], 0)
    arbitrary = np.random.default_rng(0).normal(size=(len(V), missing)) / np.sqrt(weights)[:, None]
    V, _ = galerkin.bases(np.hstack([V, arbitrary]), weights)
    V[:, 0] = uniform
    W = HOUR * weights[:, None] * V

    rest, top = operators.system(None), operators.system(high)
    B, gamma = W.T @ top.B, (top.C[_OUTLET_BOTTOM_FLUID] @ V)[:, 1:]
    # The ground heats the very nodes that the bottom's temperature averages.
    beta = np.array([B[1:, 0] / B[0, 0], gamma[1]])
    vectors, gains = np.vstack([beta, gamma]), (float(B[0, 0]), float(B[0, 1]))
    pipes, bottom = (
        gain * (np.outer(b, c) + np.outer(b - c, b - c) / 4)
        for gain, b, c in zip(gains, beta, gamma, strict=False)
    )
    at_rest, at_top = (W[:, 1:].T @ (system.A @ V[:, 1:]) + bottom for system in (rest, top))
    return Passive(np.array([at_rest, at_top + pipes]), vectors, gains), V


def _sample_states(operators: Operators, low: float, high: float) -> Array:
    """States in rows, each a few steps from an earlier one, at a random flow and temperature."""
    rng = np.random.default_rng(0)
    velocities = [0.0, *np.geomspace(low, high, _FLOWS), 0.0]
    legs = rng.permutation([(v, step * HOUR) for v in velocities for step in _STEPS])
    states = np.empty((1 + len(legs) * _STARTS * _REPEATS, operators.order))
    states[0], count = plans.INITIAL * operators.uniform(), 1
    systems = {v: operators.system(v) for v in velocities}
    solvers = {v: create("superlu", system.A, None) for v, system in systems.items()}
    for velocity, step in legs:
        factors = solvers[velocity].factorize(-1 / step)
        X = states[rng.integers(count, size=_STARTS)].T
        forcing = systems[velocity].B @ plans.temperatures(rng, _STARTS).T
        for _ in range(_REPEATS):
            X = -factors.solve(X / step + forcing)
            states[count : count + _STARTS] = X.T
            count += _STARTS
    return states


def _leading(states: Array, weights: Array, uniform: Array) -> Array:
    """The principal directions of the ``states``, apart from ``uniform``. They are overwritten."""
    for state in states:
        state -= (state @ (weights * uniform)) * uniform
    states *= np.sqrt(weights)
    energies, mixtures = galerkin.principal(states.T, _ROUNDING)
    unit = (mixtures / np.sqrt(energies))[:, : _MOST - 1]
    return np.asarray(unit.T @ states / np.sqrt(weights)).T
