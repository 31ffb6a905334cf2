"""A logged signal between its stamps: an input is held, an output is interpolated, and a long gap is unknown."""

import numpy as np

from .._core import Array
from .._core.errors import InputError
from .._core.report import format_count
from .series import Series, Spacing, spacing_of

# Unless the caller says otherwise, a gap is long if it is over this many of the usual steps.
_LONG_GAP = 10
# A log that is stored on change is silent while nothing moves. There a gap is long only if the output jumped by this
# many of its larger changes, or if it is over this many steps, whose flat samples would swamp the rest.
_JUMP = 3
_VERY_LONG_GAP = 1000
# A new step that is longer than this many logged ones takes the mean of the rows that it covers.
_AVERAGED_FROM = 1.5
# A move began between two stamps if the slope after them is this many times that between them.
_KNEE = 2
# Until then the signal makes this share of its change. One that stood quite still would look like a frozen sensor.
_CREEP = 0.05


def long_gaps(times: Array, values: Array, spacing: Spacing, max_gap: float | None, *, is_output: bool) -> Array:
    """Whether each step is a long gap."""
    steps = np.diff(times)
    if max_gap is not None:
        return steps > max(max_gap, 1.5 * spacing.step)
    is_long = steps > _LONG_GAP * np.median(steps)
    if spacing.is_regular:
        return is_long
    changes = np.nan_to_num(np.abs(np.diff(values)))
    jumps = is_output & (changes > _JUMP * np.quantile(changes, 0.9))
    return is_long & (jumps | (steps > _VERY_LONG_GAP * spacing.step))


def is_averaged(spacing: Spacing, dt: float) -> bool:
    """Whether a grid of step `dt` would skip rows, whose faster movement it would then alias."""
    return dt > _AVERAGED_FROM * spacing.step


class Gaps:
    """A signal's logged values, and what lies between each and the next.

    A stretch is *skipped* if a value was due in it. None is due of a signal that is stored on change, which shows in
    its being logged at under half of the times of `clock`, and seldom at two in a row.
    """

    def __init__(self, series: Series, max_gap: float | None, clock: Series) -> None:
        logged = np.flatnonzero(~np.isnan(series.values))
        if not logged.size:
            raise InputError(f"{series.source}: {series.name} has no value")
        self.series = series
        self.max_gap = max_gap
        self.spacing = spacing_of(series.times, series.values)
        self.times = series.times[logged]
        self.values = series.values[logged]
        gaps = np.diff(np.searchsorted(clock.times, self.times), append=np.inf) > 1
        # A signal with its own stamps that repeats a value is logged on a timer.
        is_timed = len(logged) == len(series.times) and not np.diff(self.values).all()
        self.is_sparse = 2 * len(logged) < len(clock.times) and gaps.mean() > 0.5 and not is_timed
        self.spans = np.diff(self.times, append=series.times[-1])
        self.skipped = np.diff(logged, append=len(series.times)) > 1
        if self.spacing.is_regular:
            self.skipped |= self.spans > 1.5 * self.spacing.step
        self.skipped &= not self.is_sparse

    def held(self, t: Array, dt: float) -> Array:
        """NaN in a long gap. A change takes effect at the nearest of the times `t`, which keeps the dead time.

        A long step gets the input's mean from its own time to the next.
        """
        limit = _LONG_GAP * np.median(np.diff(self.series.times)) if self.max_gap is None else self.max_gap
        last = np.searchsorted(self.times, t + 0.499 * dt, side="right") - 1
        is_stale = (self.skipped & (self.spans > limit))[last] & (t - self.times[last] > dt / 2)
        grace = self.spacing.step if self.spacing.is_regular else self.spans.max()
        has_ended = (not self.is_sparse) & (t > self.series.times[-1] + grace)
        values = self.values[last]
        if self._is_averaged(dt):
            areas = np.cumsum(np.append(0, (self.values - self.values[0]) * np.append(np.diff(self.times), dt)))
            values = self._means(np.append(self.times, self.times[-1] + dt), areas, t, t + dt, values)
        return np.where((last < 0) | is_stale | has_ended, np.nan, values)

    def interpolated(self, t: Array, dt: float) -> Array:
        """NaN in a stretch that was skipped, or is long. A long step gets the mean about its time, which has no lag."""
        unknown = self.skipped.copy()
        if len(self.times) > 1:
            spacing = spacing_of(self.times, self.values)
            unknown[:-1] |= long_gaps(self.times, self.values, spacing, self.max_gap, is_output=True)
        rounding = 1e-6 * self.spacing.step
        last = np.searchsorted(self.times, t + rounding, side="right") - 1
        is_between = t - self.times[last] > rounding
        is_missing = (last < 0) | (is_between & (unknown[last] | (last == len(self.times) - 1)))
        values = np.interp(t, *((self.times, self.values) if self.spacing.is_regular else self._with_knees()))
        if self._is_averaged(dt):
            heights = (self.values[1:] + self.values[:-1]) / 2 - self.values[0]
            areas = np.cumsum(np.append(0, heights * np.diff(self.times)))
            reach = np.clip(np.minimum(t - self.times[0], self.times[-1] - t), 0, dt / 2)
            values = self._means(self.times, areas, t - reach, t + reach, values)
        return np.where(is_missing, np.nan, values)

    def _with_knees(self) -> tuple[Array, Array]:
        """The times and values, with a point at which each quick move began.

        A historian stores nothing until a signal has moved. A line from the last value at rest would start that move
        far too early, and so hide a dead time. So the signal is all but held, until the move's slope takes over.
        """
        changes, steps = np.diff(self.values), np.diff(self.times)
        slopes = changes / steps
        (rows,) = np.nonzero((slopes[:-1] * slopes[1:] > 0) & (np.abs(slopes[1:]) > _KNEE * np.abs(slopes[:-1])))
        starts = self.times[rows + 1] - (1 - _CREEP) * changes[rows] / slopes[rows + 1]
        knees = self.values[rows] + _CREEP * changes[rows]
        return np.insert(self.times, rows + 1, starts), np.insert(self.values, rows + 1, knees)

    def _is_averaged(self, dt: float) -> bool:
        return len(self.times) > 1 and is_averaged(self.spacing, dt)

    def _means(self, times: Array, areas: Array, starts: Array, ends: Array, values: Array) -> Array:
        """`areas` is the integral, less the first value, up to `times`. Where nothing changes, `values` stand."""
        starts, ends = np.clip([starts, ends], times[0], times[-1])
        changes = np.cumsum(np.diff(self.values, prepend=self.values[0]) != 0)
        rounding = 1e-6 * self.spacing.step
        first, last = (
            np.searchsorted(self.times, edges, side="right") - 1 for edges in (starts + rounding, ends - rounding)
        )
        moves = (changes[first] != changes[last]) & (ends > starts)
        gained = np.interp(ends, times, areas) - np.interp(starts, times, areas)
        return np.where(moves, self.values[0] + gained / np.where(moves, ends - starts, 1.0), values)

    def notes(self, end: float) -> list[str]:
        """On how an input was held, in records that last until `end`."""
        series = self.series
        missing = np.flatnonzero(np.isnan(series.values))
        notes = []
        if missing.size:
            where = f"{format_count(missing.size, 'row')}, first row {series.rows[missing[0]]}"
            action = "held, for it seems to be stored on change" if self.is_sparse else "held through short gaps"
            notes.append(f"is missing in {where}, and was {action}")
        if end > series.times[-1] + self.spans.max():
            notes.append(f"ends at {series.times[-1]:.10g}, and was taken to stay as it was until {end:.10g}")
        return [f"{series.source}: {series.name} {note}" for note in notes]
