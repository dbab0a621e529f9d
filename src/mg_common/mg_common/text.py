"""Reads a user's text file, however it was saved."""

import json
import logging
from pathlib import Path
from typing import NamedTuple

from mg_common.errors import InputError

MAX_FILE_MB = 16
MAX_TABLE_MB = 128

# For a file that is not Unicode: Windows's Western and Central European code pages, and that of its
# console, which fits any bytes. A statistical guess would misread short files with few accents.
_CODE_PAGES = {"cp1252": "Windows-1252", "cp1250": "Windows-1250", "cp850": "code page 850"}


class TextFile(NamedTuple):
    text: str
    notes: list[str]  # on its encoding, if that had to be assumed


def read_bytes(path: Path, most_mb: int = MAX_FILE_MB) -> bytes:
    """Returns a file's bytes. Raises InputError if it is unreadable, or larger than `most_mb`."""
    try:
        with path.open("rb") as file:
            data = file.read(most_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if len(data) > most_mb * 2**20:
        raise InputError(f"{path}: the file is over the limit of {most_mb} MB. Shorten it.")
    return data


def _decoded(data: bytes) -> tuple[str, str]:
    """Returns the text and its encoding, from a byte-order mark or else the first that fits."""
    from bs4 import UnicodeDammit  # slow to import, and most nodes read no file

    logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # it warns of an empty file
    # UTF-16 with no mark shows as a zero in an ASCII character, as the first or last one is.
    unicode = json.detect_encoding(data[:2] if b"\0" in data[:2] else data[-2:])
    decoded = UnicodeDammit(data, user_encodings=[unicode, *_CODE_PAGES])
    return decoded.unicode_markup or "", decoded.original_encoding or ""


def read_text_file(path: Path, most_mb: int = MAX_FILE_MB) -> TextFile:
    """Returns a file's text, with LF line ends, and a note if its encoding had to be assumed.

    Raises InputError if the file is binary, empty, unreadable or too large.
    """
    text, encoding = _decoded(read_bytes(path, most_mb))
    if "\0" in text:
        raise InputError(
            f"{path}: this is a binary file, not text. Check the path, or save it as UTF-8."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Check that it was saved.")
    if name := _CODE_PAGES.get(encoding):
        note = f"It is not UTF-8, so {name} is assumed. If accents look wrong, save it as UTF-8."
        return TextFile(text, [note])
    return TextFile(text, [])


def read_text(path: Path, most_mb: int = MAX_FILE_MB) -> str:
    """Returns a file's text as `read_text_file` does, without the note on an assumed encoding.

    Use it where a misread accent cannot change the result.
    """
    return read_text_file(path, most_mb).text
