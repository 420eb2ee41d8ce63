"""Turning a basis within the reference's, so that the largest error falls at the same order.

A greedy basis is exact at a few points and poor between them. Spreading the error evenly makes it
several times smaller. The largest singular value of the errors D at all points is not a smooth
function of the basis V. So L-BFGS minimizes (Σ trace (DᴴD)ᵏ)^(1/2k), which approaches it as the
sharpness k grows. A and E must be symmetric and definite.

Projection can only make a body too cold, never too warm. So the projected B and C may move a
little too, which centres the error on zero.
"""

from dataclasses import dataclass

import numpy as np

from lrbt.linalg.affine import AffineSystem, Terms, definite_modes
from lrbt.linalg.matrices import Array, norms
from lrbt.parallel.rows import for_each

#: The first step's length, as a share of the one that would remove all error.
_FIRST_STEP = 0.3
#: The factor by which the points are thinned at first, and the worst others that join in a round.
_THINNING, _JOINING = 4, 40


@dataclass(frozen=True, eq=False)
class Choice:
    """A basis V, and what is added to the projected B and Cᵀ, as columns side by side."""

    V: Array
    offsets: Array

    @property
    def order(self) -> int:
        return int(self.V.shape[1])

    def model(self, reference: AffineSystem) -> AffineSystem:
        small = reference.projected(self.V, self.V)
        b, c = np.hsplit(self.offsets, [np.shape(small.B[0])[1]])
        B, C = [small.B[0] + b, *small.B[1:]], [small.C[0] + c.T, *small.C[1:]]
        return AffineSystem(small.A, B, C, small.E)


@dataclass(frozen=True, eq=False)
class _Points:
    """A row for each point: the weights of the terms of B and C, and of those of sE − A, the
    reference's G, and what an error is divided by."""

    factors: Array
    weights: Array
    G: Array
    units: Array


class Polisher:
    """For a ``reference``, in which the outputs mirror the inputs if it is ``collocated``.

    Its unknowns are the rows of V, and then the offsets as rows.
    """

    def __init__(self, reference: AffineSystem, center: Array, collocated: bool) -> None:
        modes = definite_modes(*reference.at(center)[::3])
        assert modes is not None
        # In these coordinates the terms are nearly diagonal, which `_preconditioner` relies on.
        self._Q, self._collocated = modes[1], collocated
        modal = reference.projected(self._Q, self._Q)
        self._is_given = np.array([M is not None for M in (*modal.A, *modal.E)])
        self._terms = np.array([M for M in (*modal.A, *modal.E) if M is not None])
        B, C = _stacked(modal.B), _stacked(modal.T.B)
        self._inputs, self._ports = B.shape[2], np.concatenate([B, C], axis=2)
        sizes = np.array([np.linalg.norm(M) or 1.0 for M in modal.at(center)[1:3]])
        self._port_sizes = np.repeat(sizes, [B.shape[2], C.shape[2]])[:, None]
        self._points: list[tuple[Array, Array, Array, Array]] = []
        self._active: Array = np.zeros(0, int)

    def add(self, values: Array, s: complex, G: Array, unit: float) -> None:
        """Count the error at one more point, where the reference has G, divided by ``unit``."""
        factors = np.append(1.0, values)
        weights = np.append(-factors, s * factors)[self._is_given]
        weights, G = (weights, G) if s else (weights.real, G.real)
        self._points.append((factors, weights, G, np.array([[unit]])))

    def polish(self, choice: Choice, sharpness: int, steps: int) -> tuple[Choice, float]:
        """A better choice of the same order, and its largest error at the points."""
        V, R = np.linalg.qr(np.linalg.solve(self._Q, choice.V))
        start = np.vstack([V, np.linalg.solve(R.T, choice.offsets).T])
        errors = self._errors(start)
        if not len(self._active):
            shuffled = np.random.default_rng(0).permutation(len(errors))
            self._active = shuffled[: len(errors) // _THINNING]
        errors[self._active] = 0
        self._active = np.union1d(self._active, np.argsort(-errors)[:_JOINING])
        groups = list(map(self._selected, self._grouped(self._active)))
        scaling = self._preconditioner(start, self._selected(self._active))

        def moved(step: Array) -> Array:
            return np.asarray(start + (step.reshape(len(start), 1, -1) @ scaling)[:, 0])

        def objective(step: Array) -> tuple[float, Array]:
            value, gradient = self._objective(moved(step), sharpness, groups)
            return value, (scaling @ gradient[:, :, None]).ravel()

        limits = {"maxiter": steps, "maxfun": 2 * steps}
        from scipy.optimize import minimize  # slow to import, and it loads CHOLMOD

        found = minimize(
            objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=limits
        )
        unknowns = moved(found.x)
        error = self._errors(unknowns).max()
        return Choice(self._Q @ unknowns[: len(V)], unknowns[len(V) :].T), float(error)

    def _grouped(self, indices: Array) -> list[Array]:
        """The steady states, whose arithmetic is real, apart from the other points."""
        is_steady = np.array([np.isrealobj(self._points[index][1]) for index in indices])
        return [group for group in (indices[is_steady], indices[~is_steady]) if len(group)]

    def _selected(self, indices: Array) -> _Points:
        return _Points(*map(np.array, zip(*(self._points[i] for i in indices), strict=True)))

    def _errors(self, unknowns: Array) -> Array:
        """At all points."""
        errors, projected = np.empty(len(self._points)), self._projected(unknowns)

        def fill(indices: Array) -> None:
            errors[indices] = norms(self._solve(projected, self._selected(indices))[0])

        for_each(fill, self._grouped(np.arange(len(errors))), unknowns.shape[1] ** 3 * len(errors))
        return errors

    def _projected(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The terms times V, the model's terms of A and E, and those of Bᵀ above C."""
        V, offsets = np.vsplit(unknowns, [len(self._Q)])
        images, ports = self._terms @ V, self._ports.mT @ V
        ports[0] += offsets
        return images, V.T @ images, ports

    def _solve(self, projected: tuple[Array, ...], points: _Points) -> tuple[Array, Array]:
        """The errors D at each point, and the states X above their adjoints Y, as rows."""
        pencils = np.tensordot(points.weights, projected[1], 1)
        ports = np.tensordot(points.factors, projected[2], 1)
        if self._collocated:
            X = np.linalg.solve(pencils, ports[:, : self._inputs].mT).mT
            states = np.hstack([X, X * (self._port_sizes[-1] / self._port_sizes[0])])
        else:
            states = np.linalg.solve(pencils, ports.mT).mT
        G = ports[:, self._inputs :] @ states[:, : self._inputs].mT
        return (points.G - G) / points.units, states

    def _objective(
        self, unknowns: Array, sharpness: int, groups: list[_Points]
    ) -> tuple[float, Array]:
        """The logarithm of the smoothed largest error, and its gradient."""
        projected = self._projected(unknowns)
        work = unknowns.shape[1] ** 3 * len(groups[0].G)
        found = for_each(lambda points: self._of_group(projected, points, sharpness), groups, work)
        values, M, for_ports = map(np.array, zip(*found, strict=True))
        value = np.logaddexp.reduce(values)
        M, for_ports = (np.tensordot(np.exp(values - value), each, 1) for each in (M, for_ports))
        for_V = (self._ports @ for_ports).sum(axis=0) - (projected[0] @ (M + M.mT)).sum(axis=0)
        for_offsets, sizes = for_ports[0], self._port_sizes
        if self._collocated:  # B and C move alike, so that the model stays passive
            for_offsets = np.tile(sum(np.vsplit(for_offsets * sizes, 2)) / 2, (2, 1)) / sizes
        return value / (2 * sharpness), np.vstack([for_V, for_offsets])

    def _of_group(
        self, projected: tuple[Array, ...], points: _Points, sharpness: int
    ) -> tuple[float, Array, Array]:
        """log Σ trace (DᴴD)ᵏ. Then, over 2k, its gradients by the model's terms and its ports.

        With the states X and their adjoints Y, δD = Yᵀ δ(sE − A) X − Yᵀ δB − δC X.
        """
        D, states = self._solve(projected, points)
        D /= (largest := np.linalg.norm(D, axis=(1, 2)).max())
        emphasis = np.linalg.matrix_power(D.conj().mT @ D, sharpness - 1) @ D.conj().mT
        total = np.einsum("kij,kji->", emphasis, D).real
        emphasis /= -total * largest * points.units
        X, Y = np.hsplit(states, [self._inputs])
        Y = emphasis @ Y
        for_ports = np.tensordot(points.factors.T, np.hstack([Y, emphasis.mT @ X]).real, 1)
        value = 2 * sharpness * np.log(largest) + np.log(total)
        return value, _summed(points.weights, X, Y), for_ports

    def _preconditioner(self, unknowns: Array, points: _Points) -> Array:
        """For each row, the inverse root of the curvature that the terms' diagonals give."""
        D, states = self._solve(self._projected(unknowns), points)
        errors, sizes = np.linalg.norm(D, axis=(1, 2))[:, None], self._port_sizes
        scale = sizes[0] * sizes[-1] / points.units
        Z = states / sizes * np.sqrt(scale / (errors**2).sum())
        weights = errors * (points.weights.real + points.weights.imag)  # |s| in place of s
        for_V = np.tensordot(np.einsum("qii->iq", self._terms), _summed(weights, Z, Z.conj()), 1)
        for_offsets = _summed(scale[:, 0], Z, Z.conj()) / (len(sizes) * sizes[:, None] ** 2)
        curvature = np.concatenate([for_V, for_offsets]) * (1 + 1e-9 * np.eye(unknowns.shape[1]))
        return np.asarray(_FIRST_STEP * np.linalg.inv(np.linalg.cholesky(curvature)))


def _summed(weights: Array, X: Array, Y: Array) -> Array:
    """For each column of ``weights``, the real part of Σ weightₖ Xₖᵀ Yₖ over the points k."""
    return np.tensordot(weights.T, X.mT @ Y, 1).real


def _stacked(terms: Terms) -> Array:
    return np.array([np.zeros_like(terms[0]) if M is None else M for M in terms])
