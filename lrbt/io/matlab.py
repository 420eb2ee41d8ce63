"""MATLAB files of versions 5 to 7.

SciPy's reader trusts the type codes and sizes in a file, and crashes the interpreter on wrong
ones. So the framing is walked here, and SciPy decodes one checked matrix at a time. Cells,
objects and function handles never reach it.

A file is a header and a row of elements. An element is a type code, a size and that many bytes.
A variable is an element whose bytes are again elements: flags, shape, name and values.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import scipy.io
import scipy.sparse as sp

from lrbt.io.contents import (
    Contents,
    Entry,
    check_bytes,
    check_shape,
    compressed_columns,
    not_a_matrix,
)
from lrbt.linalg.matrices import Matrix

HEADER_BYTES = 128

# Type codes of elements.
_INT8, _INT32, _UINT32, _VARIABLE, _COMPRESSED = 1, 5, 6, 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
# Classes of variables.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DENSE, _OPAQUE = 1, 2, 3, 4, 5, range(6, 16), 17
_KINDS = {1: "cell", 2: "struct array", 4: "char", 16: "function"}
_COMPLEX_FLAG = 0x800


def version(header: bytes) -> int | None:
    """1 for a file of versions 5 to 7, 2 for version 7.3, and None for any other file."""
    marks = {b"\0\1IM": 1, b"\1\0MI": 1, b"\0\2IM": 2, b"\2\0MI": 2}
    return marks.get(header[HEADER_BYTES - 4 : HEADER_BYTES])


def contents(path: Path) -> Contents:
    """The variables in a file, and the fields of its structs."""
    check_bytes(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    file = _File(str(path), bytes(data[:HEADER_BYTES]))
    found: Contents = {}
    for variable in file.variables(data[HEADER_BYTES:]):
        for name, entry in file.entries(variable):
            twice = Entry.unusable("twice", f"{path} holds {name} twice. Export it again.")
            found[name] = twice if name in found else entry
    return found


def write(file: IO[bytes], matrices: Mapping[str, Matrix]) -> None:
    """Write a version 7 file, whose compression gives every variable a checksum."""
    scipy.io.savemat(file, dict(matrices), do_compression=True, oned_as="column")


class _Element(NamedTuple):
    code: int
    data: memoryview


@dataclass(frozen=True)
class _File:
    label: str
    header: bytes

    @property
    def byte_order(self) -> str:
        return "<" if self.header.endswith(b"IM") else ">"

    def integers(self, data: bytes | memoryview, kind: str = "I") -> tuple[int, ...]:
        return struct.unpack(f"{self.byte_order}{len(data) // 4}{kind}", data)

    def elements(self, data: memoryview) -> Iterator[_Element]:
        while data:
            element, data = self.split(data)
            yield element

    def split(self, data: memoryview) -> tuple[_Element, memoryview]:
        """The first element, and what follows it."""
        code, size = self.integers(data[:8])
        if code >> 16:  # a small element, whose code and size share one word
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        else:
            if code == _VARIABLE and size and b"Octave" in self.header:
                size = self.measured(data[8 : 8 + size]) or size
            start, end = 8, 8 + size + (0 if code == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("a variable ends too early")
        return _Element(code, data[start : start + size]), data[end:]

    def measured(self, variable: memoryview) -> int | None:
        """The true size of a text, cell or struct, and None for other variables.

        Octave declares four bytes too many for a short text of several rows, and so for
        everything that holds one.
        """
        flags, rest = self.split(variable)
        kind = self.integers(flags.data)[0] & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR):
            return None
        shape, rest = self.split(rest)
        _, rest = self.split(rest)  # the name
        count = 1 if kind == _CHAR else math.prod(self.integers(shape.data, "i"))
        if kind == _STRUCT:
            width, rest = self.split(rest)
            names, rest = self.split(rest)
            count *= len(names.data) // self.integers(width.data)[0]
        while count > 0 and rest:
            rest, count = self.split(rest)[1], count - 1
        return len(variable) - len(rest)

    def framed(self, code: int, data: bytes | memoryview) -> bytes:
        tag = struct.pack(f"{self.byte_order}2I", code, len(data))
        return b"".join([tag, data, bytes(-len(data) % 8)])

    def variables(self, data: memoryview) -> Iterator[_Element]:
        """The top-level variables. Nothing is unpacked before the total size is known."""
        elements = list(self.elements(data))
        sizes = [
            8 + self.integers(zlib.decompressobj().decompress(body[:4096], 8))[1]
            if code == _COMPRESSED
            else len(body)
            for code, body in elements
        ]
        check_bytes(f"Unpacked, {self.label}", sum(sizes))
        for element, size in zip(elements, sizes, strict=True):
            if element.code == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = memoryview(stream.decompress(element.data, size + 8))
                if not stream.eof:
                    raise ValueError("a compressed variable does not end where it should")
                element = _Element(self.integers(unpacked[:4])[0], unpacked[8:size])
            yield element

    def entries(self, variable: _Element, name: str = "") -> Iterator[tuple[str, Entry]]:
        """A variable's entry, or those of its fields. Only fields are given their ``name``."""
        if variable.code != _VARIABLE:
            raise ValueError(f"an element of type {variable.code} stands in place of a variable")
        if not variable.data:
            return
        parts = self.elements(variable.data)
        flags, capacity = self.integers(next(parts).data)
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else self.integers(next(parts).data, "i")
        own_name = _text(next(parts).data)
        if not (name := name or own_name):
            return  # MATLAB's private store for objects
        if kind == _STRUCT and math.prod(shape) == 1:
            (width,), names = self.integers(next(parts).data), next(parts).data
            for start, field in zip(range(0, len(names), width), parts, strict=True):
                yield from self.entries(field, f"{name}.{_text(names[start : start + width])}")
        elif kind == _SPARSE or kind in _DENSE:
            read = partial(self.matrix, name, (flags, capacity), shape, list(parts))
            yield name, Entry.matrix(read, shape)
        elif kind in (_OBJECT, _OPAQUE):
            if kind == _OPAQUE:
                next(parts)  # the system of classes, before the class
            yield name, not_a_matrix(name, self.label, _text(next(parts).data))
        else:
            yield name, not_a_matrix(name, self.label, _KINDS.get(kind, "unknown"))

    def matrix(
        self, name: str, flags: tuple[int, int], shape: tuple[int, ...], values: list[_Element]
    ) -> Matrix:
        """Check a numeric variable, and let SciPy read it as a file of its own."""
        is_sparse = flags[0] & 0xFF == _SPARSE
        expected = (3 if is_sparse else 1) + bool(flags[0] & _COMPLEX_FLAG)
        if len(values) != expected or any(code not in _NUMBERS for code, _ in values):
            raise ValueError(f"the values of {name} are not stored as numbers")
        if is_sparse and len(shape) != 2:
            raise ValueError(f"the sparse matrix {name} has {len(shape)} dimensions")
        entries = len(values[0].data) // 4 if is_sparse else None
        check_shape(f"{name} in {self.label}", shape, entries)
        parts = [
            self.framed(_UINT32, struct.pack(f"{self.byte_order}2I", *flags)),
            self.framed(_INT32, struct.pack(f"{self.byte_order}{len(shape)}i", *shape)),
            self.framed(_INT8, b"M"),
            *(self.framed(*element) for element in values),
        ]
        header = b"MATLAB 5.0".ljust(HEADER_BYTES - 4) + self.header[-4:]
        file = io.BytesIO(header + self.framed(_VARIABLE, b"".join(parts)))
        M = scipy.io.loadmat(file, spmatrix=False)["M"]
        return compressed_columns(M.data, M.indices, M.indptr, M.shape) if sp.issparse(M) else M


def _text(data: memoryview) -> str:
    text = bytes(data).partition(b"\0")[0].decode("utf-8")
    if not text.isprintable():
        raise ValueError("a name holds control characters")
    return text
