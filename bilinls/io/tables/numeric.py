"""Columns of text as numbers, with the decimal mark settled by evidence."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.errors import warn
from .cells import MISSING, NUMBER, TRUTH, marks, plain
from .messages import quoted

MARK_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class BadCell(Exception):
    """The cell at a position in a column cannot be read. The column adds its name and the file's row."""

    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


@dataclass(frozen=True)
class Convention:
    """A file's decimal mark, None if nothing shows it, and whether the caller stated it."""

    mark: str | None
    stated: bool = False


def proven_marks(cells: Iterable[str]) -> Counter[str]:
    """Count the cells that are numbers under one decimal mark only."""
    found = (marks(plain(cell)) for cell in cells)
    return Counter(mark for mark in found if len(mark) == 1)


def parse_numbers(cells: list[str], convention: Convention, where: str) -> np.ndarray:
    """Convert cells to floats, with NaN for the missing ones."""
    values = _parse_clean(cells, convention)
    if values is not None:
        return values
    cells = [plain(cell) for cell in cells]
    mark = convention.mark if convention.stated and convention.mark else _settle(cells, convention, where)
    is_number, to_python = NUMBER[mark].fullmatch, _TO_PYTHON[mark]
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if is_number(cell):
            values[i] = float(cell.translate(to_python))
        elif cell in MISSING:
            values[i] = np.nan
        elif cell.lower() in TRUTH:
            values[i] = TRUTH[cell.lower()]
        elif marks(cell):
            raise BadCell(i, f"is not a number where the decimal mark is a {MARK_NAMES[mark]}")
        else:
            raise BadCell(i, "is not a finite number")
    return values


def _parse_clean(cells: list[str], convention: Convention) -> np.ndarray | None:
    """Convert a column that holds nothing but numbers in the file's convention, or return None."""
    mark, text = convention.mark, "\0".join(cells)
    # float() would take 1_000.
    if mark is None or "_" in text or _OTHER[mark] in text:
        return None
    if mark == ",":
        cells = text.replace(",", ".").split("\0")
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _settle(cells: list[str], convention: Convention, where: str) -> str:
    """Choose a column's decimal mark: by its own cells, failing that by the rest of the file."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    proven = proven_marks(marked)
    mark = proven.most_common(1)[0][0] if proven else convention.mark
    doubtful = [cell for cell in marked if _EITHER_WAY.fullmatch(cell)]
    if not doubtful:
        return mark or "."
    if mark is None:
        raise BadCell(
            cells.index(doubtful[0]),
            "may hold a decimal mark or a thousands separator; set the decimal option to '.' or ','",
        )
    group = _OTHER[mark]
    grouped = next((cell for cell in doubtful if group in cell), None)
    if grouped and len(proven) < 2 and not any(group in cell and marks(cell) == mark for cell in marked):
        warn(
            f"{where}: {quoted(grouped)} is read as {grouped.replace(group, '')}, since other cells have a "
            f"decimal {MARK_NAMES[mark]}; set the decimal option to confirm or change that"
        )
    return mark
