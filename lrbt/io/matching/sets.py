"""What a path holds: the variables of a file, or a set of files with one matrix each.

A set is found in a folder or an archive, by the stem of its names, or by one member.
"""

import contextlib
import gzip
import os
import re
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrbt.errors import InputError
from lrbt.io.formats import npz
from lrbt.io.formats.contents import Contents, Entry, check_bytes, check_zip
from lrbt.io.formats.matlab import matlab4, matlab5
from lrbt.io.formats.single import ZIP_MARKS, File, variables, visible
from lrbt.io.matching.naming import Family, Pick, Source, family_of, structures

_USUAL_ENDINGS = ("", ".mtx", ".mm", ".txt", ".dat")
#: These give way to a file of the same name with a usual ending, which is likely their copy.
_OTHER_ENDINGS = (".csv", ".tsv", ".matrix", ".hb", ".rb", ".rsa", ".rua", ".npy", ".npz")
#: CalculiX's endings stand for the letters: job.sti is job.K.
_LETTERS = {".sti": ".K", ".mas": ".M"}
#: These count only if PETSc wrote the file, since scripts and other data have them too.
_PETSC_ENDINGS = (".m", ".bin", ".petsc")
_ENDINGS = "|".join(map(re.escape, (*_USUAL_ENDINGS[1:], *_OTHER_ENDINGS, *_LETTERS, ".00000")))
# The name, the ending and the compression of a file. In x.M, the capital is the matrix's letter.
_FILE_NAME = re.compile(
    rf"(.*?)((?i:{_ENDINGS})|\.m|\.bin|\.petsc)?((?i:\.gz|\.bz2|\.zip))?\Z", re.DOTALL
)
#: What `save` writes to a set beside a system's own matrices.
SAVED_PARTS = r"hsv|V|W|projector|residual_factor|(reference_)?(d[A-E]_dp\d+|[A-E]_const)"
#: In place of an ending, a file may have its matrix's letter, or CalculiX's word for it.
_LETTER_ENDING = re.compile(rf"\.([A-Ea-eKM]|Cv|con|sph|{SAVED_PARTS})$")
_SEPARATORS = "._-"


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Source]:
    """The source at a path. A file's first bytes decide its format, and not its name."""
    label = str(path)
    if not os.path.exists(path):
        yield _with_stem(path)
    elif path.is_dir():
        yield _collection(label, _files_in(path))
    elif (found := variables(path, start := _first_bytes(path))) is not None:
        yield Source.of_variables(label, matlab4.with_blocks(found, label))
    elif start.startswith(ZIP_MARKS):
        with zipfile.ZipFile(path) as archive:
            yield _in_zip(path, archive)
    elif start.startswith(b"\x1f\x8b") and path.name.lower().endswith((".tar.gz", ".tgz")):
        with gzip.GzipFile(path) as stream:
            yield _in_tar(stream, label)
    else:
        yield _around(path)


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Write the model to a file first.")
    with path.open("rb") as file:
        if start := file.read(matlab5.HEADER_BYTES):
            return start
    raise InputError(f"{path} is empty. Download or export it again.")


def _is_member(filename: str) -> bool:
    """Whether a file is named like one that holds a matrix."""
    return bool(_split(filename)[1] or _LETTER_ENDING.search(_split(filename)[0]))


def _holds_a_matrix(file: File) -> bool:
    name, ending = _split(file.filename)
    if ending in _PETSC_ENDINGS or (not ending and len(Path(name).name) == 1):
        return file.is_of_petsc()
    return _is_member(file.filename)


def _around(member: Path) -> Source:
    """The set that an existing file belongs to."""
    name, ending = _split(member.name)
    file = File.at(member)
    file.shape()  # if this is no matrix, say that first
    everything = [other for other in _files_in(member.parent) if other.path != member] + [file]
    files = _by_name(everything, ending) | {name: [file]}
    label = f"The set of {member}"
    return _source(
        label, everything, files, lambda family: name in family.members("ABCDEKM", files)
    )


def _with_stem(path: Path) -> Source:
    """The set whose names begin like ``path``, which itself does not exist."""
    stem, ending = _split(path.name)
    beside = _files_in(path.parent) if path.parent.is_dir() else []
    everything = _by_name(beside, ending or None)
    if stem.endswith(".A") and f"{stem[:-1]}K" in everything:  # a structure that was saved as x.A
        stem = stem[:-1]
    files = {name: file for name, file in everything.items() if name.startswith(stem)}
    if not files:
        raise InputError(f"There is no file, folder or set {path}. Check the path.")

    def has_stem(family: Family) -> bool:
        return family.prefix.rstrip(_SEPARATORS) == stem.rstrip(_SEPARATORS)

    return _source(f"The set {path}", beside, files, has_stem)


def _in_zip(path: Path, archive: zipfile.ZipFile) -> Source:
    """The arrays of an .npz file, the set around one packed matrix, or the sets at any depth."""
    names = archive.namelist()
    members = [name for name in names if _is_member(name) and not name.endswith(".npy")]
    is_one_matrix = {"format.npy", "shape.npy", "data.npy"} <= set(names)  # from SciPy
    if any(name.endswith(".npy") for name in names) and not members and not is_one_matrix:
        return Source.of_variables(str(path), npz.contents(archive, str(path)))
    if is_one_matrix or (_is_member(path.name) and len(members) <= 1):
        return _around(path)
    check_zip(path, archive)
    return _in_archive(str(path), {name: partial(archive.open, name) for name in names})


def _in_tar(stream: gzip.GzipFile, label: str) -> Source:
    """The sets in a gzipped tar archive, at any depth."""
    archive = tarfile.TarFile(fileobj=stream)
    openers = {}
    for member in archive:
        check_bytes(f"Unpacked, {label}", member.offset_data + member.size)
        if member.isfile() or member.islnk() or member.issym():
            openers[member.name.removeprefix("./")] = partial(archive.extractfile, member)
    # Reading to the end verifies the checksum.
    if any(stream.read(2**20)) or stream.read(1):
        raise ValueError("data follow its last file")
    return _in_archive(label, openers)


def _split(filename: str) -> tuple[str, str]:
    """The name of the matrix in a file, and the file's ending without that of its compression."""
    name, ending, _ = _FILE_NAME.findall(filename)[0]
    return name + _LETTERS.get(ending.lower(), ""), ending


def _files_in(folder: Path) -> list[File]:
    paths = (folder / name for name in visible(sorted(path.name for path in folder.iterdir())))
    # A dangling link is kept, so that it is reported if it is needed.
    return [File.at(path) for path in paths if path.is_file() or not path.exists()]


def _in_archive(label: str, openers: Mapping[str, Callable[[], Any]]) -> Source:
    names = visible(sorted(openers))
    return _collection(label, [File(name, f"{name} in {label}", openers[name]) for name in names])


def _collection(label: str, everything: list[File]) -> Source:
    files = _by_name(everything)
    models = [file.filename for file in everything if file.filename.endswith((".mat", ".npz"))]
    for file in () if files else everything:
        if file.filename.lower().endswith((".pch", ".dmig")):
            file.shape()  # says what to do with Nastran's files
    if len(everything) < 2 and (models or not files):
        remedy = f"To read {models[0]}, pass that file itself, unpacked." if models else ""
        raise InputError(f"{label} holds no set of matrices. {remedy or 'Check the path.'}")
    return _source(label, everything, files, lambda _: True)


def _is_usual(file: File) -> bool:
    return _split(file.filename)[1].lower() in _USUAL_ENDINGS


def _by_name(files: list[File], preferred: str | None = None) -> dict[str, list[File]]:
    """The files for each matrix. Of the sets x.A and x.A.mtx, the ``preferred`` one is kept."""
    members = [(*_split(file.filename), file) for file in files if _holds_a_matrix(file)]
    present = {(name, ending) for name, ending, _ in members}
    found = defaultdict(list)
    for name, ending, file in members:
        stem = re.sub(rf"([A-Z]|Cv|{SAVED_PARTS})$", "", name)
        rivals = (any((stem + M, end) in present for M in "AK") for end in (ending, preferred))
        if ending == preferred or not all(rivals):
            found[name].append(file)
    return {name: list(filter(_is_usual, same)) or same for name, same in found.items()}


def _entry(files: list[File]) -> Entry:
    if len(files) == 1:
        return files[0].entry()
    return Entry.unusable(
        "twice", f"{files[0].label} and {files[1].label} name the same matrix. Remove one of them."
    )


def _source(
    label: str,
    everything: list[File],
    files: dict[str, list[File]],
    is_meant: Callable[[Family], bool],
) -> Source:
    """The source, in which a set saved by lrbt has the same entries as a saved .mat file."""
    contents: Contents = {name: _entry(rivals) for name, rivals in files.items()}
    candidates = [A for A in files if (family := family_of(A, files)) and is_meant(family)]
    candidates = [A for A in candidates if _is_usual(files[A][0])] or candidates
    stiffnesses = [K for K, family in structures(files).items() if is_meant(family)]
    if len(candidates or stiffnesses) == 1:
        (first,) = candidates or stiffnesses
        notes = files[first][0].notes()
        if "lrbt_format" in notes:
            for name in sorted(notes.keys() - {"files"}):
                contents[name] = Entry(partial(np.array, notes[name].split(","), dtype=float))
            contents = {
                n: entry for n, entry in contents.items() if not re.fullmatch(SAVED_PARTS, n)
            }
            for name in notes.get("files", "").split(","):
                if re.fullmatch(SAVED_PARTS, name) and first[:-1] + name in files:
                    contents[name] = _entry(files[first[:-1] + name])
    names = {same[0].filename: name for name, same in files.items() if len(same) == 1}
    whole = {f.filename: Pick(names.get(f.filename, f.filename), f.entry()) for f in everything}
    return Source(label, contents, candidates, stiffnesses, whole)
