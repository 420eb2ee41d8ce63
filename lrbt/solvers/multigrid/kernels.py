"""The compiled loops. Each works on the rows from ``start`` to ``stop`` of blocks of eight columns.

A factor for the columns is an array of two rows, as `blocks.factors` makes it: one multiplies the
lanes, and the other the swapped lanes, which gives the product of complex numbers.
"""

from lrbt.compiled.lanes import WIDTH, load, store, swapped, zero
from lrbt.compiled.loop import compiled
from lrbt.linalg.matrices import Array

#: The row pointers, the column indices, and one or two arrays of entries.
Rows = tuple[Array, ...]


@compiled
def multiply(start: int, stop: int, M: Rows, X: Array, add: bool, Y: Array) -> None:
    """``Y = M X``, or with ``add`` ``Y += M X``."""
    pointers, columns, entries = M
    for i in range(start, stop):
        total = load(Y, i) if add else zero(Y)
        for k in range(pointers[i], pointers[i + 1]):
            total = total + entries[k] * load(X, columns[k])
        store(Y, i, total)


@compiled
def multiply_wide(start: int, stop: int, M: Rows, width: int, X: Array, Y: Array) -> None:
    """``Y = M X`` for flat arrays whose rows have any ``width`` from eight on."""
    pointers, columns, entries = M
    for i in range(start, stop):
        for first in range(0, width, WIDTH):
            j, total = min(first, width - WIDTH), zero(Y)  # the last lanes overlap those before
            for k in range(pointers[i], pointers[i + 1]):
                total = total + entries[k] * load(X, columns[k] * width + j)
            store(Y, i * width + j, total)


@compiled
def multiply_shifted(start: int, stop: int, pencil: Rows, p: Array, X: Array, Y: Array) -> None:
    """``Y = A X + E X p``."""
    pointers, columns, A, E = pencil
    for i in range(start, stop):
        ax = ex = zero(A)
        for k in range(pointers[i], pointers[i + 1]):
            x = load(X, columns[k])
            ax, ex = ax + A[k] * x, ex + E[k] * x
        store(Y, i, ax + load(p, 0) * ex + load(p, 1) * swapped(ex))


@compiled
def divide(start: int, stop: int, sums: Array, p: Array, R: Array, X: Array) -> None:
    """``X = R / d``, with the smoother's diagonal ``d = sums[:, 0] + sums[:, 1] p``."""
    for i in range(start, stop):
        store(X, i, load(R, i) / (sums[i, 0] + sums[i, 1] * load(p, 0)))


@compiled
def relax(
    start: int,
    stop: int,
    pencil: Rows,
    sums: Array,
    p: Array,
    R: Array,
    X: Array,
    step: bool,
    Y: Array,
) -> None:
    """The residual ``Y = R − (A + pE) X``, or with ``step`` Jacobi's next iterate. p is real."""
    pointers, columns, A, E = pencil
    shift = load(p, 0)
    for i in range(start, stop):
        ax = ex = zero(A)
        for k in range(pointers[i], pointers[i + 1]):
            x = load(X, columns[k])
            ax, ex = ax + A[k] * x, ex + E[k] * x
        y = load(R, i) - ax - shift * ex
        store(Y, i, load(X, i) + y / (sums[i, 0] + sums[i, 1] * shift) if step else y)


@compiled
def combine(start: int, stop: int, X: Array, a: Array, Y: Array, Z: Array) -> None:
    """``Z = X + Y a``."""
    for i in range(start, stop):
        y = load(Y, i)
        store(Z, i, load(X, i) + load(a, 0) * y + load(a, 1) * swapped(y))


@compiled
def copy(start: int, stop: int, X: Array, Y: Array) -> None:
    """``Y = X``, in another precision."""
    for i in range(start, stop):
        store(Y, i, load(X, i))


@compiled
def dot(start: int, stop: int, X: Array, Y: Array, sums: Array) -> None:
    """The sums of each lane of X times that lane of Y, and times the swapped one."""
    straight = crossed = zero(sums)
    for i in range(start, stop):
        x, y = zero(sums) + load(X, i), load(Y, i)
        straight, crossed = straight + x * y, crossed + x * swapped(y)
    store(sums, 0, straight)
    store(sums, 1, crossed)
