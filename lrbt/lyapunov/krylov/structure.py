"""One Galerkin basis for a symmetric structure, from real solves with ``K + σM``.

With Rayleigh damping, ``s² M + s D + K = (1 + βs)(K + μM)`` for a number μ. So the basis and its
residuals are those of a symmetric pencil, and the error has a bound. With any other damping the
residuals have no fixed rank, and a random sample of them estimates the error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from lrbt.budget import Budget
from lrbt.errors import ConvergenceError
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import EPS, Array, norms
from lrbt.models.second_order import SecondOrderSystem
from lrbt.projection.low_rank import Residuals
from lrbt.projection.rounds import GROWTH
from lrbt.solvers.protocol import EXACT
from lrbt.solvers.space import LocalSpace

#: The frequencies in a decade, and across a band, at which the error is measured. They need not be
#: close, since it is measured at every resonance too.
_POINTS = 12
#: The highest frequency that needs a shift, in units of 1/β. Modes are overdamped from 2/β on.
_OVERDAMPED = 4
#: The most modes. A structure that needs more is refused within seconds, and with a band later.
_MOST, _MOST_IN_BAND = 500, 1_500
#: Frequencies are near each other within this share.
_NEAR = 0.3
#: A mode with less than this share of the heaviest one's mass has none.
_MASSLESS = 100 * EPS


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Where the projection must be accurate: at ``offset + iω``, for all ω or those in a band."""

    offset: float
    band: tuple[float, float] | None

    def points(self, poles: Array) -> Array:
        moduli = abs(poles)
        low, high = self.band or (0.0, 10 * moduli.max())
        start = max(low, 0.1 * min(moduli.min(), high))
        grid = np.geomspace(start, high, int(_POINTS * np.log10(high / start)) + 2)
        w = np.concatenate([grid, np.linspace(low, high, _POINTS), poles.imag])
        # The steady response is exact, unless there is none, as in a free structure.
        return np.asarray(self.offset + 1j * np.unique(w[(start <= w) & (w <= high)]))


@dataclass(frozen=True, eq=False)
class ModalProjection:
    """The ``small`` structure in its modes ``basis``, whose G is within ``error`` of the given.

    ``duals`` read each mode's amplitude off the positions.
    """

    small: SecondOrderSystem
    basis: Product
    duals: Product
    error: float


class StructureSpace:
    """The projection as it grows. ``space`` is that of the pencil (−K − σM, M).

    For a free structure σ is small and positive, and the columns of ``rigid`` are its rigid
    motions, of unit mass. They join the projection at the end.
    """

    def __init__(
        self,
        structure: SecondOrderSystem,
        sigma: float,
        rigid: Array,
        space: LocalSpace,
        fastest: float,
    ) -> None:
        self._given, self._sigma, self._fastest = structure, sigma, fastest
        self._rigid, self._space = rigid, space
        ports = [structure.B, structure.C.T, structure.C_velocity.T]
        #: Which of the ports' columns are not zero, and their sizes.
        self._used = np.concatenate([P.any(axis=0) for P in ports])
        S = np.hstack(ports)[:, self._used]
        S = S - structure.M @ (rigid @ (rigid.T @ S))
        steady = space.solve(0.0, S, EXACT)
        self._sizes = np.sqrt(np.maximum(-np.einsum("ij,ij->j", S, steady), np.finfo(float).tiny))
        self._stiffness = structure.K + sigma * structure.M
        damping, apart = None if structure.rayleigh else structure.damping, rigid if sigma else None
        self._residuals = Residuals(space, S / self._sizes, steady, damping, apart)
        self._galerkin = self._residuals.galerkin

    def converged(self, where: Frequencies, budget: Budget) -> ModalProjection:
        """The projection whose error is within its share of the ``budget``."""
        residuals, basis, shifts = self._residuals, self._galerkin.basis, self._shifts(where)
        columns = len(self._sizes)
        most = _MOST_IN_BAND if where.band else _MOST if self._given.rayleigh else 2 * _MOST
        while True:
            points, weighted, error, gain = self._measure(where)
            if error <= budget.of_structure(gain):
                return self._finish(error)
            size = basis.size
            if size >= max(most, 20 * columns):
                raise _too_many_modes(size, where, error / gain)
            if not residuals.remove(shifts, points, weighted):
                raise ConvergenceError(
                    f"Rounding limits the structure's projection to {error / gain:.0e} of its "
                    "largest gain. Raise tol."
                )
            goal = (1 + GROWTH) * size
            while (steps := int((goal - basis.size) / columns)) > 0:
                if not residuals.take_arnoldi_steps(steps):
                    break

    def _shifts(self, where: Frequencies) -> list[float]:
        """Modes that are overdamped or outside the band need no shift near them."""
        low, high = where.band or (0.0, np.inf)
        if low > high / 2:  # an indefinite K − ω²M, which leaves the modes below the band out
            return [(low**2 + high**2) / 2]
        beta = (self._given.rayleigh or (0.0, 0.0))[1]
        highest = min(self._fastest, high**2 / 2, (_OVERDAMPED / beta) ** 2 if beta else np.inf)
        return self._space.shifts(1 / self._galerkin.modes.tau.max(), len(self._sizes), highest)

    def _measure(self, where: Frequencies) -> tuple[Array, Array, float, float]:
        """The points μ, the residuals there by their effect, the largest error and gain."""
        residuals, modes = self._residuals, self._galerkin.modes
        tau = modes.tau
        if self._given.rayleigh:
            alpha, beta = self._given.rayleigh
            rates = 1 / tau - self._sigma
            rates = rates[(tau > _MASSLESS * tau.max()) | (beta > 0)]
            ratios = np.minimum((alpha + beta * rates) / (2 * np.sqrt(rates)), 1)
            s = where.points(np.sqrt(rates) * np.exp(1j * np.arccos(-ratios)))
            scale, mu = 1 / (1 + beta * s), (s**2 + alpha * s) / (1 + beta * s) - self._sigma
            # The most that any mode can amplify, whether the basis has found it or not.
            worst = np.clip(-mu.real / np.maximum(abs(mu) ** 2, EPS / tau.max() ** 2), 0, tau.max())
            amplification, X = abs(scale / (1 + mu * worst)), residuals.responses(mu)
            F = residuals.of(X, mu)
        else:
            s, X, amplification = _damped_responses(residuals, where)
            scale, mu = np.ones(len(s)), s**2
            F = residuals.of(X, mu, s)

        inputs, outputs = self._ports(s)
        b, c = F @ inputs, F @ outputs
        size_b, size_c = norms(b), norms(c)
        G = scale[:, None, None] * (modes.loads[0] @ outputs).mT @ (X @ inputs)
        pairs = (b, size_c), (c, size_b)
        weighted = np.dstack([r * (amplification * other)[:, None, None] for r, other in pairs])
        return mu, weighted, float((amplification * size_b * size_c).max()), float(norms(G).max())

    def _ports(self, s: Array) -> tuple[Array, Array]:
        """The combinations of the space's columns that are B, and (C + s C_velocity)ᵀ."""
        whole = np.zeros((len(self._sizes), len(self._used)))
        whole[:, self._used] = np.diag(self._sizes)
        counts = [self._given.n_inputs, self._given.n_outputs]
        inputs, position, velocity = np.hsplit(whole, np.cumsum(counts))
        return inputs, position + s[:, None, None] * velocity

    def _finish(self, error: float) -> ModalProjection:
        given, modes = self._given, self._galerkin.modes
        mass = np.where(modes.tau > _MASSLESS * modes.tau.max(), modes.tau, 0)
        V, rigid = self._galerkin.basis.V, self._rigid
        stiffness = np.append(1 - self._sigma * mass, np.zeros(rigid.shape[1]))
        # The rigid motions get the mass of the heaviest mode, so that all are alike in size.
        mass, unit = np.append(mass, np.full(rigid.shape[1], mass.max())), np.sqrt(mass.max())
        shapes = la.block_diag(modes.shapes, unit * np.eye(rigid.shape[1]))
        duals = Product(np.hstack([self._stiffness @ V, given.M @ rigid / unit**2]), shapes)
        V = np.hstack([V, rigid])
        B, Ct, Cvt = (shapes.T @ (V.T @ P) for P in (given.B, given.C.T, given.C_velocity.T))
        if given.rayleigh and not given.rayleigh[1]:
            Cvt[mass == 0] = 0  # mere rounding, since the given velocities all have a mass
        damping: dict[str, Any] = {"rayleigh": given.rayleigh}
        if not given.rayleigh:
            damping = {"damping": modes.shapes.T @ self._residuals.damping @ modes.shapes}
        M, K = np.diag(mass), np.diag(stiffness)
        small = SecondOrderSystem(M, K, B, Ct.T, C_velocity=Cvt.T, **damping)
        return ModalProjection(small, Product(V, shapes), duals, error)


def _damped_responses(residuals: Residuals, where: Frequencies) -> tuple[Array, Array, Array]:
    """The points s, ``(I + s D̂ + s² diag(τ))⁻¹`` times the loads there, and its amplification."""
    modes = residuals.galerkin.modes
    damping, loads = modes.shapes.T @ residuals.damping @ modes.shapes, modes.loads[0]
    root, size = np.diag(np.sqrt(modes.tau)), len(modes.tau)
    inverse_poles, shapes = np.linalg.eig(np.block([[-damping, -root], [root, 0 * root]]))
    loads = np.linalg.solve(shapes, np.vstack([loads, 0 * loads]))
    poles = 1 / inverse_poles[abs(inverse_poles) > EPS**0.5 * abs(inverse_poles).max()]
    s = where.points(poles)
    X = shapes[:size] @ (loads / (1 - s[:, None] * inverse_poles)[:, :, None])
    # A mode that the basis lacks is taken to be as sharp as the sharpest one near it.
    distances = abs(s[:, None] - poles) - _NEAR * abs(s)[:, None]
    nearest = np.maximum(distances, np.maximum(where.offset - poles.real, EPS * abs(poles)))
    return s, X, (abs(poles) / nearest).max(axis=1)


def _too_many_modes(size: int, where: Frequencies, error: float) -> ConvergenceError:
    remedy = (
        "Choose a narrower band."
        if where.band
        else "Pass band=(0, ω) with the highest frequency ω that matters, in rad/s."
    )
    return ConvergenceError(
        f"The structure has too many lightly damped modes to balance them all: {size} still leave "
        f"an error of up to {error:.0e} times its largest gain. {remedy}"
    )
