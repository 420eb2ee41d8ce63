"""Deciding which entries of a file are the matrices of a structure."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.io.assembly import Assembly
from lrbt.io.contents import check_shape
from lrbt.io.naming import AUTO, Family, Pick, Source, Wish, names_taken, option, structures
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Matrix
from lrbt.second_order import SecondOrderSystem

#: What each matrix is usually called. pyMOR and M-M.E.S.S. write M, E, K; textbooks M, C, K.
_USUAL = {
    "M": ("M",),
    "damping": ("D", "E", "C", "damping", "Damping", "Damp"),
    "B": ("B",),
    "C": ("C", "Cp"),
    "C_velocity": ("Cv", "C_velocity"),
}
#: The keywords that only a structure has.
KEYWORDS = ("M", "K", "damping", "C_velocity")


def is_meant(source: Source, wishes: Mapping[str, Wish], rayleigh: object) -> bool:
    """Whether a structure is asked for, or else is all that the file holds."""
    first_order = [letter for letter in "ADE" if wishes[letter] not in (AUTO, None)]
    asked = [name for name in KEYWORDS if wishes[name] != AUTO]
    asked += [] if rayleigh is None else ["rayleigh"]
    if asked and first_order:
        raise InputError(
            f"{asked[0]} belongs to a structure, and {first_order[0]} to a first-order system. "
            f"Give only one of them; a damping matrix is named as in {option('damping', 'NAME')}."
        )
    return bool(asked or (source.stiffnesses and not source.candidates and not first_order))


def picks(source: Source, wishes: Mapping[str, Wish]) -> dict[str, Pick]:
    """The entry for each of the structure's matrices that is there."""
    K = _stiffness(source, wishes["K"])
    family = structures(source.contents).get(K.name, Family(""))
    square = source.contents[K.name].shape()
    found = {"K": K}
    for role, wish in wishes.items():
        if role in _USUAL and wish not in (AUTO, None, {"B": "C.T", "C": "B.T"}.get(role)):
            found[role] = source.named(role, wish)
    left_out = [letter for letter in "DE" if wishes[letter] is None]
    # Outputs that are named stand alone, and get no other part from the file.
    unasked = [role for role in _USUAL if wishes[role] == AUTO]
    if (wishes["C"], wishes["C_velocity"]).count(AUTO) == 1 and wishes["C_velocity"] is not None:
        unasked = [role for role in unasked if role not in ("C", "C_velocity")]
    for role in unasked:
        taken = names_taken(found)
        words = [word for word in _USUAL[role] if word not in left_out]
        names = [name for word in words for name in family.members(word, source.contents)]
        names = [name for name in dict.fromkeys(names) if name not in taken]
        if role == "damping":
            names = _dampings(source, names, family, square)
        if len(names) > 1:
            raise source.ambiguous(role, names)
        if names:
            found[role] = Pick(names[0])
    for role, other in ("BC", "CB"):
        if wishes[role] == f"{other}.T" and other in found:
            found[role] = found[other].flipped
    _check_complete(source, found)
    _check_no_feedthrough(source, found, family, square, wishes)
    return found


def assemble(
    source: Source, found: Mapping[str, Pick], rayleigh: ArrayLike | None, symmetric: bool | None
) -> SecondOrderSystem:
    """The structure made of the entries that were found."""
    if rayleigh is not None and "damping" in found:
        raise InputError(
            f"{source.label} has the damping matrix {found['damping'].name}, and rayleigh is given "
            f"too. To use rayleigh alone, pass {option('damping', None)}."
        )
    assembly = Assembly(source, found, symmetric)
    parts: dict[str, Matrix] = {role: assembly.matrix(role) for role in found}
    for role in parts.keys() & {"B", "C", "C_velocity"}:
        check_shape(role, parts[role].shape)
    try:
        return SecondOrderSystem(rayleigh=rayleigh, **parts)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from error


def _stiffness(source: Source, wish: Wish) -> Pick:
    if wish != AUTO:
        return source.named("K", wish)
    names = source.stiffnesses or Family("").members("K", source.contents)
    if len(names) > 1:
        raise source.ambiguous("K", names)
    if not names:
        raise source.refusal(
            "has no stiffness matrix K, which a structure needs",
            f"Name its matrices, as in {option('K', 'NAME')} and {option('M', 'NAME')}.",
        )
    return Pick(names[0])


def _dampings(
    source: Source, names: list[str], family: Family, square: tuple[int, ...]
) -> list[str]:
    """Those of K's shape. C counts only if there is no other, and it is more than one number."""
    names = [name for name in names if source.contents[name].is_square(max(square, default=1))]
    others = [name for name in names if name not in family.members("C", names)]
    return others if others or max(square, default=1) == 1 else names


def _check_complete(source: Source, found: Mapping[str, Pick]) -> None:
    if "M" not in found:
        raise source.refusal("has no mass matrix M", f"Name it with {option('M', 'NAME')}.")
    if "B" not in found:
        raise source.refusal(
            "holds a second-order model without inputs",
            f"Name them with {option('B', 'NAME')}, pass an array as B, or give the rows at which "
            "forces act with --input-rows.",
        )
    if not {"C", "C_velocity"} & found.keys():
        raise source.refusal(
            "holds a second-order model without outputs",
            f"Name them with {option('C', 'NAME')} or {option('C', 'B.T')}, pass an array as C, "
            "or give the rows to read with --output-rows.",
        )


def _check_no_feedthrough(
    source: Source,
    found: Mapping[str, Pick],
    family: Family,
    square: tuple[int, ...],
    wishes: Mapping[str, Wish],
) -> None:
    """A D that is no damping matrix would otherwise be dropped in silence."""
    taken = names_taken(found)
    for name in family.members("D", source.contents) if wishes["D"] == AUTO else []:
        entry = source.contents[name]
        if name not in taken and entry.shape() != square and matrices.dense(entry.read()).any():
            raise source.refusal(
                f"has a {name} that cannot be a damping matrix, and a structure has no feedthrough",
                f"Leave it out with {option('D', None)}, and add it to the reduced model's D.",
            )
