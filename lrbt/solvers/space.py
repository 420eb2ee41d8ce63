"""Projection's one view of the large space: apply A and E, solve, take inner products."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import solvers
from lrbt.linalg.definite import is_clearly_definite
from lrbt.linalg.matrices import Array, Matrix, times
from lrbt.linalg.pencil import Pencil
from lrbt.parallel.rows import Strips, inner_product
from lrbt.solvers.backends.iterative import until_stalled
from lrbt.solvers.pool import Pool
from lrbt.solvers.protocol import ROUGH, Factorization

#: Shifts are this far apart if a new one is free, and further the more it costs. The number of
#: solves grows only slowly with the spacing, so no precise rule is needed.
_CLOSEST = 10.0
#: The cost of a factorization, in block solves, that squares the spacing.
_DEAR = 60.0
#: The columns from which a block is worth sharing between two threads.
_WIDE = 9
#: With more `skewness`, resonances can be too sharp for the estimates of a projection.
MOST_SKEWNESS = 300.0
#: The power steps that bring out one mode among millions, if it is ten times as skew as the others.
_POWER_STEPS = 6


class Space(Protocol):
    """The states of a pencil (A, E). Blocks of columns are arrays of the rows that are held here.

    If the rows are spread over several processes, all of them make the same calls.
    """

    #: Whether A and E are symmetric, and whether `solve` is exact whatever accuracy is asked for.
    is_symmetric: bool
    is_exact: bool
    #: What `skewness` finds, or zero for a symmetric A.
    skewness: float

    def apply_A(self, X: Array, *, transposed: bool = False) -> Array:
        """``A X``, as a new array."""

    def apply_E(self, X: Array, *, transposed: bool = False) -> Array:
        """``E X``, which may be X itself."""

    def solve(
        self, shifts: ArrayLike, R: Array, accuracy: ArrayLike, *, transposed: bool = False
    ) -> Array:
        """``(A + pE)⁻¹ R``. The shift p ≤ 0 and the relative accuracy may differ by column."""

    def inner(self, X: Array, Y: Array) -> Array:
        """``Xᵀ Y``, summed over all rows."""

    def shifts(self, slowest: float, columns: int) -> list[float]:
        """The shifts to use besides zero, with ``columns`` to solve at each: see `spread`."""


def spread(slowest: float, fastest: float, cost: float = 0.0, most: int = 7) -> list[float]:
    """Shifts for the poles between two rates. Zero stands for the slowest, and is not listed.

    ``cost`` is that of a new shift, in solves with a block.
    """
    spacing = _CLOSEST * np.sqrt(1 + (_CLOSEST**2 - 1) * cost / _DEAR)
    span = max(fastest / slowest, spacing)
    count = int(np.clip(np.ceil(np.log(span) / np.log(spacing)), 1, max(most, 1)))
    return [float(-slowest * span ** (j / count)) for j in range(1, count + 1)]


def skewness(space: Space, solve: Callable[[Array], Array], X: Array) -> float:
    """How much A's skew part can exceed its symmetric part: about a flow's Péclet number over π.

    No mode swings faster than this multiple of its rate of decay. ``solve`` roughly inverts A + Aᵀ,
    which must be definite, and the random columns X start a power iteration.
    """
    ratio = 0.0
    for _ in range(_POWER_STEPS):
        AX, back = space.apply_A(X), space.apply_A(X, transposed=True)
        before = abs(space.inner(X, AX + back).diagonal())
        X = solve(skew := AX - back)
        after = abs(space.inner(X, skew).diagonal())
        if not after.all():
            break
        ratio, X = float(np.sqrt((after / before).max())), X / np.sqrt(after)
    return ratio


class LocalSpace:
    """A `Space` within this process. The ``pool`` factorizes, or has multigrid."""

    def __init__(self, pencil: Pencil, pool: Pool) -> None:
        self._pencil, self._pool, self._iteration = pencil, pool, pool.iteration()
        self.is_symmetric, self.is_exact = pencil.is_symmetric, self._iteration is None
        self.skewness = 0.0
        self._strips: dict[tuple[int, bool], Strips] = {}

    def apply_A(self, X: Array, *, transposed: bool = False) -> Array:
        if not self._pencil.is_plain:
            return (self._pencil.T if transposed else self._pencil).apply_A(X)
        return self._apply(0, self._pencil.A, X, transposed)

    def apply_E(self, X: Array, *, transposed: bool = False) -> Array:
        return X if self._pencil.E is None else self._apply(1, self._pencil.E, X, transposed)

    def solve(
        self, shifts: ArrayLike, R: Array, accuracy: ArrayLike, *, transposed: bool = False
    ) -> Array:
        if self._iteration:
            with until_stalled():
                return np.asarray(self._iteration.solve(shifts, R, accuracy, transposed=transposed))
            self._iteration, self.is_exact = None, True
        shifts = np.broadcast_to(shifts, R.shape[1])
        X = np.empty(R.shape, np.result_type(R, shifts), order="F")

        def fill(factors: Factorization, columns: Array) -> None:
            solve = factors.solve_transposed if transposed else factors.solve
            X[:, columns] = solve(R[:, columns])

        distinct, step = list(dict.fromkeys(shifts.astype(complex).tolist())), self._pool.capacity
        for start in range(0, len(distinct), step):
            self._pool.share(
                functools.partial(fill, factors, columns)
                for p, factors in self._pool.fetch(distinct[start : start + step]).items()
                for columns in _halves(np.flatnonzero(shifts == p))
            )
        return X

    def inner(self, X: Array, Y: Array) -> Array:
        return inner_product(X, Y)

    def shifts(self, slowest: float, columns: int, fastest: float | None = None) -> list[float]:
        pool, fastest = self._pool, fastest or self._pencil.rates.max()
        shifts = spread(slowest, fastest, pool.cost / columns, pool.capacity - 1)
        if self.is_exact:  # so that the factorizations run side by side
            pool.fetch(map(complex, [0, *shifts][: pool.capacity]))
        return shifts

    def dissipates(self, *, definite_mass: bool = False) -> bool:
        """Whether multigrid works, and shows A + Aᵀ to be negative definite and E semidefinite.

        Then the energy ``xᵀ E x`` always falls. This also finds the ``skewness``, which must be
        moderate. Say if E is known to be a ``definite_mass``.
        """
        A, E = self._pencil.A, self._pencil.E
        if self.is_exact or A.diagonal().max() >= 0:
            return False
        if not (definite_mass or self._pencil.has_lumped_mass or is_clearly_definite(E)):
            return False
        # A symmetric matrix that passes multigrid's trial, as A has, is definite.
        if self.is_symmetric:
            return True
        if not (symmetric_part := solvers.create("multigrid", A + A.T, None).iteration()):
            return False
        X = np.random.default_rng(0).standard_normal((A.shape[0], 8))
        X /= np.sqrt(-A.diagonal())[:, None]
        self.skewness = skewness(self, lambda R: symmetric_part.solve(0.0, R, ROUGH), X)
        return self.skewness <= MOST_SKEWNESS

    def _apply(self, term: int, M: Matrix, X: Array, transposed: bool) -> Array:
        if self._iteration:
            return np.asarray(self._iteration.apply(term, X, transposed=transposed))
        # A symmetric matrix by columns is the same by rows, which is faster.
        transposed = transposed or self.is_symmetric
        M = M.T if transposed else M
        if X.shape[1] < _WIDE or not sp.issparse(M):
            return times(M, X)
        if (key := (term, transposed)) not in self._strips:
            self._strips[key] = Strips(M)
        return self._strips[key] @ X


def _halves(columns: Array) -> Sequence[Array]:
    return np.array_split(columns, 1 + (len(columns) >= _WIDE))
