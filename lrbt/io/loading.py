"""`load`: from a path to a checked system."""

import contextlib
import gzip
import logging
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lrbt.errors import InputError, warn
from lrbt.io import doubts, matlab, matlab4, npz, saving, sets, single, structures
from lrbt.io.assembly import Assembly
from lrbt.io.contents import Entry, Rows, as_path, check_shape, reading
from lrbt.io.naming import AUTO, Pick, Source, Wish, option
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Matrix, MatrixLike
from lrbt.names import renamed
from lrbt.second_order import SecondOrderSystem
from lrbt.system import System

_log = logging.getLogger(__name__)

_OPTIONAL = ("D", "E", "damping", "C_velocity")


def load(
    path: str | os.PathLike[str],
    *,
    A: str = "auto",
    B: str | Sequence[str] | MatrixLike = "auto",
    C: str | Sequence[str] | MatrixLike = "auto",
    D: str | None = "auto",
    E: str | None = "auto",
    M: str = "auto",
    K: str = "auto",
    damping: str | None = "auto",
    C_velocity: str | None = "auto",
    rayleigh: ArrayLike | None = None,
    symmetric: bool | None = None,
) -> System | SecondOrderSystem:
    """Read a system from a MATLAB file, an .npz file or a set of files with one matrix each.

    A set is given as its folder, its archive, the common stem of its names, or any one member.
    Its files may have any format that `read_matrix` takes, and their names stand for the matrices.

    The matrices are found by their letters. Where they have other names, give those: ``E="M"``.
    A name may be negated (``A="-K"``) or transposed (``C="B.T"``), and None leaves D or E out.
    Nothing is guessed: a missing or ambiguous matrix is an `InputError` that lists the contents.
    An unused matrix that could be E draws a warning. Where a square matrix is stored by one
    triangle without saying so, ``symmetric`` says whether to mirror it.

    B and C may also be arrays, or lists of names to be joined. A lumped mass may be a vector.

    A file with M and K but no A gives a `SecondOrderSystem`. Its damping is the square matrix D, E
    or C beside them, or ``rayleigh=(α, β)``; its outputs are C or Cp, and Cv for velocities.

    A reduced model written by `save` comes back as a `ReducedSystem`, unless matrices are named.
    """
    file = as_path(path)
    given = {"A": A, "B": B, "C": C, "D": D, "E": E}
    given |= {"M": M, "K": K, "damping": damping, "C_velocity": C_velocity}
    wishes, entries = _wishes(given)
    single.check_answer(symmetric)
    with reading(file), opened(file) as source:
        if A == AUTO and {"format", "storage", "A_off"} <= source.contents.keys():
            raise InputError(f"{file} is a saved storage model. Use lrbt.geothermal.load.")
        is_saved = saving.is_saved(source)
        source.contents.update(entries)
        model: System | SecondOrderSystem
        if structures.is_meant(source, wishes, rayleigh):
            model, messages = _structure(source, wishes, rayleigh, symmetric, is_saved)
        else:
            model, messages = _system(source, wishes, symmetric, is_saved)
        if (
            is_saved
            and rayleigh is None
            and not symmetric
            and all(wish == AUTO for wish in wishes.values())
        ):
            return saving.restore(model, source)
    for message in messages:  # out here, so that a warning turned error is not taken for damage
        warn(message)
    return model


def _wishes(given: Mapping[str, Any]) -> tuple[dict[str, Wish], dict[str, Entry]]:
    """A name or None for each matrix, and entries under those names for ports given as values."""
    wishes, entries = dict(given), {}
    for role, wish in given.items():
        if isinstance(wish, str) or (wish is None and role in _OPTIONAL):
            continue
        if wish is None or role not in ("B", "C"):
            kind = "None" if wish is None else f"a {type(wish).__name__}"
            raise InputError(f"{role} must be the name of a matrix in the file, not {kind}.")
        if isinstance(wish, list | tuple) and wish and all(isinstance(n, str) for n in wish):
            wishes[role] = tuple(wish) if len(wish) > 1 else wish[0]
            continue
        name, is_rows = f"the given {role}", isinstance(wish, Rows)
        value = wish if is_rows else matrices.real_array(role, wish)
        entries[name] = Entry(lambda value=value: value)  # type: ignore[misc]
        wishes[role] = f"{name}.T" if is_rows and role == "C" else name
    return wishes, entries


def _system(
    source: Source, wishes: Mapping[str, Wish], symmetric: bool | None, is_saved: bool
) -> tuple[System, list[str]]:
    """The first-order system, and the doubts about it."""
    picks = source.picks(wishes)
    used = {letter: pick for letter, pick in picks.items() if isinstance(pick, Pick)}
    system = _assemble(source, picks, Assembly(source, used, symmetric))
    if is_saved:
        return system, []
    if all(wishes[letter] == AUTO for letter in "ABC"):
        system = renamed(system, **matlab4.port_names(source.contents, system))
    squares = {"A": system.A, "E": system.E}
    messages = [*doubts.lone_triangles(source, used, squares)] if symmetric is None else []
    if wishes["E"] == AUTO and system.E is None:
        messages += doubts.unused_masses(source, used, system.order)
    return system, messages


def _structure(
    source: Source,
    wishes: Mapping[str, Wish],
    rayleigh: ArrayLike | None,
    symmetric: bool | None,
    is_saved: bool,
) -> tuple[SecondOrderSystem, list[str]]:
    """The structure, and the doubts about it."""
    picks = structures.picks(source, wishes)
    unsaid = rayleigh is None and wishes["damping"] == AUTO
    if unsaid and "damping" not in picks and "rayleigh" in source.contents:
        rayleigh, unsaid = source.contents["rayleigh"].read(), False
    structure = structures.assemble(source, picks, rayleigh, symmetric)
    if is_saved:
        return structure, []
    squares: dict[str, Matrix] = {
        role: getattr(structure, role) for role in ("K", "M", "damping") if role in picks
    }
    messages = [*doubts.lone_triangles(source, picks, squares)] if symmetric is None else []
    if unsaid and "damping" not in picks:
        messages.append(
            f"{source.label} has M and K but no A, and is read as an undamped second-order model. "
            f"Pass rayleigh=(α, β) (--rayleigh or --damping-ratio) or "
            f"{option('damping', 'NAME')} to damp it. If "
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
    elif (found := single.variables(path, start := _first_bytes(path))) is not None:
        yield Source.of_variables(label, matlab4.with_blocks(found, label))
    elif start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            members = [name for name in names if sets.is_member(name) and name[-4:] != ".npy"]
            if {"format.npy", "shape.npy", "data.npy"} <= set(names):  # SciPy's one matrix
                yield sets.around(path)
            elif any(name.endswith(".npy") for name in names) and not members:
                yield Source.of_variables(label, npz.contents(archive, label))
            elif sets.is_member(path.name) and len(members) <= 1:
                yield sets.around(path)
            else:
                yield sets.in_zip(archive, label)
    elif start.startswith(b"\x1f\x8b") and path.name.lower().endswith((".tar.gz", ".tgz")):
        with gzip.GzipFile(path) as stream:
            yield sets.in_tar(stream, label)
    else:
        yield sets.around(path)


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Write the model to a file first.")
    with path.open("rb") as file:
        if start := file.read(matlab.HEADER_BYTES):
            return start
    raise InputError(f"{path} is empty. Download or export it again.")


def _assemble(source: Source, picks: Mapping[str, Pick | InputError], assembly: Assembly) -> System:
    found: dict[str, Matrix] = {}
    for letter, pick in picks.items():
        if isinstance(pick, InputError):
            raise pick
        _log.info("%s: %s is %s", source.label, letter, pick.name)
        M = assembly.matrix(letter)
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
