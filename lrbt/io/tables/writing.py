"""Writing columns of numbers as CSV, under titles that stay text."""

import csv
import io
import os
import re
from collections.abc import Sequence

import numpy as np

from lrbt.io.atomic import replacing
from lrbt.linalg.matrices import Array
from lrbt.support.tables import shown

#: The numbers that are turned into text at a time, which limits the memory.
_BLOCK = 2**16
#: Where a spreadsheet would start a formula, whichever mark it takes to separate the cells.
_FORMULA = re.compile(r'(^|[,;|])(?=[\s"]*[=+\-@＝＋－＠])')
#: Smaller numbers are written as zero, and no power of ten beyond the second is needed.
_SMALLEST, _LIMIT = 1e-290, 308
_POWERS = 10.0 ** np.arange(-_LIMIT, _LIMIT + 1)
#: The parts of a number's text, padded with zero bytes, and all that each can be.
_CELL = np.dtype([("head", "S4"), ("high", "S4"), ("low", "S4"), ("exponent", "S5")])
_HEADS = np.array([f",{sign}{digit}." for sign in ("", "-") for digit in range(10)], "S4")
_QUADRUPLES = np.array([f"{number:04}" for number in range(10**4)], "S4")
_EXPONENTS = np.array([f"e{k:+03}" for k in (*range(_LIMIT + 1), *range(-_LIMIT, 0))], "S5")


def write_series(path: str | os.PathLike[str], t: Array, Y: Array, names: Sequence[str]) -> None:
    """Write the times ``t`` in seconds, and then the finite Y to nine digits, atomically."""
    header = io.StringIO()
    titles = (_FORMULA.sub(r"\1'", shown(name)) for name in names)
    csv.writer(header, lineterminator="\n").writerow(["time [s]", *titles])
    rows = max(_BLOCK // len(names), 1)
    with replacing(path) as file:
        file.write(header.getvalue().encode())
        for first in range(0, len(t), rows):
            times = t[first : first + rows].tolist()
            file.write(_lines(Y[first : first + rows]) % tuple(times))


def _lines(Y: Array) -> bytes:
    """For each row, a place for its time and then its numbers, each as ``,-1.23456789e+01``.

    Python would format them one by one, which takes longer than the simulation.
    """
    Y = np.where(abs(Y) < _SMALLEST, 0.0, Y)
    exponents = np.floor(np.log10(np.where(Y == 0, 1, abs(Y)))).astype(int)
    digits = np.rint(abs(Y) * _POWERS[_LIMIT + 8 - exponents]).astype(np.int64)
    exponents, digits = exponents + (digits == 10**9), np.where(digits == 10**9, 10**8, digits)
    leading, rest = np.divmod(digits, 10**8)
    cells = np.empty((len(Y), Y.shape[1] + 1), _CELL)
    numbers = cells[:, 1:]
    numbers["head"], numbers["exponent"] = _HEADS[leading + 10 * (Y < 0)], _EXPONENTS[exponents]
    numbers["high"], numbers["low"] = (_QUADRUPLES[part] for part in np.divmod(rest, 10**4))
    cells[:, 0] = (b"\n", b"%.15", b"g", b"")
    return cells.tobytes().replace(b"\0", b"")[1:] + b"\n"
