"""What Abaqus writes with *MATRIX OUTPUT.

A line of a matrix is a node and its degree of freedom for the row, the same for the column, and
the value. A line of a load is a node, a degree of freedom and the value. With FORMAT=COORDINATE a
row's number stands in place of each pair. Nodes that Abaqus adds have negative labels.
"""

import re

import numpy as np

from lrbt.errors import InputError
from lrbt.io.contents import check_shape
from lrbt.io.stored import Stored, from_entries, mirrored
from lrbt.io.text import are_whole
from lrbt.linalg.matrices import Array

_SIZES = re.compile(r"(\d+) by \d+, entries (\d+), (symmetric|unsymmetric)")
#: Abaqus puts a blank between two pairs, and none within one.
_OWN_SPACING = re.compile(r"-?\d+,\d+, +-?\d+,\d+, ")


def is_meant(heading: list[str], first: str, table: Array) -> bool:
    """Whether a table is Abaqus's, which does not always write a heading."""
    if any(line.upper().startswith(("*CLOAD", "*MATRIX", "** ASSEMBLED")) for line in heading):
        return True
    if table.shape[1] != 5 or not are_whole(table[:, :4]) or table[:, [1, 3]].min() < 1:
        return False
    on_diagonal = (table[:, :2] == table[:, 2:4]).all(axis=1)
    return bool(_OWN_SPACING.match(first) or (on_diagonal.any() and not on_diagonal.all()))


def stored(heading: list[str], table: Array, label: str) -> Stored:
    """The matrix or load, with its rows in the order of nodes and then degrees of freedom."""
    words = " ".join(" ".join(heading).lower().split())
    is_load, places, values = "*cload" in words, table[:, :-1], table[:, -1]
    sides = 1 if is_load else 2
    if places.shape[1] not in (sides, 2 * sides) or not are_whole(places) or "imaginary" in words:
        raise InputError(
            f"{label} is not an assembled real matrix or load of Abaqus. Export it with "
            "*MATRIX GENERATE and *MATRIX OUTPUT, FORMAT=MATRIX INPUT."
        )
    if places.shape[1] == sides:
        labels, numbers = None, places.astype(np.int64)
    else:  # complex numbers sort by their real part, the node, and then by the imaginary one
        labels, index = np.unique(places[:, ::2] + 1j * places[:, 1::2], return_inverse=True)
        numbers = index.reshape(-1, sides) + 1
    i, order = numbers[:, 0], int(numbers.max())
    check_shape(label, shape := (order, 1 if is_load else order), len(values))
    M = from_entries(label, values, i, np.ones_like(i) if is_load else numbers[:, 1], shape)
    if is_load or not (sizes := _SIZES.search(words)):
        is_complete = not is_load and labels is not None
        return Stored(M, labels, is_load, is_complete, may_be_half=not is_load)
    is_symmetric = sizes[3] == "symmetric"
    images = is_symmetric * np.count_nonzero(i != numbers[:, 1])
    if int(sizes[2]) not in (len(values), len(values) + images):
        raise ValueError(f"it declares {int(sizes[2]):,} entries and holds {len(values):,}")
    return Stored(mirrored(M) if is_symmetric else M, labels, is_complete=order == int(sizes[1]))
