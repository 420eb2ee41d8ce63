"""`load`: from a path to a checked system."""

import contextlib
import gzip
import logging
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lrbt.errors import InputError, warn
from lrbt.io import doubts, matlab, matlab73, npz, saving, sets, structures
from lrbt.io.contents import Entry, Rows, as_path, check_shape, reading
from lrbt.io.naming import AUTO, Pick, Source, option
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Matrix, MatrixLike
from lrbt.second_order import SecondOrderSystem
from lrbt.system import System

_log = logging.getLogger(__name__)

#: A nearly empty A takes no room in its file, but its states take memory.
_MAX_EMPTY_ORDER = 1_000_000
_OPTIONAL = ("D", "E", "damping", "C_velocity")


def load(
    path: str | os.PathLike[str],
    *,
    A: str = "auto",
    B: str | MatrixLike = "auto",
    C: str | MatrixLike = "auto",
    D: str | None = "auto",
    E: str | None = "auto",
    M: str = "auto",
    K: str = "auto",
    damping: str | None = "auto",
    C_velocity: str | None = "auto",
    rayleigh: ArrayLike | None = None,
) -> System | SecondOrderSystem:
    """Read a system from a MATLAB file, an .npz file or a set of Matrix Market files.

    A set is given as its folder, its archive, the common stem of its names, or any one member.

    The matrices are found by their letters. Where they have other names, give those: ``E="M"``.
    A name may be negated (``A="-K"``) or transposed (``C="B.T"``), and None leaves D or E out.
    Nothing is guessed: a missing or ambiguous matrix is an `InputError` that lists the contents.
    An unused matrix that could be E, or a symmetric one stored by one triangle, draws a warning.

    B and C may also be given as arrays.

    A file with M and K but no A gives a `SecondOrderSystem`. Its damping is the square matrix D, E
    or C beside them, or ``rayleigh=(α, β)``; its outputs are C or Cp, and Cv for velocities.

    A reduced model written by `save` comes back as a `ReducedSystem`, unless matrices are named.
    """
    file = as_path(path)
    given = {"A": A, "B": B, "C": C, "D": D, "E": E}
    given |= {"M": M, "K": K, "damping": damping, "C_velocity": C_velocity}
    wishes, entries = _wishes(given)
    with reading(file), opened(file) as source:
        if A == AUTO and {"format", "A_on", "A_off"} <= source.contents.keys():
            raise InputError(f"{file} is a saved storage model. Use lrbt.geothermal.load.")
        is_saved = saving.is_saved(source)
        source.contents.update(entries)
        model: System | SecondOrderSystem
        if structures.is_meant(source, wishes, rayleigh):
            model, messages = _structure(source, wishes, rayleigh, is_saved)
        else:
            model, messages = _system(source, wishes, is_saved)
        if is_saved and rayleigh is None and all(wish == AUTO for wish in wishes.values()):
            return saving.restore(model, source)
    for message in messages:  # out here, so that a warning turned error is not taken for damage
        warn(message)
    return model


def _wishes(given: Mapping[str, Any]) -> tuple[dict[str, str | None], dict[str, Entry]]:
    """A name or None for each matrix, and entries under those names for ports given as values."""
    wishes, entries = dict(given), {}
    for role, wish in given.items():
        if isinstance(wish, str) or (wish is None and role in _OPTIONAL):
            continue
        if wish is None or role not in ("B", "C"):
            kind = "None" if wish is None else f"a {type(wish).__name__}"
            raise InputError(f"{role} must be the name of a matrix in the file, not {kind}.")
        name, is_rows = f"the given {role}", isinstance(wish, Rows)
        value = wish if is_rows else matrices.real_array(role, wish)
        entries[name] = Entry(lambda value=value: value)  # type: ignore[misc]
        wishes[role] = f"{name}.T" if is_rows and role == "C" else name
    return wishes, entries


def _system(
    source: Source, wishes: Mapping[str, str | None], is_saved: bool
) -> tuple[System, list[str]]:
    """The first-order system, and the doubts about it."""
    picks = source.picks(wishes)
    system = _assemble(source, picks)
    if is_saved:
        return system, []
    used = {letter: pick for letter, pick in picks.items() if isinstance(pick, Pick)}
    messages = [*doubts.lone_triangles(source, used, {"A": system.A, "E": system.E})]
    if wishes["E"] == AUTO and system.E is None:
        messages += doubts.unused_masses(source, used, system.order)
    return system, messages


def _structure(
    source: Source, wishes: Mapping[str, str | None], rayleigh: ArrayLike | None, is_saved: bool
) -> tuple[SecondOrderSystem, list[str]]:
    """The structure, and the doubts about it."""
    picks = structures.picks(source, wishes)
    unsaid = rayleigh is None and wishes["damping"] == AUTO
    if unsaid and "damping" not in picks and "rayleigh" in source.contents:
        rayleigh, unsaid = source.contents["rayleigh"].read(), False
    _check_filled("K", K := source.read(picks["K"]))
    structure = structures.assemble(source, picks, K, rayleigh)
    if is_saved:
        return structure, []
    squares: dict[str, Matrix] = {
        role: getattr(structure, role) for role in ("K", "M", "damping") if role in picks
    }
    messages = [*doubts.lone_triangles(source, picks, squares)]
    if unsaid and "damping" not in picks:
        messages.append(
            f"{source.label} has M and K but no A, and is read as an undamped second-order model. "
            f"Pass rayleigh=(α, β) (--rayleigh α β) or {option('damping', 'NAME')} to damp it. If "
            f"it means M x' = −K x + B u, pass {option('A', '-' + picks['K'].name)} and "
            f"{option('E', picks['M'].name)}."
        )
    elif wishes["damping"] == AUTO and "damping" not in picks:
        messages += doubts.unused_dampings(source, picks, structure.order)
    return structure, messages


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Source]:
    """The source at a path. A file's first bytes decide its format, and not its name."""
    label = str(path)
    if not os.path.exists(path):
        yield sets.with_stem(path)
    elif path.is_dir():
        yield sets.in_folder(path)
    elif version := matlab.version(start := _first_bytes(path)):
        reader = matlab if version == 1 else matlab73
        yield Source.of_variables(label, reader.contents(path))
    elif start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if any(name.endswith(".npy") for name in names) and not any(map(sets.is_member, names)):
                yield Source.of_variables(label, npz.contents(archive, label))
            elif sets.is_member(path.name) and sum(map(sets.is_member, names)) <= 1:
                yield sets.around(path)
            else:
                yield sets.in_zip(archive, label)
    elif start.startswith(b"\x1f\x8b") and path.name.lower().endswith((".tar.gz", ".tgz")):
        with gzip.GzipFile(path) as stream:
            yield sets.in_tar(stream, label)
    elif sets.is_member(path.name) or b"MatrixMarket" in start:
        yield sets.around(path)
    else:
        raise _unknown_format(path, start)


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Write the model to a file first.")
    with path.open("rb") as file:
        if start := file.read(matlab.HEADER_BYTES):
            return start
    raise InputError(f"{path} is empty. Download or export it again.")


def _unknown_format(path: Path, start: bytes) -> InputError:
    known = {
        b"MATLAB": "is damaged or cut short in its header. Download or export it again.",
        b"# Created by Octave": "is in Octave's text format. Save it with: save -v7 FILE",
        b"version https://git-lfs": "is only a Git LFS pointer. Fetch it with: git lfs pull",
        b"\x93NUMPY": "holds one array. Put A, B and C into one file with numpy.savez.",
        b"\x1f\x8b": "is compressed, and not named like a Matrix Market file. Unpack it first.",
        b"<": "looks like a web page, not a model. Download the raw file.",
    }
    for magic, verdict in known.items():
        if start.lstrip().startswith(magic):
            return InputError(f"{path} {verdict}")
    return InputError(
        f"{path} is not a MATLAB file of version 5 to 7.3, an .npz file, a Matrix Market file or "
        "an archive of those. Export the model in one of these formats."
    )


def _assemble(source: Source, picks: Mapping[str, Pick | InputError]) -> System:
    found: dict[str, Matrix] = {}
    for letter, pick in picks.items():
        if isinstance(pick, InputError):
            raise pick
        _log.info("%s: %s is %s", source.label, letter, pick.name)
        M = source.read(pick, found["A"].shape[0] if found else 0)
        if letter in "DE" and 0 in M.shape:  # MATLAB's [] for "none"
            continue
        with _blaming(source):
            found[letter] = _checked(letter, M, pick, found)
    with _blaming(source):
        check_shape("D", _feedthrough_shape(found))
        return System(**found)


@contextlib.contextmanager
def _blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from error


def _checked(letter: str, M: Matrix, pick: Pick, found: Mapping[str, Matrix]) -> Matrix:
    """Check M against the matrices before it, while it is still sparse and can be renamed."""
    if letter == "A":
        _check_filled("A", M)
        return matrices.square_matrix("A", M)
    order = found["A"].shape[0]
    if letter in "BC":
        axis = "BC".index(letter)
        if M.ndim == 2 and M.shape[axis] != order:
            flipped = pick.name if pick.transposed else f"{pick.name}.T"
            raise InputError(
                f"{letter} has shape {M.shape}, but needs {order} {('rows', 'columns')[axis]}, one "
                "for each state of A. Name the right matrix, as in "
                f"{option(letter, flipped if order in M.shape else 'NAME')}."
            )
        check_shape(letter, M.shape)
        return (matrices.input_matrix, matrices.output_matrix)[axis](M, order)
    shape = _feedthrough_shape(found) if letter == "D" else (order, order)
    if M.ndim != 2 or M.shape == shape:
        return M
    if letter == "D" and M.shape == (1, 1) and not matrices.dense(M).any():
        return None  # MATLAB's 0 for a zero matrix of any shape
    role, other = ("a feedthrough", "damping") if letter == "D" else ("a mass matrix", "a modulus")
    raise InputError(
        f"{letter} has shape {M.shape}, but as {role} it must have shape {shape}. If it is "
        f"something else, such as {other}, leave it out with {option(letter, None)}."
    )


def _feedthrough_shape(found: Mapping[str, Matrix]) -> tuple[int, int]:
    return found["C"].shape[0], found["B"].shape[1]


def _check_filled(letter: str, M: Matrix) -> None:
    if max(M.shape, default=0) > _MAX_EMPTY_ORDER + 100 * M.size:  # stored entries, if sparse
        raise InputError(
            f"{letter} declares the shape {M.shape} for only {M.size:,} entries, which is above "
            "the limit. Check its header, or export it again."
        )
