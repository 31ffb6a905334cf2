"""From the bytes of a text file to a table."""

import io
import re

import chardet

from ...._core.errors import InputError
from .. import limits
from ..layout.grid import Grid
from ..messages import quoted
from ..table import Table
from .build import build_table, labelled_table
from .captures import read_labelled, split_off_stamps, without_noise
from .separator import SEPARATOR_NAMES, find_separator
from .splitting import split_lines, split_rows

# Nothing in a table of numbers tells one code page from another, so only the commonest is a candidate.
_ENCODINGS = (
    "ascii",
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-le",
    "utf-32-be",
    "cp1252",
)
# What other code pages look like in Windows-1252, and no Western name does.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{4}|[À-ÿ]{3}|[ƒ†‡ˆ‰‹•˜›][^\x00-\x7f]|\ufffd"  # another alphabet
    r"|[ÂÃ][\x80-¿]"  # UTF-8
    r"|(?:\bø|¡)[CF]\b|\bæ[smAVSFH]\b|\bm[üý]\b"  # °C, µs and m³ from DOS or an old Mac
    r"|\w[‚„†‡¢¤¡¿”›‹§]\w|\w[ŠŒŽŸ][a-z]|[a-z][‚†ŠŒŽŸÆ]|(?<!\w)[™…†][a-z]"  # their accented letters
)
_MARKUP_START = re.compile(r"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE)
# Markup shows in its first tag, so this need only reach past some blank lines.
_MARKUP_SAMPLE_CHARACTERS = 1000
# Excel's way to declare the separator: a first line such as sep=;
_SEPARATOR_DECLARATION = re.compile(r'"?sep=(?P<separator>[^\w"\n])"?[,;\t]*\n', re.IGNORECASE)


def text_table(
    data: bytes, file: str, encoding: str | None, delimiter: str | None, decimal: str | None, header: int | None
) -> Table:
    """Decode a text file and split it into rows of cells. The options are those of `read_table`."""
    used_encoding = (
        encoding or chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"] or "utf-8"
    )
    text, left_out = without_noise(_decoded(data, used_encoding))
    height = text.count("\n") + 1
    limits.check(height, limits.MAX_ROWS, "rows")
    _refuse_other_text_formats(text)

    text, stamps = split_off_stamps(text)
    facts = ["text", used_encoding, *left_out, *["a serial monitor's stamps"] * bool(stamps)]
    is_assumed = encoding is None and used_encoding.endswith("1252")
    hint = f"the text was taken to be {used_encoding}, so set the encoding option if names look wrong" * is_assumed
    facts[1] += " (assumed)" * is_assumed
    if header is None and (labelled := read_labelled(text)):
        return labelled_table(file, labelled, facts, stamps)

    declaration = _SEPARATOR_DECLARATION.match(text)
    if declaration:
        delimiter = delimiter or declaration["separator"]
        # The line is emptied and not removed, so that rows keep their numbers.
        text = text[declaration.end() - 1 :]
    separator = delimiter or find_separator(text, decimal)

    if separator == " " or separator in text:
        facts.append(f"{SEPARATOR_NAMES.get(separator, quoted(separator))} separated")
    rows = split_rows(split_lines(text), separator)
    grid = Grid(file, rows, height, tuple(facts), separator, hint, stamps, is_unfinished=not text.endswith("\n"))
    table = build_table(grid, header, decimal)
    for name in filter(_GARBLED.search, table.names + table.units if is_assumed else ()):
        raise InputError(
            f"it is not UTF-8, and in {used_encoding} a name reads {quoted(name)}; set the encoding option, such as to "
            "cp850 for DOS, mac_roman for an old Mac, cp1251 for Russian, cp932 for Japanese, gbk for Chinese, "
            "or utf-8 if only a few bytes are spoilt"
        )
    return table


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return io.TextIOWrapper(io.BytesIO(data.replace(b"\r\r\n", b"\n")), encoding, errors="replace").read()
    except (LookupError, ValueError):
        raise InputError(f"it cannot be read in the encoding {quoted(encoding)}") from None


def _refuse_other_text_formats(text: str) -> None:
    if _MARKUP_START.match(text[:_MARKUP_SAMPLE_CHARACTERS]):
        raise InputError("it is an HTML or XML page; open it in a spreadsheet and save it as CSV or xlsx")
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise InputError("it holds several variables in Octave's text format; save it again with -v7")
