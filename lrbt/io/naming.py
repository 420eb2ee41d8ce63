"""Deciding which entries of a file are A, B, C, D and E, or saying why that cannot be done.

The matrices of one system form a family, whose names differ in one letter: ``sys.A`` and
``sys.B``, ``xA`` and ``xB``, ``A25`` and ``B25``. Nothing outside A's family is taken unasked.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from lrbt.errors import InputError
from lrbt.io.contents import Contents, Entry, matlab_advice

AUTO = "auto"
#: What the user asks for: a name, several to be joined, or None to leave a matrix out.
Wish: TypeAlias = str | tuple[str, ...] | None

_MOST_LISTED = 20


class Family(NamedTuple):
    """What stands before and after the letter in the names of one system's matrices."""

    prefix: str
    suffix: str = ""

    def members(self, letter: str, names: Collection[str]) -> list[str]:
        """The names with ``letter`` in either case. SuiteSparse keeps some a level down."""
        spellings = (letter, letter.lower(), f"aux.{letter}", f"aux.{letter.lower()}")
        return [name for word in spellings if (name := self.prefix + word + self.suffix) in names]


def family_of(name: str, names: Collection[str], letters: str = "Aa") -> Family | None:
    """The family in which ``name`` stands for one of ``letters``, if there is one."""
    if match := re.fullmatch(rf"(.*[._/-]|)[{letters}]", name):
        return Family(match[1])
    if re.search(r"[._-][A-EKMVW]$", name):
        return None
    for pattern in (rf"(.*)[{letters}]([^A-Za-z]*)", rf"(.*[./]|)[{letters}]([^./]*)"):
        if match := re.fullmatch(pattern, name):
            family = Family(*match.groups())
            if family.members("B", names) or family.members("C", names):
                return family
    return None


def structures(names: Collection[str]) -> dict[str, Family]:
    """The entries that are named like a stiffness matrix K and have a mass matrix M beside them."""
    matches = (re.fullmatch(r"(.*[._/-]|)K([^A-Za-z]*)", name) for name in names)
    families = {match[0]: Family(*match.groups()) for match in matches if match}
    return {K: family for K, family in families.items() if family.members("M", names)}


class Pick(NamedTuple):
    """An entry, and what is to be done to it."""

    name: str
    negated: bool = False
    transposed: bool = False
    #: The entries that stand side by side in its place.
    parts: tuple["Pick", ...] = ()
    #: Whether it is the right-hand side that comes with the entry.
    is_rhs: bool = False

    @property
    def flipped(self) -> "Pick":
        return self._replace(transposed=not self.transposed)


def names_taken(picks: Mapping[str, Pick]) -> set[str]:
    """The entries whose own matrices are used."""
    return {pick.name for pick in picks.values() if not pick.is_rhs}


def option(letter: str, value: str | None) -> str:
    """How to name a matrix, in Python and on the command line."""
    flag = "--" + letter.replace("_", "-")
    if value is None:
        return f"{letter}=None ({flag} none)"
    return f'{letter}="{value}" ({flag}{"=" if value.startswith("-") else " "}{value})'


@dataclass(frozen=True)
class Source:
    """A file or a set of files.

    ``candidates`` are the entries that are named like an A, and ``stiffnesses`` like the K of a
    structure. ``files`` are the files of a set by their whole names, each with its name among the
    contents if it has one. The others join the contents when they are named.
    """

    label: str
    contents: Contents
    candidates: list[str]
    stiffnesses: list[str]
    files: Mapping[str, tuple[str, Entry]] = field(default_factory=dict)

    @classmethod
    def of_variables(cls, label: str, contents: Contents) -> "Source":
        return cls(label, contents, _ending_in("[Aa]", contents), list(structures(contents)))

    def picks(self, wishes: Mapping[str, Wish]) -> dict[str, Pick | InputError]:
        """The entry for each matrix, or the reason why there is none. D and E may be absent.

        Reasons are returned, not raised, since a fault in A itself is the more useful message.
        """
        A = self._find_A() if wishes["A"] == AUTO else self.named("A", wishes["A"])
        family = self._family(A.name)
        picks: dict[str, Pick | InputError] = {"A": A}
        for letter in "CBDE" if wishes["B"] == "C.T" else "BCDE":
            wish, other = wishes[letter], picks.get({"B": "C", "C": "B"}.get(letter, ""))
            try:
                if (letter, wish) in (("C", "B.T"), ("B", "C.T")) and other is not None:
                    if isinstance(other, Pick):
                        other = other.flipped
                    picks[letter] = other
                elif wish == AUTO:
                    if name := self._find(letter, family):
                        picks[letter] = Pick(name)
                elif wish is not None:
                    picks[letter] = self.named(letter, wish)
            except InputError as error:
                picks[letter] = error
        return picks

    def named(self, letter: str, wish: Wish) -> Pick:
        """The entry that a wish names, or those that are joined as columns of B or rows of C."""
        if isinstance(wish, tuple):
            parts = [self.named(letter, name) for name in wish]
            columns = tuple(part.flipped if letter != "B" else part for part in parts)
            return Pick(", ".join(wish), transposed=letter != "B", parts=columns)
        wish = str(wish)
        if name := self._known(wish):
            return Pick(name)
        bare = wish.removeprefix("-").removesuffix(".T")
        for stem in (bare, bare.removesuffix(".rhs"), re.sub(r"(\.mtx)?(\.gz)?$", "", bare)):
            if name := self._known(stem):
                is_rhs = bare == f"{stem}.rhs"
                return Pick(name, wish.startswith("-"), wish.endswith(".T"), is_rhs=is_rhs)
        raise self.refusal(f"has no {bare!r}", f"Name one of these as {letter}.")

    def _known(self, name: str) -> str | None:
        if name not in self.contents and name in self.files:
            name, entry = self.files[name]
            self.contents.setdefault(name, entry)
        return name if name in self.contents else None

    def _find_A(self) -> Pick:
        if len(self.candidates) == 1:
            return Pick(self.candidates[0])
        if self.candidates:
            raise self.ambiguous("A", self.candidates)
        for name, entry in self.contents.items():
            if advice := matlab_advice(name, entry.summary):
                raise self.refusal("has no matrix named A", advice)
        masses, stiffnesses = (_ending_in(f"(.*[_-])?{word}", self.contents) for word in "MK")
        if masses and stiffnesses:
            raise self.refusal(
                "has M and K but no A, so it looks like a second-order model",
                f"For M x'' + D x' + K x = B u, pass {option('K', stiffnesses[0])} and "
                f"{option('M', masses[0])}, and name neither A nor E; "
                f"or, if it means M x' = −K x + B u, pass {option('A', '-' + stiffnesses[0])} "
                f"and {option('E', masses[0])}.",
            )
        raise self.refusal(
            "has no matrix named A",
            f"Name the matrices: {option('A', 'NAME')} and so on, {option('A', '-NAME')} for "
            f"a conductivity, or {option('K', 'NAME')} and {option('M', 'NAME')} for a structure.",
        )

    def _family(self, A: str) -> Family:
        """The first family that has another member. SuiteSparse pairs x.mtx with x_B.mtx."""
        for family in (family_of(A, self.contents, "AaK"), Family(f"{A}_")):
            if family and any(family.members(letter, self.contents) for letter in "BCDE"):
                return family
        return Family(re.sub(r"[^./]*$", "", A))  # the plain letters beside A

    def _find(self, letter: str, family: Family) -> str | None:
        members = family.members(letter, self.contents)
        if members == [family.prefix + letter.lower()] and family.prefix[-1:].isalpha():
            # Beside COMSOL's MA and MB, the output matrix is C, and Mc is the mass matrix.
            plain = re.sub(r"[^./]*$", "", family.prefix) + letter
            if plain in self.contents and self._is_stray(plain):
                members.insert(0, plain)
        if len(members) > 1:
            raise self.ambiguous(letter, members)
        if members:
            return members[0]
        if letter in "BC":
            transpose = {"B": "C.T", "C": "B.T"}[letter]
            raise self.refusal(
                f"has no {letter}",
                f"Name it with {option(letter, 'NAME')}, or ask for {letter} = {transpose[0]}ᵀ "
                f"with {option(letter, transpose)}.",
            )
        # To go on without a D or E that is there under another name would give a wrong model.
        suspects = [name for name in _ending_in(letter, self.contents) if self._is_stray(name)]
        if letter == "E":
            words = ("M", "mass", "Mass")
            names = (family.prefix + word + family.suffix for word in words)
            suspects += [name for name in names if name in self.contents]
        if suspects:
            raise self.refusal(
                f"has no {letter} beside A, but {suspects[0]} may be meant as one",
                f"Pass {option(letter, suspects[0])} if so, and {option(letter, None)} if not.",
            )
        return None

    def _is_stray(self, name: str) -> bool:
        """Whether a name that ends in a matrix's letter belongs to no A."""
        return not Family(name[:-1].removesuffix("aux.")).members("A", self.contents)

    def ambiguous(self, letter: str, names: list[str]) -> InputError:
        return self.refusal(
            f"has more than one {letter} ({_listing(names)})",
            f"Choose one, as in {option(letter, names[0])}.",
        )

    def refusal(self, cause: str, remedy: str) -> InputError:
        held = [
            f"{name} ({entry.summary})" if entry.summary else name
            for name, entry in self.contents.items()
        ]
        held += [name for name, (known, _) in self.files.items() if known not in self.contents]
        return InputError(f"{self.label} {cause}. It holds {_listing(held)}. {remedy}")


def _ending_in(pattern: str, names: Collection[str]) -> list[str]:
    return [name for name in names if re.fullmatch(rf"(.*[./])?{pattern}", name)]


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return " ".join((", ".join(names[:_MOST_LISTED]) + more).split()) or "nothing"
