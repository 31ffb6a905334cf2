"""A process model while it is being fitted. Its values are those of `kernels`."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ...._core import Array
from ...composition.block import Finished, Hints, Treatment, Unfitted, Units
from ..filters import Filter, Orders
from ..forms import PathForm, Setting
from ..input_curve import InputCurve
from ..stable import LONGEST_TIME_CONSTANT, Frame, UnfittedDynamics
from .fitted import Process
from .form import ANY, MAX_DEAD_TIME, MAX_LAGS, Bounds, Interval, ProcessForm
from .kernels import DEAD_TIME, GAIN, TIMES, ZERO, settings_of, step
from .starts import Scan, reshaped, with_mirrored_zero

# In samples. A shorter lag is over before the next sample, so it is a dead time as far as any record shows.
_SHORTEST_LAG = 0.05
_LEAST_DAMPING = 1e-4
# Lags that are this share apart show each its own effect in the first derivatives. So does one of so many samples.
_APART = 0.02
_VISIBLE_LAG = 0.7
# Signals with this correlation are alike.
_ALIKE = 0.95
# A value is on a bound if it is within this share of that.
_ON_BOUND = 1e-6


@dataclass(frozen=True)
class ProcessPath(PathForm):
    """A path that is a process model. A free start leaves out `nk` rows for its dead time."""

    form: ProcessForm
    bounds: Bounds
    nk: int = 1

    is_restarted_by_search = True

    @property
    def integrates(self) -> bool:  # type: ignore[override]  # it is a part of the name
        return self.form.integrates

    @property
    def orders(self) -> Orders:
        """As many coefficients as it has values besides the dead time."""
        form = self.form
        return Orders(
            1 + form.has_zero, form.lags + form.integrates, self.nk if form.has_dead_time else min(form.lags, 1)
        )

    def with_integrator(self, integrates: bool) -> Self:
        return replace(self, form=self.form._replace(integrates=integrates))

    def with_lag_for_integrator(self) -> Self:
        return replace(self, form=self.form._replace(lags=min(self.form.lags + 1, MAX_LAGS), integrates=False))

    def with_delay(self, nk: int) -> Self:
        return replace(self, nk=nk)

    @property
    def has_bounded_gain(self) -> bool:
        return self.bounds.gain != ANY

    def with_free_gain(self) -> Self:
        return replace(self, bounds=self.bounds._replace(gain=ANY))

    @property
    def hides_skipped_rows(self) -> bool:
        return self.orders.nk > 1

    @property
    def hidden_parameters(self) -> float:
        """The dead time of an output that jumps is a whole number of samples, which counts as half of one."""
        return 0.5 * (self.form.has_dead_time and self.form.is_direct)

    def opens_other_minima(self, neighbour: PathForm) -> bool:
        """A zero or a pair does, with other dead times."""
        return isinstance(neighbour, ProcessPath) and self.form.adds_a_kind(neighbour.form)

    def placed(self, setting: Setting, i: int) -> Unfitted:
        return UnfittedProcess(self.form, self.bounds, setting.frame, setting.curves[i], setting.scale)

    def __str__(self) -> str:
        return str(self.form)


class UnfittedProcess(UnfittedDynamics):
    """`source` is the input's curve, which must give the caller's units if the gain has bounds.

    `output_scale` is the unit of the examples' targets.
    """

    routine = step

    def __init__(
        self, form: ProcessForm, bounds: Bounds, frame: Frame, source: InputCurve, output_scale: float
    ) -> None:
        self.form, self.bounds, self.frame, self.integrates = form, bounds, frame, form.integrates
        self._source, self._output_scale = source, output_scale
        self._times = slice(TIMES, TIMES + form.lags)
        self._lags = slice(TIMES + 2 * form.is_underdamped, self._times.stop)
        self.settings = settings_of(form.lags, form.is_underdamped, form.integrates, frame.skip, source.level)
        super().__init__(np.zeros(self._times.stop + form.lags * frame.records * (not frame.steady)))
        of_times = slice(self._times.stop)
        self.lower[of_times], self.upper[of_times] = self._limits().T
        self.values = np.clip(self.values, self.lower, self.upper)
        self.treatments[of_times.stop :] = Treatment.NUISANCE
        self.treatments[self.lower == self.upper] = Treatment.HELD
        if bounds.gain == ANY:
            self.treatments[GAIN] = Treatment.LINEAR
        if form.is_direct:  # its samples are the same for any fraction, if the zero makes up for that
            self.treatments[DEAD_TIME] = Treatment.HELD

    def _asked(self) -> list[tuple[str, Interval, float]]:
        """For each value: its name, the caller's bounds, and the factor that gives those the caller's unit."""
        form, bounds = self.form, self.bounds
        per_sample = bounds.dt**self.integrates
        gain = bounds.gain[0] * per_sample, bounds.gain[1] * per_sample
        asked = [("gain", gain, 1 / per_sample), ("zero", bounds.zero, bounds.dt)]
        asked.append(("dead time", bounds.dead_time, bounds.dt))
        times = [*bounds.time_constants * form.lags][: form.lags][::-1]
        asked += [("time constant", interval, bounds.dt) for interval in times]
        if form.is_underdamped:
            asked[TIMES + 1] = "damping", bounds.damping, 1.0
        return asked

    def _limits(self) -> Array:
        """The caller's bounds, and where there are none, what a record can show."""
        form, samples = self.form, self.frame.longest_record
        usual = [ANY, ANY if form.has_zero else (0.0, 0.0), (0.0, form.has_dead_time * min(samples / 2, MAX_DEAD_TIME))]
        usual += [(_SHORTEST_LAG, LONGEST_TIME_CONSTANT * samples)] * form.lags
        if form.is_underdamped:
            usual[TIMES + 1] = _LEAST_DAMPING, 1.0
        limits = np.array([np.clip(limits, *asked) for limits, (_, asked, _) in zip(usual, self._asked(), strict=True)])
        if form.has_dead_time and self.bounds.dead_time[1] < np.inf:
            limits[DEAD_TIME, 1] = np.clip(min(samples, MAX_DEAD_TIME), *self.bounds.dead_time)
        limits[TIMES:] = np.log(limits[TIMES:])
        return limits

    def process(self, values: Array, scale: float = 1.0) -> Process:
        """For a source that is `scale` times that of the fit."""
        return Process(
            float(values[GAIN] / scale),
            tuple(np.sort(np.exp(values[self._lags])).tolist()),
            tuple(np.exp(values[TIMES : self._lags.start]).tolist()),
            float(values[ZERO]) if self.form.has_zero else None,
            float(values[DEAD_TIME]) if self.form.has_dead_time else None,
            self.integrates,
        )

    def roots(self, values: Array) -> Array:
        return self.process(values).settling.poles.astype(complex)

    def is_on_limit(self, values: Array) -> bool:
        slowest = np.log(LONGEST_TIME_CONSTANT * self.frame.longest_record)
        is_undamped = self.form.is_underdamped and values[TIMES + 1] <= np.log(_LEAST_DAMPING)
        return bool(is_undamped or (values[self._times] >= slowest).any())

    def settling_filter(self, values: Array, scale: float) -> Filter:
        return self.process(values, scale).settling.path

    def gain_jacobian(self, values: Array, scale: float) -> Array:
        jacobian = self._jacobian(values, scale)
        sum_of_lags = self.process(values).denominator[1:2].sum() or 1.0
        return np.array([jacobian[GAIN], -jacobian[TIMES : TIMES + 1].sum(axis=0) / sum_of_lags])

    def nearby_starts(self, values: Array) -> list[Array]:
        """If the output's rate jumps at a step, the cost has a kink at each whole sample of dead time."""
        if self.treatments[DEAD_TIME] == Treatment.HELD or self.form.lags + self.integrates > 1 + self.form.has_zero:
            return []
        middles = np.floor(values[DEAD_TIME]) + np.array([-0.5, 0.5, 1.5])
        middles = middles[np.abs(middles - values[DEAD_TIME]) > 0.5 - _ON_BOUND]
        allowed = middles[(self.lower[DEAD_TIME] < middles) & (middles < self.upper[DEAD_TIME])]
        return [np.where(np.arange(len(values)) == DEAD_TIME, middle, values) for middle in allowed]

    def apart(self, values: Array) -> Array:
        """To first order, two equal lags can only change together, and a very short one only as a dead time does."""
        moved = values.copy()
        slots = self._lags.start + np.argsort(values[self._lags])
        if self.treatments[DEAD_TIME] != Treatment.HELD:
            for rank, slot in enumerate(slots if self.form.is_underdamped or self.integrates else slots[:-1]):
                moved[slot] = max(moved[slot], np.log(_VISIBLE_LAG * (1 + rank)))
        for faster, slower in pairwise(slots):
            moved[slower] = max(moved[slower], moved[faster] + _APART)
        moved[DEAD_TIME] = max(values[DEAD_TIME] - np.sum(np.exp(moved[slots]) - np.exp(values[slots])), 0)
        return np.where(self.treatments == Treatment.HELD, values, moved)

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """If it integrates, its shift is what it gains in each sample."""
        process = self.process(values, source.scale)
        shift = process.gain * (source.shift + source.scale * self._source.level)
        return Finished(process, self._jacobian(values, source.scale), Units(1.0, shift))

    def _jacobian(self, values: Array, scale: float) -> Array:
        """Of the parameters of `Process`."""
        values = self.apart(values)
        process = self.process(values)
        jacobian = np.eye(self._times.stop, len(values))
        jacobian[GAIN, GAIN] = 1 / scale
        for j in range(self._lags.start, self._lags.stop):
            others = np.exp(np.delete(values[self._lags], j - self._lags.start))
            jacobian[TIMES:, j] = np.exp(values[j]) * replace(process, lags=tuple(others)).denominator
        if process.pair:
            _, first, second = Process(1.0, pair=process.pair).denominator
            of_lags = Process(1.0, process.lags).denominator
            jacobian[TIMES:, TIMES] = np.convolve(of_lags, [first, 2 * second])
            jacobian[TIMES:, TIMES + 1] = np.convolve(of_lags, [first, 0.0])
        return jacobian

    def notes(self, values: Array) -> list[tuple[str, str]]:
        """Of each value that has ended on a bound."""
        found = []
        for j, (name, asked, unit) in enumerate(self._asked()):
            value = np.exp(values[j]) if j >= TIMES else values[j]
            if self.lower[j] == self.upper[j]:
                continue
            sides = [side for side, end in zip(("lower", "upper"), asked, strict=True) if _is_at(value, end)]
            if sides:
                found.append((name, f"ends on its {sides[0]} bound, {value * unit:g}: the data would take it further"))
            elif name == "time constant" and _is_at(value, _SHORTEST_LAG):
                found.append((name, "ends on its lower bound, for it is too short to show: use fewer lags"))
            elif name == "damping" and _is_at(value, 1.0):
                found.append((name, "ends on its upper bound, 1, for the plant does not oscillate: leave out U"))
            elif name == "dead time" and _is_at(value, self.upper[j]):
                found.append((name, f"ends on its upper bound, {value * unit:g}, which is half the record"))
        return found

    def starts(self, hints: Hints) -> list[Array]:
        earlier, values = hints.earlier or (None, self.values)
        guesses = []
        if isinstance(earlier, UnfittedProcess):
            found = earlier.process(values).with_longer_samples(self.bounds.dt / earlier.bounds.dt)
            guesses = reshaped(found, self.form, self.frame.longest_record)
        if hints.thorough or not guesses:
            guesses += self._scanned(hints)
        if hints.thorough and self.form.has_zero:
            guesses.append(with_mirrored_zero(guesses[0]))
        if self.treatments[DEAD_TIME] == Treatment.HELD and self.form.has_dead_time:
            shifts = (0, -1, 1)
            guesses = [replace(guess, dead_time=float(np.ceil(guess.delay) + k)) for guess in guesses for k in shifts]
        starts = [np.append(guess.values, self.values[self._times.stop :]) for guess in guesses]
        return [np.clip(start, self.lower, self.upper) for start in starts]

    def _scanned(self, hints: Hints) -> list[Process]:
        """The example's inner signal may be no more than a guess, so the input itself is tried too if it is unlike."""
        w, y = hints.examples()[-1]
        u = self._source.u - self._source.u.mean()
        is_first = np.isnan(w)
        w = np.where(is_first, np.roll(w, -1), w)
        w = np.nan_to_num(w - np.nanmean(w))
        w *= np.copysign(u.std(), w @ u) / (w.std() or 1.0)  # as the curve is, if the gain has bounds
        sources = [u] if len(self._source.values) == 1 else [w] if w @ u > _ALIKE * u @ u else [u, w]
        limits = (self.lower[DEAD_TIME], self.upper[DEAD_TIME]), (self.lower[GAIN], self.upper[GAIN])
        scan = Scan(y * self._output_scale, np.cumsum(is_first), self.frame.steady, *limits)
        found = [guess for source in sources for guess in scan.best(source, self.form)]
        return [variant for guess in found for variant in reshaped(guess, self.form, len(u))]


def _is_at(value: float, bound: float) -> bool:
    return bool(np.isfinite(bound) and abs(value - bound) <= _ON_BOUND * abs(bound))
