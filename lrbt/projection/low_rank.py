"""Projection of a symmetric pencil on exact solves, whose residuals can be known in full.

The residuals r(μ) of ``(K + μE) x = S`` then span no more dimensions than S has columns, so one
block solve with K gives their norms at every μ. For two columns c and b of S, the error of ``cᵀ x``
is exactly ``r_cᵀ (K + μE)⁻¹ r_b``: the product of two small residuals.
"""

import functools
from collections.abc import Sequence

import numpy as np

from lrbt.linalg.matrices import EPS, Array, Matrix, norms, times
from lrbt.linalg.response import frequency_grid
from lrbt.projection.basis import bordered, orthonormalizer
from lrbt.projection.galerkin import Galerkin, SmallSystem
from lrbt.projection.ports import Ports
from lrbt.projection.rounds import MINOR
from lrbt.solvers.protocol import EXACT
from lrbt.solvers.space import Space

#: The samples of the residuals beyond their rank. These show what rounding has added.
_SPARE = 2
#: The most Arnoldi steps between two orthogonalizations. More would give dependent columns.
_UNCHECKED_STEPS = 4


class Residuals:
    """A `Galerkin` projection for the loads S, and its residuals. ``start`` must span ``A⁻¹ S``.

    A structure may have a ``damping`` matrix. The basis stays E-orthogonal to the E-orthonormal
    columns of ``apart``.
    """

    def __init__(
        self,
        space: Space,
        S: Array,
        start: Array,
        damping: Matrix | None = None,
        apart: Array | None = None,
    ) -> None:
        self._space, self._S, self._apart = space, S, apart
        self._random = np.random.default_rng(0)
        #: What multiplies the state besides K. By columns they are the same as by rows.
        self._terms = [space.apply_E]
        self._terms += [] if damping is None else [functools.partial(times, damping.T)]
        self.galerkin = Galerkin(space, [S])
        #: The damping matrix on the basis, if there is one.
        self.damping = np.zeros((0, 0))
        self._extend(start)
        #: The shifts used so far, once for each block solve.
        self.used: list[complex] = [0j]

    def responses(self, points: Array) -> Array:
        """The modes at each μ, for each column of S: (points, modes, columns)."""
        modes = self.galerkin.modes
        return np.asarray(modes.loads[0] / (1 + points[:, None] * modes.tau)[:, :, None])

    def of(self, responses: Array, *factors: Array) -> Array:
        """F with ``‖F[j] g‖ = ‖r g‖`` in the norm of K⁻¹, for the residual r of ``responses[j]``.

        The ``factors`` multiply E, and the damping matrix if there is one, at each point j.
        """
        space, basis, shapes = self._space, self.galerkin.basis, self.galerkin.modes.shapes
        count, size, columns = responses.shape
        factors = (np.ones(count), *factors)
        shape = count, columns, columns + (_SPARE if len(factors) == 2 else 4 + size // 8)
        mix = self._random.standard_normal(shape) + 1j * self._random.standard_normal(shape)
        weights = [
            np.tensordot(responses * f[:, None, None], mix, ([0, 2], [0, 1])) for f in factors
        ]
        first, *others = np.hsplit(basis @ (shapes @ np.hstack(weights).real), len(factors))
        R = self._S @ mix.sum(axis=0).real + space.apply_A(first)
        for term, states in zip(self._terms, others, strict=True):
            R -= term(states)
        if self._apart is not None:
            R -= space.apply_E(self._apart @ space.inner(self._apart, R))

        Y = -self._solve(0.0, R)
        gram = space.inner(Y, R)
        T, _ = orthonormalizer(gram, np.sqrt(abs(gram.diagonal())), EPS)
        self._R, self._Y = R @ T, Y @ T
        images = np.hstack([self._R, *(term(self._Y) for term in self._terms)])
        parts = np.vsplit(basis.inner(images).T @ shapes, len(factors))
        F = sum(f[:, None, None] * (P @ responses) for f, P in zip(factors, parts, strict=True))
        return np.asarray(space.inner(self._Y, self._S) - F)

    def remove(self, shifts: Sequence[float], points: Array, errors: Array) -> bool:
        """Solve for the latest residuals, given as ``errors`` with their weights.

        Each shift serves the points μ nearest to it. Returns whether the basis has grown.
        """
        rates = np.array([1 / self.galerkin.modes.tau.max(), *np.abs(shifts)])
        nearest = abs(np.log(np.maximum(abs(points), rates[0])[:, None] / rates)).argmin(axis=1)
        grams = (errors @ errors.conj().transpose(0, 2, 1)).real
        spectra = [np.linalg.eigh(grams[nearest == j].sum(axis=0)) for j in range(len(rates))]
        minor = MINOR * max(sizes.max(initial=0) for sizes, _ in spectra)
        at_zero, *others = (Q[:, sizes > minor] for sizes, Q in spectra)
        widths = [Q.shape[1] for Q in others]
        solved = self._space.solve(np.repeat(shifts, widths), self._R @ np.hstack(others), EXACT)
        self.used += [0j, *(complex(p) for p, width in zip(shifts, widths, strict=True) if width)]
        self._most_needed_shift = shifts[widths.index(max(widths))] if any(widths) else 0.0
        return self._extend(np.hstack([self._Y @ at_zero, solved]))

    def take_arnoldi_steps(self, steps: int) -> bool:
        """Steps of Arnoldi's method with the shift that was needed most, and no measuring."""
        blocks = [self.galerkin.basis.V[:, -self._S.shape[1] :]]
        # At zero, rounding would bring back the slowest modes faster than new ones are found.
        for _ in range(min(steps, _UNCHECKED_STEPS) if self._most_needed_shift else 1):
            blocks.append(self._solve(self._most_needed_shift, self._space.apply_E(blocks[-1])))
            self.used.append(complex(self._most_needed_shift))
        return self._extend(np.hstack(blocks[1:]))

    def _solve(self, shift: float, R: Array) -> Array:
        return self._deflate(self._space.solve(shift, R, EXACT))

    def _deflate(self, Y: Array) -> Array:
        if self._apart is None:
            return Y
        return np.asarray(Y - self._apart @ self._space.inner(self._apart, self._space.apply_E(Y)))

    def _extend(self, Y: Array) -> bool:
        basis = self.galerkin.basis
        has_grown = self.galerkin.extend(self._deflate(Y), self._deflate)
        for damp in self._terms[1:]:
            self.damping = bordered(
                self.damping, basis.inner(damp(basis.V[:, len(self.damping) :]))
            )
        return has_grown


class LowRank:
    """A `Projection` whose ``error`` is a bound. A round costs a solve for each port."""

    def __init__(self, space: Space, ports: Ports) -> None:
        self._sizes = ports.sizes
        S, steady = (
            np.hstack([M / size for M, size in zip(matrices, self._sizes, strict=True)])
            for matrices in (ports.loads, ports.states)
        )
        self._inputs = slice(0, ports.loads[0].shape[1])
        self._outputs = slice(self._inputs.stop, None)
        self._residuals = Residuals(space, S, steady)
        self.galerkin, self.shifts = self._residuals.galerkin, self._residuals.used
        self._offered = space.shifts(1 / self.galerkin.modes.tau.max(), S.shape[1])
        self._measure()

    def gain(self) -> float:
        return self._gain

    def advance(self, aim: float) -> bool:
        has_grown = self._residuals.remove(self._offered, self._points, self._weighted)
        self._measure()
        return has_grown

    def small(self) -> SmallSystem:
        (A, (loads,), V), (b, c) = self.galerkin.standard_form(), self._sizes
        return SmallSystem(A, b * loads[:, self._inputs], c * loads[:, self._outputs].T, V)

    def _measure(self) -> None:
        """Bound the error at each frequency: ``(K + iωE)⁻¹`` is never larger than K⁻¹."""
        modes, inputs, outputs = self.galerkin.modes, self._inputs, self._outputs
        self._points = 1j * frequency_grid(-1 / modes.tau)
        responses = self._residuals.responses(self._points)
        F = self._residuals.of(responses, self._points)
        b, c = (norms(F[:, :, side]) for side in (inputs, outputs))
        unit = self._sizes[0] * self._sizes[1]
        self.error = unit * float((b * c).max())
        # Each side's residual counts by how much the other's multiplies it.
        F[:, :, inputs] *= c[:, None, None]
        F[:, :, outputs] *= b[:, None, None]
        self._weighted = F
        G = modes.loads[0][:, outputs].T @ responses[:, :, inputs]
        self._gain = unit * max(float(norms(G).max()), EPS)
