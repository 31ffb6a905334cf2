"""From bytes to text: finding the encoding, and refusing what is not text."""

import codecs
import re

from ..._core.errors import InputError
from .messages import one_line, quoted

FALLBACK_ENCODINGS = ("cp1252", "latin-1")
"""Assumed, in this order, for bytes that are not UTF-8. Nothing in a file confirms them."""

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of every four bytes are zero (0) and which are not (x), where the text is mostly ASCII.
_ENCODING_BY_ZERO_BYTES = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x1a]")
# A wide encoding or binary content shows at the start of a file, so the rest is not searched.
_SAMPLE_LENGTH = 4096


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, with a newline character for each kind of line ending, and the name of its encoding."""
    text, encoding = _decode_bytes(data, encoding or _evident_encoding(data))
    # Loggers pad their last block with NULs, and DOS ends a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if _CONTROL_CHARACTER.search(text[:_SAMPLE_LENGTH]):
        raise InputError("not a text table, workbook, .mat or .npz file: it holds binary data")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"row {row} holds a NUL character: the file is binary, damaged or in another encoding")
    return text, encoding


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the places of the zero bytes show, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    pattern = ""
    for offset in range(4):
        every_fourth = data[offset:_SAMPLE_LENGTH:4]
        mostly_zero = 2 * every_fourth.count(0) > len(every_fourth)
        pattern += "0" if mostly_zero else "x"
    return _ENCODING_BY_ZERO_BYTES.get(pattern)


def _decode_bytes(data: bytes, known_encoding: str | None) -> tuple[str, str]:
    """Decode in the known encoding, or else in the first that fits. Any bytes fit Latin-1."""
    candidates = (known_encoding,) if known_encoding else ("utf-8", *FALLBACK_ENCODINGS)
    for encoding in candidates:
        try:
            return data.decode(encoding), encoding
        except UnicodeError as error:
            reason = one_line(error)
        except (LookupError, ValueError):
            raise InputError(f"{quoted(encoding)} is not a known text encoding") from None
    raise InputError(f"not text in {encoding} ({reason}); set the encoding option")
