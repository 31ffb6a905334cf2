"""Columns of text as numbers, with the decimal mark chosen from the evidence in the cells.

A cell *proves* a mark if it is a number under that mark only, as 0,5 is. A cell such as 1,234 is *ambiguous*: its
comma may be a decimal mark or a thousands separator.

`float` does the conversion, and not pandas. Before its version 3, pandas changes the last digit of a third of all
numbers, and crashes on a cell such as 8e2569614270. Its `thousands` option reads 1,5 as 15.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .cells import BOOLEANS, MISSING, NUMBER, BadCell, normalize, possible_decimal_marks

MARK_NAMES = {".": "point", ",": "comma"}
_THOUSANDS_SEPARATOR = {".": ",", ",": "."}
# For each decimal mark, the changes that float() needs: an exponent with e, a decimal point and no grouping.
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}
_AMBIGUOUS = re.compile(r"[-+(]?[1-9]\d{0,2}[.,]\d{3}[-)]?")


@dataclass(frozen=True)
class DecimalConvention:
    """A file's decimal mark, None if nothing shows it, and whether the caller gave it."""

    mark: str | None
    given: bool = False


def count_proven_marks(cells: Iterable[str]) -> Counter[str]:
    """Count, for each decimal mark, the cells that prove it."""
    marks_by_cell = (possible_decimal_marks(normalize(cell)) for cell in cells)
    return Counter(marks for marks in marks_by_cell if len(marks) == 1)


def parse_numbers(cells: list[str], convention: DecimalConvention) -> np.ndarray:
    """Convert cells to floats, with NaN for the missing ones."""
    values = _parse_simple_numbers(cells, convention.mark)
    if values is not None:
        return values
    cells = [normalize(cell) for cell in cells]
    mark = convention.mark if convention.given and convention.mark else _choose_mark(cells, convention.mark)
    is_number = NUMBER[mark].fullmatch
    to_python = _TO_PYTHON[mark]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        if is_number(cell):
            values[index] = float((f"-{cell.strip('()-')}" if cell[-1] in ")-" else cell).translate(to_python))
        elif cell in MISSING:
            values[index] = np.nan
        elif cell.lower() in BOOLEANS:
            values[index] = BOOLEANS[cell.lower()]
        elif possible_decimal_marks(cell):
            raise BadCell(index, f"is not a number where the decimal mark is a {MARK_NAMES[mark]}")
        else:
            raise BadCell(index, "is not a finite number")
    return values


def _parse_simple_numbers(cells: list[str], mark: str | None) -> np.ndarray | None:
    """The fast path: convert a column of ungrouped numbers with the file's decimal mark, or return None."""
    if mark is None:
        return None
    text = "\0".join(cells)
    # float() would take 1_000.
    if "_" in text or _THOUSANDS_SEPARATOR[mark] in text:
        return None
    if mark == ",":
        cells = text.replace(",", ".").split("\0")
    if not all(cells):
        cells = [cell or "nan" for cell in cells]
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def may_group_with_points(cells: list[str]) -> bool:
    """Whether numbers such as 987 stand beside ones such as 1.002. No writer of decimals gives only those two kinds."""
    cells = [cell.strip() for cell in cells]
    return any(map(_AMBIGUOUS.fullmatch, cells)) and any(len(cell) == 3 and cell.isdigit() for cell in cells)


def _choose_mark(cells: list[str], file_mark: str | None) -> str:
    """Choose a column's decimal mark: by its own cells, failing that by the rest of the file."""
    punctuated = [cell for cell in cells if "." in cell or "," in cell]
    proven = count_proven_marks(punctuated)
    mark = max(proven, key=proven.__getitem__, default=file_mark)
    ambiguous = next(filter(_AMBIGUOUS.fullmatch, punctuated), None)
    if ambiguous and mark is None:
        reason = "may hold a decimal mark or a thousands separator; set the decimal option to '.' or ','"
        raise BadCell(cells.index(ambiguous), reason)
    return mark or "."
