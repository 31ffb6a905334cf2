"""One path's filter while it is being fitted.

    x = (q^(−nk) B w + s) / F

q⁻¹ delays by one sample. s is nf free impulses at a record's first fitted row, which set its initial state. With a
steady start there is no s: w is taken to have been constant for ever. A path that integrates is the running sum
of such an x. The values are B, the reflection coefficients of F (see `stable`), and each record's s. Then

    ∂x/∂bⱼ = q^(−nk−j) w/F          ∂x/∂sⱼ = q^(−j) (1/F's impulse response)          ∂x/∂fⱼ = −q^(−j) x/F
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from ..._core import Array
from ..._core.linalg import safe_divisor
from ...separable.methods.descent import copy
from ...tensors.jit import plain_int, subroutine
from ..composition.block import Example, Finished, Hints, Treatment, Unfitted, Units
from ..composition.calls import Call, stage, tangent, tangent_before
from ..signals import DENORMAL_GUARD, DIFFERENCE, add_convolution, divide_in_place, filter_in_place, lags
from . import stable
from .filters import DifferenceEquation, Filter, Orders, slowest_real_pole
from .forms import PathForm, Setting
from .stable import Frame, StablePoles, UnfittedDynamics, step_up, whole_denominator

# Starts with real poles have these slowest time constants, in samples, which span the usual sampling rates.
_TIME_CONSTANTS = (2, 8, 32, 128)
# Where a neighbouring fit has too few poles, the new ones are tried fast, slow and very slow.
_ADDED_POLES = (0.1, 0.9, 0.99)
_FAST_POLE = 0.3
# A resonance is tried with decay times of these shares of the record.
_DECAY_TIMES = (1 / 4, 1 / 32)
# A spectrum is sampled this many times more finely than the record resolves, so that a sharp peak is hit.
_ZERO_PADDING = 4
# Slower oscillations than this many cycles in a record are drift.
_LEAST_CYCLES = 3
# Added to the diagonal of scaled normal equations, so that of several exact solutions the shortest is found.
RIDGE = 1e-12

_NB, _POLES, _NK, _INTEGRATES, _STEADY, _SKIP, _RADIUS, _LEVEL = range(8)


@subroutine
def _divide_padded(f: Array, signal: Array, rest: float, level: float, padded: Array) -> None:
    """Fill the end of `padded` with (signal − level)/F, and its front with what that was at the signal's `rest`."""
    lead = len(padded) - len(signal)
    changes = padded[lead:]
    for k in range(len(signal)):
        changes[k] = signal[k] - rest
    padded[:lead] = 0.0
    divide_in_place(f, changes)
    settled = (rest - level) / f.sum()
    for k in range(len(padded) if settled else 0):
        padded[k] += settled


@subroutine
def _integrate(x: Array) -> None:
    total = 0.0
    for k in range(len(x)):
        total += x[k]
        x[k] = total


@stage
def _step(call: Call) -> None:
    settings, tangent_rows, x, n = call.settings, call.tangent_rows, call.target, len(call.source)
    nb, nf, nk, skip = int(settings[_NB]), int(settings[_POLES]), int(settings[_NK]), int(settings[_SKIP])
    steady = settings[_STEADY] > 0
    b, reflections = call.values[:nb], call.values[nb : nb + nf]
    f, f_slope, work = np.empty(nf + 1), np.empty(nf + 1), np.empty(nk + nb + nf + n)
    step_up(reflections, settings[_RADIUS], plain_int(-1), f)

    forced = work[: nk + nb - 1 + n]
    level = settings[_LEVEL]
    rest = call.before if steady else level
    _divide_padded(f, call.source, rest, level, forced)
    x[:] = 0.0
    add_convolution(b, forced, x)
    for j in range(nb):
        if tangent_rows[j] >= 0:
            copy(forced[nb - 1 - j :], tangent(call, tangent_rows[j]))

    if nf and not steady and skip < n:
        first = nb + nf * (1 + call.record)
        free = work[: nf - 1 + n - skip]
        free[:] = DENORMAL_GUARD
        free[nf - 1] = 1.0
        divide_in_place(f, free)
        add_convolution(call.values[first : first + nf], free, x[skip:])
        for j in range(nf):
            if tangent_rows[first + j] >= 0:
                copy(free[nf - 1 - j :], tangent(call, tangent_rows[first + j])[skip:])

    if nf and tangent_rows[nb] >= 0:
        _divide_padded(f, x, (rest - level) * b.sum() / f.sum(), np.float64(0), work[: nf + n])
        for j in range(nf):
            step_up(reflections, settings[_RADIUS], j, f_slope)
            for lag in range(nf + 1):
                f_slope[lag] = -f_slope[lag]
            add_convolution(f_slope[1:], work, tangent(call, tangent_rows[nb + j]))

    for row in call.carried:
        filter_in_place(b, nk, f, tangent(call, row), tangent_before(call, row) if steady else 0.0, work)
    if settings[_INTEGRATES]:
        _integrate(x)
        for rows in tangent_rows, call.carried:
            for row in rows:
                if row >= 0:
                    _integrate(tangent(call, row))


@dataclass(frozen=True)
class Equation(PathForm):
    """A difference equation with these orders. With an `nb` of 0 the path is absent."""

    nb: int
    nf: int
    nk: int
    integrates: bool = False

    @property
    def orders(self) -> Orders:
        return Orders(self.nb, self.nf, self.nk)

    def with_integrator(self, integrates: bool) -> Self:
        return replace(self, integrates=integrates)

    def with_delay(self, nk: int) -> Self:
        return replace(self, nk=nk)

    @property
    def lacks_fractional_delay(self) -> bool:
        return 0 < self.nb <= self.nf

    @property
    def hidden_parameters(self) -> float:
        """A delay of whole samples counts as half of one."""
        return 0.0 if self.is_absent else 0.5

    def placed(self, setting: Setting, i: int) -> Unfitted:
        """Ahead of a recursion, which holds F, it is a numerator alone."""
        has_poles = setting.inner is None
        orders = Orders(max(self.nb, 1), self.nf * has_poles, self.nk)
        block = StableFilter(orders, setting.frame, setting.curves[i].level, integrates=self.integrates and has_poles)
        if self.is_absent:
            block.treatments[:] = Treatment.HELD
        return block

    def __str__(self) -> str:
        return "no path" if self.is_absent else f"nb {self.nb}, nf {self.nf}, nk {self.nk}"


ABSENT = Equation(0, 0, 0)


class StableFilter(StablePoles, UnfittedDynamics):
    """`orders.nf` counts the integrator, if it has one, and `poles` leaves that out. `level` is that of w."""

    routine = _step

    def __init__(self, orders: Orders, frame: Frame, source_level: float, *, integrates: bool) -> None:
        nb, nf, nk = self.orders = orders
        self.frame = frame
        self.integrates = integrates
        self.order = nf - integrates
        self.poles = slice(nb, nb + self.order)
        self._source_level = source_level
        super().__init__(np.zeros(nb + self.order * (1 if frame.steady else 1 + frame.records)), Treatment.NUISANCE)
        self.treatments[:nb] = Treatment.LINEAR
        self.treatments[self.poles] = Treatment.NONLINEAR
        self.lower[self.poles], self.upper[self.poles] = -stable.LIMIT, stable.LIMIT
        settings = [nb, self.order, nk, integrates, frame.steady, frame.skip, frame.radius, source_level]
        self.settings = np.array(settings, float)

    def settling_filter(self, values: Array, scale: float) -> Filter:
        return Filter(values[: self.orders.nb] / scale, self.denominator(values), self.orders.nk)

    def gain_jacobian(self, values: Array, scale: float) -> Array:
        """The gain is B(1)/F(1), and the rate F(1)."""
        path = self.settling_filter(values, scale)
        jacobian = np.zeros((2, len(values)))
        jacobian[1, self.poles] = stable.denominator_jacobian(values[self.poles], self.frame.radius).sum(axis=0)
        jacobian[1] /= path.f.sum()
        jacobian[0] = -path.gain * jacobian[1]
        jacobian[0, : len(path.b)] = 1 / (scale * path.f.sum())
        return jacobian

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """The Jacobian is that of b and f[1:]. If the path integrates, its shift is what it gains in each sample."""
        nb, nf, nk = self.orders
        b = values[:nb] / source.scale
        f = self.denominator(values)
        shift = b.sum() / f.sum() * (source.shift + source.scale * self._source_level)
        jacobian = np.zeros((nb + nf, len(values)))
        jacobian[:nb, :nb] = np.eye(nb) / source.scale
        f, jacobian[nb:, self.poles] = whole_denominator(values[self.poles], self.frame, integrates=self.integrates)
        return Finished(DifferenceEquation(Filter(b, f, nk)), jacobian, Units(1.0, shift))

    def starts(self, hints: Hints) -> list[Array]:
        """Only the poles need one."""
        earlier, earlier_values = hints.earlier or (None, self.values)
        if isinstance(earlier, StableFilter) and earlier.order == self.order and earlier.integrates == self.integrates:
            same = self._with_poles(earlier_values[earlier.poles])
            return [same, *self._guesses(hints)] if hints.thorough and self.order else [same]
        if not self.order:
            return [self.values]
        if not isinstance(earlier, StableFilter):
            return self._guesses(hints)
        inherited = [self.with_denominator(f) for f in self._inherited(earlier, earlier_values, hints)]
        return inherited + self._guesses(hints) if hints.thorough else inherited

    def _with_poles(self, reflections: Array) -> Array:
        values = self.values.copy()
        values[self.poles] = reflections
        return values

    def with_denominator(self, f: Array) -> Array:
        return self._with_poles(stable.reflections(f, self.frame.radius))

    def with_roots(self, roots: list[complex]) -> Array:
        """The first of them, or those and some fast ones."""
        return self.with_denominator(stable.with_roots([*roots, *[_FAST_POLE] * self.order][: self.order]))

    def _regressions(self, hints: Hints) -> list[Array]:
        denominators = [_equation_error(example, self.orders) for example in hints.examples()]
        return [self.with_denominator(_without_slowest_pole(f) if self.integrates else f) for f in denominators]

    def _guesses(self, hints: Hints) -> list[Array]:
        examples = hints.examples()
        rates = 1 + 2 * np.arange(self.order)
        denominators = [stable.with_roots(np.exp(-rates / constant).tolist()) for constant in _TIME_CONSTANTS]
        if self.order > 1:
            denominators += _resonant_denominators(examples[-1].target, self.order)
        if self.order > 1 and hints.thorough:
            # A weak, slow mode leaves no trace in an FIR or an equation-error model, so one is put in on trial.
            others = _equation_error(examples[0], self.orders._replace(nf=self.order - 1))
            denominators.append(np.convolve(others, [1, -np.exp(-10 / self.frame.longest_record)]))
        return self._regressions(hints) + [self.with_denominator(f) for f in denominators]

    def _inherited(self, earlier: "StableFilter", values: Array, hints: Hints) -> list[Array]:
        """The neighbour's F, with poles dropped or added to make the number that this path has."""
        f = earlier.denominator(values)
        if earlier.integrates and not self.integrates:
            f = np.convolve(f, DIFFERENCE)
        if self.integrates and not earlier.integrates and len(f) > 1:
            f = _without_slowest_pole(f)
        lacking = self.order - (len(f) - 1)
        if lacking == 0:
            return [f]
        if lacking < 0:
            # Without the fastest poles; or the slowest, which may have fitted a disturbance; or the weakest.
            roots, b = sorted(stable.roots(f).tolist(), key=abs), values[: earlier.orders.nb]
            kept = [roots[-self.order :], roots[: self.order]]
            kept += [_by_strength(b, roots)[: self.order]] if len(b) > 1 and len(roots) > 2 else []
            return list(map(stable.with_roots, kept))
        denominators = [np.convolve(f, stable.with_roots([pole] * lacking)) for pole in _ADDED_POLES]
        if lacking == 2:
            denominators += [np.convolve(f, pair) for pair in _resonant_denominators(hints.error(), 2)]
        return denominators


def _by_strength(b: Array, poles: list[complex]) -> list[complex]:
    """First those whose modes have the highest peaks in B/F. One that a zero cancels comes last."""

    def peak(pole: complex) -> float:
        others = np.prod([pole - other for other in poles if other is not pole])
        return float(abs(np.polyval(b, pole)) / (abs(others) * (1 - abs(pole)) + DENORMAL_GUARD))

    return sorted(poles, key=peak, reverse=True)


def _equation_error(example: Example, orders: Orders) -> Array:
    """F that minimises ‖F x − q^(−nk) B w − constant‖, which is a linear problem. NaN in w ends a record."""
    nb, nf, nk = orders
    w, x = example
    rows = np.empty((nf + nb + 2, len(x)))
    rows[: nf + 1] = lags(np.where(np.isnan(w), np.nan, x), 0, nf + 1, np.nan).T
    rows[nf + 1 : -1] = lags(w, nk, nb, np.nan).T
    rows[-1] = 1
    rows[:, np.isnan(rows.sum(axis=0))] = 0
    gram = rows @ rows.T
    sizes = safe_divisor(np.sqrt(gram.diagonal()[1:]))
    scaled = gram[1:, 1:] / np.outer(sizes, sizes) + RIDGE * np.eye(len(sizes))
    _, solution, info = lapack.dposv(scaled, -gram[0, 1:] / sizes)
    return np.append(1, (solution / sizes)[:nf] if info == 0 else np.zeros(nf))


def _resonant_denominators(signal: Array, order: int) -> list[Array]:
    """Pole pairs at the highest peak in the spectrum of `signal`, or of its changes; each at what the rest leave."""
    size = 2 ** int(np.ceil(np.log2(_ZERO_PADDING * len(signal))))
    angles = 2 * np.pi / size * np.arange(size // 2 + 1)
    spectrum = np.abs(np.fft.rfft(signal - signal.mean(), size))
    spectrum[: int(_LEAST_CYCLES * size / len(signal)) + 1] = 0
    choices = set()
    for amplitude in spectrum, spectrum * np.sin(angles / 2):
        peaks = [angles[np.argmax(amplitude)]]
        while len(peaks) < order // 2:
            distances = np.abs(angles - peaks[-1])
            amplitude = amplitude * distances / (distances + peaks[-1] / 2 + angles[1])
            peaks.append(angles[np.argmax(amplitude)])
        choices.add(tuple(peaks))
    odd = [_ADDED_POLES[1]] * (order % 2)
    return [
        stable.with_roots([np.exp(-1 / (len(signal) * decay) + 1j * sign * a) for a in peaks for sign in (1, -1)] + odd)
        for peaks in sorted(choices)
        for decay in _DECAY_TIMES
    ]


def _without_slowest_pole(f: Array) -> Array:
    roots = stable.roots(f)
    nearest = np.argmin(np.abs(roots - (slowest_real_pole(roots) or 1.0)))
    return stable.with_roots(np.delete(roots, nearest))
