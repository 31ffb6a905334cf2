"""Writing columns as CSV."""

import os
import re
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._core.errors import InputError
from ..._core.files import atomic_write
from .messages import quoted

# Rows are formatted in blocks, so that the text of a long record is never held whole.
_BLOCK_ROWS = 10_000
_FORMULA_START = re.compile(r"[\t\r]|\s*[-=+@]")
# Semicolons and tabs are quoted too: where they separate cells, what follows could start a formula.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, ArrayLike]) -> None:
    """Write columns of numbers as UTF-8 CSV, with every digit needed to read them back exactly.

    The file appears whole or not at all. A name that a spreadsheet would take for a formula gets a leading
    apostrophe, which `read_table` removes.

    Parameters
    ----------
    path : str or path-like
        The file to create or replace.
    columns : mapping of str to array_like, each of shape (rows,)
        The names and the real values.

    Raises
    ------
    InputError
        If the columns are not real vectors of one length, or the file cannot be written.
    """
    with atomic_write(path) as stream:
        stream.writelines(text.encode(errors="replace") for text in csv_text(columns))


def csv_text(columns: Mapping[str, ArrayLike]) -> Iterator[str]:
    """Yield the header line, and then blocks of rows."""
    vectors = [_real_vector(name, values) for name, values in columns.items()]
    if not vectors:
        raise InputError("there are no columns to write")
    row_count = len(vectors[0])
    for name, vector in zip(columns, vectors, strict=True):
        if len(vector) != row_count:
            raise InputError(f"column {quoted(name)} has {len(vector)} rows, and the first has {row_count}")
    yield ",".join(map(_header_cell, columns)) + "\n"
    for start in range(0, row_count, _BLOCK_ROWS):
        cells_by_column = (map(repr, vector[start : start + _BLOCK_ROWS].tolist()) for vector in vectors)
        yield "".join(",".join(row) + "\n" for row in zip(*cells_by_column, strict=True))


def _real_vector(name: str, values: ArrayLike) -> np.ndarray:
    """Check a column. Integers stay as they are, and all else becomes float64."""
    try:
        vector = np.asarray(values)
    except ValueError:
        raise InputError(f"column {quoted(name)} must be a vector of real numbers") from None
    if vector.ndim != 1 or vector.dtype.kind not in "biuf":
        found = f"{vector.dtype} of shape {vector.shape}"
        raise InputError(f"column {quoted(name)} must be a vector of real numbers, not {found}")
    return vector if vector.dtype.kind in "iu" else vector.astype(np.float64, copy=False)


def _header_cell(name: str) -> str:
    """Escape a name so that it stays one cell, and no spreadsheet takes it for a formula."""
    text = str(name)
    if _FORMULA_START.match(text):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text
