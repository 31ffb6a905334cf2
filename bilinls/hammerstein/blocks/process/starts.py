"""Where the fit of a process model starts: from a scan of the record, or from a fit of another form."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core import Array
from ...signals import cross_correlation
from .fitted import Process
from .form import Interval, ProcessForm

# Time constants are scanned in steps of this factor, and those of a lightly damped pair in finer ones.
_STEP = 2.0
_PAIRS = ((0.6, 1.6), (0.15, 1.2))
# So many of the scan's best are kept from the signals themselves, and as many from their changes.
_KEPT = 2
# Changes are taken over this share of a time constant, so that they stand out of the noise.
_CHANGE_SPAN = 0.25
# An integrator's are also taken over this share of the record.
_LONG_SPAN = 0.02
# Where the input steps at regular times, some late step always lines up. So a dead time under this share is kept too.
_SHORT = 0.1
# A delay that leaves next to nothing of the response within the record explains nothing.
_RIDGE = 1e-9


class Scan(NamedTuple):
    """A search for what gave the output `y`. `record` numbers each sample's, and each `starts_steady` or not.

    One correlation judges every dead time at once. The changes of the signals are judged too, for a drift hides less
    of them.
    """

    y: Array
    record: Array
    starts_steady: bool
    dead_times: Interval
    gains: Interval

    def best(self, w: Array, form: ProcessForm) -> list[Process]:
        """Small models whose response to `w` is like the output."""
        of_levels: list[tuple[float, Process]] = []
        of_changes: list[tuple[float, Process]] = []
        for shape in _shapes(form, len(w)):
            time = max([1.0, *shape.lags, *shape.pair[:1]])
            moves = np.append(0.0, w - (w[0] if self.starts_steady else w[: int(time)].mean()))
            x = shape.steady_response(moves)[None, 1:]
            if form.has_zero:  # which adds a multiple of the rate
                x = np.vstack([x, replace(shape, zero=1.0).steady_response(moves)[1:] - x])
            span = max(int(_CHANGE_SPAN * time), 1)
            of_changes += self._best_delays(shape, x, span)
            # Any imbalance of an integrator is a ramp, so it has no level to judge.
            of_levels += self._best_delays(shape, x, max(span, int(_LONG_SPAN * len(w))) if form.integrates else 0)
        kept = []
        for found in of_levels, of_changes:
            ranked = [process for _, process in sorted(found, key=lambda pair: -pair[0])]
            kept += ranked[:_KEPT] + [process for process in ranked if process.delay <= _SHORT * len(w)][:1]
        return list(dict.fromkeys(kept))

    def _best_delays(self, shape: Process, x: Array, span: int) -> list[tuple[float, Process]]:
        """The best of all and the best short one, each with the share that it explains of the changes over `span`.

        The rows of `x` were zero before. They are the shape's response, and for a zero its rate too. A `span` of 0
        stands for the signals themselves.
        """
        y = self.y
        if span:
            within = self.record[span:] == self.record[:-span]
            x, y = (x[:, span:] - x[:, :-span]) * within, (y[span:] - y[:-span]) * within
        n = len(y)
        last = min(int(self.dead_times[1]), n - 1)
        delays = np.arange(min(int(self.dead_times[0]), last), last + 1)
        y = y - y.mean()
        products = cross_correlation(y, x, last + 1).T[delays]
        sums = np.cumsum(x, axis=1).T[n - 1 - delays]
        gram = np.cumsum(x[:, None] * x, axis=2).T[n - 1 - delays] - sums[:, None] * sums[..., None] / n
        fitted = _regression(gram + np.diag(_RIDGE * gram[0].diagonal() + 1e-300), products)
        fitted[:, 0] = np.clip(fitted[:, 0], *self.gains)
        explained = np.vecdot(fitted, 2 * products - np.vecdot(gram, fitted[:, None])) / (y @ y or 1.0)
        found = []
        for k in dict.fromkeys([int(explained.argmax()), int(explained[: 1 + int(_SHORT * n)].argmax())]):
            gain, *lead = fitted[k].tolist()
            zero = lead[0] / gain if lead and gain else None
            found.append((explained[k], replace(shape, static_gain=gain, dead_time=float(delays[k]), zero=zero)))
        return found


def _regression(gram: Array, products: Array) -> Array:
    """For a stack of problems in one or two unknowns, by Cramer's rule."""
    if products.shape[1] == 1:
        return products / gram[:, 0]
    (a, b), (_, d), (p, q) = *gram.T, products.T
    return np.column_stack([d * p - b * q, a * q - b * p]) / np.maximum(a * d - b * b, 1e-300)[:, None]


def _shapes(form: ProcessForm, samples: int) -> Iterator[Process]:
    def times(factor: float, longest: float) -> list[float]:
        return (factor ** np.arange(-1, max(np.log(longest) / np.log(factor), 1))).tolist()

    if not form.lags:
        yield Process(1.0, has_integrator=form.integrates)
    for lag in times(_STEP, samples) if form.lags and not form.is_underdamped else []:
        yield Process(
            1.0, (lag / 2, lag) if form.lags > 1 and form.has_zero else (lag,), has_integrator=form.integrates
        )
    for damping, factor in _PAIRS if form.is_underdamped else []:
        for time in times(factor, samples / 10):
            yield Process(1.0, pair=(time, damping), has_integrator=form.integrates)


def reshaped(process: Process, form: ProcessForm, samples: int) -> list[Process]:
    """Models of this form that respond much as `process` does, over a record of so many samples."""
    if process.form == form:
        return [process]
    keeps_pair = bool(process.pair) and form.is_underdamped
    if process.pair and not keeps_pair:
        time, damping = process.pair
        process = replace(process, pair=(), lags=tuple(sorted([*process.lags, 0.7 * damping * time, 1.3 * time])))
    guesses = [_with_integrator(process, form.integrates, samples)]
    while guesses[0].order != form.lags:
        grows = guesses[0].order < form.lags
        guesses = [
            variant for guess in guesses for variant in (_with_another_lag if grows else _with_a_lag_less)(guess)
        ]
    if form.is_underdamped and not keeps_pair:
        guesses = [variant for guess in guesses for variant in _with_a_pair(guess)]
    if form.has_zero and process.zero is None:
        guesses = [variant for guess in guesses for variant in _with_a_zero(guess)]
    return guesses


def with_mirrored_zero(process: Process) -> Process:
    """It has the same magnitude at every frequency, and at low ones the same phase."""
    zero = process.zero or 0.0
    return replace(process, zero=-zero, dead_time=max(process.delay - 2 * zero, 0.0))


def _with_integrator(process: Process, integrates: bool, samples: int) -> Process:
    """Over a short time, a slow lag and an integrator are alike."""
    if integrates == process.integrates:
        return process
    if integrates:
        slowest = process.lags[-1] if process.lags else samples
        return replace(process, static_gain=process.gain / slowest, lags=process.lags[:-1], has_integrator=True)
    lags = tuple(sorted([*process.lags, samples]))
    return replace(process, static_gain=process.gain * samples, lags=lags, has_integrator=False)


def _with_another_lag(process: Process) -> list[Process]:
    """Its time comes out of the dead time, or out of a lag; or it is a slow one that a zero may cancel."""

    def having(lags: list[float], dead_time: float) -> Process:
        return replace(process, lags=tuple(sorted(lags)), dead_time=dead_time)

    lags, dead_time = list(process.lags), process.delay
    guesses = [having([*lags, max(0.6 * dead_time, 0.3)], 0.4 * dead_time)]
    for j, lag in enumerate(lags):
        others = lags[:j] + lags[j + 1 :]
        guesses.append(having([*others, 0.9 * lag, 0.1 * lag], dead_time))
        guesses.append(having([*others, 0.75 * lag, 0.5 * lag], max(dead_time - 0.25 * lag, 0.0)))
    return guesses


def _with_a_lag_less(process: Process) -> list[Process]:
    """The fastest goes to the dead time. Or the slowest goes, which may have followed a drift, and any zero with it."""
    fastest, slowest = process.lags[0], process.lags[1:]
    return [
        replace(process, lags=slowest, dead_time=process.delay + fastest),
        replace(process, lags=process.lags[:-1], zero=None),
    ]


def _with_a_pair(process: Process) -> list[Process]:
    """In place of two neighbouring lags."""
    lags = process.lags
    return [
        replace(process, lags=lags[:j] + lags[j + 2 :], pair=((lags[j] * lags[j + 1]) ** 0.5, damping))
        for j in range(len(lags) - 1)
        for damping in (0.8, 0.4)
    ]


def _with_a_zero(process: Process) -> list[Process]:
    """None; one whose inverse response was taken for dead time; or one that nearly cancels a slow lag."""
    guesses = [process, replace(process, zero=-process.delay / 2, dead_time=process.delay / 4)]
    if len(process.lags) > 1:
        slow = 4 * process.lags[-1]
        guesses += [replace(process, lags=(*process.lags[1:], slow), zero=share * slow) for share in (0.7, 1.4)]
    return guesses
