"""Sampling logged signals on one even grid: inputs are held, outputs interpolated, and a long gap ends a record."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.report import format_count
from .series import Series, Spacing, in_order, repeats_are_samples, spacing_of

# Unless the caller says otherwise, a gap is long if it is over this many of the usual steps.
_LONG_GAP = 10
# A log that is stored on change is silent while nothing moves. There a gap is long only if the output jumped by this
# many of its larger changes, or if it is over this many steps, whose flat samples would swamp the rest.
_JUMP = 3
_VERY_LONG_GAP = 1000
_LONGEST_HOLD = 10_000
# A piece between gaps is left out if it has fewer rows than a warm-up, and under this share of the longest piece's.
_SHORT_PIECE = 50
_SHORT_SHARE = 0.1
# A step within this share of the rows' own leaves the rows as they are.
_SAME_STEP = 1e-3
_MOST_ROWS = 20_000_000


@dataclass(frozen=True, eq=False)
class Resampled:
    """Evenly sampled records, from `resample`. `print` it for what was done.

    Attributes
    ----------
    t, u, y : list of ndarray
        With an entry for each record, as `identify` and `validate` take them.
    dt : float
    notes : tuple of str
        Each change that was made to the log.
    """

    t: list[Array] = field(repr=False)
    u: list[Array] = field(repr=False)
    y: list[Array] = field(repr=False)
    dt: float
    notes: tuple[str, ...]

    def __str__(self) -> str:
        size = f"{format_count(sum(map(len, self.t)), 'sample')} in {format_count(len(self.t), 'record')}"
        return "\n".join([f"{size}, with a sample time of {self.dt:g}", *self.notes])


class Log:
    """The signals of one log, in order. The first output's stamps lead, or else the first input's."""

    def __init__(self, inputs: list[Series], outputs: list[Series]) -> None:
        may_be_coarse = any(map(repeats_are_samples, inputs + outputs))
        ordered = [in_order(series, may_be_coarse=may_be_coarse) for series in inputs + outputs]
        self.inputs = [series for series, _ in ordered[: len(inputs)]]
        self.outputs = [series for series, _ in ordered[len(inputs) :]]
        self.notes = list(dict.fromkeys(note for _, notes in ordered for note in notes))
        self.clock = (self.outputs or self.inputs)[0]
        self.spacing = spacing_of(self.clock.times, self.clock.values)

    def on_grid(self, dt: float | None, max_gap: float | None) -> Resampled:
        """Each record has shape (samples, channels). `max_gap` is the longest time that a gap may be bridged for."""
        own_step = self.spacing.step
        keeps_rows = self.spacing.is_regular and (dt is None or abs(dt - own_step) <= _SAME_STEP * own_step)
        dt = own_step if dt is None else dt
        if max_gap is None and not self.outputs:  # a simulation has no output to show that anything was missed
            max_gap = _LONGEST_HOLD * dt
        grids = self._grids(dt, max_gap, keeps_rows=keeps_rows)
        t = np.concatenate(grids)
        inputs = [_Gaps(series, max_gap, self.clock) for series in self.inputs]
        u = np.column_stack([gaps.held(t, dt) for gaps in inputs])
        y = np.empty((len(t), len(self.outputs)))
        for o, series in enumerate(self.outputs):
            y[:, o] = _Gaps(series, max_gap, series).interpolated(t)

        pieces = _pieces(np.isfinite(u).all(axis=1), np.cumsum([len(grid) for grid in grids]))
        if not pieces:
            raise InputError(f"{self.clock.source}: there is no time at which every input and an output were logged")
        longest = max(piece.stop - piece.start for piece in pieces)
        shortest = min(_SHORT_PIECE, _SHORT_SHARE * longest) if self.outputs else 1
        kept = [piece for piece in pieces if piece.stop - piece.start >= shortest]

        notes = self.notes + self._grid_notes(dt, len(t), keeps_rows=keeps_rows)
        notes += [note for gaps in inputs for note in gaps.notes(t[kept[-1].stop - 1])]
        notes += self._piece_notes(t, kept)
        return Resampled([t[s] for s in kept], [u[s] for s in kept], [y[s] for s in kept], dt, tuple(notes))

    def _grids(self, dt: float, max_gap: float | None, *, keeps_rows: bool) -> list[Array]:
        """One for each stretch between long gaps. If the rows are kept, it is their stamps with the holes filled."""
        is_long = _long_gaps(self.clock.times, self.clock.values, self.spacing, max_gap, is_output=bool(self.outputs))
        stretches = np.split(self.clock.times, np.flatnonzero(is_long) + 1)
        rows = sum(times[-1] - times[0] for times in stretches) / dt
        if rows > _MOST_ROWS:
            raise InputError(f"{self.clock.source}: a step of {dt:g} would give {rows:.3g} rows; choose a longer one")
        grids = []
        for times in stretches:
            if keeps_rows:
                slots = np.append(0, np.cumsum(np.maximum(np.round(np.diff(times) / dt), 1)))
                grids.append(np.interp(np.arange(slots[-1] + 1), slots, times))
            else:
                count = int((times[-1] - times[0]) / dt + 1e-6) + 1
                grids.append(np.minimum(times[0] + dt * np.arange(count), times[-1]))
        return grids

    def _grid_notes(self, dt: float, rows: int, *, keeps_rows: bool) -> list[str]:
        clock = self.clock
        notes = []
        if not keeps_rows:
            steps = np.diff(clock.times)
            spread = (
                f"{self.spacing.step:.4g}" if self.spacing.is_regular else f"{steps.min():.4g} to {steps.max():.4g}"
            )
            notes.append(
                f"the stamps step by {spread}, and were resampled to {dt:.6g}: inputs held, outputs interpolated"
            )
        elif rows > len(clock.times):
            skipped = format_count(rows - len(clock.times), "skipped time")
            notes.append(f"{skipped} filled in, with inputs held and outputs missing")
        others = [s.name for s in self.inputs + self.outputs if not np.array_equal(s.times, clock.times)]
        if others:
            notes.append(f"{', '.join(others)} resampled to the times of {clock.name}")
        return [f"{clock.source}: {note}" for note in notes]

    def _piece_notes(self, t: Array, kept: list[slice]) -> list[str]:
        notes = []
        if len(kept) > 1:
            gap = f"from {t[kept[0].stop - 1]:.10g} to {t[kept[1].start]:.10g}"
            notes.append(f"split into {len(kept)} records at long gaps, the first of them {gap}")
        left_out = len(t) - sum(piece.stop - piece.start for piece in kept)
        if left_out:
            notes.append(f"{format_count(left_out, 'sample')} left out, with no input or in short pieces between gaps")
        return [f"{self.clock.source}: {note}" for note in notes]


def _long_gaps(times: Array, values: Array, spacing: Spacing, max_gap: float | None, *, is_output: bool) -> Array:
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


def _pieces(is_known: Array, ends: Array) -> list[slice]:
    """The runs of known rows that cross none of the `ends`."""
    cuts = np.unique([0, *(np.flatnonzero(np.diff(is_known)) + 1), *ends])
    return [slice(start, stop) for start, stop in pairwise(cuts) if is_known[start]]


class _Gaps:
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
        """A change takes effect at the nearest of the times `t`, which keeps the dead time. NaN in a long gap."""
        limit = _LONG_GAP * np.median(np.diff(self.series.times)) if self.max_gap is None else self.max_gap
        last = np.searchsorted(self.times, t + 0.499 * dt, side="right") - 1
        is_stale = (self.skipped & (self.spans > limit))[last] & (t - self.times[last] > dt / 2)
        grace = self.spacing.step if self.spacing.is_regular else self.spans.max()
        has_ended = (not self.is_sparse) & (t > self.series.times[-1] + grace)
        return np.where((last < 0) | is_stale | has_ended, np.nan, self.values[last])

    def interpolated(self, t: Array) -> Array:
        """NaN in a stretch that was skipped, or is long."""
        unknown = self.skipped.copy()
        if len(self.times) > 1:
            spacing = spacing_of(self.times, self.values)
            unknown[:-1] |= _long_gaps(self.times, self.values, spacing, self.max_gap, is_output=True)
        rounding = 1e-6 * self.spacing.step
        last = np.searchsorted(self.times, t + rounding, side="right") - 1
        is_between = t - self.times[last] > rounding
        is_missing = (last < 0) | (is_between & (unknown[last] | (last == len(self.times) - 1)))
        return np.where(is_missing, np.nan, np.interp(t, self.times, self.values))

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
