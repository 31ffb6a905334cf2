"""From a workbook to the cells of one sheet, as text."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...._core.errors import InputError
from .. import limits
from ..layout.grid import HEAD_ROWS
from ..messages import quoted, quoted_list
from ..values.cells import UNSAVED_FORMULA
from .sheet_times import Time, mend_times
from .workbook import Sheet

_NUMBER_OR_DATE = re.compile(r"\s*[-+−]?[.,]?\d[\d\s.,:/eE+-]*")
# One row with a number may be only a date on a cover sheet.
_MIN_DATA_ROWS = 2
_STYLES = b"xl/styles.xml"
# In a sheet's XML: the column and the row of a formula that has no value after it, and whose result is no text.
_FORMULA_ALONE = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


class _Cells(NamedTuple):
    """A sheet's values, from its first row and column that are used. Those are counted from 0."""

    name: str
    start: tuple[int, int]
    rows: Sequence[Sequence[object]]

    @property
    def data_rows(self) -> list[Sequence[object]]:
        """Those among the first that hold a number or a date, as such or as text."""
        head = self.rows[:HEAD_ROWS]
        return [
            row for row in head if any(not isinstance(cell, str) or _NUMBER_OR_DATE.fullmatch(cell) for cell in row)
        ]

    @property
    def names(self) -> list[object]:
        """The last row of words above the data."""
        above = self.rows[: self.rows.index(self.data_rows[0])]
        return next((list(row) for row in reversed(above) if all(row)), [])


def read(data: bytes, asked: str | int | None) -> Sheet:
    """The sheet asked for, or the first visible one with rows of numbers."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = _visible_sheets(book) if asked is None else _matching_sheets(book.sheet_names, asked)[:1]
    if not names:
        known = ", ".join(map(repr, book.sheet_names))
        raise InputError(f"there is no sheet {asked or 'to show'!r}; the sheets are {known}")
    sheets = list(filter(None, (_load(book, name) for name in names)))
    with_data = [sheet for sheet in sheets if len(sheet.data_rows) >= _MIN_DATA_ROWS]
    if not with_data and len(sheets) < len(names):
        raise InputError(
            f"a sheet spans over {limits.MAX_SHEET_CELLS:,} cells; look for a stray cell far from the rest"
        )
    chosen, *others = with_data or [max(sheets, key=lambda candidate: len(candidate.data_rows))]
    alike = [
        other.name
        for other in others
        if len(other.rows[0]) == len(chosen.rows[0]) and other.names in ([], chosen.names)
    ]
    if alike:
        raise InputError(
            f"sheet {quoted(chosen.name)} may go on in {quoted_list(alike)}, with the same columns; set the sheet "
            "option to read one, or put all the rows in one sheet"
        )
    rows = [[_cell_text(value) for value in row] for row in _with_exact_times(chosen, data)]
    _mark_unsaved_formulas(rows, chosen, data)
    return Sheet(chosen.name, chosen.start[0] + 1, rows, [other.name for other in others])


def _with_exact_times(sheet: _Cells, data: bytes) -> Sequence[Sequence[object]]:
    timed = {place for row in sheet.rows[:HEAD_ROWS] for place, cell in enumerate(row) if isinstance(cell, Time)}
    if not timed:
        return sheet.rows
    serials = None
    if _STYLES in data:
        # Only its styles tell an xlsx file's dates from numbers. With that part renamed, the parser gives the numbers.
        unstyled = CalamineWorkbook.from_filelike(io.BytesIO(data.replace(_STYLES, b"xl/unused.xml")))
        serials = unstyled.get_sheet_by_name(sheet.name, load_merged_cells=False).to_python()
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


def _load(book: CalamineWorkbook, name: str) -> _Cells | None:
    """None if it is too large."""
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    if sheet.height * sheet.width > limits.MAX_SHEET_CELLS:
        return None
    return _Cells(name, sheet.start, sheet.to_python()) if sheet.start else _Cells(name, (0, 0), [])


def _mark_unsaved_formulas(rows: list[list[str]], sheet: _Cells, data: bytes) -> None:
    """A script writes a formula without its result, and the parser takes that for an empty cell."""
    if b"xl/workbook.xml" not in data:
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = [
            key
            for entry in entries
            if entry.get("name") == sheet.name
            for label, key in entry.items()
            if label.endswith("}id")
        ]
        relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        (target,) = (
            relation.attrib["Target"].removeprefix("/").removeprefix("xl/")
            for relation in relations
            if relation.get("Id") in keys
        )
        found = _FORMULA_ALONE.findall(archive.read(f"xl/{target}"))
    for letters, number in found:
        row = int(number) - 1 - sheet.start[0]
        column = sum(26**k * (letter - ord("A") + 1) for k, letter in enumerate(letters[::-1])) - 1 - sheet.start[1]
        if 0 <= row < len(rows) and 0 <= column < len(rows[row]) and not rows[row][column]:
            rows[row][column] = UNSAVED_FORMULA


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
