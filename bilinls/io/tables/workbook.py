"""From the bytes of a workbook to the grid of one sheet."""

import json
import re
import zipfile

from ..._core.errors import InputError, warn
from . import limits
from .grid import Grid
from .launcher import run_worker
from .messages import quoted, quoted_list
from .unpacking import ZIP_SIGNATURE, open_zip, report_as_damaged, unpacked_zip_size
from .worker import SheetReply

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_SHEET_MEMBER = re.compile(r"worksheets/[^/]*\.xml$")
# A cell's address in the XML of a sheet, as in <c r="B12">: its column letters and its row.
_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,7})([0-9]{1,12})["']""")
# A sheet is scanned in blocks to bound the memory. They overlap by more than the longest address, to miss none.
_BLOCK_BYTES = 2**20
_OVERLAP_BYTES = 32


def may_be_workbook(data: bytes) -> bool:
    """Tell whether a file begins as a workbook does. All but the old .xls are zip archives."""
    return data.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE))


def sheet_grid(data: bytes, file: str, sheet: str | int | None) -> Grid:
    """Read the sheet that was asked for, or else the first with rows of numbers."""
    unpacked_size = len(data)
    if data.startswith(ZIP_SIGNATURE):
        archive = open_zip(data)
        _check_zipped_workbook(archive)
        unpacked_size = unpacked_zip_size(archive)
    if sheet is not None and not isinstance(sheet, str):
        sheet = int(sheet)  # JSON takes no NumPy integer
    output = run_worker("workbook", data, unpacked_size, max_cells=limits.MAX_SHEET_CELLS, sheet=sheet)
    reply: SheetReply = json.loads(output)

    name = quoted(reply["name"])
    if reply["other_data_sheets"]:
        others = quoted_list(reply["other_data_sheets"])
        warn(f"{file}: sheet {name} is read, but there are numbers in {others} too; set the sheet option")
    rows = enumerate(reply["rows"], reply["first_row"])
    return Grid(file, rows, height=len(reply["rows"]), facts=("workbook", f"sheet {name}"))


def _check_zipped_workbook(archive: zipfile.ZipFile) -> None:
    # Excel keeps its parts under xl/, and OpenDocument in content.xml.
    if not any(name.lower().startswith("xl/") or name == "content.xml" for name in archive.namelist()):
        raise InputError("it is a zip archive but not a workbook or .npz file; unpack it first")
    for member in archive.infolist():
        if _SHEET_MEMBER.search(member.filename):
            _check_sheet_size(archive, member)


def _check_sheet_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuse an xlsx sheet whose cells span too large a rectangle, since the parser allocates all of it."""
    last_row = 0
    columns = {b"A"}
    overlap = b""
    with report_as_damaged("workbook"), archive.open(member) as stream:
        while block := stream.read(_BLOCK_BYTES):
            addresses = _CELL_ADDRESS.findall(overlap + block)
            if addresses:
                last_row = max(last_row, max(int(row) for _, row in addresses))
                columns.add(max({letters for letters, _ in addresses}, key=_column_number))
            overlap = block[-_OVERLAP_BYTES:]
    last_column = max(columns, key=_column_number)
    if last_row * _column_number(last_column) > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"a sheet reaches to cell {last_column.decode()}{last_row}, which is over {limits.MAX_SHEET_CELLS:,} "
            "cells; look for a stray cell far from the rest"
        )


def _column_number(letters: bytes) -> int:
    """Convert a column's letters to its number: A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number
