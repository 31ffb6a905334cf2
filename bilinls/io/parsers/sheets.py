"""From a workbook to the cells of one sheet, as text."""

import datetime
import io
import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .protocol import Refusal, Request, SheetReply
from .sheet_times import Time, mend_times

_NUMBER_OR_DATE = re.compile(r"\s*[-+−]?[.,]?\d[\d\s.,:/eE+-]*")
# As many rows as the search for the header reads.
_SAMPLE_ROWS = 1000
# One row with a number may be only a date on a cover sheet.
_MIN_DATA_ROWS = 2
_STYLES = b"xl/styles.xml"


class _Sheet(NamedTuple):
    name: str
    first_row: int
    rows: Sequence[Sequence[object]]


def read_workbook(data: bytes, request: Request) -> bytes:
    """Return a `SheetReply` for the sheet asked for, or for the first visible one with rows of numbers."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    asked = request["sheet"]
    candidates = _visible_sheets(book) if asked is None else _matching_sheets(book.sheet_names, asked)[:1]

    chosen = None
    best_count = -1
    data_sheets: list[str] = []
    passed_over = []
    for name in candidates:
        try:
            sheet = _load_sheet(book, name, request)
        except Refusal as refusal:
            if not data_sheets:
                passed_over.append(str(refusal))
            continue
        # Capped, so that the first sheet with data wins and not the longest.
        count = min(_count_rows_with_numbers(sheet), _MIN_DATA_ROWS)
        if count == _MIN_DATA_ROWS:
            data_sheets.append(name)
        if count > best_count:
            chosen = sheet
            best_count = count
    if passed_over and not data_sheets:
        raise Refusal(passed_over[0])
    if chosen is None:
        known = ", ".join(map(repr, book.sheet_names))
        raise Refusal(f"there is no sheet {asked or 'to show'!r}; the sheets are {known}")

    reply = SheetReply(
        name=chosen.name,
        first_row=chosen.first_row,
        rows=[[_cell_text(value) for value in row] for row in _with_exact_times(chosen, data)],
        other_data_sheets=data_sheets[1:],
        passed_over=passed_over,
    )
    return json.dumps(reply).encode()


def _with_exact_times(sheet: _Sheet, data: bytes) -> Sequence[Sequence[object]]:
    timed = {place for row in sheet.rows[:_SAMPLE_ROWS] for place, cell in enumerate(row) if isinstance(cell, Time)}
    if not timed:
        return sheet.rows
    serials = None
    if _STYLES in data:
        # Only its styles tell an xlsx file's dates from numbers. With that part renamed, the parser gives the numbers.
        unstyled = CalamineWorkbook.from_filelike(io.BytesIO(data.replace(_STYLES, b"xl/unused.xml")))
        serials = unstyled.get_sheet_by_name(sheet.name).to_python()
    columns: list[Sequence[object]] = list(zip(*sheet.rows, strict=True))
    for place in timed:
        columns[place] = mend_times(columns[place], None if serials is None else [row[place] for row in serials])
    return list(zip(*columns, strict=True))


def _visible_sheets(book: CalamineWorkbook) -> list[str]:
    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]


def _matching_sheets(names: list[str], asked: str | int) -> list[str]:
    """Match an integer by position, and a string exactly, or else in any letter case, or else by position."""
    by_position = [name for position, name in enumerate(names, 1) if str(position) == str(asked)]
    if isinstance(asked, int):
        return by_position
    exact = [name for name in names if name == asked]
    in_any_case = [name for name in names if name.strip().casefold() == asked.strip().casefold()]
    return exact or in_any_case or by_position


def _load_sheet(book: CalamineWorkbook, name: str, request: Request) -> _Sheet:
    """Return a sheet's rows from the first that is used."""
    if name in request["oversized_sheets"]:
        raise Refusal(request["oversized_sheets"][name])
    sheet = book.get_sheet_by_name(name)
    max_cells = request["max_cells"]
    if sheet.height * sheet.width > max_cells:
        raise Refusal(f"sheet {name!r} spans over {max_cells:,} cells; look for a stray cell far from the rest")
    if not sheet.start:
        return _Sheet(name, first_row=1, rows=[])
    row_index, _ = sheet.start
    return _Sheet(name, first_row=row_index + 1, rows=sheet.to_python())


def _count_rows_with_numbers(sheet: _Sheet) -> int:
    """Count the early rows that hold a number or a date, as such or as text."""
    count = 0
    for row in sheet.rows[:_SAMPLE_ROWS]:
        if any(not isinstance(value, str) or _NUMBER_OR_DATE.fullmatch(value) for value in row):
            count += 1
    return count


def _cell_text(value: object) -> str:
    """Write a sheet's cell as a text file would hold it."""
    if isinstance(value, float):
        # 1.234 becomes 1234e-3, which is exact and means the same under either decimal mark.
        digits, _, exponent = repr(value).partition("e")
        whole, _, fraction = digits.removesuffix(".0").partition(".")
        power = int(exponent or 0) - len(fraction)
        return f"{whole}{fraction}e{power}" if power else whole + fraction
    if isinstance(value, datetime.timedelta):
        sign, value = "-" * (value.days < 0), abs(value)
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        hours, minutes = divmod(minutes, 60)
        return f"{sign}{hours}:{minutes:02}:{seconds:02}.{value.microseconds:06}"
    # NUL is reserved for joining the cells of a column.
    return str(value).replace("\0", " ")
