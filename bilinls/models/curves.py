"""Exponentials, damped sinusoids and peaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from ..separable.model import Samples
from .components import Components

# The largest |rate·t| at the first sample. The square of exp(300) is not far from overflow.
_MAX_EXPONENT = 300

# Candidates need only come near, for the search refines them. Rates and frequencies are in units of 1/span.
# The rates of exponentials run from one that is almost a straight line to one that is gone within a sample or two.
_SLOWEST_RATE = 0.1
_FASTEST_RATE_PER_SAMPLE = 2
_MIN_RATES = 8
_RATES_PER_E_FOLD = 3
_GROWTH_RATES = np.array([0.3, 1, 3, 8])
# Every candidate frequency is tried with each decay. Less than one cycle makes no spectral peak, so it is added.
_SINUSOID_DECAYS = np.array([0, 1, 3, 10, 30])
_SLOW_FREQUENCY = 0.3
# A sinusoid that decays fast is lost in the whole spectrum, so the first sixth of the record gets its own.
_EARLY_PART = 6
_MIN_EARLY_ROWS = 4
_SPECTRAL_PEAKS = 5
# Zero padding places a peak between the plain FFT's frequencies. The grid is capped, for t may be very uneven.
_FFT_PADDING = 4
_MAX_FFT_GRID = 2**16
# Candidate peaks have widths on a geometric grid that ends at a third of the span, and a few places for each.
_NARROWEST_WIDTH = 1e-4
_PEAK_WIDTHS = 12
_PLACES_PER_WIDTH = 4
# The baseline under peaks is read from a twentieth of the record at each end.
_BASELINE_PART = 20


def _span_and_spacing(t: Array) -> tuple[float, float]:
    """The span of sorted `t`, and its spacing where it is dense."""
    gaps = np.diff(t)
    gaps = np.sort(gaps[gaps > 0])
    # Not the very smallest gap, which may be an accident of random times.
    small_gap = gaps[min(len(gaps) // 10, 20)]
    return float(t[-1] - t[0]), float(small_gap)


@dataclass(frozen=True)
class _Decaying(Components):
    """The last parameter of a component is a rate of decay, and its coefficients are values at t = 0."""

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """A shift of t changes only the coefficients, so the search runs on t − min(t), where none overflows."""
        origin = float(samples.t.min())
        starts = super().starts(samples._replace(t=samples.t - origin), given, rng)
        first = next(starts)
        rates = first.reshape(self.n, -1)[:, -1]
        if np.abs(rates * origin).max() > _MAX_EXPONENT:
            raise InputError(
                f"t begins at {origin:g}, so far from 0 that the amplitudes there would overflow: pass t − min(t)"
            )
        yield first
        yield from starts


@dataclass(frozen=True)
class Exponentials(_Decaying):
    """Σ amplitude·exp(−rate·t), with an optional constant.

    θ holds the `n` rates, sorted upward. The coefficients are the amplitudes, and then the offset.
    """

    PARAMETERS = ("rate",)

    def columns(self, parameters: Array, t: Array) -> Array:
        return np.exp(-t[:, None, None] * parameters)

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        return (-t[:, None, None] * columns)[:, :, None, :]

    def candidates(self, t: Array, residual: Array) -> Array:
        """A geometric grid of the decays that the samples can resolve, and a few rates of growth."""
        span, spacing = _span_and_spacing(t)
        count = _MIN_RATES + int(_RATES_PER_E_FOLD * np.log(span / spacing))
        decays = np.geomspace(_SLOWEST_RATE / span, _FASTEST_RATE_PER_SAMPLE / spacing, count)
        return np.append(decays, -_GROWTH_RATES / span)[:, None]

    def split(self, parameters: Array) -> Array:
        """Half the rate, and twice the rate."""
        return parameters * [[0.5], [2.0]]


@dataclass(frozen=True)
class DampedSinusoids(_Decaying):
    """Σ exp(−decay·t) (cosine·cos 2π·frequency·t + sine·sin 2π·frequency·t), with an optional constant.

    θ holds (frequency, decay) for each of `n` components, sorted by frequency, which is in cycles per unit
    of t. The coefficients are (cosine, sine) for each, and then the offset.
    """

    PARAMETERS = ("frequency", "decay")
    COEFFICIENTS = ("cosine", "sine")

    def columns(self, parameters: Array, t: Array) -> Array:
        frequency, decay = parameters.T
        wave = np.exp(t[:, None] * (2j * np.pi * frequency - decay))
        return np.stack([wave.real, wave.imag], axis=2)

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        # Over t, (cos, sin) has the derivative 2π(−sin, cos) in the frequency, and −(cos, sin) in the decay.
        by_frequency = columns[:, :, ::-1] * [-2 * np.pi, 2 * np.pi]
        return t[:, None, None, None] * np.stack([by_frequency, -columns], axis=2)

    def candidates(self, t: Array, residual: Array) -> Array:
        """The highest peaks in the spectra of the record and of its first part, each with several decays."""
        span, _ = _span_and_spacing(t)
        early_rows = max(len(t) // _EARLY_PART, _MIN_EARLY_ROWS)
        overall = _strongest_frequencies(t, residual, default_step=span)
        early = _strongest_frequencies(t[:early_rows], residual[:, :early_rows], default_step=span)
        frequencies = np.concatenate([overall, early, [_SLOW_FREQUENCY / span]])
        decays = _SINUSOID_DECAYS / span
        return np.column_stack([np.repeat(frequencies, len(decays)), np.tile(decays, len(frequencies))])

    def split(self, parameters: Array) -> Array:
        """Two close frequencies that decay more slowly, for their beat looks like one faster decay."""
        return parameters * [[0.97, 0.7], [1.03, 0.7]]

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        """Positive frequencies. The sine's coefficient changes sign with its frequency."""
        signs = np.where(parameters[:, 0] < 0, -1, 1)
        ones = np.ones(self.n)
        return parameters * np.column_stack([signs, ones]), coef * np.column_stack([ones, signs])


def _strongest_frequencies(t: Array, signals: Array, default_step: float) -> Array:
    """The highest peaks in the summed power spectrum of `signals`, shape (F, l), resampled at even times.

    `default_step` serves if all of `t` is one value.
    """
    step = max(float(np.median(np.diff(t))), np.ptp(t) / _MAX_FFT_GRID) or default_step
    grid = np.arange(t[0], t[-1] + step / 2, step)
    resampled = [np.interp(grid, t, signal) for signal in signals]
    fft_length = _FFT_PADDING * len(grid)
    power = np.sum(np.abs(np.fft.rfft(resampled, fft_length)) ** 2, axis=0)
    is_peak = (power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:])
    peaks = 1 + np.flatnonzero(is_peak)
    highest = peaks[np.argsort(-power[peaks])[:_SPECTRAL_PEAKS]]
    return highest / (fft_length * step)


@dataclass(frozen=True)
class Peaks(Components):
    """Σ amplitude·f((t − center)/width), with an optional constant.

    f(s) is exp(−s²/2) for `shape` "gaussian", whose width is the standard deviation, and 1/(1 + s²) for
    "lorentzian", whose width is half that at half height. θ holds (center, width) for each of `n` peaks,
    sorted by center. The coefficients are the heights, and then the offset.
    """

    shape: str = "gaussian"

    PARAMETERS = ("center", "width")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("shape", self.shape, ("gaussian", "lorentzian"))

    def columns(self, parameters: Array, t: Array) -> Array:
        s = _distances_in_widths(parameters, t)
        if self.shape == "gaussian":
            return np.exp(-0.5 * s * s)
        return 1 / (1 + s * s)

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        s = _distances_in_widths(parameters, t)
        widths = parameters[:, 1:]
        # f′(s) = −s·factor
        factor = columns if self.shape == "gaussian" else 2 * columns**2
        by_center = s / widths * factor
        by_width = s * by_center
        return np.stack([by_center, by_width], axis=2)

    def candidates(self, t: Array, residual: Array) -> Array:
        """For each width, the places at which the residual stands out most when averaged over it."""
        span, spacing = _span_and_spacing(t)
        running_sums = np.pad(np.cumsum(residual, axis=1), ((0, 0), (1, 0)))
        candidates = []
        for width in np.geomspace(max(spacing, span * _NARROWEST_WIDTH), span / 3, _PEAK_WIDTHS):
            first = np.searchsorted(t, t - width)
            end = np.searchsorted(t, t + width, "right")
            window_sums = running_sums[:, end] - running_sums[:, first]
            power = np.sum(window_sums**2, axis=0) / (end - first)
            for _ in range(_PLACES_PER_WIDTH):
                center = t[np.argmax(power)]
                candidates.append((center, width))
                power[np.abs(t - center) < 2 * width] = 0  # the next window must not overlap this one
        return np.array(candidates)

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """Greedy starts, in turn with starts that give each peak an equal share of the area.

        Added one at a time, overlapping peaks can turn into one broad peak less some dips.
        """
        order = np.argsort(samples.t)
        t = samples.t[order]
        area = self._cumulative_area(t, samples.targets[:, order])
        for theta in super().starts(samples, given, rng):
            yield theta
            if self.n > 1 and area[-1] > 0:
                yield self._equal_area_start(t, area, rng)

    def _cumulative_area(self, t: Array, y: Array) -> Array:
        """The area between the outputs and their baseline, up to each of the sorted `t`."""
        if self.offset:
            both_ends = np.r_[: len(t) // _BASELINE_PART + 1, -len(t) // _BASELINE_PART : 0]
            y = y - np.median(y[:, both_ends], axis=1, keepdims=True)
        return np.cumsum(np.abs(y).sum(axis=0) * np.gradient(t))

    def _equal_area_start(self, t: Array, area: Array, rng: np.random.Generator) -> Array:
        """Each peak lies near the middle of its share of the area, and is as wide as half of that share."""
        middles = np.arange(self.n) + rng.uniform(0.35, 0.65, self.n)

        def t_after(shares: Array) -> Array:
            return np.interp(shares / self.n * area[-1], area, t)

        widths = t_after(middles + 0.25) - t_after(middles - 0.25)
        # Wide enough to be sampled, and narrow enough for all the peaks to fit side by side.
        widths = np.clip(widths, np.ptp(t) / len(t), np.ptp(t) / (4 * self.n))
        return np.column_stack([t_after(middles), widths]).ravel()

    def split(self, parameters: Array) -> Array:
        """Two narrower peaks that together cover about the same range."""
        center, width = parameters
        return np.array([[center - 0.6 * width, 0.7 * width], [center + 0.6 * width, 0.7 * width]])

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        """Positive widths."""
        centers, widths = parameters.T
        return np.column_stack([centers, np.abs(widths)]), coef


def _distances_in_widths(parameters: Array, t: Array) -> Array:
    """s = (t − center)/width, shape (l, peaks, 1)."""
    centers, widths = parameters.T
    return ((t[:, None] - centers) / widths)[:, :, None]
