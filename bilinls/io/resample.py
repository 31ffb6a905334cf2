"""`resample`: a log in arrays, with its stamps in any form, as even records."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from .._core.names import column_names
from ..logs.even_grid import Log, Resampled
from ..logs.series import Series
from ..logs.time_unit import SampleTime
from .tables.time.clock import Clock, times_on_scale_of
from .tables.values.array_column import ArrayColumn
from .tables.values.columns import Column
from .tables.values.text_column import TextColumn


def resample(
    t: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    *,
    dt: float | timedelta | None = None,
    max_gap: float | timedelta | None = None,
    input_times: ArrayLike | None = None,
) -> Resampled:
    """Turn a log into evenly sampled records, for `identify(log.u, log.y, dt=log.dt)`.

    Rows are put in order of time, and the last is used of those that share a stamp. If the stamps are far from even,
    inputs are held and outputs interpolated. An input is held through a short gap, and a long gap splits the record.
    A log with none of these faults is returned as it is.

    Parameters
    ----------
    t : array_like, shape (rows,)
        Numbers; or dates or durations, also as text in a form that `read_table` takes, which become seconds from the
        earliest.
    u, y : array_like, shape (rows,) or (rows, channels)
        NaN is a missing value. A Series or a DataFrame gives DataFrames with its names.
    dt : float or Timedelta, optional
        The sample time. By default that of the stamps, or the lower quartile of their steps if they are uneven.
    max_gap : float or Timedelta, optional
        The longest gap that is bridged, in the unit of `t`. By default ten of the usual steps.
    input_times : array_like, optional
        The stamps of `u`, if it was logged apart from `y`.

    Returns
    -------
    Resampled
    """
    reference = Clock.of(_column("t", t))
    dt, max_gap = _checked_time("dt", dt, reference), _checked_time("max_gap", max_gap, reference)
    output_seconds, input_seconds = _on_one_scale(reference, input_times)
    inputs = _series("u", u, input_seconds, "t" if input_times is None else "input_times")
    log = Log(inputs, _series("y", y, output_seconds, "t")).on_grid(dt, max_gap)
    return replace(log, u=[_like(u, record) for record in log.u], y=[_like(y, record) for record in log.y])


def _checked_time(name: str, value: float | timedelta | None, clock: Clock) -> float | None:
    """In the unit of the clock."""
    if value is None:
        return None
    time = SampleTime.checked(name, value)
    if time.unit and not clock.column.holds_timestamps:
        raise InputError(f"t holds numbers of no stated unit, so {name} must be a number in that unit, not a Timedelta")
    return time.dt


def _on_one_scale(reference: Clock, input_times: ArrayLike | None) -> tuple[Array, Array]:
    """The outputs' times and the inputs'. Stamps become seconds from the earliest."""
    other = reference if input_times is None else Clock.of(_column("input_times", input_times))
    try:
        first, second = (times_on_scale_of(reference, clock) for clock in (reference, other))
    except InputError:
        raise InputError("t and input_times must both be numbers, or dates in a time zone, or dates in none") from None
    earliest = np.fmin.reduce(np.append(first, second)) if reference.column.holds_timestamps else 0.0
    return first - earliest, second - earliest


def _column(name: str, times: ArrayLike) -> Column:
    """As a file would hold them, so that they are read by the same rules."""
    index = pd.Index(np.asarray(times)) if np.ndim(times) == 1 and np.size(times) else None
    rows = range(0 if index is None else len(index))
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        is_utc = getattr(index, "tz", None) is not None
        return ArrayColumn("resample", name, "", rows, (index.tz_convert(None) if is_utc else index).to_numpy(), is_utc)
    if index is not None and index.inferred_type in ("string", "date", "time", "datetime"):
        column = replace(
            TextColumn.of("resample", name, ["" if pd.isna(label) else str(label) for label in index]), row_numbers=rows
        )
        if column.holds_timestamps:
            return column
    return ArrayColumn("resample", name, "", rows, checks.floats(name, times, 1, missing=True))


def _series(name: str, signal: ArrayLike, times: Array, source: str) -> list[Series]:
    columns = checks.per_sample(name, signal, len(times), (1, 2), missing=True).reshape(len(times), -1).T
    names = column_names(signal) or [name if len(columns) == 1 else f"{name}{k + 1}" for k in range(len(columns))]
    return [Series(name, times, values, range(len(times)), source) for name, values in zip(names, columns, strict=True)]


def _like(signal: ArrayLike, record: Array) -> Array:
    names = column_names(signal)
    if names is not None:
        return pd.DataFrame(record, columns=names)
    return record[:, 0] if np.ndim(signal) == 1 else record
