"""The full system's response at a few points, which trusts nothing that a method has estimated."""

from dataclasses import dataclass

import numpy as np

from lrbt.balancing.core.small_model import SmallModel
from lrbt.linalg.matrices import EPS, Array
from lrbt.lyapunov.base.method import Equations, GramianFactor
from lrbt.projection import check
from lrbt.projection.galerkin import SmallSystem

#: The points beside zero at which the balanced model is compared with the full system.
_POINTS = 3
#: New points keep this relative distance from the poles, near which rounding is amplified.
_CLEARANCE = 1e-4


@dataclass(frozen=True, eq=False)
class SteadyGain:
    """The exact −C A⁻¹ B, and the most that rounding the entries of A can change it."""

    value: Array
    rounding: float

    @classmethod
    def of(cls, equations: Equations) -> "SteadyGain":
        """From the steady states, which every method has solved for."""
        X, Y = equations.ports.states
        rounding = EPS * np.linalg.norm(abs(Y).T @ equations.pencil.apply_abs_A(abs(X)), 2)
        return cls(equations.ports.gain, float(rounding))


def steady_error(model: SmallModel, equations: Equations) -> float:
    """The model's distance from the full system's steady gain, with the solves' rounding removed.

    A nearly singular A spoils every solve alike, so only a more precise residual can show that.
    """
    (X, Y), (B, Ct) = equations.ports.states, equations.ports.loads
    head, tail = equations.pencil.apply_A_precisely(X)
    gain = Y.T @ ((head - B) + tail) - Ct.T @ X
    return float(np.linalg.norm(gain + model.C @ np.linalg.solve(model.A, model.B), 2))


def response_error(
    model: SmallModel, equations: Equations, gain: SteadyGain, found: GramianFactor
) -> float:
    """The largest distance of the model's response from the full system's, for a random input."""
    return check.response_error(model, gain.value, lambda u: _responses(model, equations, found, u))


def _responses(
    model: SmallModel, equations: Equations, found: GramianFactor, u: Array
) -> dict[complex, Array]:
    """``C (A + pE)⁻¹ B u`` at the shifts p that cost least.

    Those are the ones that are factorized already. A dense method has only zero, and can afford to
    add the poles of the first states. To multigrid all cost the same, so it takes frequencies.
    """
    (B, C), pool, A = (equations.problem.B, equations.problem.C), equations.pool, model.A
    if found.projection and len(A) and not equations.space.is_exact:
        small, rates = found.projection.problem, abs(A.diagonal())
        projected = SmallSystem(small.pencil.A, small.B, small.C, found.projection.basis)
        points = -1j * np.geomspace(rates.min(), rates.max(), _POINTS + 1)
        responses = check.responses(equations.space, B, C, projected, points, u)
        return dict(zip(points, responses.T, strict=True))
    shifts = sorted((p for p in pool.shifts if p.real < 0), key=abs)
    if not found.shifts and len(A):
        leading = np.linalg.eigvals(A[: 2 * _POINTS, : 2 * _POINTS])
        leading = leading[(leading.real < 0) & (leading.imag >= 0)]
        shifts = [complex(min(p.real, -_CLEARANCE * abs(p)), p.imag) for p in leading]
    shifts = shifts[:: -(-len(shifts) // _POINTS) or 1]
    return {p: C @ pool.fetch([p])[p].solve(B @ u[:, None])[:, 0] for p in shifts}
