"""The V-cycle: an approximate inverse of A + pE in single precision, with a shift for each lane."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.multigrid import blocks, kernels
from lrbt.solvers.multigrid.blocks import Arithmetic
from lrbt.solvers.multigrid.kernels import Rows
from lrbt.solvers.protocol import StalledError

#: Jacobi's method with the rows' sums of magnitudes for a diagonal converges with any weight below
#: two. This one damps the upper part of the spectrum best.
_WEIGHT = 1.7
#: A last level with more unknowns has resisted coarsening, and is only smoothed.
_INVERTED = 1_000


@dataclass(frozen=True, eq=False)
class _Level:
    """A and E, scaled to positive diagonals near one, and the smoother's diagonal of each."""

    pencil: Rows
    sums: Array

    @classmethod
    def of(cls, pencil: Rows, units: Sequence[float]) -> "_Level":
        pointers, columns, *values = pencil
        order = len(pointers) - 1
        pattern = [index.view(f"i{index.itemsize}") for index in (columns, pointers)]
        single = [np.empty(len(columns), np.float32) for _ in values]
        for entries, unit, out in zip(values, units, single, strict=True):
            np.divide(entries, unit, out=out, casting="same_kind")
        sizes = [sp.csr_array((abs(M), *pattern), shape=(order, order)) for M in single]
        sums = np.column_stack([_row_sums(M) for M in sizes]) / _WEIGHT
        return cls(blocks.by_rows(sizes[0], *single), sums)


def _row_sums(size: Matrix) -> Array:
    """A diagonal that is at least as large as the matrix, whatever the units of the states."""
    root = np.sqrt(size.diagonal())
    return np.asarray(root * (size @ np.divide(1, root, out=np.zeros_like(root), where=root > 0)))


class Cycle:
    """``pencils`` are A and E on each level, the finest first, as CSR matrices."""

    def __init__(
        self, pencils: Sequence[Sequence[Matrix]], prolongations: Sequence[Matrix]
    ) -> None:
        self._units = [_usual(M.diagonal()) for M in pencils[0]]
        #: The sign of A's diagonal. The cycle itself is positive definite.
        self.sign = np.sign(self._units[0])
        #: A and E in double precision.
        self.pencil = blocks.on_one_pattern(*pencils[0])
        coarser = (blocks.on_one_pattern(*pencil) for pencil in pencils[1:])
        self._levels = [_Level.of(rows, self._units) for rows in (self.pencil, *coarser)]
        self._transfers = [
            [blocks.by_rows(M, M.data.astype(np.float32)) for M in (sp.csr_array(P.T), P)]
            for P in prolongations
        ]
        last = [M / unit for M, unit in zip(pencils[-1], self._units, strict=True)]
        is_small = last[0].shape[0] <= _INVERTED
        #: −A and E on the last level, scaled, or nothing if that is too large to invert.
        self.coarsest = [M.toarray() for M in last if is_small]
        self._inverse = _inverses(*self.coarsest) if is_small else None

    def at(self, shifts: Array, arithmetic: Arithmetic) -> Callable[[Array, Array], Array]:
        """The function that writes the cycle's result for a block R into a block Z."""
        rates = abs(shifts * self._units[1] / self._units[0]).repeat(blocks.WIDTH // len(shifts))
        p, run = blocks.factors(rates, np.float32), arithmetic.run
        vectors = [
            [arithmetic.block(f"{name}{depth}", len(level.sums), np.float32) for name in "RXY"]
            for depth, level in enumerate(self._levels)
        ]

        inverses = [(rates == rate, self._inverse(rate)) for rate in set(rates) if self._inverse]

        # Loops, not recursion: a function that calls itself would keep all this from being freed.
        def smoothed(depth: int) -> Array:
            level, (R, X, Y) = self._levels[depth], vectors[depth]
            return run(kernels.relax, level.pencil, level.sums, p, R, X, True, Y)

        def coarsest() -> Array:
            R, X, _ = vectors[-1]
            if not self._inverse:
                run(kernels.divide, self._levels[-1].sums, p, R, X)
                return smoothed(-1)
            for lanes, inverse in inverses:
                X[:, lanes] = inverse @ R[:, lanes]
            return X

        def cycle(load: Array, Z: Array) -> Array:
            run(kernels.copy, load, vectors[0][0])
            for depth, (restriction, _) in enumerate(self._transfers):
                level, (R, X, Y) = self._levels[depth], vectors[depth]
                run(kernels.divide, level.sums, p, R, X)
                run(kernels.relax, level.pencil, level.sums, p, R, X, False, Y)
                run(kernels.multiply, restriction, Y, False, vectors[depth + 1][0])
            correction = coarsest()
            for depth, (_, prolongation) in reversed(list(enumerate(self._transfers))):
                run(kernels.multiply, prolongation, correction, True, vectors[depth][1])
                correction = smoothed(depth)
            return run(kernels.copy, correction, Z)

        return cycle


def _usual(diagonal: Array) -> float:
    entries = np.sort(diagonal[diagonal != 0])
    return float(entries[len(entries) // 2]) if len(entries) else 1.0


def _inverses(K: Array, E: Array) -> Callable[[float], Array]:
    @functools.lru_cache(maxsize=4 * blocks.WIDTH)
    def inverse(rate: float) -> Array:
        try:
            return np.linalg.inv(K + rate * E)
        except np.linalg.LinAlgError as error:
            raise StalledError("the matrix is singular") from error

    return inverse
