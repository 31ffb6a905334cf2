"""From a grid to a table: the steps that text files and sheets share."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise, zip_longest

from ...._core.errors import InputError
from ...._core.names import as_text
from ...._core.report import format_count
from ....logs.time_names import unit_of
from .. import limits
from ..assembly import assemble
from ..layout.body import data_rows, leave_out_as_cut
from ..layout.grid import HEAD_ROWS, Grid, Row, filled_width, resized
from ..layout.layout import Layout, find_layout
from ..table import Table
from ..time.stated_step import find_stated_step, stated_time
from ..values.columns import Column, distinct_names
from ..values.numeric import MARK_NAMES, DecimalConvention, count_proven_marks, may_group_with_points
from ..values.text_column import JOINER, TextColumn
from .captures import Labelled

# Ends the head of a very wide table early, since the head is held as one string for each cell.
_MAX_HEAD_CELLS = 500_000

# Small blocks stay in the cache and spare the garbage collector. A wide table still needs enough rows in a block
# to repay the string that is made for each of its columns.
_BLOCK_CELLS = 2000
_MIN_BLOCK_ROWS = 50

# Settings that stand beside the data, as Tektronix writes them, end within this many rows.
_SETTINGS_BESIDE = 30
# So many cells with one number of decimals show that the writer keeps to it.
_ALIKE_CELLS = 40

# The columns share one budget for the search for the decimal mark, but each gets room for several cells.
_DECIMAL_SAMPLE_CHARACTERS = 200_000
_MIN_DECIMAL_SAMPLE_CHARACTERS = 200
_DATE_WITH_POINTS = re.compile(r"\s*\d\d?\.\d\d?\.\d\d")


def build_table(grid: Grid, header: int | None, decimal: str | None) -> Table:
    """Find the header, check every row's width and gather the columns. The options are those of `read_table`."""
    head = _read_head(grid.rows, header or 0)
    layout = find_layout(grid, head, header)
    limits.check_shape(grid.height, max(layout.profile.width, len(layout.names)))

    data_in_head = ((number, cells) for number, cells in head if number >= layout.first_data_row)
    skipped: Counter[str] = Counter()
    filled = [number for number, cells in head if filled_width(cells) and number >= layout.first_data_row]
    is_double_spaced = len(filled) > 2 and all(later == earlier + 2 for earlier, later in pairwise(filled))
    rows = data_rows(chain(data_in_head, grid.rows), layout, grid, skipped, is_double_spaced=is_double_spaced)
    row_numbers, texts = _transpose(rows)
    if not row_numbers:
        raise InputError("no rows of numbers were found")
    _drop_trailing_empty_columns(texts, layout)
    if grid.is_unfinished and row_numbers[-1] == grid.height and _ends_in_a_cut_number(texts[-1]):
        leave_out_as_cut(grid.file, row_numbers[-1], skipped)
        row_numbers, texts = row_numbers[:-1], [text.rpartition(JOINER)[0] for text in texts]

    convention = DecimalConvention(decimal, given=True) if decimal else _find_convention(texts, grid.separator)
    names = [_column_name(cell) for cell in resized(layout.names, len(texts))]
    unit_cells = resized(layout.units, len(texts))
    units = [unit_of(as_text(name), cell) for name, cell in zip(names, unit_cells, strict=True)]
    columns = tuple(
        TextColumn(grid.file, name, unit, row_numbers, text, convention)
        for name, unit, text in zip(distinct_names(names), units, texts, strict=True)
    )

    facts: tuple[str, ...] = (*grid.facts, *_describe(layout, convention, skipped))
    settings_end = layout.first_data_row + _SETTINGS_BESIDE * layout.profile.starts_empty
    stated = find_stated_step([row for row in head if row[0] < settings_end], convention, grid.separator)
    if stated is not None:
        facts += (f"a stated sample time of {stated.dt:g}",)
    time = stated_time(columns, stated) or _monitor_time(columns[0], grid.stamps)
    return assemble(columns, facts, hint=_wrong_name_hint(grid, layout), stated_time=time)


def labelled_table(file: str, labelled: Labelled, facts: list[str], stamps: list[str] | None) -> Table:
    """Of a capture in which each value has its label."""
    columns = [
        TextColumn(file, name, unit_of(name, ""), labelled.row_numbers, JOINER.join(cells), DecimalConvention("."))
        for name, cells in zip(distinct_names(labelled.names), labelled.cells, strict=True)
    ]
    return assemble(columns, facts + labelled.facts, stated_time=_monitor_time(columns[0], stamps))


def _monitor_time(first: Column, stamps: list[str] | None) -> Column | None:
    if stamps is None:
        return None
    text = JOINER.join(stamps[number - 1] for number in first.row_numbers)
    title = "the serial monitor's stamps"
    return TextColumn(first.file, "time", "", first.row_numbers, text, DecimalConvention("."), description=title)


def _ends_in_a_cut_number(text: str) -> bool:
    """Whether the last cell has fewer decimals than those before it, which all have the same."""
    *before, last = (len(cell.strip().partition(".")[2]) for cell in text[-2000:].split(JOINER)[-_ALIKE_CELLS - 1 :])
    is_number = re.fullmatch(r"\s*[-+]?[\d.]*", text.rpartition(JOINER)[2]) and not text.endswith(JOINER)
    is_alike = len(before) == _ALIKE_CELLS and len(set(before)) == 1 and last < before[0]
    # A writer that drops trailing zeros may also give a run of equal lengths, but never a zero at the end.
    return bool(is_number and is_alike and re.search(rf"\.\d{{{before[0] - 1}}}0{JOINER}", text[-2000:]))


def _read_head(rows: Iterator[Row], header: int) -> list[Row]:
    """Take the first rows from `rows`, up to `HEAD_ROWS` of them below row `header`."""
    head: list[Row] = []
    rows_below_header = 0
    cell_count = 0
    for number, cells in rows:
        limits.check(len(cells), limits.MAX_COLUMNS, f"cells in row {number}")
        # Blank rows matter only where they may lie among the data.
        if filled_width(cells) or rows_below_header:
            head.append((number, cells))
            cell_count += len(cells)
            if number > header:
                rows_below_header += 1
        if rows_below_header >= HEAD_ROWS or cell_count > _MAX_HEAD_CELLS:
            break
    if not head:
        raise InputError("it holds only blank rows")
    return head


def _transpose(rows: Iterator[Row]) -> tuple[Sequence[int], list[str]]:
    """Return the rows' numbers, and each column's cells joined by `JOINER`."""
    row_numbers = array("q")
    blocks = []
    block_rows = 1  # until the first row has shown the width
    while block := list(islice(rows, block_rows)):
        numbers, cells_by_row = zip(*block, strict=True)
        row_numbers.extend(numbers)
        block_columns = [JOINER.join(column) for column in zip(*cells_by_row, strict=True)]
        blocks.append(block_columns)
        block_rows = max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // len(block_columns))
    return row_numbers, [JOINER.join(parts) for parts in zip_longest(*blocks)]


def _drop_trailing_empty_columns(texts: list[str], layout: Layout) -> None:
    """Remove the columns with neither a name nor a value, which separators at the ends of the lines leave."""
    min_columns = max(1, filled_width(layout.names))
    while len(texts) > min_columns and not texts[-1].strip(JOINER + " \t"):
        texts.pop()


def _find_convention(texts: list[str], separator: str | None) -> DecimalConvention:
    """Find the decimal mark that the file's cells prove, from a sample of each column."""
    proven: Counter[str] = Counter()
    sample_length = max(_MIN_DECIMAL_SAMPLE_CHARACTERS, _DECIMAL_SAMPLE_CHARACTERS // len(texts))
    for text in texts:
        for mark in MARK_NAMES:
            if mark in text:
                proven += count_proven_marks(_cells_from(text, text.index(mark), sample_length))
    if len(proven) == 1:
        (mark,) = proven
        return DecimalConvention(mark)
    # Semicolons suggest a decimal comma, and text in a sheet may follow any custom. Elsewhere 1.234 has a point.
    point_is_customary = separator not in (";", None)
    if proven or not point_is_customary or any("," in text for text in texts):
        return DecimalConvention(None)
    # Whoever writes dates with points may group thousands with them too, but would not separate cells by commas.
    may_group = any(_DATE_WITH_POINTS.match(text) or may_group_with_points(text.split(JOINER)) for text in texts)
    return DecimalConvention(None if may_group and separator != "," else ".")


def _cells_from(text: str, position: int, length: int) -> list[str]:
    """Return the whole cells in `length` characters of a column, from the cell that holds `position`."""
    start = text.rfind(JOINER, 0, position) + 1
    end = start + length
    cells = text[start:end].split(JOINER)
    return cells if end >= len(text) else cells[:-1]


def _column_name(cell: str) -> str:
    # The apostrophe is the one that write_csv adds to keep a name from being taken for a formula.
    name = re.sub(r"^'(?=\s*[-=+@])", "", cell)
    return name.replace("\n", " ").strip()


def _rows_skipped_above(layout: Layout) -> int:
    """Count the rows above the data that are neither the names nor the units."""
    count = layout.first_data_row - 1
    if layout.names:
        count -= 1
    if layout.units:
        count -= 1
    return count


def _describe(layout: Layout, convention: DecimalConvention, skipped: Counter[str]) -> list[str]:
    """Say how the grid was read, in phrases for `Table.describe`."""
    facts = [
        f"decimal {MARK_NAMES[convention.mark]}" if convention.mark else "no evident decimal mark",
        f"header in row {layout.header_row}" if layout.names else "no header",
    ]
    if layout.units:
        facts.append("a row of units")
    skipped_above = _rows_skipped_above(layout)
    if skipped_above > 0:
        facts.append(f"{format_count(skipped_above, 'row')} skipped above the data")
    facts += [f"{format_count(count, what)} skipped" for what, count in skipped.items() if count]
    return facts


def _wrong_name_hint(grid: Grid, layout: Layout) -> str:
    """Suggest why a name that the user expects may not be among the columns."""
    hints = []
    if grid.hint:
        hints.append(grid.hint)
    if _rows_skipped_above(layout) > 0:
        hints.append("if the names are in another row, set the header option")
    return "; ".join(hints)
