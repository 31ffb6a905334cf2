"""Exponentials and damped sinusoids."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ...separable.core.limits import Box
from ...separable.core.model import Samples, TensorExpansion
from ...tensors.fibers import Fibers
from ...tensors.interface import Tensor
from .components import Components, span_and_spacing
from .response import Response

# The largest |rate·t| at the first sample. The square of exp(300) is not far from overflow.
_MAX_EXPONENT = 300
# A decay by this exponent from one sample to the next is a spike, and a faster one is no different.
_SPIKE = 40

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
_SPECTRAL_PEAKS = 6
# Uneven times have no aliases. Frequencies are sought up to this many times half the median rate of sampling.
_BEYOND_NYQUIST = 8
# For the spectrum, times are rounded to a grid with this many points in the shortest cycle. Zero padding places a peak
# between the plain FFT's frequencies. The grid is capped, for t may be very uneven.
_POINTS_PER_CYCLE = 8
_FFT_PADDING = 4
_MAX_FFT_GRID = 2**18


@dataclass(frozen=True)
class _Decaying(Components):
    """The last parameter of a component is a rate of decay, and its coefficients are values at t = 0."""

    def origin(self, t: Array) -> float:
        return float(t.min())

    def doubt(self, parameters: Array, t: Array) -> str | None:
        if abs(parameters[-1] * self.origin(t)) < _MAX_EXPONENT * (1 - 1e-9):
            return None
        return f"may be faster than its amplitude at t = 0 can allow, for t begins at {t.min():g}: pass t - min(t)"

    def natural_bounds(self, samples: Samples) -> Box | None:
        """Those that keep the amplitudes at t = 0 finite, where the search could otherwise pass them."""
        origin = abs(self.origin(samples.t))
        if samples.start is not None or _SPIKE * origin * len(samples.t) <= _MAX_EXPONENT * np.ptp(samples.t):
            return None
        largest = np.full((self.n, len(self.parameter_names)), np.inf)
        largest[:, -1] = _MAX_EXPONENT / origin
        return Box(-largest.ravel(), largest.ravel())


@dataclass(frozen=True, repr=False)
class Exponentials(_Decaying):
    """Σ amplitude·exp(−rate·t), with an optional constant.

    θ holds the `n` rates, sorted upward. The coefficients are the amplitudes, and then the offset.

    With a `response`, which is an instrument's at each of the evenly spaced t, the exponentials are convolved with
    that. It is scaled to a sum of 1, and θ ends with the shift by which it is delayed, in the unit of t.

    `period` is the time from one pulse to the next, and adds what is left of the earlier decays. False leaves that out.
    With "auto", a fit takes the length of the window for the period if that is plainly better than none.
    """

    _: KW_ONLY
    response: ArrayLike | Response | None = field(default=None, repr=False)
    period: float | bool | str = "auto"

    NOUN = "exponential"
    PARAMETERS = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.response is not None and not isinstance(self.response, Response):
            object.__setattr__(self, "response", Response.checked(self.response))
        is_given = self.period is not False and not checks.is_auto(self.period)
        period = checks.number("period, unless False or 'auto',", self.period, positive=True) if is_given else 0.0
        if self.instrument is not None:
            object.__setattr__(self, "response", replace(self.instrument, period=period))
        elif is_given:
            raise InputError("period is that of the pulses whose shape `response` gives, so it needs one")

    def __repr__(self) -> str:
        period = f", period={self.period:g}" if self.instrument and self.instrument.period else ""
        return f"Exponentials(n={self.n}, offset={self.offset}{period})"

    def variants(self, t: Array) -> list[Self]:
        if self.instrument is None or not checks.is_auto(self.period):
            return []
        return [replace(self, period=False), replace(self, period=self.instrument.at(t).window)]

    @property
    def instrument(self) -> Response | None:
        return self.response if isinstance(self.response, Response) else None

    @property
    def size(self) -> int:
        return self.n if self.instrument is None else self.n + 1

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        theta_names, coef_names = super().names(q, p)
        return theta_names if self.instrument is None else [*theta_names, "shift"], coef_names

    def sized_for(self, samples: Samples) -> Self:
        return self if self.instrument is None else replace(self, response=self.instrument.at(samples.t))

    def origin(self, t: Array) -> float:
        return super().origin(t) if self.instrument is None else 0.0

    def first_shared(self, samples: Samples) -> Array:
        return np.empty(0) if self.instrument is None else np.array([self.instrument.first_shift(samples)])

    def columns(self, parameters: Array, t: Array) -> Array:
        return np.exp(-t[:, None, None] * parameters)

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        return (-t[:, None, None] * columns)[:, :, None, :]

    def candidate_columns(self, parameters: Array, shared: Array, t: Array) -> Array:
        if self.instrument is None:
            return self.columns(parameters, t)
        return self.instrument.convolved(parameters[:, 0], shared[0], t)[:, :, None]

    def basis(self, theta: Array, t: Array) -> Array:
        if self.instrument is None:
            return super().basis(theta, t)
        return np.hstack([self.instrument.convolved(theta[:-1], theta[-1], t), np.ones((len(t), int(self.offset)))])

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        if self.instrument is None:
            return super().derivative(theta, t, basis)
        diagonal = np.arange(self.n)
        slopes = np.hstack(self.instrument.slopes(theta[:-1], theta[-1], t))
        return Fibers(slopes, np.append(diagonal, np.full(self.n, self.n)), np.tile(diagonal, 2), basis.shape[1])

    @property
    def has_quick_second(self) -> bool:
        return self.instrument is None

    def second(self, at: TensorExpansion, coef: Array, residual: Array) -> Array:
        if self.instrument is not None:
            return super().second(at, coef, residual)
        by_output = (residual * at.t**2) @ at.basis * coef
        return np.diag(by_output.sum(axis=0)[: self.n])

    def library(self, t: Array, box: Box) -> Array:
        return self.candidates(t, t, box)[::2]

    def candidates(self, t: Array, residual: Array, box: Box) -> Array:
        """A geometric grid of the decays that the samples can resolve, and a few rates of growth."""
        span, spacing = span_and_spacing(t)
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

    For complex y, a component is amplitude·exp((2πi·frequency − decay)·t), with a frequency of either sign and one
    complex amplitude.
    """

    NOUN = "sinusoid"
    PARAMETERS = ("frequency", "decay")
    COEFFICIENTS: ClassVar[tuple[str, ...]] = ("cosine", "sine")
    is_smooth = False

    def sized_for(self, samples: Samples) -> "DampedSinusoids":
        kind = ComplexSinusoids if np.iscomplexobj(samples.targets) else DampedSinusoids
        return kind(self.n, offset=self.offset, _first_number=self._first_number)

    def columns(self, parameters: Array, t: Array) -> Array:
        frequency, decay = parameters.T
        wave = np.exp(t[:, None] * (2j * np.pi * frequency - decay))
        return np.stack([wave.real, wave.imag], axis=2)

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        # Over t, (cos, sin) has the derivative 2π(−sin, cos) in the frequency, and −(cos, sin) in the decay.
        by_frequency = columns[:, :, ::-1] * [-2 * np.pi, 2 * np.pi]
        return t[:, None, None, None] * np.stack([by_frequency, -columns], axis=2)

    def library(self, t: Array, box: Box) -> Array:
        """The faster a sinusoid decays, the broader its line, and the fewer frequencies are needed."""
        span = np.ptp(t)
        low, high = self._band(t, box)
        grids = []
        for decay in _SINUSOID_DECAYS[::2]:
            frequencies = np.arange(low + _SLOW_FREQUENCY / span, high + 1 / span, (1 + decay / 5) / (2 * span))
            grids.append(np.column_stack([np.minimum(frequencies, high), np.full(len(frequencies), decay / span)]))
        return np.vstack(grids)

    def candidates(self, t: Array, residual: Array, box: Box) -> Array:
        """The highest peaks in the spectra of the record and of its first part, each with several decays."""
        span = np.ptp(t)
        band = self._band(t, box)
        early_rows = max(len(t) // _EARLY_PART, _MIN_EARLY_ROWS)
        overall = strongest_frequencies(t, residual, band)
        early = strongest_frequencies(t[:early_rows], residual[:, :early_rows], band)
        frequencies = np.concatenate([overall, early, [_SLOW_FREQUENCY / span]])
        if box.upper[0] <= 0 <= band[0]:
            frequencies = -frequencies
        decays = _SINUSOID_DECAYS / span
        return np.column_stack([np.repeat(frequencies, len(decays)), np.tile(decays, len(frequencies))])

    def split(self, parameters: Array) -> Array:
        """Two close frequencies that decay more slowly, for their beat looks like one faster decay."""
        return parameters * [[0.97, 0.7], [1.03, 0.7]]

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        """Positive frequencies. The sine's coefficient changes sign with its frequency."""
        signs = np.where(parameters[:, 0] < 0, -1, 1)
        ones = np.ones(len(parameters))
        return parameters * np.column_stack([signs, ones]), coef * np.column_stack([ones, signs])

    def _band(self, t: Array, box: Box) -> tuple[float, float]:
        """The frequencies to search. Bounds may put them above the highest, and so choose among the aliases."""
        lower, upper = box.lower[0], box.upper[0]
        low = max(lower, -upper, 0.0)
        return low, min(max(-lower, upper), low + highest_frequency(t))


@dataclass(frozen=True)
class ComplexSinusoids(DampedSinusoids):
    """What `DampedSinusoids` becomes for complex y."""

    COEFFICIENTS = ("amplitude",)

    def columns(self, parameters: Array, t: Array) -> Array:
        frequency, decay = parameters.T
        return np.exp(t[:, None] * (2j * np.pi * frequency - decay))[:, :, None]

    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        return t[:, None, None, None] * np.stack([2j * np.pi * columns, -columns], axis=2)

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        return parameters, coef

    def split(self, parameters: Array) -> Array:
        """Half a line's width to each side."""
        frequency, decay = parameters
        return np.array([[frequency + side * abs(decay) / (4 * np.pi), 0.7 * decay] for side in (-1, 1)])

    def _band(self, t: Array, box: Box) -> tuple[float, float]:
        highest = highest_frequency(t)
        low = max(box.lower[0], min(-highest, box.upper[0] - 2 * highest))
        return low, min(box.upper[0], low + 2 * highest)


def highest_frequency(t: Array) -> float:
    """That which the sorted `t` can tell from every lower one, within reason."""
    gaps = np.diff(np.unique(t))
    return float(min(0.5 / gaps.min(), _BEYOND_NYQUIST * 0.5 / np.median(gaps)))


def strongest_frequencies(t: Array, signals: Array, band: tuple[float, float]) -> Array:
    """The highest peaks within `band` in the summed periodogram of `signals`, shape (F, l), at any sorted times."""
    low, high = band
    if high <= low:
        return np.array([low])
    step = max(1 / (_POINTS_PER_CYCLE * (high - low)), np.ptp(t) / _MAX_FFT_GRID)
    places = np.round((t - t[0]) / step).astype(int)
    length = 2 ** int(np.ceil(np.log2(_FFT_PADDING * (places[-1] + 1))))
    frequencies = low + np.arange(length) / (length * step)
    power = np.zeros(np.count_nonzero(frequencies <= high))
    for signal in signals * np.exp(-2j * np.pi * low * (t - t[0])):  # this moves the band down to zero
        on_grid = np.bincount(places, signal.real) + 1j * np.bincount(places, signal.imag)
        power += np.abs(np.fft.fft(on_grid, length)[: len(power)]) ** 2
    peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    return frequencies[peaks[np.argsort(-power[peaks])[:_SPECTRAL_PEAKS]]] if peaks.size else np.array([sum(band) / 2])
