"""Reading text files as editors and spreadsheets save them."""

import codecs
import difflib
import os
import re
import unicodedata
from collections.abc import Iterable

from lrbt.errors import InputError

_LARGEST, _BLOCK = 64 * 2**20, 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | os.PathLike[str], kind: str, *, any_size: bool = False) -> str:
    """The text of a ``kind`` of file, with plain line ends, spaces, digits and minus signs."""
    try:
        with open(os.fspath(path), "rb") as file:
            limit = max(_LARGEST, any_size * os.fstat(file.fileno()).st_size)
            data = bytearray(file.read(_BLOCK))
            is_text = not data.startswith(bytes(4)) and "\0" not in _decode(data).rstrip("\0\x1a")
            size = len(data)
            while is_text and size <= limit and (block := file.read(_BLOCK)):
                size += len(block)
                # A logger may fill its file with zero bytes in advance. One block stands for all.
                if block != bytes(_BLOCK) or not data.endswith(block):
                    data += block
    except OSError as error:
        raise InputError(f"Cannot read {path}: {str(error.strerror).lower()}.") from error
    if size > limit:
        raise InputError(f"{path} is over {_LARGEST >> 20} MB, too large for a {kind} file.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as a {kind} file.")
    text = _decode(data).rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    if not is_text or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as a {kind} file, in UTF-8.")
    for typeset, plain in zip("\xa0\u202f−–", "  --", strict=True):
        text = text.replace(typeset, plain)
    if not text.isascii():
        text = re.sub("[＋－．０-９]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text  # a README's fence


def _decode(data: bytearray) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    head = data[:200].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Names and numbers are ASCII, so the wrong code page can only garble a title or a note.
        return data.decode("cp1252", "replace")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that names the closest of the ``known`` words, or else a list of them all."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
