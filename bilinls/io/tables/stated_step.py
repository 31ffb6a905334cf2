"""The sample time that an instrument states above its data, in place of a column of times."""

import re
from collections.abc import Sequence

import numpy as np

from .cells import BadCell, Kind, classify, is_unit
from .columns import ArrayColumn, Column
from .grid import Row, filled_cells
from .numeric import DecimalConvention, parse_numbers
from .time_column import find_time_column

# LabVIEW's word, and those of oscilloscopes.
_STEP_LABEL = re.compile(r"delta_x|x?[ _]?increment|sampl(?:e|ing)[ _](?:interval|period)", re.IGNORECASE)


def find_stated_step(above_data: list[Row], convention: DecimalConvention) -> tuple[float | None, str]:
    """The number beside such a label, or else under it; and its unit. There is none if channels differ in it."""
    rows = [cells for _, cells in above_data]
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        for place, cell in enumerate(cells):
            if _STEP_LABEL.fullmatch(cell.strip()):
                beside = filled_cells(cells[place + 1 :])
                values = [n for n in beside or below[place : place + 1] if classify(n) is Kind.VALUE]
                steps = {_number(value, convention) for value in values}
                return steps.pop() if len(steps) == 1 else None, next(filter(is_unit, beside), "s")
    return None, ""


def _number(cell: str, convention: DecimalConvention) -> float | None:
    try:
        return float(parse_numbers([cell], convention, "the sample time")[0])
    except BadCell:
        return None


def stated_time(columns: Sequence[Column], step: float | None, unit: str) -> ArrayColumn | None:
    """A column of times with this step, unless the table has its own."""
    if step is None or not 0 < step < np.inf or any(column.name == "time" for column in columns):
        return None
    if find_time_column(columns) is not None:
        return None
    first = columns[0]
    return ArrayColumn(first.file, "time", unit, first.row_numbers, step * np.arange(len(first.row_numbers)))
