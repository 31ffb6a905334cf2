"""Plain text for summaries and messages."""

from collections.abc import Iterable, Sequence

import numpy as np

from . import Array

# An array with more entries than this shows only its ends, so that it fits a line of a summary.
_BRIEF_ENTRIES = 8
# A line width at which NumPy does not wrap.
_UNLIMITED_WIDTH = 10**6


def _format_cell(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float | complex) else str(cell)


def format_table(rows: Iterable[Sequence[object]], *, indent: int = 2) -> str:
    """Rows as aligned columns. Floats get six significant digits."""
    cells = [[_format_cell(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(" " * indent + line.rstrip() for line in lines)


def format_brief(values: Array, digits: int = 6) -> str:
    """An array on one line, shortened if it is long."""
    text = np.array2string(
        values,
        max_line_width=_UNLIMITED_WIDTH,
        threshold=_BRIEF_ENTRIES,
        separator=", ",
        formatter={"all": lambda value: value if isinstance(value, str) else f"{value:.{digits}g}"},
    )
    return text.replace("\n", "")


def format_exact(values: Array) -> str:
    """A vector as a Python list with every digit, fit to be pasted into code."""
    return repr([float(value) for value in values])


def format_list(items: Sequence[str], limit: int = 30) -> str:
    """The first items, with commas between them, and the number of the rest."""
    text = ", ".join(items[:limit])
    if len(items) > limit:
        text += f" and {len(items) - limit} more"
    return text


def format_count(number: int, noun: str) -> str:
    """A number and its noun, such as "1 row" or "2 rows"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
