"""`load`: from a path to a checked system."""

import contextlib
import gzip
import logging
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from lrbt.errors import InputError, warn
from lrbt.io import doubts, matlab, matlab73, npz, saving, sets
from lrbt.io.contents import as_path, check_shape, reading
from lrbt.io.naming import AUTO, Pick, Source, option
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Matrix
from lrbt.system import System

_log = logging.getLogger(__name__)

#: A nearly empty A takes no room in its file, but its states take memory.
_MAX_EMPTY_ORDER = 1_000_000


def load(
    path: str | os.PathLike[str],
    *,
    A: str = "auto",
    B: str = "auto",
    C: str = "auto",
    D: str | None = "auto",
    E: str | None = "auto",
) -> System:
    """Read a system from a MATLAB file, an .npz file or a set of Matrix Market files.

    A set is given as its folder, its archive, the common stem of its names, or any one member.

    The matrices are found by their letters. Where they have other names, give those: ``E="M"``.
    A name may be negated (``A="-K"``) or transposed (``C="B.T"``), and None leaves D or E out.
    Nothing is guessed: a missing or ambiguous matrix is an `InputError` that lists the contents.
    An unused matrix that could be E, or a symmetric one stored by one triangle, draws a warning.

    A reduced model written by `save` comes back as a `ReducedSystem`, unless matrices are named.
    """
    file = as_path(path)
    wishes = {"A": A, "B": B, "C": C, "D": D, "E": E}
    for letter, wish in wishes.items():
        if not (isinstance(wish, str) or (wish is None and letter in "DE")):
            given = "None" if wish is None else f"a {type(wish).__name__}"
            raise InputError(f"{letter} must be the name of a matrix in the file, not {given}.")
    with reading(file), _opened(file) as source:
        if A == AUTO and {"format", "A_on", "A_off"} <= source.contents.keys():
            raise InputError(f"{file} is a saved storage model. Use lrbt.geothermal.load.")
        is_saved = saving.is_saved(source)
        picks = source.picks(wishes)
        system = _assemble(source, picks)
        if is_saved and all(wish == AUTO for wish in wishes.values()):
            return saving.restore(system, source)
        used = {letter: pick for letter, pick in picks.items() if isinstance(pick, Pick)}
        messages = [] if is_saved else [*doubts.lone_triangles(source, used, system)]
        if E == AUTO and system.E is None and not is_saved:
            messages += doubts.unused_masses(source, used, system.order)
    for message in messages:  # out here, so that a warning turned error is not taken for damage
        warn(message)
    return system


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Source]:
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
        M = source.contents[pick.name].read()
        if letter in "DE" and 0 in M.shape:  # MATLAB's [] for "none"
            continue
        if pick.negated and M.dtype.kind in "biufc":
            M = M * np.float64(-1)  # as floats, since unsigned integers would wrap round
        M = M.T if pick.transposed else M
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
        if max(M.shape, default=0) > _MAX_EMPTY_ORDER + 100 * M.size:  # stored entries, if sparse
            raise InputError(
                f"A declares the shape {M.shape} for only {M.size:,} entries, which is above the "
                "limit. Check its header, or export it again."
            )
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
