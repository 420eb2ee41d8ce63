"""Reading a model from PETSc's binary files, of which each rank reads only its own part.

PETSc's MatLoad would send all rows through the first rank, and trusts the file.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from lrbt.errors import InputError, warn
from lrbt.io.formats import petsc
from lrbt.io.formats.contents import Rows, reading
from lrbt.io.formats.stored import SYMMETRY_ADVICE
from lrbt.io.matching import first_order, sets
from lrbt.io.matching.naming import Pick, Wishes, option
from lrbt.linalg.matrices import Array, Matrix, dense
from lrbt.petsc.ranks import Ranks

#: The numbers that are read at a time, so that no rank holds a whole file.
_CHUNK = 2**20
_REAL = np.dtype(">f8")


class _Stored(NamedTuple):
    """The matrix or the vectors in a file: the first ``header``, and where their data begin."""

    path: Path
    header: petsc.Header
    starts: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        """Vectors are the columns of a matrix."""
        return (*self.header.shape, len(self.starts))[:2]


def load(path: Path, wishes: Wishes, ranks: Ranks, symmetric: bool | None) -> tuple[Any, ...]:
    """A, B, C, D and E as `lrbt.petsc.reduce` takes them. All ranks must see the files."""
    with ranks.together():
        with reading(path), sets.opened(path) as source:
            picks = first_order.find(source, wishes)
            used = {part.name for pick in picks.values() for part in (pick, *pick.others)}
            unused = [entry for entry in source.contents.items() if entry[0] not in used]
            D = _whole(picks["D"]) if "D" in picks else None
        n, rank, count = _opened(picks["A"]).shape[0], ranks.comm.rank, ranks.comm.size
        own = range(n * rank // count, n * (rank + 1) // count)
        B, Ct = _ports("B", picks["B"], own, n), _ports("C", picks["C"].flipped, own, n)
        A = _square("A", picks["A"], own, n, ranks, symmetric)
        E = _square("E", picks["E"], own, n, ranks, symmetric) if "E" in picks else None
    if E is None and "E" not in wishes:
        for name in (name for name, entry in unused if entry.path and _is_square(entry.path, n)):
            warn(
                f"{path} has no E, so the identity is taken, but {name} could be a mass matrix. "
                f"Pass {option('E', name)} if so, and {option('E', None)} if not."
            )
    return A, B, Ct.T, D, E


def _whole(pick: Pick) -> Array:
    M = (-1.0) ** pick.negated * dense(pick.entry.read())
    return np.asarray(M.T if pick.transposed else M)


def _is_square(path: Path, n: int) -> bool:
    with path.open("rb") as stream:
        header = petsc.is_meant(stream.peek(8)) and petsc.read_header(stream, path.name)
    return bool(header and header.shape == (n, n))


def _square(
    role: str, pick: Pick, own: range, n: int, ranks: Ranks, symmetric: bool | None
) -> PETSc.Mat:
    if role == "E" and _opened(pick).shape == (n, 1):  # a lumped mass
        masses = _ports(role, pick, own, n)[:, 0]
        M = sp.diags_array(masses, offsets=own.start, shape=(len(own), n), format="csr")
    else:
        M = _rows(role, pick, own, n, square=True)
        part = sp.coo_array(M)
        part = sp.coo_array((part.data, (part.row + own.start, part.col)), shape=(n, n))
        is_upper, is_lower = (petsc.is_upper(half, ranks.gather) for half in (part, part.T))
        if symmetric and (is_upper or is_lower):
            other = _rows(role, pick.flipped, own, n)
            upper, lower = (M, other) if is_upper else (other, M)
            M = sp.csr_array(sp.triu(upper, own.start) + sp.tril(lower, own.start - 1))
        elif symmetric is None and (is_upper or is_lower):
            warn(f"{pick.entry.path} holds only one triangle, and is read so. {SYMMETRY_ADVICE}")
    lists = M.indptr.astype(PETSc.IntType), M.indices.astype(PETSc.IntType), M.data
    ranks.meet()
    return PETSc.Mat().createAIJ(((len(own), n),) * 2, csr=lists, comm=ranks.comm)


def _ports(role: str, pick: Pick, own: range, n: int) -> Array:
    """The own rows of B or Cᵀ."""
    blocks = []
    for part in (pick, *pick.others):
        if part.entry.path is None and isinstance(given := part.entry.read(), Rows):
            blocks.append(sp.csr_array(given.matrix(n))[own.start : own.stop])
        else:
            if _opened(part).shape == (n, 1):
                part = part._replace(transposed=False)  # one vector serves as a row too
            blocks.append(_rows(role, part, own, n))
    return np.hstack([block.toarray() for block in blocks])


def _rows(role: str, pick: Pick, own: range, n: int, *, square: bool = False) -> Matrix:
    """The own rows of the picked matrix, which must have n in all."""
    stored = _opened(pick)
    height, width = stored.shape[::-1] if pick.transposed else stored.shape
    if height != n or (square and width != n):
        raise InputError(
            f"{stored.path} has shape {stored.shape}, which does not fit as {role} for {n} states. "
            f"Name the right matrix, or its transpose, as in {option(role, f'{pick.name}.T')}."
        )
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    with reading(stored.path), stored.path.open("rb") as stream:
        for values, i, j in _entries(stream, stored, range(width) if pick.transposed else own):
            if j.min() < 0 or j.max() >= stored.shape[1]:
                raise ValueError("an entry lies outside the matrix")
            i, j = (j, i) if pick.transposed else (i, j)
            kept = (own.start <= i) & (i < own.stop)
            parts.append(((-1.0) ** pick.negated * values[kept], i[kept] - own.start, j[kept]))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (i, j)), shape=(len(own), width))


def _entries(stream: IO[bytes], stored: _Stored, rows: range) -> Iterator[tuple[Array, ...]]:
    """The values in these rows with their rows and columns, in chunks."""
    (shape, count, integer), width = stored.header, math.prod(stored.header.shape[1:])

    def chunks(start: int, kind: np.dtype, span: range) -> Iterator[tuple[Array, Array]]:
        for first in span[::_CHUNK]:
            places = np.arange(first, min(first + _CHUNK, span.stop))
            stream.seek(start + first * kind.itemsize)
            yield places, np.frombuffer(stream.read(len(places) * kind.itemsize), kind)

    if count is None:
        for column, start in enumerate(stored.starts):
            for places, values in chunks(
                start, _REAL, range(rows.start * width, rows.stop * width)
            ):
                yield values, places // width, places % width + column
        return
    start, before, total, lengths = stored.starts[0], 0, 0, [np.zeros(1, int)]
    for places, part in chunks(start, integer, range(shape[0])):
        before, total = before + part[places < rows.start].sum(), total + part.sum()
        lengths.append(part[(rows.start <= places) & (places < rows.stop)])
    if total != count or min(part.min(initial=0) for part in lengths) < 0:
        raise ValueError(f"it declares {count:,} entries and its rows have {total:,}")
    firsts = before + np.cumsum(np.concatenate(lengths))
    span, start = range(firsts[0], firsts[-1]), start + shape[0] * integer.itemsize
    both = chunks(start, integer, span), chunks(start + count * integer.itemsize, _REAL, span)
    for (places, columns), (_, values) in zip(*both, strict=True):
        yield values, rows.start + np.searchsorted(firsts, places, "right") - 1, columns.astype(int)


def _opened(pick: Pick) -> _Stored:
    """The headers of a picked file, which must be PETSc's and have the length that they state."""
    refusal = InputError(
        f"--solver petsc reads PETSc's binary files in a folder, and {pick.name} is none. Write "
        "each matrix to its own file with MatView, or choose another solver."
    )
    if (path := pick.entry.path) is None:
        raise refusal
    found: list[tuple[petsc.Header, int]] = []
    with reading(path), path.open("rb") as stream:
        if not petsc.is_meant(stream.peek(8)):
            raise refusal
        while header := petsc.read_header(stream, str(path)):
            shape, count, integer = header
            size = 8 * math.prod(shape)
            if count is not None:
                size = (shape[0] + count) * integer.itemsize + 8 * count
            found.append((header, stream.tell()))
            if min(*shape, count or 0) < 0 or stream.seek(size, 1) > path.stat().st_size:
                raise ValueError("it ends too early, or is in single precision")
    first = found[0][0]
    if any(header.shape != first.shape[:1] for header, _ in found[1:]):
        raise InputError(f"{path} holds several objects of PETSc. Write each to its own file.")
    # Vectors behind a matrix are its right-hand sides.
    return _Stored(path, first, [start for header, start in found if header.shape == first.shape])
