"""Reading a parameter's terms by name from the model's file."""

from typing import Any

from lrbt.io.formats.contents import as_path, reading
from lrbt.io.loading import wishes_of
from lrbt.io.matching import first_order, sets
from lrbt.io.matching.assembly import Assembly
from lrbt.linalg.matrices import Matrix


def read_terms(
    model: str, names: dict[str, Any], wishes: dict[str, str], symmetric: bool | None
) -> dict[str, Matrix]:
    """The matrix that each of the ``wishes`` names, by its letter.

    ``names`` are the keywords with which `load` read the model. Its matrices decide the rows, since
    a file for one face may list only that face's nodes.
    """
    with reading(model), sets.opened(as_path(model)) as source:
        picks = first_order.find(source, wishes_of(names))
        squares = {letter: picks[letter] for letter in "AE" if letter in picks}
        # "damping" is the role of a square matrix that the model itself does not use.
        roles = {letter: "damping" if letter in "AE" else letter for letter in wishes}
        return {
            letter: Assembly(
                source, squares | {role: source.named(letter, wishes[letter])}, symmetric
            ).matrices()[role]
            for letter, role in roles.items()
        }
