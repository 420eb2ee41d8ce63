"""Short cuts for long files that hold plain numbers. Each gives None for any other text."""

import re
from collections.abc import Iterator

import numpy as np

from lrbt.linalg.matrices import Array

#: The characters that are cut at a time, since a string for each cell takes ten times their room.
_BLOCK = 2**18
#: The most characters of a title, and of a cell that takes a short cut.
LONGEST = 1000
#: The digits up to which a float holds every whole number.
_EXACT_DIGITS = 15


def cut(text: str, delimiter: str, width: int) -> list[str] | None:
    """Each column's cells as lines, if each row begins with a number and has ``width`` cells."""
    mark = re.escape(delimiter)
    cell = rf'[^{mark}"\n]{{0,{LONGEST}}}+'
    rows = re.compile(rf"(?:(?= *+[-+.]?\d){cell}(?:{mark}{cell}){{{width - 1}}}(?:\n|\Z))++")
    parts: list[list[str]] = [[] for _ in range(width)]
    for block in _blocks(text):
        if not rows.fullmatch(block):
            return None
        cells = block.replace("\n", delimiter).split(delimiter)
        if not block.isascii() or " " in block or ("\t" in block and delimiter != "\t"):
            cells = list(map(str.strip, cells))
        for index, part in enumerate(parts):
            part.append("\n".join(cells[index::width]))
    return ["\n".join(part) for part in parts]


def numbers(lines: str, decimal: str | None) -> Array | None:
    """The number on each line, if all have only digits, this ``decimal`` mark and an exponent."""
    if not re.fullmatch(rf"[-+0-9eE\n{decimal or ''}]*+", lines):
        return None
    try:
        return np.concatenate([_parse(block.replace(",", ".")) for block in _blocks(lines)])
    except ValueError:
        return None


def _parse(lines: str) -> Array:
    """Short decimals are whole numbers over a power of ten, which is as exact and far quicker."""
    text, row = np.frombuffer(f"{lines}\n".encode(), np.uint8), lines.replace("\n", ",") or ","
    ends, points = np.flatnonzero(text == ord("\n")), np.flatnonzero(text == ord("."))
    cells = np.arange(len(ends)) if len(ends) == len(points) else ends.searchsorted(points)
    decimals = np.zeros(len(ends), int)
    decimals[cells] = ends[cells] - points - 1
    lengths = np.diff(ends, prepend=-1) - 1
    is_odd = any(part in lines for part in ("e", "E", ".-", ".+")) or not np.diff(cells).all()
    if is_odd or lengths.max() > _EXACT_DIGITS or ((decimals < 0) | (decimals >= lengths)).any():
        return np.loadtxt([row], delimiter=",", ndmin=1)
    digits = np.loadtxt([row.replace(".", "") or ","], np.int64, delimiter=",", ndmin=1)
    return np.asarray(digits / (10.0 ** np.arange(_EXACT_DIGITS))[decimals])


def seconds(lines: str) -> Array | None:
    """The seconds since 1970 on each line, if all are ISO times without a zone."""
    if not re.fullmatch(r"(?:[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d[:.\d]{0,10}(?:\n|\Z))++", lines):
        return None
    try:
        stamps = [np.array(block.split("\n"), "M8[us]") for block in _blocks(lines)]
    except ValueError:
        return None
    found = np.concatenate(stamps)
    return None if np.isnat(found).any() else found.astype(np.int64) / 1e6


def _blocks(text: str) -> Iterator[str]:
    """The text in runs of whole lines."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) > 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]
