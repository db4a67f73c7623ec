"""Read a text file in whichever encoding an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from pathlib import Path

from symepi.errors import ModelError, Place, SymepiWarning, shorten, suggest

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTAINERS = {
    b"PK\x03\x04": "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook or a document",
    b"\x1f\x8b": "compressed",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_LEGACY = "windows-1252"
# What another code page, or UTF-8 with a stray byte, looks like in that one.
_GARBLED = re.compile(r"[\xa1-\xff]{3,}|[ÂÃ][\x80-\xbf]")
_SAVE_AS_TEXT = "Save it as plain text, in UTF-8."


def read_file(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with plain line ends."""
    place = Place(file=str(path))
    try:
        with path.open("rb") as stream:
            # A pipe has no size, so the read is bounded too.
            too_long = os.fstat(stream.fileno()).st_size > most_bytes
            data = b"" if too_long else stream.read(most_bytes + 1)
    except FileNotFoundError:
        raise ModelError("there is no such file", place, suggest_file(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"the file cannot be read: {reason}", place) from None
    if too_long or len(data) > most_bytes:
        raise ModelError(f"the file is larger than the limit of {most_bytes >> 20} MiB", place)
    text = decode(data, place, encoding)
    is_guessed = encoding is None and _unmarked_encoding(data) == _LEGACY
    if is_guessed and not data.startswith(tuple(_MARKS)) and (odd := _GARBLED.search(text)):
        message = (
            f"{path}: read as {_LEGACY}, which gives '{shorten(odd.group())}'. {_SAVE_AS_TEXT}"
        )
        warnings.warn(message, SymepiWarning, stacklevel=2)
    return text


def suggest_file(path: Path) -> str:
    try:
        return suggest(path.name, os.listdir(path.parent)[:2000])
    except (OSError, ValueError):
        return ""


def decode(data: bytes, place: Place, encoding: str | None = None) -> str:
    for start, kind in _CONTAINERS.items():
        if data.startswith(start):
            raise ModelError(f"the file is {kind}, not plain text", place, _SAVE_AS_TEXT)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeError:
        raise ModelError(f"the file is not valid {encoding}", place, _SAVE_AS_TEXT) from None
    except (LookupError, ValueError):
        raise ModelError(f"'{shorten(encoding)}' is not a text encoding", place) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ModelError("the file is not text", place, _SAVE_AS_TEXT)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(data: bytes) -> str:
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _LEGACY
    return "utf-8"
