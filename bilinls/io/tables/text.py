"""Bytes to rows of cells: the encoding and the separator of a text table."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from ..._core.errors import InputError
from . import limits
from .cells import DATE, Kind, kind
from .layout import HEAD_ROWS, Row, Words, is_comment
from .messages import one_line, quoted

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}
ASSUMED_ENCODINGS = ("cp1252", "latin-1")
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNSPLIT = re.compile(r"[,;|\t] ?[-+.]?\d|\d ?[,;|\t]|\d +[-+.]?\d")
_WORD = re.compile(rf'"([^"]*)"|((?:{DATE}) \d\d?:\d\S*(?: [AP]M\b)?|\S+)', re.IGNORECASE)


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, with every line ending in a newline character, and the name of its encoding."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = encoding or marked or _wide_encoding(data[:4096])
    for name in (known,) if known else ("utf-8", *ASSUMED_ENCODINGS):
        try:
            text = data.decode(name)
            break
        except UnicodeError as error:
            if known:
                raise InputError(f"not text in {name} ({one_line(error)}); set the encoding option") from None
        except (LookupError, ValueError):
            raise InputError(f"{quoted(name)} is not a known text encoding") from None
    # Loggers pad their last block with NULs, and DOS ends a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if re.search(r"[\x01-\x08\x0e-\x1a]", text[:4096]):
        raise InputError("not a text table, workbook, .mat or .npz file: it holds binary data")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"row {row} holds a NUL character: the file is binary, damaged or in another encoding")
    return text, name


def _wide_encoding(start: bytes) -> str | None:
    """Know UTF-16 and UTF-32 without a byte-order mark by where the zero bytes of ASCII fall."""
    zero = "".join("0" if 2 * start[i::4].count(0) > len(start[i::4]) else "x" for i in range(4))
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(zero)


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines a block at a time, so that a large file is never held twice."""
    start = 0
    while start < len(text):
        end = len(text)
        if end - start > limits.MAX_LINE_CHARACTERS:
            end = text.rfind("\n", start, start + limits.MAX_LINE_CHARACTERS) + 1
        if not end:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"row {line} is longer than {limits.MAX_LINE_CHARACTERS:,} characters")
        yield from io.StringIO(text[start:end])
        start = end


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield each row's line number and cells. A space as the separator means any run of white space."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            cells = [a or b for a, b in _WORD.findall(line)] if '"' in line or ":" in line else line.split()
            if cells and cells[0][:1].isalpha() and '"' not in line:
                cells = Words(cells)
                cells.phrases = re.split(r"\s{2,}|\t", line.strip())
            yield number, cells
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_holds_rows(cell, separator) for cell in cells):
                raise InputError(f"row {number} opens a quotation mark that swallows the rows below it")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"row {number} has an overlong cell or a quotation mark that is not closed") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Tell lines of data inside a quoted cell from a note or a name that runs over several lines."""
    rows = (line.split(separator) for line in cell.split("\n")[1:])
    return any(len(row) > 1 and Kind.VALUE in map(kind, row) for row in rows)


def find_separator(text: str, decimal: str | None) -> str:
    """Choose the separator that leaves the fewest numbers stuck together."""
    lines = list(islice((line for line in lines_of(text) if line.strip()), HEAD_ROWS))
    lines = [line for line in lines if not is_comment(line)]
    # Titles may hold any punctuation, so the later lines decide.
    sample = [line[:2000] for line in lines[len(lines) // 2 :] if re.search(r"\d", line)][:50] or lines[-1:]
    scores = {s: _score(sample, s) for s in SEPARATOR_NAMES if s == " " or any(s in line for line in sample)}
    best = max(scores.values())
    separator = next(s for s, score in scores.items() if score >= 0.9 * best)
    if separator == "," and _is_one_column(lines, sample, decimal):
        return ";"
    if separator == "\t" and _is_aligned_by_tabs(lines):
        return " "
    if separator == " " and all(len(cells) == 1 for _, cells in split_rows(sample, " ")):
        # One column: a name or a bad cell with a space in it must stay whole.
        return next((s for s in ",;|" if any(s in line for line in lines[:1]) and s not in sample[0]), "\t")
    return separator


def _score(lines: list[str], separator: str) -> float:
    cells = [cell for line in lines for _, row in split_rows([line[:2000]], separator) for cell in row]
    values = sum(kind(cell) is Kind.VALUE for cell in cells)
    stuck = sum(kind(cell) is not Kind.VALUE and bool(_UNSPLIT.search(cell)) for cell in cells)
    if separator == ",":
        # Those who group thousands with spaces write decimal commas, so "1 100,5" is not 1100 and 5.
        stuck += sum(bool(re.fullmatch(r"[-+]?[\d.]+( [\d.]+)+", cell)) for cell in cells)
    return values / (values + stuck) if values else 0.0


def _is_one_column(lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    shape = re.compile(r"\s*[-+−]?(?:\d+|\d{1,3}(?:[.\xa0\u202f]\d{3})+)(?:,\d+(?:[eE][-+]?\d+)?)?\s*")
    if not all(shape.fullmatch(line) or "," not in line for line in sample) or decimal == ".":
        return False
    above = [line for line in lines if not shape.fullmatch(line)]
    if decimal == "," or any(re.search(r",0\d", line) for line in sample if not above):
        return True
    if above:
        return not any("," in line for line in above)
    if any("." in line for line in sample):
        return False
    raise InputError(
        f"{quoted(sample[0].strip())} may be two numbers or one with a decimal comma; "
        "set the delimiter option or the decimal option to ','"
    )


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Tell tabs that are repeated to line up columns from tabs around empty cells."""
    rows = [line.rstrip("\n").split("\t") for line in lines if "\t" in line.strip()]
    filled = {sum(bool(cell.strip()) for cell in row) for row in rows}
    places = {tuple(j for j, cell in enumerate(row) if cell.strip()) for row in rows}
    return len(filled) == 1 and len(places) > 1 and len({len(row) for row in rows}) > 1
