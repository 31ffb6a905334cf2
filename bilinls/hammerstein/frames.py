"""Signals from pandas. A time index puts them on an even grid, and results come back with the caller's index.

An index tells the time if it holds dates or durations, which become seconds, or numbers under a name such as "time".
"""

import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.errors import InputError, warn
from .._core.names import Names, as_text, column_names
from ..logs.even_grid import Log, Resampled, common_step, is_same_step
from ..logs.series import Series
from ..logs.time_names import is_short_time_name, is_time_name, seconds_in, unit_in_name, unit_of
from ..logs.time_unit import SAMPLES, SampleTime, step_for_model
from .records import as_channels, several_records

_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d")
_OTHER_STEP = "a Timedelta as dt gives another step"


def is_pandas(signal: object) -> bool:
    pandas = sys.modules.get("pandas")  # nothing can come from it unless the caller has imported it
    return pandas is not None and isinstance(signal, pandas.Series | pandas.DataFrame)


def named_columns(signal: Any, wanted: Names) -> Any:
    """A model's columns of a wider frame, or of each in a list. Anything else stays as it is."""
    if (records := several_records(signal)) is not None:
        return [named_columns(record, wanted) for record in records]
    names = column_names(signal) if is_pandas(signal) else None
    if names is None or len(names) <= len(wanted):
        return signal
    for name in wanted:
        if names.count(name) != 1:
            fault = "more than one column" if name in names else "no column"
            raise InputError(f"the frame has {fault} {name!r}, which the model needs; it has {', '.join(names)}")
    return signal.iloc[:, [names.index(name) for name in wanted]]


def like(signal: Any, values: Array, names: Names) -> Any:
    """`values`, of shape (samples, outputs), as the kind of object that `signal` is. One output has no second axis."""
    if not is_pandas(signal):
        return values[:, 0] if len(names) == 1 else values
    frame = sys.modules["pandas"].DataFrame(values, signal.index, list(names))
    return frame[names[0]] if len(names) == 1 else frame


class Clock(NamedTuple):
    """Reads time indexes. Dates count from `origin`."""

    unit: str
    origin: Any = None

    @classmethod
    def of(cls, *signals: Any) -> "Clock | None":
        """That of the first which has a time index."""
        for index in filter(_tells_time, map(_index, signals)):
            if index.dtype.kind in "Mm":
                return cls("s", index.min() if index.dtype.kind == "M" else index.min() * 0)
            return cls(unit_of(as_text(index.name), "") or unit_in_name(index.name))
        return None

    def times(self, signal: Any) -> Array | None:
        """None if it has no time index."""
        index = _index(signal)
        if not _tells_time(index):
            return None
        try:
            if self.origin is not None:
                return np.asarray((index - self.origin).total_seconds())
            if index.dtype.kind not in "Mm":
                of_signal = Clock.of(signal) or self
                return np.asarray(index, float) * SampleTime(1.0, of_signal.unit).in_unit(self.unit)
        except (TypeError, AttributeError):
            pass
        raise InputError("the indexes must all be numbers, or durations, or dates in a time zone, or dates in none")


def _index(signal: Any) -> Any:
    index = signal.index if is_pandas(signal) else None
    if index is not None and len(index) and isinstance(index[0], str) and _STAMP.match(index[0]):
        raise InputError(
            f"the index holds times as text, such as {index[0]!r}: convert it with pandas.to_datetime, with utc=True "
            "if the stamps state a time zone, or pass .to_numpy() to take the rows as evenly spaced"
        )
    return index.to_timestamp() if index is not None and hasattr(index, "to_timestamp") else index


def _tells_time(index: Any) -> bool:
    if index is None or len(index) < 2:
        return False
    name = index.name if isinstance(index.name, str) else ""
    is_named = is_time_name(name) or (is_short_time_name(name) and name.startswith("t"))  # T is a temperature
    return index.dtype.kind in "Mm" or (index.dtype.kind in "iuf" and is_named)


class TimedRecord:
    """One record of the caller's that has a time index. A signal with none shares that of the other.

    The grid follows the output's times, unless it is `led_by_input`.
    """

    def __init__(self, clock: Clock, u: Any, y: Any, source: str, *, led_by_input: bool) -> None:
        self.clock, self.u, self.y = clock, u, y
        of_u, of_y = clock.times(u), clock.times(y)
        self.input_times = np.asarray(of_y if of_u is None else of_u)
        self.output_times = self.input_times if of_y is None else of_y
        outputs = [] if y is None else _series("y", y, self.output_times, source)
        self.log = Log(_series("u", u, self.input_times, source), outputs, led_by_input=led_by_input)

    @classmethod
    def of(
        cls, u: Any, y: Any = None, source: str = "the index", *, led_by_input: bool = False
    ) -> "TimedRecord | None":
        clock = Clock.of(y, u)
        return clock and cls(clock, u, y, source, led_by_input=led_by_input)

    @property
    def step(self) -> SampleTime:
        return SampleTime(self.log.spacing.step, self.clock.unit)

    def for_model(self, model: SampleTime) -> Resampled:
        """On the model's sample time."""
        step, unit = step_for_model(model, self.step), self.clock.unit
        if step is not None and seconds_in(unit) and not seconds_in(model.unit):
            warn(f"the index steps by {self.step.text(1)}. The model's dt has no unit, and is read as {step:g} {unit}")
        elif model.unit == SAMPLES and not self.log.spacing.is_regular:
            warn("the index has uneven times, and the model has no sample time: pass dt to identify")
        return self.log.on_grid(step, None)

    def at_input_times(self, grid: Resampled, runs: Sequence[Array]) -> Array:
        """Results on the grid, at the times of the input. They are NaN at a time that no record covers."""
        values = np.full((len(self.input_times), runs[0].shape[1]), np.nan)
        for t, run in zip(grid.t, runs, strict=True):
            rows = (self.input_times > t[0] - grid.dt / 2) & (self.input_times < t[-1] + grid.dt)
            values[rows] = np.column_stack([np.interp(self.input_times[rows], t, column) for column in run.T])
        return values

    def first_outputs(self, y: Array, times: Array | None, grid: Resampled) -> Array:
        """On the start of the grid. Without `times` of their own, they belong to the input's earliest rows."""
        times = np.sort(self.input_times)[: len(y)] if times is None else times
        order, t = np.argsort(times), grid.t[0]
        t = t[t < times.max() + grid.dt / 2]
        if not t.size:
            raise InputError("y_start ends before u begins: give the outputs at the first times of u")
        values = np.column_stack([np.interp(t, times[order], column[order]) for column in y.T])
        return np.where(t[:, None] < times.min() - grid.dt / 2, np.nan, values)

    def held(self, name: str, signal: Any, t: Array) -> Array:
        """A further signal at the times `t`. Unless it has a time index, its rows are those of the output."""
        times = self.clock.times(signal)
        series = _series(name, signal, self.output_times if times is None else times, "the index")
        order = np.argsort(series[0].times, kind="stable")
        rows = order[np.maximum(np.searchsorted(series[0].times[order], t + self.step.dt / 2) - 1, 0)]
        return np.column_stack([signal.values[rows] for signal in series])


def _series(name: str, signal: Any, times: Array, source: str) -> list[Series]:
    columns = as_channels(name, signal, missing=True).T
    if columns.shape[1] != len(times):
        raise InputError(f"{name} has no time index, so it needs the {len(times)} rows of the signal that has one")
    names = column_names(signal) or [name] * len(columns)
    return [Series(name, times, values, range(len(times)), source) for name, values in zip(names, columns, strict=True)]


class EvenRecords(NamedTuple):
    """The caller's signals with evenly spaced rows, as `Records.checked` takes them, and what was done to make them."""

    u: Any
    y: Any
    setpoint: Any
    sample_time: SampleTime
    repairs: tuple[str, ...] = ()


def for_identification(u: object, y: object, setpoint: object, dt: object) -> EvenRecords:
    """A number as `dt` states the step of an even index, in any unit. A duration chooses the step."""
    given = None if dt is None else SampleTime.checked("dt", dt)
    timed = _timed_records(u, y)
    if not timed:
        return EvenRecords(u, y, setpoint, given or SampleTime())
    unit = timed[0].clock.unit
    if given is not None and seconds_in(given.unit):
        step: float | None = given.in_unit(unit)
    else:
        step = common_step([record.log for record in timed], given and given.dt, _OTHER_STEP)
    grids = [record.log.on_grid(step and SampleTime(step, unit).in_unit(record.clock.unit), None) for record in timed]
    steps = [SampleTime(grid.dt, record.clock.unit).in_unit(unit) for record, grid in zip(timed, grids, strict=True)]
    if not is_same_step(max(steps), min(steps)):
        raise InputError(f"the records' sample times differ, from {min(steps):g} to {max(steps):g}: {_OTHER_STEP}")
    logged = SampleTime(float(np.median(steps)), unit)
    if given is not None and not seconds_in(given.unit):
        given = _stated(given, logged, is_resampled=step is not None)
    return _even(timed, grids, setpoint, given or logged)


def _stated(given: SampleTime, logged: SampleTime, *, is_resampled: bool) -> SampleTime:
    unit = given.unit_that_fits(logged)
    if unit is None and is_resampled:
        raise InputError(f"dt={given.dt:g} is far from the steps of the uneven index: give dt as a Timedelta")
    if unit is None:
        warn(f"dt={given.dt:g} is used, although the index steps by {logged.text(1)}; {_OTHER_STEP}")
    return given._replace(unit=unit or "")


def for_model(u: object, y: object, setpoint: object, model: SampleTime) -> EvenRecords:
    timed = _timed_records(u, y)
    if not timed:
        return EvenRecords(u, y, setpoint, model)
    return _even(timed, [record.for_model(model) for record in timed], setpoint, model)


def _timed_records(u: Any, y: Any) -> list[TimedRecord]:
    """There are none unless every record has a time index."""
    inputs, outputs = several_records(u) or [u], several_records(y) or [y]
    pairs = list(zip(inputs, outputs, strict=False))
    if len(inputs) != len(outputs) or not all(Clock.of(*pair) for pair in pairs):
        return []
    sources = ["the index"] if len(pairs) == 1 else [f"the index of record {k}" for k in range(len(pairs))]
    return list(filter(None, (TimedRecord.of(*pair, source) for pair, source in zip(pairs, sources, strict=True))))


def _even(timed: list[TimedRecord], grids: list[Resampled], setpoint: Any, sample_time: SampleTime) -> EvenRecords:
    if any(len(grid.t) > 1 for grid in grids):
        warn("a long gap in the index splits the record; bilinls.resample sets the longest that is bridged")
    pairs = list(zip(timed, grids, strict=True))
    u = [with_names_of(record.u, piece) for record, grid in pairs for piece in grid.u]
    y = [with_names_of(record.y, piece) for record, grid in pairs for piece in grid.y]
    set_points = several_records(setpoint) or [setpoint] * bool(np.ndim(setpoint))
    if len(set_points) == len(timed):
        setpoint = [
            record.held("setpoint", r, t) for (record, grid), r in zip(pairs, set_points, strict=True) for t in grid.t
        ]
    return EvenRecords(u, y, setpoint, sample_time, tuple(note for grid in grids for note in grid.notes))


def with_names_of(signal: object, values: Array) -> Any:
    """A frame with the signal's column names, if it has any."""
    names = column_names(signal)
    return values if names is None else sys.modules["pandas"].DataFrame(values, columns=names)
