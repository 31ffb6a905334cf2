"""One logged signal with its time stamps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Array
from .._core.errors import InputError
from .._core.report import format_count

# A logger's clock jitters by less than this share of a step, and a dropped sample is off by far more.
JITTER = 0.25
# Stamps are regular if this share of their steps are the usual one, and the others are holes.
_REGULAR_SHARE = 0.8
# Rows that were written out of turn move this far at most. A clock that was set back would move many further.
_MOST_ROWS_MOVED = 5
# Samples of a signal differ from the one before at least this often, even if its values are rounded.
_CHANGING_SHARE = 0.01


class Series(NamedTuple):
    """NaN is a missing value. `rows` holds the caller's number for each entry, and `source` names the log."""

    name: str
    times: Array
    values: Array
    rows: Sequence[int] | Array
    source: str

    def take(self, index: Array | slice) -> "Series":
        return self._replace(times=self.times[index], values=self.values[index], rows=np.asarray(self.rows)[index])


class Spacing(NamedTuple):
    """`step` is the sample time if the stamps are regular, and otherwise a step that resolves most of them."""

    step: float
    is_regular: bool


class TimeOrderError(InputError):
    """The stamps cannot be put in order."""


def repeats_are_samples(series: Series) -> bool:
    """Whether rows that share a stamp mostly hold different values, and so are no copies of one another."""
    changes = np.diff(series.values)[np.diff(series.times) == 0]
    return not changes.size or bool(np.mean(np.abs(changes) > 0) > _CHANGING_SHARE)


def in_order(series: Series, *, may_be_coarse: bool) -> tuple[Series, list[str]]:
    """With stamps that increase, and a note of each thing that was done to make them."""
    notes = []
    unstamped = np.isnan(series.times)
    if unstamped.any():
        notes.append(f"{format_count(int(unstamped.sum()), 'row')} with no time left out")
        series = series.take(~unstamped)
    steps = np.diff(series.times)
    if not steps.any():
        raise TimeOrderError(f"{series.source}: a sample time needs at least two different times")
    if np.sum(steps < 0) > np.sum(steps > 0):
        notes.append("the rows run newest first, and were reversed")
        series = series.take(slice(None, None, -1))

    order = np.argsort(series.times, kind="stable")
    moves = np.abs(order - np.arange(len(order)))
    if moves.any():
        first = int(np.argmax(np.diff(series.times) < 0))
        fault = f"the time in row {series.rows[first + 1]} is earlier than that in row {series.rows[first]}"
        if moves.max() > _MOST_ROWS_MOVED:
            raise TimeOrderError(f"{series.source}: {fault}, as if the clock was set back; split the log there")
        notes.append(f"{fault}; the rows were sorted")
        series = series.take(order)

    repeats = np.flatnonzero(np.diff(series.times) == 0)
    even_times = _even_times(series.times, series.source) if may_be_coarse else None
    if even_times is not None:
        if repeats.size:
            notes.append("the stamps are coarser than the sample time, so the rows were taken as evenly spaced")
        series = series._replace(times=even_times)
    elif repeats.size:
        notes.append(
            f"{format_count(repeats.size, 'row')} repeating a time, first row {series.rows[repeats[0] + 1]}; "
            "the last value at each time is used"
        )
        series = _last_at_each_time(series)
    is_empty = np.isnan(series.values)
    if _are_events(series, is_empty):
        notes.append(f"{format_count(int(is_empty.sum()), 'row')} with no value of {series.name} left out")
        series = series.take(~is_empty)
    return series, [f"{series.source}: {note}" for note in notes]


def _are_events(series: Series, is_empty: Array) -> bool:
    """Whether only these few rows make the stamps uneven, as when a logger notes that it was plugged in."""
    if not 0 < is_empty.mean() < 1 - _REGULAR_SHARE:
        return False
    logged = series.take(~is_empty)
    return spacing_of(logged.times, logged.values).is_regular and not spacing_of(series.times, series.values).is_regular


def _even_times(times: Array, source: str) -> Array | None:
    """The times of a steady clock, if the stamps stray from one only by much jitter or by rounding."""
    steps = np.diff(times)
    if np.all(np.abs(steps - np.median(steps)) < JITTER * np.median(steps)):
        return None
    index = np.arange(len(times))
    # Where most rows repeat a stamp, only those at which it changes tell the time. The first and last runs are cut.
    telling = np.flatnonzero(steps) + 1 if 2 * np.count_nonzero(steps) < len(steps) else index
    if len(telling) < 2:
        raise TimeOrderError(f"{source}: the stamps change only once, which is too seldom to give a sample time")
    step, _ = np.polyfit(telling, times[telling] - times[0], 1)
    even = times[0] + step * index + np.mean(times - times[0] - step * index)
    # One repeated stamp or one dropped row also leaves the rest within about half a step of a line.
    is_common = np.mean(np.abs(steps - step) > JITTER * step / 2) > JITTER / 2
    resolution = steps[steps > 0].min()
    return even if is_common and np.abs(times - even).max() < 0.6 * max(step, resolution) else None


def _last_at_each_time(series: Series) -> Series:
    """A missing value does not replace one that was logged."""
    index = np.arange(len(series.times))
    last = np.flatnonzero(np.diff(series.times, append=np.inf) > 0)
    last_logged = np.maximum.accumulate(np.where(np.isnan(series.values), 0, index))[last]
    return series.take(np.where(series.times[last_logged] == series.times[last], last_logged, last))


def spacing_of(times: Array, values: Array) -> Spacing:
    """For times that increase. An uneven step counts by how far the signal moved in it, for the rest is idle time."""
    steps = np.diff(times)
    # The lower quantile is a step that occurs.
    usual = np.quantile(steps, 0.5, method="lower")
    is_usual = np.abs(steps - usual) <= JITTER * usual
    is_regular = bool(is_usual.mean() >= _REGULAR_SHARE and steps.min() > usual / 2)
    if is_regular:
        step = steps[is_usual].mean()
    else:
        moves = np.nan_to_num(np.abs(np.diff(values)))
        step = np.quantile(steps, 0.25, method="inverted_cdf", weights=moves if moves.any() else None)
    return Spacing(float(f"{step:.12g}"), is_regular)  # twelve digits drop the rounding of the subtraction
