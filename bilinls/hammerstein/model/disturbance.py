"""What moves an output besides the inputs: a trend, a cycle, and noise v = e/D(q), where e is white.

On a real plant the noise is rarely white. To take it as white would make every band too narrow, and every
extra parameter look worthwhile.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array, checks
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact
from ...separable.inference.serial import MAX_ORDER, burg
from ..blocks.cycle import Cycle
from ..signals import divide

MAX_NOISE_ORDER = MAX_ORDER
# A response of D under this is rounding.
_LEAST_RESPONSE = 1e-12
# Dickey and Fuller's test cannot tell a root from 1, at the 1% level, if it is within this many 1/samples of it.
_UNIT_ROOT_DISTANCE = 20.0
# Frequencies at which a spectrum is sampled to give its autocovariance, which then repeats with this period.
_SPECTRUM_POINTS = 2**15


class Autoregression(NamedTuple):
    """D(q) v is white, with standard deviation `deviation`. `d` holds D's coefficients, with the leading 1."""

    d: Array
    deviation: float

    @classmethod
    def fit(cls, v: Array, freedom: int | None = None, order: int | None = None) -> "Autoregression":
        """As `burg` does."""
        return cls(*burg(v, freedom, order))

    def saved(self) -> JsonObject:
        return {"d": self.d.tolist(), "deviation": self.deviation}

    @classmethod
    def read(cls, entry: Field) -> "Autoregression":
        d = entry["d"].vector(1, MAX_NOISE_ORDER + 1)
        if d[0] != 1 or np.abs(d).max() > checks.LARGEST:
            raise entry["d"].fault("a polynomial that begins with 1")
        deviation = entry["deviation"].number()
        if not 0 <= deviation <= checks.LARGEST:
            raise entry["deviation"].fault(f"from 0 to {checks.LARGEST:g}")
        return cls(d, deviation)

    def covariance(self, M: Array) -> Array:
        """The covariance of Mᵀv."""
        coloured = divide(self.d, M[::-1])
        return self.deviation**2 * (coloured.T @ coloured)

    def autocovariance(self, count: int) -> Array:
        """At lags 0 to count − 1, for a count that is small beside the number of frequencies."""
        power = np.abs(np.fft.rfft(self.d, _SPECTRUM_POINTS)) ** 2
        return self.deviation**2 * np.fft.irfft(1 / np.maximum(power, _LEAST_RESPONSE**2))[:count]


def has_unit_root(d: Array, samples: int) -> bool:
    """Whether a record of this length cannot tell e/D(q) from noise that wanders without a mean."""
    if d.sum() <= 0:
        return True
    return bool(np.abs(1 - np.roots(d)).min(initial=np.inf) * samples < _UNIT_ROOT_DISTANCE)


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The disturbance of one output of a finished model.

    Attributes
    ----------
    trend : float
        The change in each sample.
    noise : Autoregression
        The one that the model was fitted with. Its D is 1 for an output-error fit.
    wanders : bool
        Whether the noise has no mean to return to.
    simulation_error : Autoregression
        A description of the error on the training data, of any order, by which first outputs are weighted.
    cycle : Cycle or None
        Its period and harmonics. Their amplitudes and phases belong to each record, and are not kept.
    """

    trend: float
    noise: Autoregression
    wanders: bool
    simulation_error: Autoregression
    cycle: Cycle | None = None

    def columns(self, samples: int) -> Array:
        """Those of which, over a record, the part that repeats is a sum."""
        return np.empty((samples, 0)) if self.cycle is None else self.cycle.columns(samples)

    def repeating_part(self, v: Array, steps: int) -> Array:
        """Of an error `v`, as it is expected so many steps ahead."""
        return np.zeros(len(v)) if self.cycle is None else self.cycle.forecast(v, steps)

    def arguments(self, dt: float) -> dict[str, object]:
        """Those with which `identify` gives one of its form."""
        period = False if self.cycle is None else self.cycle.period * dt
        return {"noise": len(self.noise.d) - 1, "trend": bool(self.trend), "period": period}

    def describe(self, dt: float) -> list[tuple[str, str]]:
        """Its rows in the summary."""
        rows = []
        if self.trend:
            rows.append(("trend", f"{self.trend!r} in each sample; not simulated"))
        if self.cycle is not None:
            rows.append(("cycle", f"of period {self.cycle.period * dt!r}; not simulated"))
        if len(self.noise.d) > 1:
            wander = ", and wanders" if self.wanders else ""
            rows.append(("noise", f"e/D, where e has RMS {self.noise.deviation:.6g}{wander}; not simulated"))
            rows.append(("D", format_exact(self.noise.d)))
        return rows

    def saved(self) -> JsonObject:
        return {
            "trend": self.trend,
            "noise": self.noise.saved(),
            "wanders": self.wanders,
            "simulation_error": self.simulation_error.saved(),
            "cycle": None if self.cycle is None else self.cycle.saved(),
        }

    @classmethod
    def read(cls, entry: Field) -> "Disturbance":
        return cls(
            trend=entry["trend"].number(),
            noise=Autoregression.read(entry["noise"]),
            wanders=entry["wanders"].flag(),
            simulation_error=Autoregression.read(entry["simulation_error"]),
            cycle=None if entry["cycle"].value is None else Cycle.read(entry["cycle"]),
        )

    @property
    def moves_level(self) -> bool:
        """Whether the output's level at another time may differ from the model's offset."""
        return self.wanders or self.trend != 0
