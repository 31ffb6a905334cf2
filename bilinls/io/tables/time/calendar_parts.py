"""Stamps that are spread over columns of the year, the month, the day, the hour and so on."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ...._core.errors import InputError
from ..values.array_column import ArrayColumn
from ..values.columns import Column, ComputedColumn

_NAMES = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
    "second": ("second", "sec", "ss"),
}
_FEWEST_PARTS = 4


def calendar_parts(columns: Sequence[Column]) -> dict[str, Column]:
    """From the year down to at least the hour, or else none."""
    by_name = {column.name.lower(): column for column in columns}
    found = {part: by_name[name] for part, names in _NAMES.items() for name in names if name in by_name}
    parts = {part: found[part] for part in takewhile(found.__contains__, _NAMES)}
    return parts if len(parts) >= _FEWEST_PARTS else {}


def calendar_time(columns: Sequence[Column]) -> Column | None:
    """None unless every row has a date."""
    parts = calendar_parts(columns)
    if not parts:
        return None
    import pandas as pd

    first = parts["year"]
    try:
        dates = pd.to_datetime(pd.DataFrame({part: column.values for part, column in parts.items()}))
    except (InputError, ValueError, OverflowError):
        return None
    stamps = ArrayColumn(first.file, "time", "", first.row_numbers, np.asarray(dates)).stamps
    title = f"the columns from '{first.name}' on"
    return ComputedColumn(first.file, "time", "", first.row_numbers, stamps.seconds, stamps.origin, title)
