"""Dates that a spreadsheet has left as its serial numbers, which count days from 1900."""

import re

import numpy as np

from ...._core.errors import InputError
from ....logs.time_names import may_name_time, seconds_in
from ..values.array_column import ArrayColumn
from ..values.columns import Column
from ..values.timestamps import SECONDS_PER_DAY

# The numbers of 1982 and 2064, and the day that has the number 0.
_RANGE = 30_000, 60_000
_DAY_ZERO = np.datetime64("1899-12-30")
_NAMES_A_DATE = re.compile(r"(?<![a-z])dat(?:e|um)", re.IGNORECASE)
# A number counts as whole within this share of itself, and a time as a whole second within so many seconds.
_ROUND = 1e-3
_WHOLE_SECOND = 0.02


def as_stamps(column: Column) -> Column:
    """The column as it is, unless it is a clock in serial dates."""
    is_clock = may_name_time(column.name) or bool(_NAMES_A_DATE.search(column.name))
    if not is_clock or column.holds_timestamps or seconds_in(column.unit) not in (None, SECONDS_PER_DAY):
        return column
    try:
        days = column.values if _RANGE[0] < column.first_number < _RANGE[1] else np.empty(0)
    except InputError:
        return column
    seconds = (days[~np.isnan(days)] - days[:1]) * SECONDS_PER_DAY
    if len(seconds) < 2 or not (_NAMES_A_DATE.search(column.name) or _steps_as_a_logger_does(seconds)):
        return column
    # The digits that a spreadsheet drops would make even steps uneven.
    step = np.median(np.abs(np.diff(seconds)))
    resolution = "s" if step > 2 or np.abs(seconds - seconds.round()).max() < _WHOLE_SECOND else "ms"
    counts = np.round(days * SECONDS_PER_DAY * (1 if resolution == "s" else 1000))
    stamps = _DAY_ZERO + counts.astype(f"timedelta64[{resolution}]")
    return ArrayColumn(column.file, column.name, "", column.row_numbers, stamps, aliases=column.aliases)


def _steps_as_a_logger_does(seconds: np.ndarray) -> bool:
    """Whether the step is a round part or multiple of an hour in seconds, and the rate is not round as it stands."""
    steps = np.abs(np.diff(seconds))
    if np.abs(seconds - seconds.round()).max() < _WHOLE_SECOND:
        step = float(np.gcd.reduce(steps.round().astype(int)))
    else:
        step = float(steps[steps <= 2 * np.median(steps)].mean())
    if not 0 < step < SECONDS_PER_DAY:
        return False
    count, rate = max(step, 1 / step), SECONDS_PER_DAY / step
    is_whole = abs(count - round(count)) < _ROUND * count
    fits_an_hour = 3600 % round(count) == 0 or round(count) % 3600 == 0
    return is_whole and fits_an_hour and abs(rate - float(f"{rate:.1g}")) > _ROUND * rate
