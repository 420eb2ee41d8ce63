"""MATLAB files of versions 5 to 7, after MathWorks' "MAT-File Format".

SciPy's reader trusts the type codes and sizes in a file, and crashes the interpreter on wrong
ones, so NumPy decodes the numbers here. Cells, objects and function handles are only listed.

A file is a header and a row of elements. An element is a type code, a size and that many bytes.
A variable is an element whose bytes are again elements: flags, shape, name and values.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io

from lrbt.io.formats.contents import (
    Contents,
    Entry,
    check_bytes,
    check_shape,
    compressed_columns,
    not_a_matrix,
)
from lrbt.linalg.matrices import Matrix

HEADER_BYTES = 128
#: The header's last bytes, in either byte order, in these versions and in version 7.3.
MARKS, MARKS_OF_73 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")

# Type codes of elements.
_BYTES, _VARIABLE, _COMPRESSED = 2, 14, 15
_NUMBERS = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))
# Classes of variables, and their flags.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DENSE, _OPAQUE = 1, 2, 3, 4, 5, range(6, 16), 17
_KINDS = {1: "cell", 2: "struct array", 4: "char", 16: "function"}
_LOGICAL, _COMPLEX = 0x200, 0x800


def contents(path: Path) -> Contents:
    """The variables in a file, and the fields of its structs."""
    check_bytes(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    file = _Reader(str(path), bytes(data[:HEADER_BYTES]), data[HEADER_BYTES:])
    found: Contents = {}
    for variable in file.variables():
        for name, entry in file.entries(*variable):
            twice = Entry.unusable("twice", f"{path} holds {name} twice. Export it again.")
            found[name] = twice if name in found else entry
    return found


def write(file: IO[bytes], matrices: Mapping[str, Matrix]) -> None:
    """Write a version 7 file, whose compression gives every variable a checksum."""
    scipy.io.savemat(file, dict(matrices), do_compression=True, oned_as="column")


@dataclass
class _Reader:
    """Takes elements off the front of ``rest``."""

    label: str
    header: bytes
    rest: memoryview

    def numbers(self, data: bytes | memoryview, kind: str = "I") -> Matrix:
        return np.frombuffer(data, ("<" if self.header.endswith(b"IM") else ">") + kind)

    def element(self) -> tuple[int, memoryview]:
        """The next element's type code and bytes."""
        code, size = self.numbers(self.rest[:8]).tolist()
        if code == _VARIABLE and size and b"Octave" in self.header:
            size = self.true_size(self.rest[8 : 8 + size]) or size
        start, end = 8, 8 + size + (0 if code == _COMPRESSED else -size % 8)
        if code >> 16:  # a small element, whose code and size share one word
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        if start + size > min(end, len(self.rest)):
            raise ValueError("a variable ends too early")
        data, self.rest = self.rest[start : start + size], self.rest[end:]
        return code, data

    def elements(self) -> Iterator[tuple[int, memoryview]]:
        while self.rest:
            yield self.element()

    def heading(self) -> tuple[int, int, tuple[int, ...], str]:
        """A variable's class, flags, shape and name."""
        flags = int(self.numbers(self.element()[1])[0])
        shape = [] if flags & 0xFF == _OPAQUE else self.numbers(self.element()[1], "i").tolist()
        return flags & 0xFF, flags, tuple(shape), _text(self.element()[1])

    def field_names(self) -> list[str]:
        width, names = self.numbers(self.element()[1]).item(), self.element()[1]
        return [_text(names[start : start + width]) for start in range(0, len(names), width)]

    def true_size(self, variable: memoryview) -> int | None:
        """The size of a text, cell or struct, and None for other variables.

        Octave declares four bytes too many for a short text of several rows, and so for
        everything that holds one.
        """
        inside = replace(self, rest=variable)
        kind, _, shape, _ = inside.heading()
        if kind not in (_CELL, _STRUCT, _CHAR):
            return None
        fields = len(inside.field_names()) if kind == _STRUCT else 1
        list(islice(inside.elements(), 1 if kind == _CHAR else fields * math.prod(shape)))
        return len(variable) - len(inside.rest)

    def variables(self) -> Iterator[tuple[int, memoryview]]:
        """The top-level variables. Nothing is unpacked before the total size is known."""
        elements = list(self.elements())
        sizes = [
            8 + int(self.numbers(zlib.decompressobj().decompress(data[:4096], 8))[1])
            if code == _COMPRESSED
            else len(data)
            for code, data in elements
        ]
        check_bytes(f"Unpacked, {self.label}", sum(sizes))
        for (code, data), size in zip(elements, sizes, strict=True):
            if code == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = memoryview(stream.decompress(data, size + 8))
                if not stream.eof:
                    raise ValueError("a compressed variable does not end where it should")
                code, data = self.numbers(unpacked[:4]).item(), unpacked[8:size]
            yield code, data

    def entries(self, code: int, data: memoryview, name: str = "") -> Iterator[tuple[str, Entry]]:
        """A variable's entry, or those of its fields. Only fields are given their ``name``."""
        if code != _VARIABLE:
            raise ValueError(f"an element of type {code} stands in place of a variable")
        if not data:
            return
        inside = replace(self, rest=data)
        kind, flags, shape, own_name = inside.heading()
        if not (name := name or own_name):
            return  # MATLAB's private store for objects
        if kind == _STRUCT and math.prod(shape) == 1:
            for field, element in zip(inside.field_names(), inside.elements(), strict=True):
                yield from self.entries(*element, f"{name}.{field}")
        elif kind == _SPARSE or kind in _DENSE:
            read = partial(self.matrix, name, flags, shape, list(inside.elements()))
            yield name, Entry.matrix(read, shape)
        elif kind in (_OBJECT, _OPAQUE):
            if kind == _OPAQUE:
                inside.element()  # the system of classes, before the class
            yield name, not_a_matrix(name, self.label, _text(inside.element()[1]))
        else:
            yield name, not_a_matrix(name, self.label, _KINDS.get(kind, "unknown"))

    def matrix(
        self, name: str, flags: int, shape: tuple[int, ...], parts: list[tuple[int, memoryview]]
    ) -> Matrix:
        """A numeric variable. Its parts are any sparse indices, the values, any imaginary ones."""
        is_sparse = flags & 0xFF == _SPARSE
        expected = (3 if is_sparse else 1) + bool(flags & _COMPLEX)
        if len(parts) != expected or any(code not in _NUMBERS for code, _ in parts):
            raise ValueError(f"the values of {name} are not stored as numbers")
        check_shape(f"{name} in {self.label}", shape, len(parts[0][1]) // 4 if is_sparse else None)
        if is_sparse and flags & _LOGICAL and len(parts[2][1]) <= len(parts[0][1]) // 4:
            parts = [*parts[:2], (_BYTES, parts[2][1])]  # MATLAB gives them the code of doubles
        arrays = [self.numbers(data, _NUMBERS[code]) for code, data in parts]
        values = arrays[-2] + 1j * arrays[-1] if flags & _COMPLEX else arrays[-1]
        if is_sparse:  # there may be room for more entries than are in use
            rows, starts = arrays[:2]
            return compressed_columns(values[: starts[-1]], rows[: starts[-1]], starts, shape)
        return values.reshape(shape, order="F")


def _text(data: memoryview) -> str:
    text = bytes(data).partition(b"\0")[0].decode("utf-8")
    if not text.isprintable():
        raise ValueError("a name holds control characters")
    return text
