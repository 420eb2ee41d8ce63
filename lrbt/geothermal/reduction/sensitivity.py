"""How a small model's outputs over a plan depend on its entries.

A change E of the generator M = U Λ U⁻¹ changes exp(M t) by U ((U⁻¹ E U) ∘ F) U⁻¹, where F holds the
divided differences of exp(λ t) between the eigenvalues. The same holds for its integral over time.
The parameters are the changes Δ in N + R Δ Rᵀ, for both N and given R, and then the vectors.
"""

import numpy as np

from lrbt.geothermal.reduction.passive import Mode, Passive
from lrbt.geothermal.reduction.plans import EDGES, SCENARIO_PERIODS, Plan, Propagators, window_means
from lrbt.linalg.matrices import Array

#: Per hour. This much decay keeps the poles apart from the constant inputs' zeros.
_DECAY = 1e-6
#: Each eigenvalue is moved by this share, so that its divided difference with itself has a value.
_APART = 1e-5
#: Products of smaller numbers underflow in single precision.
_TINY = 1e-15


def jacobian(model: Passive, R: Array, plan: Plan, exact: Propagators) -> Array:
    """The derivatives of `Propagators.outputs`, with one more axis for the parameters."""
    starts, inner = exact.starts(plan), model.order - 1
    period, window = np.nonzero(plan.windows)
    count = 2 * inner**2 + 5 * inner
    J = np.empty((len(period), 3, count), np.float32)
    of_state = np.empty((len(starts), model.order, count), np.float32)
    for index, mode in enumerate(plan.modes):
        own, rows = plan.mode == index, plan.mode[period] == index
        modal = _Modal(model, R, mode)
        of_state[own] = modal.of_state(starts[own], plan.end[own])
        J[rows] = modal.of_means(starts[period[rows]], window[rows])

    # What a period's first state owes to the parameters carries on through that period.
    states, means = (_single(each[..., :-2]) for each in (exact.states, exact.means))
    first = np.cumsum(plan.end) - plan.end
    for k in np.flatnonzero(np.arange(len(starts)) % SCENARIO_PERIODS):
        mode, end = plan.mode[k], plan.end[k]
        J[first[k] : first[k] + end] += means[mode, :end] @ of_state[k - 1]
        of_state[k] += states[mode, end] @ of_state[k - 1]

    integrating = Propagators.of(model, plan.modes, np.eye(inner, model.order + 2, 1))
    mean_states = integrating.outputs(plan, starts)
    for output in range(3):
        J[:, output, count - (3 - output) * inner :][:, :inner] += mean_states
    return J


class _Modal:
    """The derivatives within one period of a ``mode``, for a fixed first state."""

    def __init__(self, model: Passive, R: Array, mode: Mode) -> None:
        self.model, self.R, self.mode = model, R, mode
        order = model.order
        M = model.generator(mode) - _DECAY * np.diag(np.arange(order + 2) < order)
        poles, U = np.linalg.eig(M[:order, :order])
        self.U = np.eye(order + 2, dtype=complex)
        self.U[:order] = np.hstack([U, -np.linalg.solve(M[:order, :order], M[:order, order:])])
        self.inverse = np.linalg.inv(self.U)
        moved = np.append(poles * (1 + _APART), [-_DECAY * _APART] * 2)
        self.gaps = poles[:, None] - moved
        self.rates = poles[:, None], moved

    def of_state(self, starts: Array, end: Array) -> Array:
        a, b = (np.exp(EDGES[:, None, None] * rates) for rates in self.rates)
        return self._chained(self.U[:-2, :-2], ((a - b) / self.gaps)[end], starts)

    def of_means(self, starts: Array, window: Array) -> Array:
        a, b = (window_means(np.expm1(EDGES[:, None, None] * s) / s) for s in self.rates)
        return self._chained(self.model.C @ self.U[:, :-2], ((a - b) / self.gaps)[window], starts)

    def _chained(self, seen: Array, F: Array, starts: Array) -> Array:
        """The derivatives of ``seen`` times the modal state, for each of the ``starts``."""
        order, inner, flow = self.model.order, slice(1, self.model.order), self.mode.flow
        left = self.inverse[:order, :order]
        right = (F * (starts @ self.inverse.T)[:, None]).reshape(-1, order + 2) @ self.U.T
        right = right.reshape(-1, order, order + 2)
        right = _single(np.concatenate([right.real, right.imag], axis=1)).reshape(-1, order + 2)

        def by(P: Array, Q: Array) -> Array:
            """The derivatives by the entries of Δ, where the generator changes by P Δ Qᵀ."""
            rows = seen[:, None] * (left @ P).T
            rows = _single(np.concatenate([rows.real, -rows.imag], axis=2)).reshape(-1, 2 * order)
            product = rows @ (right @ _single(Q)).reshape(len(starts), 2 * order, Q.shape[1])
            return product.reshape(len(starts), len(seen), P.shape[1] * Q.shape[1])

        P, Q = np.eye(order)[:, inner], np.eye(order + 2)[:, inner]
        by_mixing = [by(w * P @ R, Q @ R) for w, R in zip((1 - flow, flow), self.R, strict=True)]
        by_beta, by_gamma = [], []
        for (g, b, d, difference), reads in zip(
            self.model.ports(self.mode), (not self.mode.tied, True), strict=True
        ):
            shared = by(g / 2 * P @ d[:, None], Q)
            by_beta.append(by(g * P, (difference - Q @ d / 2)[:, None]) - shared)
            by_gamma.append(
                by(g * P, Q @ d[:, None] / 2) + by(g * (P @ d / 2 - reads * b)[:, None], Q)
            )
        return np.concatenate([*by_mixing, *by_beta, *by_gamma, np.zeros_like(shared)], axis=2)


def _single(X: Array) -> Array:
    """X in single precision, without the tiny entries that would make its products slow."""
    single = X.astype(np.float32)
    single[abs(single) < _TINY] = 0
    return single
