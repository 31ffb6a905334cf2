"""From the bytes of a workbook to the grid of one sheet."""

from typing import NamedTuple

from ...._core.errors import InputError, warn
from ..layout.grid import Grid
from ..messages import quoted, quoted_list
from .archives import ZIP_SIGNATURE, open_zip
from .isolation import isolated

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """Its rows begin with the first that is used. `others` names the other sheets that have numbers."""

    name: str
    first_row: int
    rows: list[list[str]]
    others: list[str]


def may_be_workbook(data: bytes) -> bool:
    """Tell whether a file begins as a workbook does. All but the old .xls are zip archives."""
    return data.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE))


def sheet_grid(data: bytes, file: str, asked: str | int | None) -> Grid:
    """Read the sheet that was asked for, or else the first with rows of numbers."""
    # Excel keeps its parts under xl/, and OpenDocument in content.xml.
    parts = open_zip(data).namelist() if data.startswith(ZIP_SIGNATURE) else ["xl/"]
    if not any(name.lower().startswith("xl/") or name == "content.xml" for name in parts):
        raise InputError("it is a zip archive but not a workbook or .npz file; unpack it first")
    sheet: Sheet = isolated("workbook", "sheets:read", data, asked)
    name = quoted(sheet.name)
    if sheet.others:
        warn(f"{file}: sheet {name} is read, but {quoted_list(sheet.others)} has other numbers; set the sheet option")
    return Grid(file, enumerate(sheet.rows, sheet.first_row), len(sheet.rows), ("workbook", f"sheet {name}"))
