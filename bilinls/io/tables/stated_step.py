"""The sample time that an instrument states above its data, in place of a column of times."""

import re
from collections.abc import Sequence

import numpy as np

from .cells import BadCell, Kind, classify
from .columns import ArrayColumn, Column
from .grid import Row, resized
from .numeric import DecimalConvention, parse_numbers
from .time_column import find_time_column

# LabVIEW's word, and those of oscilloscopes.
_STEP_LABEL = re.compile(r"delta_x|x?[ _]?increment|sampl(?:e|ing)[ _](?:interval|period)", re.IGNORECASE)


def find_stated_step(above_data: list[Row], convention: DecimalConvention) -> float | None:
    """The number beside such a label, or else under it."""
    rows = [cells for _, cells in above_data]
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        for place, cell in enumerate(cells):
            if _STEP_LABEL.fullmatch(cell.strip()):
                neighbours = resized(cells, place + 2)[-1], resized(below, place + 1)[-1]
                return next((_number(n, convention) for n in neighbours if classify(n) is Kind.VALUE), None)
    return None


def _number(cell: str, convention: DecimalConvention) -> float | None:
    try:
        return float(parse_numbers([cell], convention, "the sample time")[0])
    except BadCell:
        return None


def stated_time(columns: Sequence[Column], step: float | None) -> ArrayColumn | None:
    """A column of times with this step, unless the table has its own."""
    if step is None or not 0 < step < np.inf or any(column.name == "time" for column in columns):
        return None
    if find_time_column(columns) is not None:
        return None
    first = columns[0]
    return ArrayColumn(first.file, "time", "s", first.row_numbers, step * np.arange(len(first.row_numbers)))
