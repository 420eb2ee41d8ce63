"""Signs that a file was read as written, and still is not the model that its author meant."""

import contextlib
from collections.abc import Iterable, Iterator

import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.formats.contents import Entry, reading
from lrbt.io.formats.stored import SYMMETRY_ADVICE, is_half, is_symmetric, is_triangular
from lrbt.io.matching.assembly import SQUARE
from lrbt.io.matching.naming import Picks, Source


def lone_triangles(source: Source, picks: Picks, model: object) -> Iterator[str]:
    """A warning if a model's square matrices look like symmetric ones stored by one triangle."""
    squares = {
        role: M for role in SQUARE if role in picks and (M := getattr(model, role)) is not None
    }
    halves = [role for role, M in squares.items() if is_half(M)]
    uppers = [role for role in squares if (read := picks[role].entry.stored) and read().is_upper]
    if len(squares) == 1 and not sp.issparse(squares["A"]):  # a Schur form, or from a textbook
        return
    if uppers or (halves and all(is_symmetric(squares[role]) for role in squares.keys() - halves)):
        names = " and ".join(picks[role].name for role in uppers or halves)
        yield (
            f"{source.label} holds only one triangle of {names}, and the model is loaded so. "
            f"Finite-element programs store symmetric matrices that way. {SYMMETRY_ADVICE}"
        )


def unused_squares(source: Source, names: Iterable[str], picks: Picks, order: int) -> list[str]:
    """Those of these entries that were not picked, and could be a mass or damping matrix."""
    used = {pick.name for pick in picks.values()}
    return [n for n in names if n not in used and _could_be_mass(source.contents[n], order)]


def _could_be_mass(entry: Entry, order: int) -> bool:
    # What cannot be read was not asked for, and any number would pass for a 1 × 1 matrix.
    with contextlib.suppress(InputError), reading("An unused matrix"):
        if order > 1 and entry.is_square(order):
            M = sp.csr_array(entry.read().real.astype(float))
            is_identity = not (M - sp.eye_array(M.shape[0])).count_nonzero()
            is_factor = is_triangular(M) and not is_half(M)
            diagonal = M.diagonal()
            return bool(diagonal.min() >= 0 < diagonal.max() and not is_identity and not is_factor)
    return False
