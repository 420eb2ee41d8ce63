"""A file that holds one matrix, in any format. Its first bytes decide which, and not its name."""

import bz2
import contextlib
import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import scipy.sparse as sp

from lrbt.errors import InputError, warn
from lrbt.io.formats import npz, petsc
from lrbt.io.formats.contents import Contents, Entry, as_path, check_zip, reading
from lrbt.io.formats.matlab import matlab4, matlab5, matlab73
from lrbt.io.formats.stored import (
    SYMMETRY_ADVICE,
    Stored,
    is_half,
    is_one_sided,
    is_symmetric,
    mirrored,
)
from lrbt.io.formats.text import harwell_boeing, hypre, matrix_market, petsc_matlab, plain
from lrbt.io.formats.text.lines import decoded
from lrbt.linalg.matrices import Matrix, real_array
from lrbt.support.caching import cached_property

#: Enough to hold the lines by which a text format is known.
_START_BYTES = 2**16
ZIP_MARKS = (b"PK\3\4", b"PK\5\6")  # the second begins an empty archive
#: What to say of a text that holds this pattern.
_FOREIGN = {
    r"\AMATLAB \d\.\d MAT": "is damaged or cut short in its header. Download or export it again.",
    r"\A# Created by Octave": "is in Octave's text format. Save it with: save -v7 FILE",
    r"\Aversion https://git-lfs": "is only a Git LFS pointer. Fetch it with: git lfs pull",
    r"\A<": "looks like a web page, not a model. Download the raw file.",
    r"\A(Mat|Vec) Object:": "is PETSc's text for display, which rounds the numbers. Write it with "
    "a binary viewer, or in the format ascii_matlab.",
    r"(?im)^DMIG[*, \t]": "holds Nastran's DMIG cards, which lrbt does not read. pyNastran does, "
    "in another environment, since its release 1.4 needs NumPy 1: pyNastran.bdf.bdf.read_bdf(FILE, "
    "punch=True).dmig[NAME].get_matrix(is_sparse=True)[0] is a matrix for scipy.io.mmwrite.",
}


def read_matrix(path: str | os.PathLike[str], symmetric: bool | None = None) -> Matrix:
    """Read the one matrix in a file.

    Parameters
    ----------
    path : str or path
        Matrix Market, Harwell–Boeing, an export of Abaqus, CalculiX, PETSc (binary or MATLAB text)
        or hypre, triplets, dense text, .npy, SciPy's ``save_npz``, or a MATLAB or .npz file with
        one variable. The contents decide the format.
    symmetric : bool, optional
        Whether to mirror a triangle that the file holds without saying so. A symmetry that it
        declares is always filled in.

    Returns
    -------
    scipy.sparse.csc_array or numpy.ndarray
        Sparse if the file stores it so.

    Raises
    ------
    InputError
        If the file is damaged or in another format, or if ``symmetric`` is needed and not given.

    Examples
    --------
    >>> import pathlib, lrbt
    >>> _ = pathlib.Path("K.txt").write_text("# triplets\\n1 1 2\\n2 1 -1\\n2 2 2\\n")
    >>> lrbt.read_matrix("K.txt", symmetric=True).toarray()
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    file = File.at(as_path(path))
    if not os.path.isfile(file.label):
        raise InputError(f"There is no file {file.label}. Check the path.")
    check_answer(symmetric)
    stored = file.stored
    if stored.is_load or (stored.labels is not None and not stored.is_complete):
        raise InputError(
            f"{file.label} lists only some of its model's rows. Read it with the stiffness "
            "matrix, by passing their folder to lrbt.load."
        )
    if sp.issparse(M := stored.matrix):
        M = sp.coo_array(M)
        M = sp.csc_array((real_array(file.label, M.data), M.coords), shape=M.shape)
    else:
        M = real_array(file.label, M)
    if symmetric is None and is_one_sided(M) and (stored.may_be_half or is_half(M)):
        raise InputError(f"{file.label} holds only one triangle. {SYMMETRY_ADVICE}")
    if symmetric is None and stored.is_upper:
        warn(f"{file.label} holds only one triangle, and is read so. {SYMMETRY_ADVICE}")
    if symmetric:
        M = mirrored(sp.triu(M) if stored.is_upper else M)
        if M.ndim != 2 or M.shape[0] != M.shape[1] or not is_symmetric(M):
            raise InputError(f"{file.label} is neither symmetric nor one triangle of a square.")
    return sp.csc_array(M) if sp.issparse(M) else M


def check_answer(symmetric: object) -> None:
    """Refuse a word such as "no", which Python takes for true."""
    if symmetric not in (None, True, False):
        raise InputError(f"symmetric must be True, False or None, not {symmetric!r}.")


def variables(path: Path, start: bytes) -> Contents | None:
    """The variables in a MATLAB file of any version, or None if it begins like none."""
    if (mark := start[: matlab5.HEADER_BYTES][-4:]) in matlab5.MARKS + matlab5.MARKS_OF_73:
        return (matlab5 if mark in matlab5.MARKS else matlab73).contents(path)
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

    def entry(self) -> Entry:
        return Entry(lambda: self.stored.matrix, "", self.shape, lambda: self.stored, self.path)

    def shape(self) -> tuple[int, ...]:
        return self.header.shape if self.header else tuple(self.stored.matrix.shape)

    def notes(self) -> dict[str, str]:
        """What lrbt has noted in a Matrix Market file."""
        return self.header.notes if self.header else {}

    @cached_property
    def start(self) -> bytes:
        """The first bytes, by which the format is known."""
        with self.unpacked() as stream:
            return bytes(stream.read(_START_BYTES))

    @cached_property
    def text(self) -> str:
        """The same as text."""
        with reading(self.label):
            return decoded(io.BytesIO(self.start)).read()

    def is_of_petsc(self) -> bool:
        """Whether PETSc wrote this, whose users give their files any ending or none."""
        with contextlib.suppress(InputError):
            return petsc.is_meant(self.start) or petsc_matlab.is_meant(self.text)
        return False

    @cached_property
    def header(self) -> matrix_market.Header | None:
        """The header, if this is a Matrix Market file."""
        start = self.text.lower()
        is_marked = start.lstrip().startswith("%") and "matrixmarket" in start
        if not is_marked or harwell_boeing.is_meant(start):
            return None
        with self.unpacked() as stream, decoded(stream) as text:
            return matrix_market.read_header(text, self.label)

    @cached_property
    def stored(self) -> Stored:
        with self.unpacked() as stream:
            return self._read(stream, self.label)

    def _read(self, stream: IO[bytes], label: str) -> Stored:
        if self.start.startswith(b"\x93NUMPY"):
            return Stored(npz.array(label, self.unpacked).read())
        if self.start.startswith(ZIP_MARKS):
            return _only(npz.contents(zipfile.ZipFile(stream), label), label)
        if petsc.is_meant(self.start):
            return petsc.read(stream, label)
        if self.path and (found := variables(self.path, self.start)) is not None:
            return _only(found, label)
        if harwell_boeing.is_meant(self.text):
            return harwell_boeing.read(stream, label)
        if self.header:
            return Stored(matrix_market.read(stream, label))
        if petsc_matlab.is_meant(self.text):
            return petsc_matlab.read(stream, label)
        if hypre.is_meant(self.text, self.filename):
            return hypre.read(stream, label, self.path)
        for pattern, verdict in _FOREIGN.items():
            if re.search(pattern, self.text.lstrip()):
                raise InputError(f"{label} {verdict}")
        if "\0" in self.text:
            raise InputError(
                f"{label} is not a MATLAB file, a NumPy or PETSc file or a matrix in text. Export "
                "it as one of these, and unpack a MATLAB file or an archive of another kind."
            )
        return plain.read(stream, label)

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[Any]:
        """The bytes, without any compression."""
        with reading(self.label), self.open() as stream:
            magic = stream.read(10)
            stream.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=stream)
            elif magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
                stream = bz2.BZ2File(stream)
            elif magic.startswith(ZIP_MARKS):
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
