"""A file that holds one matrix, in any format. Its first bytes decide which, and not its name."""

import bz2
import contextlib
import gzip
import io
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, TypeVar

import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io import doubts, harwell_boeing, matlab, matlab4, matlab73, matrix_market, npz, plain
from lrbt.io.contents import Contents, Entry, as_path, check_zip, reading
from lrbt.io.stored import SYMMETRY_ADVICE, Stored, is_one_sided, mirrored
from lrbt.io.text import decoded
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Matrix

_T = TypeVar("_T")
#: Enough to hold the lines by which a text format is known.
_START_BYTES = 4096
_FOREIGN = {
    b"MATLAB": "is damaged or cut short in its header. Download or export it again.",
    b"# Created by Octave": "is in Octave's text format. Save it with: save -v7 FILE",
    b"version https://git-lfs": "is only a Git LFS pointer. Fetch it with: git lfs pull",
    b"<": "looks like a web page, not a model. Download the raw file.",
}


def read_matrix(path: str | os.PathLike[str], symmetric: bool | None = None) -> Matrix:
    """The matrix in a file: a ``csc_array`` if it is stored sparse, and otherwise an array.

    The file may be Matrix Market, Harwell–Boeing, an export of Abaqus, triplets, dense text, .npy,
    SciPy's ``save_npz``, or a MATLAB or .npz file with one variable.

    A symmetry that the file declares is filled in. If it holds one triangle without saying so,
    ``symmetric`` must say whether to mirror it.
    """
    file = File.at(as_path(path))
    if not os.path.isfile(file.label):
        raise InputError(f"There is no file {file.label}. Check the path.")
    check_answer(symmetric)
    M = file.alone()
    if sp.issparse(M):
        M = sp.csc_array((matrices.real_array(file.label, M.data), M.coords), shape=M.shape)
    else:
        M = matrices.real_array(file.label, M)
    is_half = is_one_sided(M) and (file.stored.may_be_half or doubts.is_half(M))
    if symmetric is None and is_half:
        raise InputError(f"{file.label} holds only one triangle. {SYMMETRY_ADVICE}")
    if symmetric:
        M = mirrored(M)
        if M.ndim != 2 or M.shape[0] != M.shape[1] or not doubts.is_symmetric(M):
            raise InputError(f"{file.label} is neither symmetric nor one triangle of a square.")
    return sp.csc_array(M) if sp.issparse(M) else M


def check_answer(symmetric: object) -> None:
    """Refuse a word such as "no", which Python takes for true."""
    if symmetric not in (None, True, False):
        raise InputError(f"symmetric must be True, False or None, not {symmetric!r}.")


def variables(path: Path, start: bytes) -> Contents | None:
    """The variables in a MATLAB file of any version, or None if it begins like none."""
    if version := matlab.version(start):
        return (matlab if version == 1 else matlab73).contents(path)
    return matlab4.contents(path) if matlab4.is_meant(start) else None


@dataclass(frozen=True)
class File:
    """A file on disk, where it has a ``path``, or in an archive. It is parsed at most once."""

    filename: str
    label: str
    open: Callable[[], Any]
    path: Path | None = None

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(path.name, str(path), partial(path.open, "rb"), path)

    @cached_property
    def stored(self) -> Stored:
        return self._parse(self._read)

    def alone(self) -> Matrix:
        """The matrix, unless only the other files of its set can tell where its rows belong."""
        stored = self.stored
        if stored.is_load or (stored.labels is not None and not stored.is_complete):
            raise InputError(
                f"{self.label} lists only some of its model's rows. Read it with the stiffness "
                "matrix, by passing their folder to lrbt.load."
            )
        return sp.coo_array(stored.matrix) if sp.issparse(stored.matrix) else stored.matrix

    def shape(self) -> tuple[int, ...]:
        if self._is_matrix_market:
            return self._parse(matrix_market.read_shape)
        return tuple(self.stored.matrix.shape)

    def notes(self) -> dict[str, str]:
        """What lrbt has noted in a Matrix Market file."""
        return self._parse(matrix_market.read_notes) if self._is_matrix_market else {}

    def entry(self) -> Entry:
        return Entry(lambda: self.stored.matrix, "", self.shape, lambda: self.stored)

    @cached_property
    def _start(self) -> bytes:
        return self._parse(lambda stream, _: stream.read(_START_BYTES))

    @cached_property
    def _text(self) -> str:
        with reading(self.label):
            return decoded(io.BytesIO(self._start)).read()

    @property
    def _is_matrix_market(self) -> bool:
        return self._text.lstrip().startswith("%") and "matrixmarket" in self._text.lower()

    def _read(self, stream: IO[bytes], label: str) -> Stored:
        if self._is_matrix_market:
            return Stored(matrix_market.read(stream, label))
        if self._start.startswith(b"\x93NUMPY"):
            return Stored(npz.read_array(stream, label))
        if self._start.startswith(b"PK"):
            with zipfile.ZipFile(stream) as archive:
                return _only(npz.contents(archive, label), label)
        if self.path and (found := variables(self.path, self._start)) is not None:
            return _only(found, label)
        for magic, verdict in _FOREIGN.items():
            if self._start.lstrip().startswith(magic):
                raise InputError(f"{label} {verdict}")
        if "\0" in self._text:
            raise InputError(
                f"{label} is not a MATLAB file, a NumPy file or a matrix in text. Export it as "
                "one of these, and unpack a MATLAB file or an archive of another kind."
            )
        if harwell_boeing.TYPE_LINE.match("".join(self._text.split("\n")[2:3])):
            return harwell_boeing.read(stream, label)
        return plain.read(stream, label)

    def _parse(self, parser: Callable[[IO[bytes], str], _T]) -> _T:
        with reading(self.label), self._unpacked() as stream:
            return parser(stream, self.label)

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator[Any]:
        with self.open() as stream:
            magic = stream.read(3)
            stream.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=stream)
            elif magic == b"BZh":
                stream = bz2.BZ2File(stream)
            elif magic == b"PK\x03":
                archive = zipfile.ZipFile(stream)
                check_zip(self.label, archive)
                if len(names := visible(archive.namelist())) == 1:
                    stream = archive.open(names[0])
                stream.seek(0)
            yield stream


def visible(filenames: list[str]) -> list[str]:
    """Without folders, and without hidden files such as those that macOS adds."""
    return [name for name in filenames if name.rpartition("/")[2][:1] not in ("", ".")]


def _only(found: Contents, label: str) -> Stored:
    if len(found) != 1:
        raise InputError(
            f"{label} holds {len(found)} variables, not one matrix. To read a model from it, pass "
            "that file itself to lrbt.load."
        )
    return Stored(next(iter(found.values())).read())
