"""Numbers under a Fortran format such as ``(1X,8I9)`` or ``(3(1P,E24.16))``, by Fortran's rules."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from lrbt.linalg.matrices import Array

#: The innermost group, and its repeat count.
_GROUP = re.compile(r"(\d*)\(([^()]*)\)")
#: A scale factor, columns to skip, or a number's repeat count, width and decimals.
_ITEM = re.compile(r"([+-]?\d+)P|(\d*)X|(\d*)(?:E[SN]|[IFEDG])([1-9]\d*)(?:\.(\d+)(?:E\d+)?)?|,")
#: A number's digits and its exponent, whose letter may be left out before a sign.
_NUMBER = re.compile(r"([+-]?[\d.]+)(?:(?:E|(?=[+-]))([+-]?\d+))?")
#: The most characters in a line, and so the most fields.
LINE_CHARACTERS = 1024
#: A format whose groups, written out, are longer than this has too many fields.
_LONGEST_FORMAT = 32 * LINE_CHARACTERS


class Field(NamedTuple):
    """Where a number stands in its line.

    If it has no point, its last ``decimals`` digits are the fraction. If it has no exponent, it
    was multiplied by ten to the power ``scale``.
    """

    start: int
    end: int
    decimals: int
    scale: int


class Format(NamedTuple):
    """The fields of a section's first line, and of later ones, which start at the last group."""

    first: list[Field]
    later: list[Field]


def formats(line: str) -> list[Format]:
    """The formats in a line, or nothing if one of them is not understood."""
    text, found = line.upper().replace(" ", ""), []
    depth = start = restart = 0
    for mark in re.finditer(r"\d*\(|\)", text):
        depth += -1 if mark[0] == ")" else 1
        if mark[0] != ")" and depth <= 2:
            start, restart = (mark.end(), mark.end()) if depth == 1 else (start, mark.start())
        elif depth == 0:
            scales = ",".join(re.findall(r"[+-]?\d+P", text[start : mark.start()]))  # they last
            later = f"{scales},{text[restart : mark.start()]}"
            found.append(Format(_fields(text[start : mark.start()]), _fields(later)))
    return found if all(map(all, found)) and not depth else []


def _fields(text: str) -> list[Field]:
    while len(text) < _LONGEST_FORMAT and (group := _GROUP.search(text)):
        times = min(int(group[1] or 1), LINE_CHARACTERS)
        text = f"{text[: group.start()]},{(group[2] + ',') * times}{text[group.end() :]}"
    fields: list[Field] = []
    column = scale = 0
    for item in () if len(text) >= _LONGEST_FORMAT or _ITEM.sub("", text) else _ITEM.finditer(text):
        factor, skip, repeats, width, decimals = item.groups()
        scale = scale if factor is None else int(factor)
        column += 0 if skip is None else int(skip or 1)
        for _ in range(int(repeats or 1) if width else 0):
            if len(fields) == LINE_CHARACTERS:
                return []
            # Fortran writes a G field without an exponent unscaled, though it reads it as scaled.
            own = 0 if "G" in item[0] else scale
            fields.append(Field(column, column := column + int(width), int(decimals or 0), own))
    return fields


def numbers(lines: list[str], fields: list[Field], count: int, kind: type) -> Array | None:
    """The ``count`` numbers in these lines, or None if they are not there.

    They either keep to their columns, where they may touch, or stand apart anywhere. Only in the
    first case does the format say what a number without a point or an exponent means.
    """
    block = "".join(lines).upper().replace("D", "E").replace("Q", "E")
    words = block.split()
    is_plain = kind is not float or block.count(".") == block.count("E") == count
    if len(words) != count or not is_plain:
        cells = _cells(block, fields)
        if len(cells) == count and (len(words) != count or [word for word, _ in cells] == words):
            words = [_spelled_out(*cell) if kind is float else cell[0] for cell in cells]
        elif kind is float:
            words = [_spelled_out(word, Field(0, 0, 0, 0)) for word in words]
    if len(words) == count:
        with contextlib.suppress(ValueError):
            return np.loadtxt(words, [("number", kind)], comments=None, ndmin=1)["number"]
    return None


def _cells(block: str, fields: list[Field]) -> list[tuple[str, Field]]:
    """What stands in each field that is not blank. Stray text between them counts as a field."""
    ends, starts = [0, *(f.end for f in fields)], [*(f.start for f in fields), LINE_CHARACTERS]
    gaps = [Field(end, start, 0, 0) for end, start in zip(ends, starts, strict=True) if end < start]
    spans = sorted(fields + gaps)
    cells = ((line[f.start : f.end].strip(), f) for line in block.split("\n") for f in spans)
    return [cell for cell in cells if cell[0]]


def _spelled_out(word: str, field: Field) -> str:
    """The number with an exponent that says all."""
    if not (number := _NUMBER.fullmatch(re.sub(r"(?<=[E+-]) +", "", word))):
        return word
    exponent = -field.scale if number[2] is None else int(number[2])
    return f"{number[1]}E{exponent - field.decimals * ('.' not in number[1])}"
