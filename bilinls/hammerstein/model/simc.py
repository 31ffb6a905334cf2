"""Skogestad's rules ("Simple analytic rules for model reduction and PID controller tuning"). Times are in samples.

They take a plant of at most two lags and a dead time. A process model is reduced to that by his rules for zeros and
his half rule. Any other filter is first replaced by the process model that is nearest up to its crossover.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.filters import dynamics_of
from ..blocks.modes import NO_OVERSHOOT
from ..blocks.process.fitted import Process
from .sampled_loop import Linear, Pid

# A held input is late by half a sample.
_HOLD = 0.5
# A nearest model is fitted at so many angles. It gets a zero if that halves an error of over this share.
_FITTED_ANGLES = 60
_CLOSE = 0.05


class Reduced(NamedTuple):
    """gain·exp(−dead_time·s) over two lags, or over a `pair`, T and ζ.

    For an integrator the first lag is infinite, and `gain` is the slope.
    """

    gain: float
    dead_time: float
    lag: float = 0.0
    second_lag: float = 0.0
    pair: tuple[float, ...] = ()

    def pid(self, closed_loop_time: float, gain_ratio: float = 1.0) -> Pid:
        """`gain_ratio` is that of `gain` to the plant's least, where a short integral time makes a loop swing."""
        horizon = closed_loop_time + self.dead_time
        if self.pair:
            time, damping = self.pair
            return Pid(2 * damping * time / (self.gain * horizon), 2 * damping * time, time / (2 * damping))
        gain = (1.0 if np.isinf(self.lag) else self.lag) / (self.gain * horizon)
        integral_time = min(self.lag, max(4, gain_ratio) * horizon)
        interaction = 1 + self.second_lag / integral_time  # the rules give the series form
        return Pid(gain * interaction, integral_time * interaction, self.second_lag / interaction)

    @property
    def has_derivative(self) -> bool:
        return bool(self.pair or self.second_lag)

    @property
    def slowest_lag(self) -> float:
        return max(constant for constant in (self.lag, self.second_lag, *self.pair[:1]) if np.isfinite(constant))

    def for_form(self, form: str | None) -> "Reduced":
        """One whose settings are "PI" or "PID"; or as it is, for None.

        The half rule takes a second lag away. Where there is none, the derivative time is a third of the dead time, as
        in Grimholt and Skogestad, "Optimal PI and PID control of first-order plus delay processes".
        """
        if form == "PI" and self.has_derivative:
            second, first = _as_lags(*self.pair) if self.pair else (self.second_lag, self.lag)
            return Reduced(self.gain, self.dead_time + second / 2, first + second / 2)
        return self._replace(second_lag=self.dead_time / 3) if form == "PID" and not self.has_derivative else self


def reduced(plant: Linear, factor: float) -> Reduced:
    """Of the plant's filters, times `factor`."""
    process = dynamics_of(plant.paths[0])
    if len(plant.paths) > 1 or not isinstance(process, Process):
        process = _nearest_process(plant)
    result = _by_half_rule(process)
    return result._replace(gain=factor * result.gain)


def _by_half_rule(process: Process) -> Reduced:
    gain, dead_time = process.gain, process.delay + _HOLD
    lags, pair = list(process.lags), process.pair
    if pair and (pair[1] >= NO_OVERSHOOT or process.integrates or max(lags, default=0) > pair[0]):
        lags, pair = sorted(lags + _as_lags(*pair)), ()
    zero = process.zero or 0.0
    if zero > 0 and lags:
        factor, lags = _without_zero(zero, lags, dead_time + sum(lags[:-2]))
        gain *= factor
    dead_time += max(-zero, 0.0)
    if pair:
        return Reduced(gain, dead_time + sum(lags), pair=pair)
    first, second, third, *rest = sorted([np.inf] * process.integrates + lags, reverse=True) + [0.0] * 3
    dead_time += sum(rest)
    if second > dead_time + third / 2:  # the second lag dominates the dead time, so a derivative is of use
        return Reduced(gain, dead_time + third / 2, first, second + third / 2)
    # The hold stands in for a lag where there is none, for the ideal form has no integral action alone.
    return Reduced(gain, dead_time + second / 2 + third, max(first + second / 2, _HOLD))


def _as_lags(time: float, damping: float) -> list[float]:
    """Those of a pair, which is taken as critically damped if it is less."""
    ratio = damping + (damping**2 - 1) ** 0.5 if damping > 1 else 1.0
    return [time / ratio, time * ratio]


def _without_zero(zero: float, lags: list[float], dead_time: float) -> tuple[float, list[float]]:
    """The factor and the lags that stand for a zero and the lag nearest to it: his rules T1 to T3."""
    lag = min(lags, key=lambda constant: abs(np.log(constant / zero)))
    others = lags[: lags.index(lag)] + lags[lags.index(lag) + 1 :]
    if zero >= lag:
        return max(zero / max(lag, dead_time), 1.0), others
    shortened = min(lag, 5 * dead_time)
    return (zero / lag, others) if zero >= shortened else (shortened / lag, [*others, shortened - zero])


def _nearest_process(plant: Linear) -> Process:
    """By least squares in the logarithm of the response, up to where that has turned by 180° from its first phase."""
    from scipy.optimize import least_squares

    dynamics = list(map(dynamics_of, plant.paths))
    integrates, gain = any(part.integrates for part in dynamics), float(np.prod([part.gain for part in dynamics]))
    s = 1j * plant.angles
    shape = plant.response / gain * s**integrates * np.exp(_HOLD * s)
    logarithm = np.log(np.abs(shape) + 1e-300) + 1j * np.unwrap(np.angle(shape))
    is_beyond = (logarithm.imag - _HOLD * plant.angles < -np.pi) | (plant.angles > np.pi / 3)
    last = max(int(np.argmax(is_beyond)), 2)
    first = min(int(np.argmax(np.abs(logarithm) > _CLOSE)), last // 2)
    rows = np.searchsorted(plant.angles, np.geomspace(plant.angles[first], plant.angles[last], _FITTED_ANGLES))
    s, logarithm = s[rows], logarithm[rows]
    scale = 1 / plant.angles[np.argmax((np.abs(shape - 1) > 0.7) | is_beyond)]

    def misfit(values: Array) -> Array:
        sum_of_lags, time, dead_time, zero = scale * np.append(values, 0.0)[:4]
        error = np.log(1 + zero * s) - np.log(1 + sum_of_lags * s + (time * s) ** 2) - dead_time * s - logarithm
        return np.concatenate([error.real, error.imag])

    def fit(*zeros: float) -> tuple[float, Array]:
        starts = [[*lags, *zero] for lags in ((1, 0.1, 0.1), (0.3, 1, 0.1)) for zero in [[z] for z in zeros] or [[]]]
        lower = [1e-6, 0, 0, -np.inf][: len(starts[0])]
        best = min(
            (least_squares(misfit, start, bounds=(lower, np.inf)) for start in starts),
            key=lambda candidate: candidate.cost,
        )
        return (best.cost / _FITTED_ANGLES) ** 0.5, scale * np.append(best.x, 0.0)[:4]

    error, values = fit()
    if error > _CLOSE:
        error_with_zero, with_zero = fit(-0.5, 0.5, 2.0)
        values = with_zero if error_with_zero < error / 2 else values
    sum_of_lags, time, dead_time, zero = values.tolist()
    time = max(time, 1e-6 * sum_of_lags)
    return Process(gain, (), (time, sum_of_lags / (2 * time)), zero, dead_time, integrates)
