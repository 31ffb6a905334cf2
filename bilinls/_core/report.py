"""Plain text for summaries and messages."""

from collections.abc import Iterable, Sequence

import numpy as np

from . import Array


def format_table(rows: Iterable[Sequence[object]], *, indent: int = 2) -> str:
    """Rows as aligned columns. Floats get six significant digits."""
    cells = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(" " * indent + line.rstrip() for line in lines)


def format_brief(values: Array, digits: int = 6) -> str:
    """An array on one line, shortened if it is long."""
    return np.array2string(
        values, 10**6, threshold=8, separator=", ", formatter={"all": f"{{:.{digits}g}}".format}
    ).replace("\n", "")


def format_exact(values: Array) -> str:
    """A vector as a Python list with every digit, fit to be pasted into code."""
    return repr([float(value) for value in values])


def format_list(items: Sequence[str], limit: int = 30) -> str:
    """The first items, with commas between them, and the number of the rest."""
    return ", ".join(items[:limit]) + f" and {len(items) - limit} more" * (len(items) > limit)


def format_count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
