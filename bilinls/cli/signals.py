"""From the files and the flags to evenly sampled records."""

from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .._core.errors import InputError, warn
from ..io.tables import Table
from ..io.tables.table import checked_values, column_of, without_words
from ..io.tables.time.clock import Clock, find_clock, times_on_scale_of
from ..io.tables.time.steps import sample_step
from ..logs.even_grid import Log, Resampled, common_step, is_same_step
from ..logs.series import Series, TimeOrderError
from ..logs.time_unit import SampleTime, step_for_model
from .complex import joined, split_complex
from .reading import clock_for
from .window import within_window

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
    clocks : list of str
        Which clock was taken, and in what unit.
    repairs : list of str
        What was changed to make the records.
    """

    u: list[pd.DataFrame]
    y: list[pd.DataFrame]
    t: list[Array]
    step: float | None
    time_name: str | None
    time_unit: str
    clocks: list[str]
    repairs: list[str]


class Expected(NamedTuple):
    """The step to which uneven stamps are resampled, unless a flag gives another. A model's holds for even ones too."""

    step: SampleTime | None
    is_of_model: bool = False


def read_signals(
    tables: list[Table], inputs: list[str], outputs: list[str], args: Namespace, expected: Expected
) -> Signals:
    repairs: list[str] = []
    if len(tables) > 1 and (args.join or _share_one_record(tables, inputs, outputs)):
        groups = [_joined(tables, inputs, outputs)]
        repairs.append(f"the {len(tables)} files were joined, as the signals of one record")
    else:
        groups = [_channels(table, inputs + outputs) for table in tables]
    names = _names(groups[0], len(inputs))
    clocks = [_clocks(group, args) for group in groups]
    timed = [next(filter(None, of_record[::-1]), None) for of_record in clocks]
    scale = next(filter(None, timed), None)
    series = [
        within_window(_series(group, of_record, scale, names, repairs), len(inputs), reference, scale, args)
        for group, of_record, reference in zip(groups, clocks, timed, strict=True)
    ]

    if args.resample == "off":
        records = [_as_logged(signals, clock, scale, len(inputs)) for signals, clock in zip(series, timed, strict=True)]
    else:
        records = _resampled(series, timed, len(inputs), args, expected)
    steps = [record.dt for record, clock in zip(records, timed, strict=True) if clock]
    if steps and not is_same_step(max(steps), min(steps)):
        unit = f" {scale.unit}".rstrip() if scale else ""
        raise InputError(
            f"the files' sample times differ, from {min(steps):g} to {max(steps):g}{unit}; "
            "give one with --resample STEP"
        )
    return Signals(
        u=[pd.DataFrame(u, columns=names[: len(inputs)]) for record in records for u in record.u],
        y=[pd.DataFrame(y, columns=names[len(inputs) :]) for record in records for y in record.y],
        t=[t for record in records for t in record.t],
        step=float(np.median(steps)) if steps else None,
        time_name=scale.column.name if scale else None,
        time_unit=scale.unit if scale else "",
        clocks=_describe_clocks(groups, clocks, scale),
        repairs=repairs + [note for record in records for note in record.notes],
    )


def read_any_signals(
    tables: list[Table], inputs: list[str], outputs: list[str], args: Namespace, expected: Expected
) -> Signals:
    """The same, where the input and the output may be complex."""
    input_parts, output_parts = split_complex(tables, inputs), split_complex(tables, outputs)
    signals = read_signals(tables, input_parts or inputs, output_parts or outputs, args, expected)
    u = joined(signals.u, inputs[0]) if input_parts else signals.u
    return signals._replace(u=u, y=joined(signals.y, outputs[0]) if output_parts else signals.y)


def logged_series(table: Table, columns: list[str], clock: Clock | None, args: Namespace) -> list[Series]:
    """With their times as `read_signals` counts them, and no repairs."""
    names = [table.name(column) for column in columns]
    series = _series(_channels(table, columns), [clock] * len(columns), clock, names, [])
    return within_window(series, 0, clock, clock, args)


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
    if all(_is_time(*channel) for channel in channels):
        raise InputError("the input and the output are both the column of time: give the columns of the signals")
    for table in tables:
        if all(channel.table is not table for channel in channels):
            raise InputError(f"the files are joined, but no input or output comes from {table.describe()}")
    return channels


def _is_time(table: Table, column: str | int) -> bool:
    chosen = column_of(table, column)
    return find_clock([chosen], None) is not None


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


def _clocks(channels: list[Channel], args: Namespace) -> list[Clock | None]:
    """That of each channel's file."""
    found = {}
    for table in dict.fromkeys(channel.table for channel in channels):
        found[table] = clock_for(table, args, [column_of(*channel) for channel in channels if channel.table is table])
    return [found[table] for table, _ in channels]


def _describe_clocks(groups: list[list[Channel]], clocks: list[list[Clock | None]], scale: Clock | None) -> list[str]:
    """A line for each file, or one for them all if they are alike."""
    lines = {}
    for channel, clock in zip(chain(*groups), chain(*clocks), strict=True):
        line = "none was found or asked for, so times are in samples" if scale is None else "none of its own"
        if clock is not None and scale is not None:
            is_converted = clock.seconds and scale.seconds and clock.seconds != scale.seconds
            line = f"{clock}, converted to {scale.unit}" if is_converted else str(clock)
        lines[column_of(*channel).file] = line
    distinct = set(lines.values())
    return list(distinct) if len(distinct) == 1 else [f"{file}: {line}" for file, line in lines.items()]


def _series(
    channels: list[Channel], clocks: list[Clock | None], scale: Clock | None, names: list[str], repairs: list[str]
) -> list[Series]:
    """Files are joined by their times if all have some, and otherwise row by row. Status words go into `repairs`.

    The times are in the unit of `scale`.
    """
    reference = next(filter(None, clocks[::-1]), None)
    columns = [column_of(*channel) for channel in channels]
    if not all(clocks) and len({len(column.row_numbers) for column in columns}) > 1:
        lengths = " and ".join(dict.fromkeys(f"{len(column.row_numbers)} in {column.file}" for column in columns))
        raise InputError(f"signals without times are paired row by row, but there are {lengths}")
    series = []
    for column, clock, name in zip(columns, clocks if all(clocks) else [reference] * len(clocks), names, strict=True):
        times = np.arange(float(len(column.row_numbers)))
        if clock is not None and reference is not None:
            if len(clock.column.row_numbers) != len(times):
                raise InputError(f"{column.where()} is not as long as the times: pass --time none")
            checked_values(clock.column, allow_missing=True)
            times = times_on_scale_of(reference, clock)
            if reference.column.holds_timestamps:  # they count from the first row, which may be the newest
                times -= np.nanmin(reference.column.values)
            times *= reference.in_units_of(scale)
        column, rows = column.as_logged()
        column, note = without_words(column)
        repairs += filter(None, [note])
        values = checked_values(column, allow_missing=True)
        series.append(Series(name, times[rows], values, column.row_numbers, column.file))
    return series


def _as_logged(series: list[Series], clock: Clock | None, scale: Clock | None, inputs: int) -> Resampled:
    """Row for row."""
    advice = "without --resample off that is mended"
    if len({len(signal.values) for signal in series}) > 1:
        raise InputError(f"the files have different numbers of rows; {advice}")
    for signal in series[:inputs]:
        if np.isnan(signal.values).any():
            raise InputError(
                f"{signal.source}, row {signal.rows[int(np.isnan(signal.values).argmax())]}: {signal.name} is missing"
            )
    try:
        step = 1.0
        if clock and len(clock.column.row_numbers) > 1:
            times = checked_values(clock.column, allow_missing=False)
            step = sample_step(clock.column, times) * clock.in_units_of(scale)
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    values = np.column_stack([signal.values for signal in series])
    return Resampled([series[-1].times], [values[:, :inputs]], [values[:, inputs:]], step, ())


def _resampled(
    series: list[list[Series]], clocks: list[Clock | None], inputs: int, args: Namespace, expected: Expected
) -> list[Resampled]:
    if any(len(signals[0].times) == 1 for signals in series):
        scale = next(filter(None, clocks), None)
        return [_as_logged(signals, clock, scale, inputs) for signals, clock in zip(series, clocks, strict=True)]
    try:
        logs = [Log(signals[:inputs], signals[inputs:]) for signals in series]
    except TimeOrderError as error:
        raise InputError(f"{error}; or {_AS_THEY_ARE}") from None
    for log, clock in zip(logs, clocks, strict=True):
        if args.resample and not clock:
            raise InputError(f"--resample needs times, and {log.clock.source} has none: name them with --time")
    timed, scale = [log for log, clock in zip(logs, clocks, strict=True) if clock], next(filter(None, clocks), None)
    step = args.resample or (scale and _step(timed, scale.unit, expected))
    records = [log.on_grid(step if clock else None, args.max_gap) for log, clock in zip(logs, clocks, strict=True)]
    if any(len(record.t) > 1 for record in records) and args.max_gap is None:
        warn("a long gap splits the record; --max-gap sets the longest that is bridged")
    return records


def _step(logs: list[Log], unit: str, expected: Expected) -> float | None:
    """None if every log keeps its own."""
    if expected.step is not None and expected.is_of_model:
        for log in logs:
            if step := step_for_model(expected.step, SampleTime(log.spacing.step, unit)):
                return step
    return common_step(logs, expected.step and expected.step.in_unit(unit), "--resample gives another step, or 'off'")
