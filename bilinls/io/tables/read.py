"""The entry points: check the options, tell the format from the bytes, and hand over to its reader."""

import json
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.errors import InputError, warn
from ..._core.report import format_list
from . import limits
from .arrays import Archive, array_table, read_matlab, read_npy, read_npz
from .grid import Grid, build_table
from .messages import one_line, quoted
from .table import Table
from .text import ASSUMED_ENCODINGS, SEPARATOR_NAMES, decode, find_separator, lines_of, split_rows
from .unpacking import check_sheets, open_zip, run_worker, unpacked_size

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPELLED = {name: s for s, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "space": " ", "point": "."}
_FOREIGN = {
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\x89HDF": "an HDF5 file, which is not read; save it as CSV, .npz or a -v7 .mat file",
    b"%PDF-": "a PDF document, not a table",
    b"PAR1\x15": "a Parquet file, which is not read; save it as CSV",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> Table:
    """Read a table from a text file, a workbook, or a MATLAB or NumPy file.

    The format is told from the content. Each option is found from the file unless it is given.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. By default, the first with rows of numbers.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    delimiter : str, optional
        The character between cells, or "tab", or "space" for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    header : int, optional
        The row of the column names, counted from 1 as in the file, or 0 if there is none.

    Returns
    -------
    Table
        The columns. A bad cell is reported only when its column is asked for.

    Raises
    ------
    InputError
        If the file cannot be read, is over a limit, or can be understood in two ways.
    """
    delimiter, decimal = _SPELLED.get(delimiter or "", delimiter), _SPELLED.get(decimal or "", decimal)
    if delimiter is not None and (len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0'):
        raise InputError(f"the delimiter must be a punctuation mark, 'tab' or 'space', not {delimiter!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    if header is not None and (isinstance(header, bool) or not isinstance(header, int) or header < 0):
        raise InputError(f"the header must be a row number from 1, or 0 for none, not {header!r}")
    with _named(path) as file:
        data = _read_bytes(path)
        archive = _read_archive(data, file)
        if archive is None and data.startswith((_ZIP, _XLS)):
            return build_table(_sheet_grid(data, file, sheet), header, decimal)
        if sheet is not None:
            raise InputError("a sheet was asked for, but this is not a workbook")
        if archive is not None:
            return array_table(file, archive)
        return build_table(_text_grid(data, file, encoding, delimiter, decimal), header, decimal)


def read_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Read the numeric arrays of a .npz, .npy or .mat file. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    dict of str to ndarray
        The arrays with their stored shapes. A struct's fields are named "struct.field", a sparse matrix is
        made dense, and MATLAB's small integer types become float64. Text, cells and objects are left out.

    Raises
    ------
    InputError
        If the file cannot be read, is over a limit, or holds no numeric array.
    """
    with _named(path) as file:
        archive = _read_archive(_read_bytes(path), file)
        if archive is None:
            raise InputError("not a .npz, .npy or .mat file")
        if not archive.arrays:
            others = f", only {format_list([*map(quoted, archive.others)])}" if archive.others else ""
            raise InputError(f"it holds no numeric arrays{others}")
        return archive.arrays


@contextmanager
def _named(path: str | os.PathLike[str]) -> Iterator[str]:
    """Put the file's name before the message of any refusal."""
    file = one_line(os.fspath(path), 1000)
    try:
        yield file
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except MemoryError:
        raise InputError(f"{file}: there is not enough memory to read it") from None


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        status = os.stat(path)
        # Opening a pipe or a device could wait for ever.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"it is a {'folder' if stat.S_ISDIR(status.st_mode) else 'pipe or device'}, not a file")
        limits.check(status.st_size, limits.MAX_FILE_BYTES, "bytes")
        with open(path, "rb") as stream:
            data = stream.read(status.st_size)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be opened ({getattr(error, 'strerror', None) or error})") from None
    if not data:
        raise InputError("the file is empty")
    for start, what in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"it is {what}")
    return data


def _read_archive(data: bytes, file: str) -> Archive | None:
    """Read a MATLAB or NumPy file, or return None for another format."""
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if data.startswith(_ZIP):
        source = open_zip(data)
        return read_npz(source) if any(name.endswith(".npy") for name in source.namelist()) else None
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    version_4 = file.lower().endswith(".mat") and b"\0\0" in data[:4]
    if version_4 or data.startswith(b"MATLAB 7.3 MAT") or data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_matlab(data)
    return None


def _sheet_grid(data: bytes, file: str, sheet: str | int | None) -> Grid:
    size = len(data)
    if data.startswith(_ZIP):
        source = open_zip(data)
        if not any(name.lower().startswith("xl/") or name == "content.xml" for name in source.namelist()):
            raise InputError("it is a zip archive but not a workbook or .npz file; unpack it first")
        check_sheets(source)
        size = unpacked_size(source)
    asked = sheet if sheet is None or isinstance(sheet, str) else int(sheet)
    found = json.loads(run_worker("workbook", data, size, sheet=asked, cells=limits.MAX_SHEET_CELLS))
    name = quoted(found["name"])
    if found["rivals"]:
        rivals = format_list([*map(quoted, found["rivals"])])
        warn(f"{file}: sheet {name} is read, but there are numbers in {rivals} too; set the sheet option")
    return Grid(file, enumerate(found["rows"], found["start"]), len(found["rows"]), ("workbook", f"sheet {name}"))


def _text_grid(data: bytes, file: str, encoding: str | None, delimiter: str | None, decimal: str | None) -> Grid:
    text, used = decode(data, encoding)
    height = text.count("\n") + 1
    limits.check(height, limits.MAX_ROWS, "rows")
    if re.match(r"\s*<(?:\?xml|!doctype|html|table)", text[:1000], re.IGNORECASE):
        raise InputError("it is an HTML or XML page; open it in a spreadsheet and save it as CSV or xlsx")
    if text.startswith("# Created by Octave") and text.count("\n# name: ") > 1:
        raise InputError("it holds several variables in Octave's text format; save it again with -v7")
    if declared := re.match(r'"?sep=([^\w"\n])"?[,;\t]*\n', text, re.IGNORECASE):
        # The line is emptied and not removed, so that rows keep their numbers.
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    separator = delimiter or find_separator(text, decimal)
    assumed = encoding is None and used in ASSUMED_ENCODINGS
    facts = ["text", f"{used} (assumed)" if assumed else used]
    if separator == " " or separator in text:
        facts.append(f"{SEPARATOR_NAMES.get(separator, quoted(separator))} separated")
    hint = f"the text was taken to be {used}, so set the encoding option if names look wrong" if assumed else ""
    return Grid(file, split_rows(lines_of(text), separator), height, tuple(facts), separator, hint)
