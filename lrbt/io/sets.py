"""Finding a set of Matrix Market files: in a folder or an archive, by a stem or by a member."""

import bz2
import contextlib
import gzip
import re
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from lrbt.errors import InputError
from lrbt.io import matrix_market
from lrbt.io.contents import Contents, Entry, check_bytes, check_zip, reading
from lrbt.io.naming import Family, Source, family_of, structures

# The name, the ending and the compression of a file.
_FILE_NAME = re.compile(r"(.*?)((?i:\.mtx|\.mm|\.txt|\.dat))?((?i:\.gz|\.bz2|\.zip))?", re.DOTALL)
#: In place of an ending, a file may have its matrix's letter.
_LETTER_ENDING = re.compile(r"\.[A-Ea-eKMVW]$|\.(hsv|projector|Cv)$")
_SEPARATORS = "._-"


@dataclass(frozen=True)
class _File:
    """A file on disk or in an archive."""

    filename: str
    label: str
    open: Callable[[], Any]

    def parse(self, parser: Callable[[IO[bytes], str], Any]) -> Any:
        with reading(self.label), self._unpacked() as stream:
            return parser(stream, self.label)

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator[Any]:
        with self.open() as stream:
            magic = stream.read(3)
            stream.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=stream)
            elif magic == b"BZh":
                yield bz2.BZ2File(stream)
            elif magic == b"PK\x03":
                with zipfile.ZipFile(stream) as archive:
                    (member,) = _visible(archive.namelist())
                    yield archive.open(member)
            else:
                yield stream


def is_member(filename: str) -> bool:
    """Whether a file is named like a Matrix Market file."""
    name, ending = _split(filename)
    return bool(ending or _LETTER_ENDING.search(name))


def in_folder(folder: Path) -> Source:
    """The sets in a folder."""
    return _source(str(folder), _files_in(folder))


def around(member: Path) -> Source:
    """The set that an existing file belongs to."""
    name, ending = _split(member.name)
    files = _by_name(_files_in(member.parent), ending) | {name: [_on_disk(member)]}
    files[name][0].parse(matrix_market.read_notes)  # if this is no matrix, say that first
    candidates = [
        A
        for A in files
        if (family := family_of(A, files))
        and any(name in family.members(letter, files) for letter in "ABCDEKM")
    ]

    def has_member(family: Family) -> bool:
        return any(name in family.members(letter, files) for letter in "BCDEKM")

    return _with_notes(f"The set of {member}", files, candidates, has_member)


def with_stem(path: Path) -> Source:
    """The set whose names begin like ``path``, which itself does not exist."""
    stem, ending = _split(path.name)
    everything = _by_name(_files_in(path.parent), ending or None) if path.parent.is_dir() else {}
    if stem.endswith(".A") and f"{stem[:-1]}K" in everything:  # a structure that was saved as x.A
        stem = stem[:-1]
    files = {name: file for name, file in everything.items() if name.startswith(stem)}
    if not files:
        raise InputError(f"There is no file, folder or Matrix Market set {path}. Check the path.")

    def has_stem(family: Family) -> bool:
        return family.prefix.rstrip(_SEPARATORS) == stem.rstrip(_SEPARATORS)

    candidates = [A for A in files if (family := family_of(A, files)) and has_stem(family)]
    return _with_notes(f"The set {path}", files, candidates, has_stem)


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


def _visible(filenames: list[str]) -> list[str]:
    """Without folders, and without hidden files such as those that macOS adds."""
    return [name for name in filenames if name.rpartition("/")[2][:1] not in ("", ".")]


def _on_disk(path: Path) -> _File:
    return _File(path.name, str(path), partial(path.open, "rb"))


def _files_in(folder: Path) -> list[_File]:
    paths = (folder / name for name in _visible(sorted(path.name for path in folder.iterdir())))
    # A dangling link is kept, so that it is reported if it is needed.
    return [_on_disk(path) for path in paths if path.is_file() or not path.exists()]


def _in_archive(label: str, openers: Mapping[str, Callable[[], Any]]) -> Source:
    names = _visible(sorted(openers))
    return _source(label, [_File(name, f"{name} in {label}", openers[name]) for name in names])


def _source(label: str, everything: list[_File]) -> Source:
    files = _by_name(everything)
    if not files:
        models = [file.filename for file in everything if file.filename.endswith((".mat", ".npz"))]
        remedy = "Their names must end in .mtx, or in .A, .B, .C and so on."
        if models:
            remedy = f"To read {models[0]}, pass that file itself, unpacked."
        raise InputError(f"{label} holds no Matrix Market files. {remedy}")
    return _with_notes(label, files, [name for name in files if family_of(name, files)])


def _by_name(files: list[_File], preferred: str | None = None) -> dict[str, list[_File]]:
    """The files for each matrix. Of the sets x.A and x.A.mtx, the ``preferred`` one is kept."""
    members = [(*_split(file.filename), file) for file in files if is_member(file.filename)]
    present = {(name, ending) for name, ending, _ in members}
    found = defaultdict(list)
    for name, ending, file in members:
        stem = re.sub(r"([A-Z]|hsv|projector|Cv)$", "", name)
        rivals = (any((stem + M, end) in present for M in "AK") for end in (ending, preferred))
        if ending == preferred or not all(rivals):
            found[name].append(file)
    return dict(found)


def _entry(files: list[_File]) -> Entry:
    if len(files) == 1:
        parse = files[0].parse
        return Entry(
            partial(parse, matrix_market.read), "", partial(parse, matrix_market.read_shape)
        )
    return Entry.unusable(
        "twice", f"{files[0].label} and {files[1].label} name the same matrix. Remove one of them."
    )


def _with_notes(
    label: str,
    files: dict[str, list[_File]],
    candidates: list[str],
    is_meant: Callable[[Family], bool] = lambda _: True,
) -> Source:
    """The source, in which a set saved by lrbt has the same entries as a saved .mat file."""
    contents: Contents = {name: _entry(rivals) for name, rivals in files.items()}
    stiffnesses = [K for K, family in structures(files).items() if is_meant(family)]
    if len(candidates or stiffnesses) == 1:
        (first,) = candidates or stiffnesses
        notes = files[first][0].parse(matrix_market.read_notes)
        if "lrbt_format" in notes:
            for name in sorted(notes.keys() - {"files"}):
                contents[name] = Entry(partial(np.array, notes[name].split(","), dtype=float))
            for name in ("hsv", "V", "W", "projector"):
                contents.pop(name, None)
                if name in notes.get("files", "").split(",") and first[:-1] + name in files:
                    contents[name] = _entry(files[first[:-1] + name])
    return Source(label, contents, candidates, stiffnesses)
