"""What Abaqus writes with *MATRIX OUTPUT.

A line of a matrix is a node and its degree of freedom for the row, the same for the column, and
the value. A line of a load is a node, a degree of freedom and the value. With FORMAT=COORDINATE a
row's number stands in place of each pair. Nodes that Abaqus adds have negative labels.
"""

import re

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats.contents import check_shape
from lrbt.io.formats.stored import Stored, from_entries, is_symmetric, mirrored
from lrbt.io.formats.text.lines import are_whole
from lrbt.linalg.matrices import Array

_SIZES = re.compile(r"(\d+) by \d+, entries (\d+), (symmetric|unsymmetric)")
#: Abaqus puts a blank between two pairs, and none within one.
_OWN_SPACING = re.compile(r"-?\d+,\d+, +-?\d+,\d+, ")
#: Four labels and a real number, with any spacing.
_LABELS_AND_VALUE = re.compile(r"(-?\d+[\s,;]+){4}[+-]?\d*[.eEdD]")
#: The options that are understood after each keyword, without blanks, which Abaqus ignores.
_OPTIONS = {"*MATRIXINPUT": ("NAME", "MATRIX", "SCALEFACTOR", "TYPE"), "*CLOAD": ("REAL", "OP")}
_VALUES = {"TYPE": "(UN)?SYMMETRIC", "SCALEFACTOR": r"[+-]?(?=[0.]*[1-9])\d*\.?\d*([ED][+-]?\d+)?"}


def is_meant(heading: list[str], first: str, table: Array, label: str) -> bool:
    """Whether a table is Abaqus's, which does not always write a heading."""
    if any(line.upper().startswith(("*CLOAD", "*MATRIX", "** ASSEMBLED")) for line in heading):
        return True
    if table.shape[1] != 5 or not are_whole(table[:, :4]) or table[:, [1, 3]].min() < 1:
        return False
    on_diagonal = (table[:, :2] == table[:, 2:4]).all(axis=1)
    if _OWN_SPACING.match(first) or not on_diagonal.all():
        return bool(_OWN_SPACING.match(first) or on_diagonal.any())
    # A lumped mass, or a dense matrix with equal columns? Two signs speak for the first.
    signs = [bool(_LABELS_AND_VALUE.match(first)), len(np.unique(table[:, :2], axis=0)) > 1]
    if any(signs) and not all(signs):
        raise InputError(
            f"{label} may be a dense matrix of five columns, or a diagonal matrix of Abaqus. Put "
            "'# dense' or '*MATRIX INPUT' in a line above the numbers."
        )
    return all(signs)


def stored(heading: list[str], table: Array, label: str) -> Stored:
    """The matrix or load, with its rows in the order of nodes and then degrees of freedom."""
    words = " ".join(" ".join(heading).lower().split())
    options = _options(heading, label)
    is_load, places = "*cload" in words, table[:, :-1]
    values = float(options.get("SCALEFACTOR", "1").replace("D", "E")) * table[:, -1]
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
    shape_type, is_complete = options.get("TYPE"), not is_load and labels is not None
    if not is_load and (sizes := _SIZES.search(words)):
        shape_type, is_complete = sizes[3].upper(), order == int(sizes[1])
        images = (shape_type == "SYMMETRIC") * np.count_nonzero(i != numbers[:, 1])
        if int(sizes[2]) not in (len(values), len(values) + images):
            raise ValueError(f"it declares {int(sizes[2]):,} entries and holds {len(values):,}")
    if shape_type == "SYMMETRIC" and not is_symmetric(M := mirrored(M)):
        raise InputError(
            f"{label} is of TYPE=SYMMETRIC, which is Abaqus's default, but its triangles differ. "
            "If that is meant, give it TYPE=UNSYMMETRIC."
        )
    return Stored(M, labels, is_load, is_complete, may_be_half=not is_load and not shape_type)


def _options(heading: list[str], label: str) -> dict[str, str]:
    """The options after the keyword. A line that ends in a comma goes on in the next."""
    text = "\n".join(line for line in heading if line and not line.startswith("**")).upper()
    found: dict[str, str] = {}
    for line in re.findall(r"^\*(?:MATRIX|CLOAD).*", re.sub(r",\n(?!\*)", ",", text), re.MULTILINE):
        keyword, *options = (part.strip() for part in line.split(",") if part.strip())
        known = _OPTIONS.get(keyword.replace(" ", ""), ())
        found |= {"TYPE": "SYMMETRIC"} if "TYPE" in known else {}
        for option in options:
            name, _, value = "".join(option.split()).partition("=")
            if name not in known or not re.fullmatch(_VALUES.get(name, ".*"), value):
                raise InputError(
                    f"{label} has {option!a} after {keyword!a}, which lrbt cannot apply. Correct "
                    "it, or remove it if the numbers below it are meant as they stand."
                )
            found[name] = value
    return found
