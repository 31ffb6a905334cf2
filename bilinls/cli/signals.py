"""From the files and the flags to evenly sampled records."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .._core.errors import InputError, warn
from ..io.logs.even_grid import Log, Resampled
from ..io.logs.series import Series, TimeOrderError
from ..io.tables import Table
from ..io.tables.table import checked_values, column_of, without_words
from ..io.tables.time_column import seconds_between, unit_of_time, warn_of_serial_dates
from .complex import joined, split_complex
from .reading import SAMPLE_TIME_TOLERANCE, time_column

_AS_THEY_ARE = "--time none takes the rows as they come"


class Channel(NamedTuple):
    table: Table
    column: str | int


class Signals(NamedTuple):
    """A frame of inputs, a frame of outputs and the times of each record.

    Attributes
    ----------
    step : float or None
        None if no file has times. Then `t` counts the rows.
    repairs : list of str
        What was changed to make the records.
    """

    u: list[pd.DataFrame]
    y: list[pd.DataFrame]
    t: list[Array]
    step: float | None
    time_name: str | None
    time_unit: str
    repairs: list[str]


def read_signals(
    tables: list[Table], inputs: list[str], outputs: list[str], args: Namespace, expected_step: float | None
) -> Signals:
    """Uneven stamps are resampled to `expected_step`, if that is of their own order and no flag gives another."""
    repairs: list[str] = []
    if len(tables) > 1 and (args.join or _share_one_record(tables, inputs, outputs)):
        groups = [_joined(tables, inputs, outputs)]
        repairs.append(f"the {len(tables)} files were joined, as the signals of one record")
    else:
        groups = [_channels(table, inputs + outputs) for table in tables]
    names = _names(groups[0], len(inputs))
    clocks = [_clocks(group, args) for group in groups]
    series = [_series(group, own, names, repairs) for group, own in zip(groups, clocks, strict=True)]
    timed = [next(filter(None, own[::-1]), None) for own in clocks]

    if args.resample == "off":
        records = [_as_logged(own, clock, len(inputs)) for own, clock in zip(series, timed, strict=True)]
    else:
        records = _resampled(series, timed, len(inputs), args, expected_step)
    steps = [record.dt for record, clock in zip(records, timed, strict=True) if clock]
    if steps and max(steps) > (1 + SAMPLE_TIME_TOLERANCE) * min(steps):
        raise InputError(
            f"the files' sample times differ, from {min(steps):g} to {max(steps):g}; give one with --resample STEP"
        )
    clock = next(filter(None, timed), None)
    return Signals(
        u=[pd.DataFrame(u, columns=names[: len(inputs)]) for record in records for u in record.u],
        y=[pd.DataFrame(y, columns=names[len(inputs) :]) for record in records for y in record.y],
        t=[t for record in records for t in record.t],
        step=float(np.median(steps)) if steps else None,
        time_name=clock.table.name(clock.column) if clock else None,
        time_unit=unit_of_time(column_of(*clock)) if clock else "",
        repairs=repairs + [note for record in records for note in record.notes],
    )


def read_any_signals(
    tables: list[Table], inputs: list[str], outputs: list[str], args: Namespace, expected_step: float | None
) -> Signals:
    """The same, where the input and the output may be complex."""
    input_parts, output_parts = split_complex(tables, inputs), split_complex(tables, outputs)
    signals = read_signals(tables, input_parts or inputs, output_parts or outputs, args, expected_step)
    u = joined(signals.u, inputs[0]) if input_parts else signals.u
    return signals._replace(u=u, y=joined(signals.y, outputs[0]) if output_parts else signals.y)


def _share_one_record(tables: list[Table], inputs: list[str], outputs: list[str]) -> bool:
    """Whether no file could be a record by itself."""
    if len(tables) == 2 and set(inputs) & set(outputs):
        return True
    columns = inputs + outputs
    is_found = all(any(column in table for table in tables) for column in columns)
    return is_found and not any(all(column in table for column in columns) for table in tables)


def _channels(table: Table, columns: list[str]) -> list[Channel]:
    """Where columns are named by numbers, "2" and "3" may be one column. Then both are meant as positions."""
    names = {table.name(column) for column in columns}
    by_position = len(names) < len(set(columns)) and all(column.isdecimal() for column in columns)
    return [Channel(table, int(column) if by_position else column) for column in columns]


def _joined(tables: list[Table], inputs: list[str], outputs: list[str]) -> list[Channel]:
    """An input is taken from the first file that has its column, and an output from the last."""

    def find(column: str, ordered: list[Table]) -> Channel:
        return Channel(next((table for table in ordered if column in table), ordered[0]), column)

    channels = [find(column, tables) for column in inputs] + [find(column, tables[::-1]) for column in outputs]
    if all(table.name(column) == table.time_column() for table, column in channels):
        raise InputError("the input and the output are both the column of time: give the columns of the signals")
    for table in tables:
        if all(channel.table is not table for channel in channels):
            raise InputError(f"the files are joined, but no input or output comes from {table.describe()}")
    return channels


def _names(channels: list[Channel], inputs: int) -> list[str]:
    """Those of the columns. Where joined files use the same name, those of the files."""
    columns = [column_of(*channel) for channel in channels]
    for place, column in enumerate(columns):
        first = next(k for k, other in enumerate(columns) if other is column)
        if first < inputs <= place:
            raise InputError(f"column {column.name!r} is given as both an input and an output")
        if first < place:
            raise InputError(f"column {column.name!r} is given twice")
    names = [column.name for column in columns]
    if len(set(names)) == len(names):
        return names
    stems = [Path(column.file).stem for column in columns]
    if len(set(stems)) == len(stems):
        return stems
    return [f"{name} ({'input' if place < inputs else 'output'})" for place, name in enumerate(names)]


def _clocks(channels: list[Channel], args: Namespace) -> list[Channel | None]:
    """The column of time in each channel's file."""
    found = {}
    for table in dict.fromkeys(channel.table for channel in channels):
        found[table] = time_column(table, args, [column for own, column in channels if own is table])
    return [None if (name := found[table]) is None else Channel(table, name) for table, _ in channels]


def _series(
    channels: list[Channel], clocks: list[Channel | None], names: list[str], repairs: list[str]
) -> list[Series]:
    """Files are joined by their times if all have some, and otherwise row by row. Status words go into `repairs`."""
    leader = next(filter(None, clocks[::-1]), None)
    columns = [column_of(*channel) for channel in channels]
    if not all(clocks) and len({len(column.row_numbers) for column in columns}) > 1:
        lengths = " and ".join(dict.fromkeys(f"{len(column.row_numbers)} in {column.file}" for column in columns))
        raise InputError(f"signals without times are paired row by row, but there are {lengths}")
    series = []
    for column, clock, name in zip(columns, clocks if all(clocks) else [leader] * len(clocks), names, strict=True):
        column, note = without_words(column)
        repairs += filter(None, [note])
        if clock is None or leader is None:
            times = np.arange(float(len(column.row_numbers)))
        else:
            times = clock.table[clock.column] + seconds_between(column_of(*leader), column_of(*clock))
            if column_of(*leader).holds_timestamps:  # they count from the first row, which may be the newest
                times -= np.nanmin(leader.table[leader.column])
        series.append(Series(name, times, checked_values(column, allow_missing=True), column.row_numbers, column.file))
    return series


def _as_logged(series: list[Series], clock: Channel | None, inputs: int) -> Resampled:
    """Row for row."""
    advice = "without --resample off that is mended"
    if len({len(own.values) for own in series}) > 1:
        raise InputError(f"the files have different numbers of rows; {advice}")
    for own in series[:inputs]:
        if np.isnan(own.values).any():
            raise InputError(f"{own.source}, row {own.rows[int(np.isnan(own.values).argmax())]}: {own.name} is missing")
    try:
        step = clock.table.sample_time(clock.column) if clock and len(clock.table) > 1 else 1.0
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    values = np.column_stack([own.values for own in series])
    return Resampled([series[-1].times], [values[:, :inputs]], [values[:, inputs:]], step, ())


def _resampled(
    series: list[list[Series]], clocks: list[Channel | None], inputs: int, args: Namespace, expected_step: float | None
) -> list[Resampled]:
    if any(len(own[0].times) == 1 for own in series):
        return [_as_logged(own, clock, inputs) for own, clock in zip(series, clocks, strict=True)]
    try:
        logs = [Log(own[:inputs], own[inputs:]) for own in series]
    except TimeOrderError as error:
        raise InputError(f"{error}; or {_AS_THEY_ARE}") from None
    for log, clock in zip(logs, clocks, strict=True):
        if clock:
            warn_of_serial_dates(column_of(*clock), float(log.clock.times[0]), log.spacing.step)
        elif args.resample:
            raise InputError(f"--resample needs times, and {log.clock.source} has none: name them with --time")
    step = args.resample or _common_step([log for log, clock in zip(logs, clocks, strict=True) if clock], expected_step)
    records = [log.on_grid(step if clock else None, args.max_gap) for log, clock in zip(logs, clocks, strict=True)]
    if any(len(record.t) > 1 for record in records) and args.max_gap is None:
        warn("a long gap splits the record; --max-gap sets the longest that is bridged")
    return records


def _common_step(logs: list[Log], expected_step: float | None) -> float | None:
    """None if every log is regular, and so keeps its own."""
    if all(log.spacing.is_regular for log in logs):
        return None
    step = min(log.spacing.step for log in logs)
    longest = max(np.diff(log.clock.times).max() for log in logs)
    # Outside this range the expected step is probably in another unit.
    if expected_step is not None and step / 20 <= expected_step <= longest:
        step = expected_step
    warn(f"the times are far from even, so they are resampled to {step:g}; --resample gives another step, or 'off'")
    return step
