"""A periodic disturbance, such as the day's.

It follows the level in a fit, and a finished model does not simulate it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core import Array
from ..._core.fields import Field, JsonObject
from ..._core.report import format_count
from ..composition.block import Finished, Hints, Treatment, Unfitted, Units
from ..composition.calls import Call, stage, tangent
from ..composition.program import ALL, Place, Site
from ..spectra import harmonics
from .forms import Form, Setting

# The numbers of harmonics that a selection tries.
_HARMONICS = (1, 2, 3, 5, 8, 12)
# So many hold most of any cycle.
_STRONG_HARMONICS = 3
# A period that was read from a spectrum may change by so many cycles over the longest record.
_LARGEST_SLIP = 1.0
# To forecast it, it is fitted again whenever the record has grown by this factor, to this many rows for each column.
_REFIT = 1.25
_ROWS_PER_COLUMN = 3
# A mix of harmonics with under this share of the largest one's size lies in a gap, and is left at zero.
_UNSEEN = 0.1


def cycle_site(o: int) -> Site:
    return Site(o, Place.LEVEL, ALL, "cycle")


@dataclass(frozen=True)
class Cycle(Form):
    """Its period is in samples. Unless that `is_exact`, a fit refines it."""

    period: float
    harmonics: int = 1
    is_exact: bool = True

    def with_harmonics(self, wanted: int) -> Self:
        """Or with the most that lie under half the rate of sampling."""
        return replace(self, harmonics=max(min(wanted, int(np.ceil(self.period / 2)) - 1), 1))

    def with_longer_samples(self, factor: float) -> Self:
        return replace(self, period=self.period / factor)

    def variants(self) -> Iterator[Self]:
        return map(self.with_harmonics, _HARMONICS)

    @property
    def hidden_parameters(self) -> float:
        """As in Djurić, "A model selection rule for sinusoids in white Gaussian noise"."""
        return 0.0 if self.is_exact else 2.0

    def placed(self, setting: Setting, i: int) -> Unfitted:
        return Periodic(self, setting.frame.lengths)

    def columns(self, samples: int) -> Array:
        """Those of which it is a sum, over a record. There are none if that is no longer than a period."""
        return harmonics(np.arange(samples), 1 / self.period, self.harmonics if samples > self.period else 0)

    @property
    def time_scale(self) -> float:
        return self.period

    def regressors(self, samples: int) -> Array:
        return self.with_harmonics(_STRONG_HARMONICS).columns(samples)

    def forecast(self, v: Array, steps: int) -> Array:
        """Entry k is fitted to v up to k − steps at most. It is zero until a whole period has been seen."""
        columns = np.column_stack([np.ones(len(v)), self.columns(len(v))])
        expected = np.zeros(len(v))
        seen = max(int(np.ceil(self.period)), _ROWS_PER_COLUMN * columns.shape[1])
        while seen + steps <= len(v):
            rows = np.flatnonzero(~np.isnan(v[:seen]))
            if len(rows) >= _ROWS_PER_COLUMN * columns.shape[1]:
                coef = np.linalg.lstsq(columns[rows], v[rows], _UNSEEN)[0]
                expected[seen - 1 + steps :] = columns[seen - 1 + steps :, 1:] @ coef[1:]
            seen = int(_REFIT * seen) + 1
        return expected

    def saved(self) -> JsonObject:
        return {"period": self.period, "harmonics": self.harmonics}

    @classmethod
    def read(cls, entry: Field) -> "Cycle":
        return cls(entry["period"].above(2), entry["harmonics"].integer(1, max(_HARMONICS)))

    def __str__(self) -> str:
        return f"cycle with {format_count(self.harmonics, 'harmonic')}"


@stage
def _step(call: Call) -> None:
    """The values are each record's pairs of cosine and sine weights, and last the slip.

    Time runs from a record's middle.
    """
    source, target, n = call.source, call.target, len(call.source)
    frequency, count, longest = call.settings[0], int(call.settings[1]), call.settings[2]
    waves = np.empty((5, n))
    cosine, sine, c, s, slope = waves[0], waves[1], waves[2], waves[3], waves[4]
    for k in range(n):
        angle = 2 * np.pi * (frequency + call.values[-1] / longest) * (k - n / 2)
        cosine[k], sine[k], c[k], s[k], slope[k] = np.cos(angle), np.sin(angle), 1.0, 0.0, 0.0
        target[k] = source[k]
    for harmonic in range(count):
        j = 2 * (call.record * count + harmonic)
        a, b = call.values[j], call.values[j + 1]
        for k in range(n):
            c[k], s[k] = c[k] * cosine[k] - s[k] * sine[k], s[k] * cosine[k] + c[k] * sine[k]
            target[k] += a * c[k] + b * s[k]
            slope[k] += (harmonic + 1) * (b * c[k] - a * s[k])
        for part in range(2):
            if call.tangent_rows[j + part] >= 0:
                row = tangent(call, call.tangent_rows[j + part])
                for k in range(n):
                    row[k] = waves[2 + part, k]
    if call.tangent_rows[-1] >= 0:
        row = tangent(call, call.tangent_rows[-1])
        for k in range(n):
            row[k] = slope[k] * 2 * np.pi * (k - n / 2) / longest


class Periodic(Unfitted):
    """Each record has its own amplitudes and phases, for nothing says at what time of day it began."""

    routine = _step
    is_simulated = False

    def __init__(self, cycle: Cycle, lengths: tuple[int, ...]) -> None:
        super().__init__(np.zeros(2 * cycle.harmonics * len(lengths) + 1), Treatment.NUISANCE)
        self._cycle = cycle
        self._longest = max(lengths)
        self.settings = np.array([1 / cycle.period, cycle.harmonics, self._longest], float)
        self.treatments[-1] = Treatment.HELD if cycle.is_exact else Treatment.NONLINEAR
        self.lower[-1], self.upper[-1] = -_LARGEST_SLIP, _LARGEST_SLIP

    def period(self, values: Array) -> float:
        return float(self._cycle.period / (1 + values[-1] * self._cycle.period / self._longest))

    def fitted_form(self, values: Array) -> Cycle:
        return replace(self._cycle, period=self.period(values), is_exact=True)

    def starts(self, hints: Hints) -> list[Array]:
        if self._cycle.is_exact or hints.earlier is None or not isinstance(hints.earlier[0], Periodic):
            return [self.values]
        slip = (1 / hints.earlier[0].period(hints.earlier[1]) - 1 / self._cycle.period) * self._longest
        return [np.append(self.values[:-1], np.clip(slip, -_LARGEST_SLIP, _LARGEST_SLIP))]

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        return Finished(self, np.empty((0, len(values))))
