"""Invariant subspaces of a pencil. Unlike eigenvectors, they exist for repeated poles too."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import Array, Matrix, times, transposed


@dataclass(frozen=True, eq=False)
class InvariantSubspace:
    """Real bases with ``A V = E V L``, ``Wᵀ A = L Wᵀ E`` and ``Wᵀ E V = I``."""

    V: Array
    W: Array
    L: Array
    EV: Array
    EtW: Array

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None, V: Array, W: Array) -> "InvariantSubspace":
        """From any bases of the right and the left subspace."""
        EV = times(E, V)
        W = np.linalg.solve(W.T @ EV, W.T).T
        return cls(V, W, W.T @ (A @ V), EV, times(transposed(E), W))

    @property
    def T(self) -> "InvariantSubspace":
        """Those of the transposed pencil."""
        return InvariantSubspace(self.W, self.V, self.L.T, self.EtW, self.EV)

    def combined(self, right: Array, left: Array) -> "InvariantSubspace":
        """In the bases ``V right`` and ``W left``, where ``leftᵀ right = I``."""
        L = left.T @ self.L @ right
        return InvariantSubspace(self.V @ right, self.W @ left, L, self.EV @ right, self.EtW @ left)

    def outside(self, X: Array) -> Array:
        """The states X without their part in these modes."""
        return np.asarray(X - self.V @ (self.EtW.T @ X))

    def unexciting(self, R: Array) -> Array:
        """The loads R without the part that excites these modes."""
        return np.asarray(R - self.EV @ (self.W.T @ R))


@dataclass(frozen=True, eq=False)
class Cluster:
    """Modes whose ``poles`` belong together.

    Rounding moves those by up to ``uncertainty``, and the nearest other pole is about ``gap`` away.
    """

    modes: InvariantSubspace
    poles: Array
    uncertainty: float
    gap: float


@dataclass(frozen=True, eq=False)
class Deflation:
    """The ``clusters`` that are taken out of a pencil, and all their ``modes`` together."""

    clusters: tuple[Cluster, ...]
    modes: InvariantSubspace

    @classmethod
    def of(cls, *clusters: Cluster) -> "Deflation":
        parts = [cluster.modes for cluster in clusters]
        bases = zip(*((part.V, part.W, part.EV, part.EtW) for part in parts), strict=True)
        V, W, EV, EtW = map(np.hstack, bases)
        W, EtW = (np.linalg.solve(W.T @ EV, M.T).T for M in (W, EtW))
        return cls(
            clusters, InvariantSubspace(V, W, la.block_diag(*(part.L for part in parts)), EV, EtW)
        )

    @property
    def T(self) -> "Deflation":
        clusters = (Cluster(c.modes.T, c.poles, c.uncertainty, c.gap) for c in self.clusters)
        return Deflation(tuple(clusters), self.modes.T)

    def stabilizer(self, V: Matrix, W: Matrix) -> Array:
        """What to add to ``Wᵀ A V``, where ``Wᵀ E V = I``, to make these modes stable."""
        rate = max(max(cluster.gap, abs(cluster.poles).max()) for cluster in self.clusters)
        change = -self.modes.L - rate * np.eye(len(self.modes.L))
        return np.asarray((W.T @ self.modes.EV) @ change @ (self.modes.EtW.T @ V))
