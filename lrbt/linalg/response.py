"""The response of a small dense system at thousands of frequencies, and integrals over them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from lrbt.linalg.factor import row_chunks, triangular_factor
from lrbt.linalg.matrices import EPS, Array, parts

#: Gauss points in a panel. It is no longer than its distance from any pole, so that an integral
#: has nine digits.
_NODES = 6
#: The entries of the states' responses that are held at once, which limits the memory.
_ENTRIES = 2**17
#: Eigenvectors that amplify rounding more than this give way to the Schur form, which is slower.
_CONDITION = 1e4
#: The ratio of a pole's frequency to its decay from which a grid could miss its peak.
_RESONANT = 3


@dataclass(frozen=True, eq=False)
class Response:
    """A small system in the coordinates Q in which A is the triangle T, or the diagonal T.

    If it ``is_symmetric``, the adjoint system has the same coordinates.
    """

    T: Array
    Q: Array
    B: Array
    C: Array
    is_symmetric: bool = False

    @classmethod
    def of(cls, A: Array, B: Array, C: Array) -> "Response":
        poles, Q = np.linalg.eig(A)
        if not len(A) or np.linalg.cond(Q, 1) < _CONDITION * len(A):
            return cls(poles, Q, np.linalg.solve(Q, B), C @ Q)
        T, Q = la.rsf2csf(*la.schur(A))
        return cls(T, Q, Q.conj().T @ B, C @ Q)

    @property
    def poles(self) -> Array:
        return self.T if self.T.ndim == 1 else self.T.diagonal()

    def outputs(self, w: Array) -> Array:
        """``C (iω − A)⁻¹ B``, as (frequencies, outputs, inputs)."""
        return np.concatenate([self._outputs(w[part]) for part in self._parts(w)])

    def factor(self, w: Array, weights: Array) -> Array:
        """A real factor of the controllability Gramian of these frequencies and their negatives."""

        def rows(part: slice) -> Array:
            X = self._states(w[part]) * np.sqrt(weights[part] / np.pi)[:, None]
            X = self.Q @ X.reshape(len(X), -1)
            return np.vstack([X.real.T, X.imag.T])

        size = len(self.T)
        return triangular_factor(map(rows, self._parts(w)), size).T if size else np.zeros((0, 0))

    def _parts(self, w: Array) -> list[slice]:
        step = max(_ENTRIES // max(self.B.size, 1), 64)
        return [slice(start, start + step) for start in range(0, len(w), step)]

    def _outputs(self, w: Array) -> Array:
        if self.T.ndim == 1 and len(self.C) <= len(w):  # the residues are fewer than the states
            residues = self.C[:, None, :] * self.B.T
            return _contracted(residues, 1 / (1j * w - self.T[:, None])).transpose(2, 0, 1)
        return _contracted(self.C, self._states(w)).transpose(1, 0, 2)

    def _states(self, w: Array) -> Array:
        if self.T.ndim == 1:
            return np.asarray(self.B[:, None, :] * (1 / (1j * w - self.T[:, None]))[:, :, None])
        X = np.tile(self.B.astype(complex, order="C"), len(w))
        _back_substitute(self.T, 1j * w.repeat(self.B.shape[1]), X)
        return X.reshape(len(X), len(w), self.B.shape[1])


def _contracted(M: Array, X: Array) -> Array:
    """The last axis of M with the first of a complex X. A real M takes half the work."""
    if np.iscomplexobj(M):
        return np.tensordot(M, X, 1)
    return np.tensordot(M, parts(X), 1).view(complex)


def _back_substitute(T: Array, s: Array, X: Array) -> None:
    """``X ← (s − T)⁻¹ X`` with an s for each column, in halves, so that the work is products."""
    if len(T) <= 1:
        X /= s - T.diagonal()[:, None]
        return
    k = len(T) // 2
    _back_substitute(T[k:, k:], s, X[k:])
    X[:k] += T[:k, k:] @ X[k:]
    _back_substitute(T[:k, :k], s, X[:k])


def node_gains(V: Array, X: Array) -> Array:
    """For each row v of the basis V, the largest ‖v X[k]‖ over the states X[k] at all frequencies.

    That is the peak gain at each node, or the peak error there if X is a difference of states.
    """
    squares = np.zeros(len(V))
    real = parts(X)
    for rows in row_chunks(len(V)):
        for states in real:
            field = V[rows] @ states
            np.maximum(squares[rows], np.einsum("ij,ij->i", field, field), out=squares[rows])
    return np.sqrt(squares)


def quadrature(band: tuple[float, float], poles: Array) -> tuple[Array, Array]:
    """Frequencies and weights, which crowd together wherever a pole is close to the band."""
    edges = [band[0]]
    while (w := edges[-1]) < band[1]:
        clearance = abs(1j * w - poles).min(initial=np.inf)
        edges.append(min(w + max(clearance / 2, 10 * EPS * w), band[1]))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    halves = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def frequency_grid(
    poles: ArrayLike, *, points: int | None = None, per_decade: int = 8, margin: float = 10.0
) -> Array:
    """Ascending frequencies that show what these poles do: a logarithmic grid, and the resonances.

    The grid reaches beyond the slowest and the fastest pole by the factor ``margin``. Its size is
    ``points`` in all, or else ``per_decade``. Poles at zero do not count.
    """
    poles = np.asarray(poles)
    moduli = abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = moduli.min() / margin, moduli.max() * margin
    grid = np.geomspace(low, high, points or max(int(per_decade * np.log10(high / low)), 2))
    return np.union1d(grid, poles.imag[poles.imag > _RESONANT * abs(poles.real)])
