"""Krylov iterations on a block, each column with its own shift and accuracy.

An iteration updates X and the residual R in place, and yields the size of each column's residual.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lrbt.linalg.matrices import Array
from lrbt.solvers.multigrid.blocks import Arithmetic
from lrbt.solvers.protocol import StalledError

#: Writes its result for the first block into the second, and returns that.
Operator = Callable[[Array, Array], Array]
#: A column whose residual has fallen so far is left alone, before its numbers underflow.
_DONE = 1e-17


def conjugate_gradients(
    multiply: Operator, cycle: Operator, R: Array, X: Array, on: Arithmetic, sign: float
) -> Iterator[Array]:
    """For a symmetric matrix, real or complex. The sizes are those of the error in its energy.

    If ``sign`` is not zero, the matrix times it is meant to be positive definite.
    """
    P, Q = cycle(R, on.block("P", len(R))), on.block("Q", len(R))
    rho, square = on.dots(R, P)
    floor = _DONE**2 * abs(square)
    while True:
        yield np.sqrt(abs(square))
        rho = np.where(abs(square) <= floor, 0, rho)
        curvature, _ = on.dots(P, multiply(P, Q))
        if sign and (np.minimum(sign * curvature, rho)[rho != 0] < 0).any():
            raise StalledError("the matrix is not definite")
        alpha = _ratio(rho, curvature)
        on.combine(X, alpha, P, X)
        on.combine(R, -alpha, Q, R)
        previous, (rho, square) = rho, on.dots(R, cycle(R, Q))
        on.combine(Q, _ratio(rho, previous), P, P)


def bicgstab(
    multiply: Operator, cycle: Operator, R: Array, X: Array, on: Arithmetic
) -> Iterator[Array]:
    """For any matrix, after van der Vorst (1992). It yields after each cycle, so twice a step."""
    shadow, P, V, T, Z = (on.block(name, len(R)) for name in ("shadow", *"PVTZ"))
    P[:] = R
    cycle(R, shadow)
    rho, _ = on.dots(shadow, R)
    floor = _DONE * np.sqrt(abs(on.dots(R, R)[1]))
    while True:
        yield (sizes := np.sqrt(abs(on.dots(R, R)[1])))
        rho = np.where(sizes <= floor, 0, rho)
        alpha = _ratio(rho, on.dots(shadow, multiply(cycle(P, Z), V))[0])
        on.combine(X, alpha, Z, X)
        on.combine(R, -alpha, V, R)
        yield np.sqrt(abs(on.dots(R, R)[1]))
        multiply(cycle(R, Z), T)
        omega = _ratio(on.dots(T, R)[1], on.dots(T, T)[1]) * (sizes > floor)
        on.combine(X, omega, Z, X)
        on.combine(R, -omega, T, R)
        previous, (rho, _) = rho, on.dots(shadow, R)
        beta = _ratio(rho, previous) * _ratio(alpha, omega)
        on.combine(R, beta, on.combine(P, -omega, V, P), P)


def _ratio(a: Array, b: Array) -> Array:
    """a / b, or zero in a column that is solved already."""
    return np.asarray(np.divide(a, b, out=np.zeros_like(a), where=b != 0))
