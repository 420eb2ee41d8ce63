"""Writing a file so that it is either whole and new, or as it was."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from lrbt.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `InputError` unless `replacing` can write ``path``. Nothing is left behind."""
    file, draft = _open_draft(path)
    file.close()
    draft.unlink()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` if the block ends without an error.

    An old file passes on its permissions, and a symbolic link is followed.
    """
    file, draft = _open_draft(path)
    target = os.path.realpath(path)
    try:
        with file:
            with contextlib.suppress(OSError):  # no old file, or a file system without modes
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_series(path: Path, listing: bytes, folder: Path, pattern: str) -> Iterator[Path]:
    """An empty folder, whose files replace those like ``pattern`` in ``folder``, all or none.

    With them, the file ``path`` gets the contents ``listing``.
    """
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(".tmp", ".lrbt-", folder) as draft:
        yield Path(draft)
        moves = [(old, Path(draft, f"{old.name}.old")) for old in folder.glob(pattern)]
        moves += [(new, folder / new.name) for new in Path(draft).iterdir()]
        with contextlib.ExitStack() as undo:
            with replacing(path) as file:
                file.write(listing)
                for source, target in moves:
                    os.replace(source, target)
                    undo.callback(os.replace, target, source)
            undo.pop_all()


def _open_draft(path: str | os.PathLike[str]) -> tuple[BinaryIO, Path]:
    """A new hidden file beside ``path``, since a rename is atomic only within a file system."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".lrbt-{secrets.token_hex(8)}.tmp"
    try:
        if not target.parent.is_dir():
            cause = f"the folder {Path(path).parent} does not exist"
        elif target.exists() and not target.is_file():
            cause = "it is a folder" if target.is_dir() else "it is not a regular file"
        elif target.exists() and not os.access(target, os.W_OK):
            cause = "it is read-only"
        else:
            return draft.open("xb"), draft
    except OSError as error:
        cause = str(error.strerror).lower()
    raise InputError(f"Cannot write {os.fspath(path)}: {cause}. Choose another path.")
