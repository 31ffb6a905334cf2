"""A saturation and a dead zone, whose limits are estimated."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from ..._core import Array
from ..._core.fields import Field, JsonObject
from ..._core.linalg import safe_divisor
from ..composition.block import Example
from ..composition.c_code import Code
from ..composition.calls import Call, carry_through, stage, tangent
from .curves import CANDIDATE_BASES, CURVE_READERS, Basis, Curve

# Stands for an infinite limit, which JSON cannot hold.
_NO_LIMIT = 1e200
# The search for a pair of limits reads about this many samples, which is enough for a start.
_SEARCH_SAMPLES = 1000


@dataclass(frozen=True)
class _LimitBasis(Basis):
    _IS_DEAD_ZONE: ClassVar[bool]

    @property
    def _levels_needed(self) -> int:
        return 4  # two limits, a gain and an offset

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return LimitCurve(low=low, high=high, parameters=np.zeros(2), is_dead_zone=self._IS_DEAD_ZONE)


@dataclass(frozen=True)
class Saturation(_LimitBasis):
    """The input, clipped to a lower and an upper limit, which are estimated."""

    _IS_DEAD_ZONE = False


@dataclass(frozen=True)
class DeadZone(_LimitBasis):
    """Zero between a lower and an upper limit, which are estimated, and of slope 1 outside them."""

    _IS_DEAD_ZONE = True


@stage
def _step(call: Call) -> None:
    lower, upper, constant = call.values[0], call.values[1], call.values[2]
    source, target = call.source, call.target
    kept, sign = (0.0, 1.0) if call.settings[0] else (1.0, -1.0)
    slopes = np.empty(len(source))
    for k in range(len(source)):
        excess = min(source[k] - lower, 0.0) + max(source[k] - upper, 0.0)
        target[k] = kept * source[k] + sign * excess + constant
        slopes[k] = kept + sign * (int(source[k] <= lower) + int(source[k] >= upper))
    carry_through(call, slopes)
    for j in range(3):
        if call.tangent_rows[j] >= 0:
            row = tangent(call, call.tangent_rows[j])
            for k in range(len(source)):
                row[k] = 1.0 if j == 2 else -sign * (source[k] >= upper if j else source[k] <= lower)


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitCurve(Curve):
    """The parameters are the lower and the upper limit."""

    is_dead_zone: bool

    routine = _step
    is_linear = False

    @property
    def basis(self) -> Basis:
        return DeadZone() if self.is_dead_zone else Saturation()

    @property
    def settings(self) -> Array:
        return np.array([float(self.is_dead_zone)])

    @property
    def free_moments(self) -> int:
        return int(self.is_dead_zone)

    @property
    def needs_constant(self) -> bool:
        return self.is_dead_zone

    def bounds(self) -> tuple[Array, Array]:
        return np.full(2, self.low), np.full(2, self.high)

    def guesses(self, example: Example, *, same_units: bool) -> list[Array]:
        """The best pair on a grid that covers both the range and where the samples are."""
        if same_units and not self.is_dead_zone:
            return [np.quantile(example.target, [0.01, 0.99])]
        u, w = (signal[:: 1 + len(signal) // _SEARCH_SAMPLES] for signal in example)
        by_samples = np.sort(u)[(np.linspace(0.01, 0.99, 9) * (len(u) - 1)).round().astype(int)]
        grid = np.union1d(by_samples, np.linspace(self.low, self.high, 12)[1:-1])
        # Each curve is a sum of three of these rows, so their inner products give every correlation.
        parts = np.concatenate([np.minimum(u - grid[:, None], 0), np.maximum(u - grid[:, None], 0), [u]])
        parts -= parts.mean(axis=1, keepdims=True)
        lower, upper = np.triu_indices(len(grid), 1)
        unit = np.eye(len(parts))
        sums = unit[lower] + unit[len(grid) + upper] - unit[-1] * (not self.is_dead_zone)
        norms = np.sqrt(np.abs(np.vecdot(sums @ (parts @ parts.T), sums)))
        best = np.argmax(np.abs(sums @ (parts @ w)) / safe_divisor(norms))
        return [grid[[lower[best], upper[best]]]]

    def neutral_values(self) -> dict[int, float]:
        """A limit that only trims the noise off a few extreme samples is better at the end of the range."""
        return {0: self.low, 1: self.high}

    def as_seen(self, low: float, high: float) -> tuple[Self, Array]:
        """A saturation's limit that was never passed is no limit."""
        passed = np.array([self.parameters[0] > low, self.parameters[1] < high]) | self.is_dead_zone
        return replace(self, parameters=np.where(passed, self.parameters, [-_NO_LIMIT, _NO_LIMIT])), passed

    def coefficients(self) -> dict[str, float | Array]:
        lower, upper = np.where(np.abs(self.parameters) == _NO_LIMIT, [-np.inf, np.inf], self.parameters)
        return {"lower": lower, "upper": upper, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        excess = f"min({u} - lower, 0) + max({u} - upper, 0)"
        formula = f"a dead zone, {excess}" if self.is_dead_zone else f"a saturation, {u} - ({excess})"
        lower, upper = map(_describe_limit, self.parameters.tolist())
        return [(f"{name}({u})", formula), ("lower", lower), ("upper", upper), *self.describe_constant()]

    def saved_kind(self) -> JsonObject:
        return {"kind": "dead-zone" if self.is_dead_zone else "saturation"}

    def code(self) -> Code:
        lower, upper = self.parameters.tolist()
        lines = ["real held = in;"]
        if abs(lower) != _NO_LIMIT:
            lines.append("if (in < lower) held = lower;")
        if abs(upper) != _NO_LIMIT:
            lines.append("if (in > upper) held = held - in + upper;")
        lines.append("return in - held + constant;" if self.is_dead_zone else "return held + constant;")
        numbers = {"lower": lower, "upper": upper, "constant": self.constant}
        return Code("A dead zone" if self.is_dead_zone else "A saturation", "\n".join(lines), numbers=numbers)


def cut_off(signal: Array, *, below: bool, above: bool) -> Curve:
    """A saturation at the least value of a signal, at its greatest, or at both. NaN is a missing sample."""
    ends = np.array([np.nanmin(signal), np.nanmax(signal)])
    limits = np.where([below, above], ends, [-_NO_LIMIT, _NO_LIMIT])
    return LimitCurve(low=float(ends[0]), high=float(ends[1]), parameters=limits, is_dead_zone=False)


def _describe_limit(limit: float) -> str:
    return "none within the data" if abs(limit) == _NO_LIMIT else repr(limit)


def _read(entry: Field, low: float, high: float, constant: float, *, is_dead_zone: bool) -> Curve:
    limits = entry["parameters"].vector(2, 2)
    return LimitCurve(low=low, high=high, constant=constant, parameters=limits, is_dead_zone=is_dead_zone)


CURVE_READERS.update({"saturation": partial(_read, is_dead_zone=False), "dead-zone": partial(_read, is_dead_zone=True)})
CANDIDATE_BASES.extend([Saturation(), DeadZone()])
