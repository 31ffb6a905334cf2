"""Sampling logged signals on one even grid: inputs are held, outputs interpolated, and a long gap ends a record."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._core import Array
from .._core.errors import InputError, warn
from .._core.report import format_count
from .gaps import Gaps, is_averaged, long_gaps
from .series import Series, in_order, repeats_are_samples, spacing_of

# A simulation holds its inputs through a gap of up to so many samples.
_LONGEST_HOLD = 10_000
# A piece between gaps is left out if it has fewer rows than a warm-up, and under this share of the longest piece's.
_SHORT_PIECE = 50
_SHORT_SHARE = 0.1
# A step within this share of the rows' own leaves the rows as they are.
_SAME_STEP = 1e-3
_MOST_ROWS = 20_000_000
# Sample times that differ by less than this share count as the same, for logged stamps jitter.
SAMPLE_TIME_TOLERANCE = 0.1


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
    """The signals of one log, in order. The first output's stamps lead, unless it is `led_by_input` or has none."""

    def __init__(self, inputs: list[Series], outputs: list[Series], *, led_by_input: bool = False) -> None:
        may_be_coarse = any(map(repeats_are_samples, inputs + outputs))
        ordered = [in_order(series, may_be_coarse=may_be_coarse) for series in inputs + outputs]
        self.inputs = [series for series, _ in ordered[: len(inputs)]]
        self.outputs = [series for series, _ in ordered[len(inputs) :]]
        self.notes = list(dict.fromkeys(note for _, notes in ordered for note in notes))
        self._is_measured = bool(outputs) and not led_by_input
        self.clock = self.outputs[0] if self._is_measured else self.inputs[0]
        self.spacing = spacing_of(self.clock.times, self.clock.values)

    def on_grid(self, dt: float | None, max_gap: float | None) -> Resampled:
        """Each record has shape (samples, channels). `max_gap` is the longest time that a gap may be bridged for."""
        logged_step = self.spacing.step
        keeps_rows = self.spacing.is_regular and (dt is None or abs(dt - logged_step) <= _SAME_STEP * logged_step)
        dt = logged_step if dt is None else dt
        if max_gap is None and not self._is_measured:  # a simulation has no output to show that anything was missed
            max_gap = _LONGEST_HOLD * dt
        grids = self._grids(dt, max_gap, keeps_rows=keeps_rows)
        t = np.concatenate(grids)
        inputs = [Gaps(series, max_gap, self.clock) for series in self.inputs]
        u = np.column_stack([gaps.held(t, dt) for gaps in inputs])
        y = np.empty((len(t), len(self.outputs)))
        for o, series in enumerate(self.outputs):
            y[:, o] = Gaps(series, max_gap, series).interpolated(t, dt)

        pieces = _pieces(np.isfinite(u).all(axis=1), np.cumsum([len(grid) for grid in grids]))
        if not pieces:
            raise InputError(f"{self.clock.source}: there is no time at which every input and an output were logged")
        longest = max(piece.stop - piece.start for piece in pieces)
        shortest = min(_SHORT_PIECE, _SHORT_SHARE * longest) if self._is_measured else 1
        kept = [piece for piece in pieces if piece.stop - piece.start >= shortest]

        notes = self.notes + self._grid_notes(dt, len(t), keeps_rows=keeps_rows)
        notes += [note for gaps in inputs for note in gaps.notes(t[kept[-1].stop - 1])]
        notes += self._piece_notes(t, kept)
        return Resampled([t[s] for s in kept], [u[s] for s in kept], [y[s] for s in kept], dt, tuple(notes))

    def _grids(self, dt: float, max_gap: float | None, *, keeps_rows: bool) -> list[Array]:
        """One for each stretch between long gaps. If the rows are kept, it is their stamps with the holes filled."""
        is_long = long_gaps(self.clock.times, self.clock.values, self.spacing, max_gap, is_output=self._is_measured)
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
            how = "each signal averaged" if is_averaged(self.spacing, dt) else "inputs held, outputs interpolated"
            notes.append(f"the stamps step by {spread}, and were resampled to {dt:.6g}: {how}")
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


def is_same_step(first: float, second: float) -> bool:
    return bool(np.isclose(first, second, rtol=SAMPLE_TIME_TOLERANCE, atol=0))


def common_step(logs: Sequence[Log], expected_step: float | None, option: str) -> float | None:
    """None if every log is regular, and so keeps its own. A warning says that `option` gives another step."""
    if all(log.spacing.is_regular for log in logs):
        return None
    step = min(log.spacing.step for log in logs)
    longest = max(np.diff(log.clock.times).max() for log in logs)
    # Outside this range the expected step is probably in another unit.
    if expected_step is not None and step / 20 <= expected_step <= longest:
        step = expected_step
    warn(f"the times are far from even, so they are resampled to {step:g}; {option}")
    return step


def _pieces(is_known: Array, ends: Array) -> list[slice]:
    """The runs of known rows that cross none of the `ends`."""
    cuts = np.unique([0, *(np.flatnonzero(np.diff(is_known)) + 1), *ends])
    return [slice(start, stop) for start, stop in pairwise(cuts) if is_known[start]]
