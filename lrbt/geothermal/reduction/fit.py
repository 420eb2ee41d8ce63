"""Fitting a small model's outputs to those of a larger one, without leaving the safe form.

The method is Levenberg and Marquardt's, on a high power of the errors so that the largest count.
Each step is computed from a sample of the plan's scenarios, mostly the worst, and is taken only if
it improves the whole plan.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lrbt.geothermal.reduction.passive import Passive
from lrbt.geothermal.reduction.plans import SCENARIO_PERIODS, Plan, Propagators
from lrbt.geothermal.reduction.sensitivity import jacobian
from lrbt.linalg.matrices import Array

#: The power of the errors that is summed. Errors below this share of their norm count as if at it.
_POWER, _SMALL = 4, 0.3
#: The scenarios in a sample.
_SAMPLE = 60
#: The weight of the first two minutes after a switch, which need only be sensible.
_JUMP = 0.1
#: The first damping, its factor after a failed step, and the failures in a row that end the fit.
_DAMPING, _RAISE, _TRIES = 0.3, 4, 5
#: The vectors' entries are larger than the relative changes of N, so they are damped less.
_VECTOR_DAMPING = 0.03
#: A step takes away at most this share of the dissipation in any direction.
_MOST_LOST = 0.9
#: The relative rounding of a Gram matrix in single precision.
_ROUNDING = 1e-6
#: The least dissipation in any direction, as a share of N's norm. It is far above rounding.
_MARGIN = 1e-12
#: An error of this share of the inlet's range is as good as none.
_EXACT = 1e-6


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The ``outputs`` that a model should give in the windows of a ``plan``."""

    plan: Plan
    outputs: Array

    @property
    def weights(self) -> Array:
        return np.where(np.nonzero(self.plan.windows)[1] == 0, _JUMP, 1.0)[:, None]

    @property
    def scenario(self) -> Array:
        """The scenario of each window."""
        return np.nonzero(self.plan.windows)[0] // SCENARIO_PERIODS


@dataclass(frozen=True, eq=False)
class _Iterate:
    model: Passive
    exact: Propagators
    errors: Array
    norm: float

    @classmethod
    def of(cls, model: Passive, target: TrainingSet) -> "_Iterate":
        exact = Propagators.of(model, target.plan.modes, model.C)
        outputs = exact.outputs(target.plan, exact.starts(target.plan))
        errors = target.weights * (outputs - target.outputs)
        return cls(model, exact, errors, float(np.mean(abs(errors) ** _POWER) ** (1 / _POWER)))


def improvements(model: Passive, target: TrainingSet) -> Iterator[Passive]:
    """Ever better models, for as long as there are any."""
    best, damping, rng = _Iterate.of(model, target), _DAMPING, np.random.default_rng(2)
    inner = model.order - 1
    scales = np.repeat([1, _VECTOR_DAMPING], [2 * inner**2, 5 * inner])
    while best.norm > _EXACT and _is_dissipative(best.model):
        R = np.linalg.cholesky(-_symmetric(best.model.mixing))
        H, gradient = _normal_equations(best, R, target, rng)
        for _ in range(_TRIES):
            added = damping * best.norm**2 * scales + _ROUNDING * H.diagonal()
            step = _solve(H + np.diag(added), -gradient)
            moved = _moved(best.model, R, step)
            if _is_dissipative(moved) and (iterate := _Iterate.of(moved, target)).norm < best.norm:
                break
            damping *= _RAISE
        else:
            return
        achieved = (best.norm**2 - iterate.norm**2) / -(2 * gradient @ step + step @ H @ step)
        best, damping = iterate, damping * max(1 / _RAISE, 1 - (2 * achieved - 1) ** 3)
        yield best.model


def _normal_equations(
    iterate: _Iterate, R: Array, target: TrainingSet, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Estimates of the Hessian and the gradient of half the squared norm."""
    sizes, scenario = abs(iterate.errors) / iterate.norm, target.scenario
    shares = np.bincount(scenario, (sizes**_POWER).sum(axis=1))
    chosen, chances = _sample(shares, rng)
    rows = np.isin(scenario, chosen)
    emphasis = np.maximum(sizes[rows], _SMALL) ** (_POWER / 2 - 1)
    emphasis /= np.sqrt(chances[scenario[rows], None] * sizes.size)

    J = jacobian(iterate.model, R, target.plan.scenarios(chosen), iterate.exact)
    J *= (target.weights[rows] * emphasis)[..., None].astype(J.dtype)
    J, errors = J.reshape(emphasis.size, -1), (iterate.errors[rows] * emphasis).astype(J.dtype)
    return (_POWER - 1) * (J.T @ J).astype(float), (errors.ravel() @ J).astype(float)


def _sample(shares: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some scenarios, and the chance of each to be among them (Duffield's priority sampling)."""
    priorities = shares / (1 - rng.random(len(shares)))
    ranking = np.argsort(-priorities)
    return np.sort(ranking[:_SAMPLE]), np.minimum(1, shares / priorities[ranking[_SAMPLE]])


def _solve(H: Array, right: Array) -> Array:
    """The solution, or no step at all if rounding has left H indefinite."""
    try:
        return np.asarray(la.cho_solve(la.cho_factor(H, overwrite_a=True), right))
    except la.LinAlgError:
        return np.zeros_like(right)


def _moved(model: Passive, R: Array, step: Array) -> Passive:
    """N + R Δ Rᵀ, where N + Nᵀ = −2 R Rᵀ, is dissipative if Δ + Δᵀ stays below 2."""
    change = step[: R.size].reshape(R.shape)
    lost, directions = np.linalg.eigh(_symmetric(change))
    too_much = np.maximum(lost - _MOST_LOST, 0)
    change = change - (directions * too_much[:, None]) @ directions.swapaxes(1, 2)
    return replace(
        model,
        mixing=model.mixing + R @ change @ R.swapaxes(1, 2),
        vectors=model.vectors + step[R.size :].reshape(model.vectors.shape),
    )


def _is_dissipative(model: Passive) -> bool:
    rates = np.linalg.eigvalsh(_symmetric(model.mixing))
    return bool((rates[:, -1] < -_MARGIN * np.linalg.norm(model.mixing, axis=(1, 2))).all())


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(1, 2)) / 2
