"""Rows of cells to a table: the path that text files and sheets share."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from ..._core.errors import InputError, warn
from ..._core.report import format_count
from . import limits
from .cells import Kind, kind
from .columns import JOINER, TextColumn, distinct_names
from .layout import HEAD_ROWS, Layout, Row, extent, find_layout, is_comment_row
from .messages import quoted
from .numeric import MARK_NAMES, Convention, proven_marks
from .table import Table

_BLOCK_CELLS = 2000
_HEAD_CELLS = 500_000
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|min|max|std|count):?", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, and what is known of their source."""

    file: str
    rows: Iterator[Row]
    height: int
    facts: tuple[str, ...]
    separator: str | None = None
    hint: str = ""


def build_table(grid: Grid, header: int | None, decimal: str | None) -> Table:
    """Find the header, check every row's width and gather the columns."""
    head = _head(grid.rows, header or 0)
    layout = find_layout([row for row in head if extent(row[1])], header, grid.separator == " ", grid.file)
    limits.check_shape(grid.height, max(layout.profile.fields, len(layout.names)))
    skipped: Counter[str] = Counter()
    rows = (row for row in head if row[0] >= layout.first_row)
    numbers, texts = _gather(_data_rows(chain(rows, grid.rows), layout, grid, skipped))
    if not numbers:
        raise InputError("no rows of numbers were found")
    # Separators at the ends of the lines leave columns with neither a name nor a value.
    while len(texts) > max(1, extent(layout.names)) and not texts[-1].strip(JOINER + " \t"):
        texts.pop()
    labels = [_label(cell) for cell in _padded(layout.names, len(texts))]
    units = [_unit(*pair) for pair in zip(labels, _padded(layout.units, len(texts)), strict=True)]
    convention = Convention(decimal, stated=True) if decimal else _convention(texts, grid.separator)
    columns = tuple(
        TextColumn(grid.file, name, unit, numbers, text, convention)
        for name, unit, text in zip(distinct_names(labels), units, texts, strict=True)
    )
    above = layout.first_row - 1 - bool(layout.names) - bool(layout.units)
    facts = [
        *grid.facts,
        f"decimal {MARK_NAMES[convention.mark]}" if convention.mark else "no evident decimal mark",
        f"header in row {layout.header_row}" if layout.names else "no header",
        *(["a row of units"] if layout.units else []),
        *([f"{format_count(above, 'row')} skipped above the data"] if above > 0 else []),
        *(f"{format_count(count, what)} skipped" for what, count in skipped.items() if count),
    ]
    if len(columns) == 1 and skipped["blank row"]:
        blank = format_count(skipped["blank row"], "blank row")
        warn(f"{grid.file}: {blank} skipped in the only column; if a value is missing there, write NaN")
    hints = [grid.hint, "if the names are in another row, set the header option" if above > 0 else ""]
    return Table(grid.file, columns, tuple(facts), _hint="; ".join(filter(None, hints)))


def _head(rows: Iterator[Row], header: int) -> list[Row]:
    head, filled, cells = [], 0, 0
    for row in rows:
        limits.check(len(row[1]), limits.MAX_COLUMNS, f"cells in row {row[0]}")
        if extent(row[1]) or filled:
            head.append(row)
            filled += row[0] > header
            cells += len(row[1])
        if filled >= HEAD_ROWS or cells > _HEAD_CELLS:
            break
    if not head:
        raise InputError("it holds only blank rows")
    return head


def _data_rows(rows: Iterator[Row], layout: Layout, grid: Grid, skipped: Counter[str]) -> Iterator[Row]:
    """Yield the rows of data at one width, and count the others in `skipped`."""
    profile, spaced = layout.profile, grid.separator == " "
    width = max(profile.fields, extent(layout.names))
    named = extent(layout.names) if len(layout.names) < profile.fields else width
    # A row may leave off its last cells only if they are usually empty, and unnamed or usually left off.
    needed = width if spaced else max(profile.filled, min(profile.fields, extent(layout.names)))
    labelled = 0 not in profile.numeric
    closing: list[Row] = []
    blanks = 0
    # Few rows begin with anything but a digit, and only those need a closer look.
    plain_starts = frozenset() if labelled else frozenset("0123456789-+.")

    def fitted(number: int, cells: list[str]) -> Row:
        used = extent(cells)
        long = len(cells) > max(profile.fields, len(layout.names)) and used > profile.filled
        if len(cells) < needed or long or used > (named or width):
            raise InputError(
                f"row {number} has {format_count(len(cells), 'cell')} where the table has {named or width}, "
                "so its values cannot be matched to columns"
            )
        return number, _padded(cells, width)

    for row in rows:
        cells = row[1]
        usual = len(cells) == profile.fields == width and named in (0, width)
        if usual and not (blanks or closing) and cells[0].lstrip()[:1] in plain_starts:
            yield row
        elif not extent(cells):
            blanks += 1
        elif is_comment_row(cells, spaced) and not (labelled and usual and width > 1):
            skipped["comment row"] += 1
        elif _may_close(cells, layout, spaced) and len(closing) < HEAD_ROWS:
            closing.append(row)
        else:
            # More data follow, so the rows held back were not the end of the table.
            yield from (fitted(*held) for held in (*closing, row))
            skipped["blank row"] += blanks
            closing, blanks = [], 0
    skipped["closing row"] += len(closing)
    for number, cells in closing:
        if Kind.VALUE in map(kind, cells):
            label = quoted(next(cell for cell in cells if cell.strip()))
            warn(f"{grid.file}: row {number} begins with {label} and is left out as a summary, not data")


def _may_close(cells: list[str], layout: Layout, spaced: bool) -> bool:
    """Tell whether a row would be a total or a remark if no data followed it."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if kind(filled[0]) is not Kind.TEXT:
        return False
    if _SUMMARY.fullmatch(filled[0]):
        return True
    narrow = len(cells) != layout.profile.fields if spaced else extent(cells) == 1 < layout.profile.filled
    return narrow and Kind.VALUE not in map(kind, filled)


def _gather(rows: Iterator[Row]) -> tuple["array[int]", list[str]]:
    """Turn rows into columns in small blocks, which stay in the cache and spare the garbage collector."""
    numbers, blocks, size = array("q"), [], 1
    while block := list(islice(rows, size)):
        block_numbers, cells = zip(*block, strict=True)
        numbers.extend(block_numbers)
        blocks.append([JOINER.join(column) for column in zip(*cells, strict=True)])
        size = max(50, _BLOCK_CELLS // len(cells[0]))
    return numbers, [JOINER.join(parts) for parts in zip_longest(*blocks)]


def _convention(texts: list[str], separator: str | None) -> Convention:
    """Find the decimal mark that the file's cells prove, from a sample of each column."""
    proven: Counter[str] = Counter()
    share = max(200, 200_000 // len(texts))
    for text in texts:
        for at in {text.find("."), text.find(",")} - {-1}:
            start = text.rfind(JOINER, 0, at) + 1
            cells = text[start : start + share].split(JOINER)
            proven += proven_marks(cells if start + share >= len(text) else cells[:-1])
    if len(proven) == 1:
        return Convention(next(iter(proven)))
    # Semicolons suggest a decimal comma, and text in a sheet may follow any custom. Elsewhere 1.234 is plain.
    plain = separator not in (";", None)
    return Convention("." if plain and not proven and not any("," in text for text in texts) else None)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _label(cell: str) -> str:
    # The apostrophe is the one that write_csv adds to keep a name from being taken for a formula.
    return " ".join(re.sub(r"^'(?=\s*[-=+@])", "", cell).split("\n")).strip()


def _unit(name: str, cell: str) -> str:
    bracketed = re.search(r"[(\[]([^()\[\]]*)[)\]]$", cell.strip() or name)
    return bracketed[1].strip() if bracketed else cell.strip()
