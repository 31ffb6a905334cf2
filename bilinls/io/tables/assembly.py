"""From the columns of any format to a `Table`: a date joins its time of day, and a long table is made wide."""

from collections.abc import Sequence
from dataclasses import replace

from ...logs.time_names import names_a_duration
from .long_table import widened
from .table import Table
from .time.calendar_parts import calendar_time
from .time.serial_dates import as_stamps
from .values.columns import Column
from .values.text_column import TextColumn


def assemble(
    columns: Sequence[Column],
    facts: Sequence[str],
    *,
    extras: Sequence[Column] = (),
    hint: str = "",
    stated_time: Column | None = None,
) -> Table:
    """`extras` can be had only by name. `stated_time` has the times that the file gives apart from its columns."""
    columns = _with_dated_times(list(map(as_stamps, columns)))
    if long := widened(columns):
        columns, facts, stated_time = long.columns, [*facts, *long.facts], None
    stated_time = calendar_time(columns) or stated_time
    if any(column.name == "time" for column in columns):
        stated_time = None
    return Table(columns[0].file, tuple(columns), tuple(facts), tuple(extras), hint, stated_time)


def _with_dated_times(columns: Sequence[Column]) -> Sequence[Column]:
    """The time of day that stands nearest to a column of dates takes those in, and then counts across the days."""
    stamped = {
        place: column
        for place, column in enumerate(columns)
        if isinstance(column, TextColumn) and column.holds_timestamps
    }
    dates = [place for place, stamps in stamped.items() if stamps.holds_dates_alone]
    times = [
        place for place, stamps in stamped.items() if stamps.holds_times_of_day and not names_a_duration(stamps.name)
    ]
    if not (dates and times):
        return columns
    date, time = min(((d, t) for d in dates for t in times), key=lambda pair: abs(pair[1] - pair[0] - 0.5))
    return [*columns[:time], replace(stamped[time], dates=stamped[date]), *columns[time + 1 :]]
