"""Signs that a file was read as written, and still is not the model that its author meant."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.contents import Entry, reading
from lrbt.io.naming import Pick, Source, family_of, names_taken, option
from lrbt.io.stored import SYMMETRY_ADVICE
from lrbt.linalg.matrices import Matrix

#: Assembly leaves a symmetric matrix unsymmetric by no more than this share of its largest entry.
_ROUNDING = 1e-10


def lone_triangles(
    source: Source, picks: Mapping[str, Pick], squares: Mapping[str, Matrix | None]
) -> Iterator[str]:
    """A warning if a model's square matrices look like symmetric ones stored by one triangle."""
    pair = {letter: M for letter, M in squares.items() if M is not None}
    halves = [letter for letter, M in pair.items() if is_half(M)]
    if not halves or not all(is_symmetric(pair[letter]) for letter in pair.keys() - halves):
        return
    if len(pair) == 1 and not sp.issparse(pair["A"]):  # a Schur form, or a textbook's example
        return
    names = " and ".join(picks[letter].name for letter in halves)
    yield (
        f"{source.label} holds only one triangle of {names}, and the model is loaded so. "
        f"Finite-element programs store symmetric matrices that way. {SYMMETRY_ADVICE}"
    )


def unused_masses(source: Source, picks: Mapping[str, Pick], order: int) -> Iterator[str]:
    """A warning if a model without E leaves a matrix unused that could be its mass matrix."""
    used = names_taken(picks)
    suspects = [
        name
        for name, entry in source.contents.items()
        if name not in used
        and not _is_of_another_system(name, source, picks["A"].name)
        and _could_be_mass(entry, order)
    ]
    if suspects:
        yield (
            f"{source.label} has no E, so the identity is taken, but {' or '.join(suspects)} "
            f"could be a mass matrix. Pass {option('E', suspects[0])} if so, and "
            f"{option('E', None)} if not."
        )


def unused_dampings(source: Source, picks: Mapping[str, Pick], order: int) -> Iterator[str]:
    """A warning if a structure leaves a matrix unused that could be its damping."""
    used = names_taken(picks)
    for name, entry in source.contents.items():
        if name not in used and len(source.stiffnesses) <= 1 and _could_be_mass(entry, order):
            yield (
                f"{source.label} holds {name}, which could be a damping matrix and is not used. "
                f"Pass {option('damping', name)} in place of rayleigh if so, and "
                f"{option('damping', None)} if not."
            )
            return


def _is_of_another_system(name: str, source: Source, A: str) -> bool:
    family = family_of(name, source.contents, "ABCDE")
    owners = family.members("A", source.contents) if family else []
    return bool(owners) and A not in owners


def _could_be_mass(entry: Entry, order: int) -> bool:
    # What cannot be read was not asked for, and any number would pass for a 1 × 1 matrix.
    with contextlib.suppress(InputError), reading("An unused matrix"):
        if order > 1 and entry.is_square(order):
            M = sp.csr_array(entry.read().real.astype(float))
            is_identity = not (M - sp.eye_array(M.shape[0])).count_nonzero()
            is_factor = _is_triangular(M) and not is_half(M)
            diagonal = M.diagonal()
            return bool(diagonal.min() >= 0 < diagonal.max() and not is_identity and not is_factor)
    return False


def _is_triangular(M: Matrix) -> bool:
    """Whether there are entries on exactly one side of the diagonal."""
    i, j = M.nonzero()
    return bool((i < j).any() != (i > j).any())


def is_half(M: Matrix) -> bool:
    """Whether M is triangular, and its mirrored whole passes for definite by its 2 × 2 minors."""
    if not _is_triangular(M):
        return False
    diagonal = M.diagonal()
    if diagonal.min() < 0 < diagonal.max():
        return False
    i, j, values = sp.find(M)
    root = np.sqrt(abs(diagonal))
    return bool((abs(values) < (1 - _ROUNDING) * root[i] * root[j])[i != j].all())


def is_symmetric(M: Matrix) -> bool:
    """Whether M is symmetric up to the rounding of assembly."""
    return bool(abs(M - M.T).max() <= _ROUNDING * abs(M).max())
