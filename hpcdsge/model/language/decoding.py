"""From a file's bytes to text with plain line ends, whatever editor saved it."""

import codecs
import re
from pathlib import Path

from hpcdsge.errors import InputError

MAX_CHARACTERS = 10_000_000

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Windows-1252 is Latin-1 with letters and signs in place of most control codes.
_WINDOWS = {
    0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0x100)
}
# Byte-order marks of joined files, and what comes along with text copied from a web page or a PDF.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_text(path: Path, name: str, limit: int = MAX_CHARACTERS) -> str:
    """The text of a file, which messages call `name`."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", name) from None
    if len(content) > limit:
        raise InputError(f"is larger than the limit of {limit:,} bytes", name)
    if "\0" in (text := decoded(content)):
        raise InputError("is not a text file", name)
    return text


def decoded(content: bytes) -> str:
    return plain_lines(_decode(content).rstrip("\0\x1a"))  # padding, and the end-of-file mark of DOS


def plain_lines(text: str) -> str:
    return re.sub(r"\r\r\n|\r\n?", "\n", _INVISIBLE.sub("", text))


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    # A model is mostly ASCII, so unmarked UTF-16 has a zero in every other byte.
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if content[first::2].count(0) > len(content) / 4:
            return content.decode(encoding, "replace")
    # Text pasted from elsewhere can leave a few Windows bytes in a UTF-8 file.
    return content.decode("utf-8", "surrogateescape").translate(_WINDOWS)
