"""Which entries of a file are A, B, C, D and E."""

import re
from collections.abc import Iterator
from functools import partial

from lrbt.errors import InputError
from lrbt.io.formats.contents import MATLAB_MODELS, check_shape
from lrbt.io.matching.assembly import Assembly
from lrbt.io.matching.doubts import unused_squares
from lrbt.io.matching.naming import (
    Family,
    Pick,
    Picks,
    Source,
    Wishes,
    ending_in,
    family_of,
    option,
)
from lrbt.linalg.matrices import dense
from lrbt.models.system import System

_INCREMENT_ADVICE = (
    "comes from CalculiX, and holds K + E/Δt and not the conductivity K. Pass Δt in s, which is the"
    " first number below *HEAT TRANSFER, as time_increment (--time-increment)."
)


def find(source: Source, wishes: Wishes) -> Picks:
    """The entry for A, B and C, and for D and E if they are there. None of them is read."""
    A = _find_A(source, wishes)
    # The first family that has another member. SuiteSparse pairs x.mtx with x_B.mtx.
    families = [family_of(A.name, source.contents, "AaK"), Family(f"{A.name}_")]
    if capacity := _capacity(source, A):
        wishes = {"E": capacity, **wishes}
        families = [Family(A.name.removesuffix("con")), Family(re.sub(r"[^/]*$", "", A.name))]
    beside = Family(re.sub(r"[^./]*$", "", A.name))
    family = next((f for f in families if f and f.members("BCDE", source.contents)), beside)
    return source.picks(wishes, {"A": A}, "BCDE", partial(_names, source, family))


def read(source: Source, wishes: Wishes, symmetric: bool | None) -> tuple[System, Picks]:
    """The system, and the entries of which it is made."""
    A = _find_A(source, wishes)
    capacity, increment = _capacity(source, A), wishes.get("time_increment")
    if capacity and not increment and "A" not in wishes:
        raise InputError(f"{A.name} in {source.label} {_INCREMENT_ADVICE}")
    if increment and not capacity:
        raise source.refusal("has no A from CalculiX's .con and .sph", "Leave time_increment out.")
    try:
        picks = find(source, wishes)
    except InputError:
        Assembly(source, {"A": A}, symmetric).matrices()  # a fault in A is the better message
        raise
    assembly = Assembly(source, picks, symmetric)
    found = assembly.matrices()
    if capacity and increment:
        found["A"] = found["A"] - (-1) ** A.negated / increment * source.contents[capacity].read()
    ports = (len(found["C"]), found["B"].shape[1])
    check_shape("D", ports)
    for letter, shape, meaning, other in (
        ("D", ports, "a feedthrough", "damping"),
        ("E", found["A"].shape, "a mass matrix", "a modulus"),
    ):
        if (M := found.get(letter)) is None or M.shape == shape:
            continue
        # MATLAB writes [] for "none", and 0 for a zero matrix of any shape.
        if 0 in M.shape or (letter == "D" and M.shape == (1, 1) and not dense(M).any()):
            del found[letter]
        elif M.ndim == 2:
            raise InputError(
                f"{source.label}: {letter} has shape {M.shape}, but as {meaning} it must have "
                f"shape {shape}. If it is something else, such as {other}, leave it out with "
                f"{option(letter, None)}."
            )
    return assembly.checked(System, **found), picks


def doubts(source: Source, wishes: Wishes, picks: Picks, system: System) -> Iterator[str]:
    """A warning if a model's mass matrix could be an unused one, or be a part of its A."""

    def is_of_another_system(name: str) -> bool:
        family = family_of(name, source.contents, "ABCDE")
        owners = family.members("A", source.contents) if family else []
        return bool(owners) and picks["A"].name not in owners

    if _capacity(source, picks["A"]) and "time_increment" not in wishes:
        yield f"{picks['A'].name} in {source.label} is read as written, but {_INCREMENT_ADVICE}"
    if "E" not in wishes and system.E is None:
        names = [name for name in source.contents if not is_of_another_system(name)]
        if suspects := unused_squares(source, names, picks, system.order):
            yield (
                f"{source.label} has no E, so the identity is taken, but {' or '.join(suspects)} "
                f"could be a mass matrix. Pass {option('E', suspects[0])} if so, and "
                f"{option('E', None)} if not."
            )


def _find_A(source: Source, wishes: Wishes) -> Pick:
    if "A" in wishes:
        return source.named("A", wishes["A"])
    objects = [name for name, entry in source.contents.items() if entry.summary in MATLAB_MODELS]
    if names := source.candidates or objects[:1]:  # reading an object says how to take it apart
        return source.only("A", names)
    if names := [item[0] for item in source.contents.items() if _capacity(source, Pick(*item))]:
        return source.only("A", [f"-{name}" for name in names])
    M, K = (next(iter(ending_in(f"(.*[_-])?{word}", source.contents)), "NAME") for word in "MK")
    raise source.refusal(
        "has no matrix named A",
        f"Name the matrices: {option('A', 'NAME')} and so on. For M x' = −K x + B u, pass "
        f"{option('A', '-' + K)} and {option('E', M)}. For a second-order model, pass "
        f"{option('K', K)} and {option('M', M)}, and name neither A nor E.",
    )


def _capacity(source: Source, A: Pick) -> str | None:
    """CalculiX's job.sph, if A is the job.con beside it."""
    name = A.name.removesuffix(".con") + ".sph"
    return name if A.name.endswith(".con") and A.entry.stored and name in source.contents else None


def _names(source: Source, family: Family, letter: str) -> list[str]:
    """The entries that are named like this matrix."""
    held = source.contents
    members = family.members(letter, held)
    strays = [  # those that end in the letter and belong to no A
        name
        for name in ending_in(letter, held)
        if not Family(name[:-1].removesuffix("aux.")).members("A", held)
    ]
    if members == [family.prefix + letter.lower()] and family.prefix[-1:].isalpha():
        # Beside COMSOL's MA and MB, the output matrix is C, and Mc is the mass matrix.
        plain = re.sub(r"[^./]*$", "", family.prefix) + letter
        return [plain, *members] if plain in strays else members
    # To go on without a D or E that is there under another name would give a wrong model.
    masses = [family.prefix + word + family.suffix for word in ("M", "mass", "Mass")]
    strays += [name for name in masses if name in held and letter == "E"]
    if strays and not members and letter in "DE":
        raise source.refusal(
            f"has no {letter} beside A, but {strays[0]} may be meant as one",
            f"Pass {option(letter, strays[0])} if so, and {option(letter, None)} if not.",
        )
    return members
