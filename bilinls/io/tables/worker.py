"""The child process that runs the compiled parsers of workbooks and MATLAB files.

On damaged bytes those parsers can abort or fault, which no ``except`` catches. This script takes a `Request` as
its argument and the file on standard input. It replies on standard output, or exits with `EXIT_REFUSED` and the
reason there. It imports nothing from the package, so that it starts quickly.
"""

import contextlib
import datetime
import io
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

EXIT_REFUSED = 3  # Python itself exits with 1 or 2
NUMERIC_KINDS = "biufc"  # of NumPy dtypes: boolean, signed, unsigned, real and complex

_NUMBER_OR_DATE = re.compile(r"\s*[-+−]?[.,]?\d[\d\s.,:/eE+-]*")
# As many rows as the search for the header reads.
_SAMPLE_ROWS = 1000
# One row with a number may be only a date on a cover sheet.
_MIN_DATA_ROWS = 2
# Bounds the recursion into structs within structs.
_MAX_STRUCT_DEPTH = 8

Format = Literal["workbook", "MATLAB file"]


class Request(TypedDict):
    """What to parse, and within what limits."""

    format: Format
    max_memory: int  # in bytes, beyond what the process has once its libraries are loaded
    max_cells: int
    sheet: str | int | None


class SheetReply(TypedDict):
    """The reply for a workbook, sent as JSON."""

    name: str
    first_row: int  # the sheet's own number for the first of `rows`
    rows: list[list[str]]
    other_data_sheets: list[str]


class MatlabIndex(TypedDict):
    """The first line of the reply for a MATLAB file, sent as JSON. Each numeric array follows in the .npy format."""

    numeric: list[str]
    non_numeric: list[str]


class Refusal(Exception):
    """A reason, fit for the user, why the file is not read."""


class _Sheet(NamedTuple):
    name: str
    first_row: int
    rows: Sequence[Sequence[object]]


def _limit_memory(extra: int) -> None:
    """Let the process grow by `extra` bytes at most, on systems that say how large it is."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError), open("/proc/self/statm") as status:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            pages_in_use = int(status.read().split()[0])
            limit = pages_in_use * resource.getpagesize() + extra
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _read_workbook(data: bytes, request: Request) -> bytes:
    """Return a `SheetReply` for the sheet asked for, or for the first visible one with rows of numbers."""
    from python_calamine import CalamineWorkbook

    _limit_memory(request["max_memory"])
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    asked = request["sheet"]
    candidates = _visible_sheets(book) if asked is None else _matching_sheets(book.sheet_names, asked)[:1]

    chosen = None
    best_count = -1
    data_sheets = []
    for name in candidates:
        sheet = _load_sheet(book, name, request["max_cells"])
        # Capped, so that the first sheet with data wins and not the longest.
        count = min(_count_rows_with_numbers(sheet), _MIN_DATA_ROWS)
        if count == _MIN_DATA_ROWS:
            data_sheets.append(name)
        if count > best_count:
            chosen = sheet
            best_count = count
    if chosen is None:
        known = ", ".join(map(repr, book.sheet_names))
        raise Refusal(f"there is no sheet {asked or 'to show'!r}; the sheets are {known}")

    rows = [[_cell_text(value) for value in row] for row in chosen.rows]
    reply = SheetReply(name=chosen.name, first_row=chosen.first_row, rows=rows, other_data_sheets=data_sheets[1:])
    return json.dumps(reply).encode()


def _visible_sheets(book: "CalamineWorkbook") -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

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


def _load_sheet(book: "CalamineWorkbook", name: str, max_cells: int) -> _Sheet:
    """Return a sheet's rows from the first that is used."""
    sheet = book.get_sheet_by_name(name)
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
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours}:{minutes:02}:{seconds:02}.{value.microseconds:06}"
    # NUL is reserved for joining the cells of a column.
    return str(value).replace("\0", " ")


def _read_matlab(data: bytes, request: Request) -> bytes:
    """Return a line with a `MatlabIndex`, then each numeric array in the .npy format."""
    import numpy as np
    import scipy.io
    import scipy.sparse

    _limit_memory(request["max_memory"])
    # whosmat fails on MATLAB objects, which loadmat passes over.
    with contextlib.suppress(TypeError):
        claimed_cells = sum(_cell_count(shape) for _, shape, _ in scipy.io.whosmat(io.BytesIO(data)))
        _check_cell_count(claimed_cells, request["max_cells"])
    loaded = scipy.io.loadmat(io.BytesIO(data))
    # loadmat adds entries of its own, such as __header__.
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}

    index = MatlabIndex(numeric=[], non_numeric=[])
    arrays = io.BytesIO()
    cell_count = 0
    for name, value in _flatten_structs(variables):
        if not hasattr(value, "dtype") or value.dtype.kind not in NUMERIC_KINDS:
            index["non_numeric"].append(name)
            continue
        cell_count += _cell_count(value.shape)
        _check_cell_count(cell_count, request["max_cells"])
        if scipy.sparse.issparse(value):
            value = value.tocsc()
            value.check_format()
            value = value.toarray()
        if value.dtype.kind in "iu" and value.dtype.itemsize < 8:
            # MATLAB stores whole doubles as small integers, in which arithmetic would wrap around.
            # loadmat's mat_dtype undoes that, but it also drops imaginary parts.
            value = value.astype(np.float64)
        index["numeric"].append(name)
        np.save(arrays, value, allow_pickle=False)
    return json.dumps(index).encode() + b"\n" + arrays.getvalue()


def _flatten_structs(variables: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield what loadmat gave, with each single struct replaced by its fields under dotted names."""
    for name, value in variables.items():
        field_names = value.dtype.names if hasattr(value, "dtype") else None
        is_object = type(value).__name__ == "MatlabOpaque"
        if field_names and value.size == 1 and not is_object and depth < _MAX_STRUCT_DEPTH:
            fields = {f"{name}.{field}": value.flat[0][field] for field in field_names}
            yield from _flatten_structs(fields, depth + 1)
        else:
            yield name, value


def _cell_count(shape: Sequence[int]) -> int:
    # Python's integers cannot overflow, as NumPy's would on a falsely claimed shape.
    return math.prod(map(int, shape))


def _check_cell_count(count: int, max_cells: int) -> None:
    if count > max_cells:
        raise Refusal(f"its arrays claim more than the limit of {max_cells:,} cells")


def main() -> int:
    """Serve one request."""
    request: Request = json.loads(sys.argv[1])
    read = _read_workbook if request["format"] == "workbook" else _read_matlab
    warnings.simplefilter("ignore")
    try:
        sys.stdout.buffer.write(read(sys.stdin.buffer.read(), request))
    except Refusal as refusal:
        sys.stdout.buffer.write(str(refusal).encode(errors="replace"))
        return EXIT_REFUSED
    return 0


if __name__ == "__main__":
    sys.exit(main())
