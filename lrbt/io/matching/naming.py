"""Finding a matrix by its name or by its letter, or saying why that cannot be done.

The matrices of one system form a family, whose names differ in one letter: ``sys.A`` and
``sys.B``, ``xA`` and ``xB``, ``A25`` and ``B25``. Nothing outside A's family is taken unasked.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from lrbt.errors import InputError
from lrbt.io.formats.contents import Contents, Entry

#: What the user has said of each role: a name, a list of names, a `Pick`, or None to leave the
#: matrix out. A role that is not among the wishes is looked for by its letter.
Wishes: TypeAlias = Mapping[str, Any]
Picks: TypeAlias = dict[str, "Pick"]

_TRANSPOSES = {"B": "C.T", "C": "B.T"}
_MOST_LISTED = 20


class Family(NamedTuple):
    """What stands before and after the letter in the names of one system's matrices."""

    prefix: str
    suffix: str = ""

    def members(self, letters: Iterable[str], names: Collection[str]) -> list[str]:
        """The names with these letters in either case. SuiteSparse keeps some a level down."""
        cases = [case for letter in letters for case in (letter, letter.lower())]
        spellings = dict.fromkeys(cases + [f"aux.{case}" for case in cases])
        return [name for word in spellings if (name := self.prefix + word + self.suffix) in names]


def family_of(name: str, names: Collection[str], letters: str = "Aa") -> Family | None:
    """The family in which ``name`` stands for one of ``letters``, if there is one."""
    if match := re.fullmatch(rf"(.*[._/-]|)[{letters}]", name):
        return Family(match[1])
    if re.search(r"[._-][A-EKMVW]$", name):
        return None
    for pattern in (rf"(.*)[{letters}]([^A-Za-z]*)", rf"(.*[./]|)[{letters}]([^./]*)"):
        if (match := re.fullmatch(pattern, name)) and Family(*match.groups()).members("BC", names):
            return Family(*match.groups())
    return None


def structures(names: Collection[str]) -> dict[str, Family]:
    """The entries that are named like a stiffness matrix K and have a mass matrix M beside them."""
    matches = (re.fullmatch(r"(.*[._/-]|)K([^A-Za-z]*)", name) for name in names)
    families = {match[0]: Family(*match.groups()) for match in matches if match}
    return {K: family for K, family in families.items() if family.members("M", names)}


def ending_in(pattern: str, names: Collection[str]) -> list[str]:
    """The names whose last part, after any dot or slash, is this pattern."""
    return [name for name in names if re.fullmatch(rf"(.*[./])?{pattern}", name)]


def option(letter: str, value: str | None) -> str:
    """How to name a matrix, in Python and on the command line."""
    flag = "--" + letter.replace("_", "-")
    if value is None:
        return f"{letter}=None ({flag} none)"
    return f'{letter}="{value}" ({flag}{"=" if value.startswith("-") else " "}{value})'


class Pick(NamedTuple):
    """An entry, and what is to be done to it. Any ``others`` are joined to it."""

    name: str
    entry: Entry
    negated: bool = False
    transposed: bool = False
    others: tuple["Pick", ...] = ()

    @property
    def flipped(self) -> "Pick":
        others = tuple(other.flipped for other in self.others)
        return self._replace(transposed=not self.transposed, others=others)


@dataclass(frozen=True)
class Source:
    """A file or a set of files.

    ``candidates`` are the entries that are named like an A, and ``stiffnesses`` like the K of a
    structure. ``files`` are the files of a set by their whole names.
    """

    label: str
    contents: Contents
    candidates: list[str]
    stiffnesses: list[str]
    files: Picks = field(default_factory=dict)

    @classmethod
    def of_variables(cls, label: str, contents: Contents) -> "Source":
        return cls(label, contents, ending_in("[Aa]", contents), list(structures(contents)))

    def picks(
        self, wishes: Wishes, found: Picks, roles: Iterable[str], find: Callable[[str], list[str]]
    ) -> Picks:
        """Add the ``roles`` to what was ``found``: as wished, or by the names from ``find``."""
        for role in roles:
            if wishes.get(role) not in (None, _TRANSPOSES.get(role)):
                found[role] = self.named(role, wishes[role])
        for role in roles:
            if role not in wishes and (names := find(role)):
                found[role] = self.only(role, names)
        for role, other in ("BC", "CB"):
            if wishes.get(role) == _TRANSPOSES[role] and other in found:
                found[role] = found[other].flipped
        for role, side in (("B", "input"), ("C", "output")):
            if not any(name.startswith(role) for name in found):
                raise self.refusal(
                    f"has no {role}",
                    f"Name it with {option(role, 'NAME')}, pass it as an array, or give its rows "
                    f"with --{side}-rows. For a transpose, pass {option(role, _TRANSPOSES[role])}.",
                )
        return found

    def named(self, role: str, wish: Any) -> Pick:
        """The entry that a wish names, or those that are joined as columns of B or rows of C."""
        if isinstance(wish, Pick):
            return wish
        if not isinstance(wish, str):
            first, *others = (self.named(role, name) for name in wish)
            return first._replace(others=tuple(others))
        known = self.files | {name: Pick(name, entry) for name, entry in self.contents.items()}
        if wish in known:
            return known[wish]
        bare = wish.removeprefix("-").removesuffix(".T")
        for stem in (bare, bare.removesuffix(".rhs"), re.sub(r"(\.mtx)?(\.gz)?$", "", bare)):
            if stem in known:
                name, entry, *_ = known[stem]
                if bare == f"{stem}.rhs":
                    if not entry.stored or (rhs := entry.stored().rhs) is None:
                        raise InputError(f"{name} in {self.label} has no right-hand side.")
                    name, entry = bare, Entry.of(rhs)
                return Pick(name, entry, wish.startswith("-"), wish.endswith(".T"))
        raise self.refusal(f"has no {bare!r}", f"Name one of these as {role}.")

    def only(self, role: str, names: list[str]) -> Pick:
        """The one entry among these names."""
        if len(names) > 1:
            raise self.refusal(
                f"has more than one {role} ({_listing(names)})",
                f"Choose one, as in {option(role, names[0])}.",
            )
        return self.named(role, names[0])

    def refusal(self, cause: str, remedy: str) -> InputError:
        """An error that lists the contents."""
        held = [
            f"{name} ({entry.summary})" if entry.summary else name
            for name, entry in self.contents.items()
        ]
        held += [name for name, pick in self.files.items() if pick.name not in self.contents]
        return InputError(f"{self.label} {cause}. It holds {_listing(held)}. {remedy}")


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return " ".join((", ".join(names[:_MOST_LISTED]) + more).split()) or "nothing"
