"""Which entries of a file are the matrices of a structure."""

import re
from collections.abc import Iterator

from lrbt.errors import InputError
from lrbt.io.matching.assembly import Assembly
from lrbt.io.matching.doubts import unused_squares
from lrbt.io.matching.naming import Family, Picks, Source, Wishes, option, structures
from lrbt.linalg.matrices import dense
from lrbt.models.second_order import SecondOrderSystem

#: What each matrix is usually called. pyMOR and M-M.E.S.S. write M, E, K; textbooks M, C, K.
_USUAL = {
    "M": ("M",),
    "damping": ("D", "E", "C", "damping", "Damping", "Damp"),
    "B": ("B",),
    "C": ("C", "Cp"),
    "C_velocity": ("Cv", "C_velocity"),
}


def is_meant(source: Source, wishes: Wishes) -> bool:
    """Whether a structure is asked for, or else is all that the file holds."""
    first_order = [name for name in (*"ADE", "time_increment") if wishes.get(name)]
    asked = [name for name in ("M", "K", "damping", "C_velocity", "rayleigh") if name in wishes]
    if asked and first_order:
        raise InputError(
            f"{asked[0]} belongs to a structure, and {first_order[0]} to a first-order system. "
            f"Give only one of them; a damping matrix is named as in {option('damping', 'NAME')}."
        )
    return bool(asked or (source.stiffnesses and not source.candidates and not first_order))


def read(source: Source, wishes: Wishes, symmetric: bool | None) -> tuple[SecondOrderSystem, Picks]:
    """The structure, and the entries of which it is made."""
    held = source.contents
    names = source.stiffnesses or Family("").members("K", held)
    if "K" not in wishes and not names:
        raise source.refusal(
            "has no stiffness matrix K, which a structure needs",
            f"Name its matrices, as in {option('K', 'NAME')} and {option('M', 'NAME')}.",
        )
    K = source.named("K", wishes["K"]) if "K" in wishes else source.only("K", names)
    family, order = structures(held).get(K.name, Family("")), max(K.entry.shape(), default=1)
    picks = {"K": K}
    has_no_ports = len(names) == 1 and not family.members(("B", "C", "Cp", "Cv"), held)

    def unused(words: list[str], family: Family = family) -> list[str]:
        words = [word for word in words if word not in wishes.keys() & {"D", "E"}]
        taken = {pick.name for pick in picks.values()}
        return [name for name in family.members(words, held) if name not in taken]

    def find(role: str) -> list[str]:
        if role.startswith("C") and (wishes.get("C") or wishes.get("C_velocity")):
            return []  # outputs that are named get no other part from the file
        names = unused([*_USUAL[role]])
        if role in ("B", "C", "C_velocity") and has_no_ports:  # as CalculiX's job.sti and job.mas
            names = unused([*_USUAL[role]], Family(re.sub(r"[^/]*$", "", K.name)))
        if role == "M" and not names:
            raise source.refusal("has no mass matrix M", f"Name it with {option('M', 'NAME')}.")
        if role != "damping":
            return names
        # C counts only if there is no other, and it is more than one number.
        names = [name for name in names if held[name].is_square(order)]
        others = [name for name in names if name not in family.members("C", held)]
        return others if others or order == 1 else names

    source.picks(wishes, picks, _USUAL, find)
    for name in unused(["D"]):
        if held[name].shape() != K.entry.shape() and dense(held[name].read()).any():
            raise source.refusal(
                f"has a {name} that cannot be a damping matrix, and a structure has no feedthrough",
                f"Leave it out with {option('D', None)}, and add it to the reduced model's D.",
            )
    rayleigh = wishes.get("rayleigh")
    if rayleigh is not None and "damping" in picks:
        raise InputError(
            f"{source.label} has the damping matrix {picks['damping'].name}, and rayleigh is given "
            f"too. To use rayleigh alone, pass {option('damping', None)}."
        )
    if "rayleigh" in held and not {"rayleigh", "damping"} & {*wishes, *picks}:
        rayleigh = held["rayleigh"].read()
    assembly = Assembly(source, picks, symmetric)
    return assembly.checked(SecondOrderSystem, rayleigh=rayleigh, **assembly.matrices()), picks


def doubts(source: Source, wishes: Wishes, picks: Picks, model: SecondOrderSystem) -> Iterator[str]:
    """A warning if the structure may lack its damping."""
    if "damping" in wishes or "damping" in picks:
        return
    if model.rayleigh is None:
        yield (
            f"{source.label} has M and K but no A, and is read as an undamped second-order model. "
            f"Pass rayleigh=(α, β) (--rayleigh or --damping-ratio) or {option('damping', 'NAME')} "
            f"to damp it. If it means M x' = −K x + B u, pass {option('A', '-' + picks['K'].name)} "
            f"and {option('E', picks['M'].name)}."
        )
    elif len(source.stiffnesses) <= 1:
        for name in unused_squares(source, source.contents, picks, model.order)[:1]:
            yield (
                f"{source.label} holds {name}, which could be a damping matrix and is not used. "
                f"Pass {option('damping', name)} in place of rayleigh if so, and "
                f"{option('damping', None)} if not."
            )
