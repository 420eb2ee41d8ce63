"""Finding a set of matrix files: in a folder or an archive, by a stem or by a member."""

import gzip
import re
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrbt.errors import InputError
from lrbt.io.contents import Contents, Entry, check_bytes, check_zip
from lrbt.io.naming import Family, Source, family_of, structures
from lrbt.io.single import File, visible

_USUAL_ENDINGS = ("", ".mtx", ".mm", ".txt", ".dat")
#: These give way to a file of the same name with a usual ending, which is likely their copy.
_OTHER_ENDINGS = (".csv", ".tsv", ".matrix", ".hb", ".rb", ".rsa", ".rua", ".npy", ".npz")
_ENDINGS = "|".join(map(re.escape, _USUAL_ENDINGS[1:] + _OTHER_ENDINGS))
# The name, the ending and the compression of a file.
_FILE_NAME = re.compile(rf"(.*?)((?i:{_ENDINGS}))?((?i:\.gz|\.bz2|\.zip))?", re.DOTALL)
#: In place of an ending, a file may have its matrix's letter.
_LETTER_ENDING = re.compile(r"\.[A-Ea-eKMVW]$|\.(hsv|projector|Cv)$")
_SEPARATORS = "._-"


def is_member(filename: str) -> bool:
    """Whether a file is named like one that holds a matrix."""
    name, ending = _split(filename)
    return bool(ending or _LETTER_ENDING.search(name))


def in_folder(folder: Path) -> Source:
    """The sets in a folder."""
    return _source(str(folder), _files_in(folder))


def around(member: Path) -> Source:
    """The set that an existing file belongs to."""
    name, ending = _split(member.name)
    file = File.at(member)
    file.shape()  # if this is no matrix, say that first
    everything = [other for other in _files_in(member.parent) if other.path != member] + [file]
    files = _by_name(everything, ending) | {name: [file]}
    candidates = [
        A
        for A in files
        if (family := family_of(A, files))
        and any(name in family.members(letter, files) for letter in "ABCDEKM")
    ]

    def has_member(family: Family) -> bool:
        return any(name in family.members(letter, files) for letter in "BCDEKM")

    return _with_notes(f"The set of {member}", everything, files, candidates, has_member)


def with_stem(path: Path) -> Source:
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

    candidates = [A for A in files if (family := family_of(A, files)) and has_stem(family)]
    return _with_notes(f"The set {path}", beside, files, candidates, has_stem)


def in_zip(archive: zipfile.ZipFile, label: str) -> Source:
    """The sets in a zip archive, at any depth."""
    check_zip(label, archive)
    return _in_archive(label, {name: partial(archive.open, name) for name in archive.namelist()})


def in_tar(stream: gzip.GzipFile, label: str) -> Source:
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
    match = _FILE_NAME.fullmatch(filename)
    return (match[1], match[2] or "") if match else (filename, "")


def _files_in(folder: Path) -> list[File]:
    paths = (folder / name for name in visible(sorted(path.name for path in folder.iterdir())))
    # A dangling link is kept, so that it is reported if it is needed.
    return [File.at(path) for path in paths if path.is_file() or not path.exists()]


def _in_archive(label: str, openers: Mapping[str, Callable[[], Any]]) -> Source:
    names = visible(sorted(openers))
    return _source(label, [File(name, f"{name} in {label}", openers[name]) for name in names])


def _source(label: str, everything: list[File]) -> Source:
    files = _by_name(everything)
    models = [file.filename for file in everything if file.filename.endswith((".mat", ".npz"))]
    if len(everything) < 2 and (models or not files):
        remedy = (
            f"To read {models[0]}, pass that file itself, unpacked."
            if models
            else "Check the path."
        )
        raise InputError(f"{label} holds no set of matrices. {remedy}")
    candidates = [name for name in files if family_of(name, files)]
    usual = [name for name in candidates if _is_usual(files[name][0])]
    return _with_notes(label, everything, files, usual or candidates)


def _is_usual(file: File) -> bool:
    return _split(file.filename)[1].lower() in _USUAL_ENDINGS


def _by_name(files: list[File], preferred: str | None = None) -> dict[str, list[File]]:
    """The files for each matrix. Of the sets x.A and x.A.mtx, the ``preferred`` one is kept."""
    members = [(*_split(file.filename), file) for file in files if is_member(file.filename)]
    present = {(name, ending) for name, ending, _ in members}
    found = defaultdict(list)
    for name, ending, file in members:
        stem = re.sub(r"([A-Z]|hsv|projector|Cv)$", "", name)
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


def _with_notes(
    label: str,
    everything: list[File],
    files: dict[str, list[File]],
    candidates: list[str],
    is_meant: Callable[[Family], bool] = lambda _: True,
) -> Source:
    """The source, in which a set saved by lrbt has the same entries as a saved .mat file."""
    contents: Contents = {name: _entry(rivals) for name, rivals in files.items()}
    stiffnesses = [K for K, family in structures(files).items() if is_meant(family)]
    if len(candidates or stiffnesses) == 1:
        (first,) = candidates or stiffnesses
        notes = files[first][0].notes()
        if "lrbt_format" in notes:
            for name in sorted(notes.keys() - {"files"}):
                contents[name] = Entry(partial(np.array, notes[name].split(","), dtype=float))
            for name in ("hsv", "V", "W", "projector"):
                contents.pop(name, None)
                if name in notes.get("files", "").split(",") and first[:-1] + name in files:
                    contents[name] = _entry(files[first[:-1] + name])
    names = {same[0].filename: name for name, same in files.items() if len(same) == 1}
    whole = {f.filename: (names.get(f.filename, f.filename), f.entry()) for f in everything}
    return Source(label, contents, candidates, stiffnesses, whole)
