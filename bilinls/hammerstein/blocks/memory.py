"""Curves with memory: a backlash, and a hysteresis.

Both are made of the *play operator* of slack r, which follows its source only once that has moved further than r from
it:

    s(k) = clip(s(k − 1), u(k) − r, u(k) + r)

A backlash is one, whose width 2r is estimated. A hysteresis is a weighted sum of several with fixed slacks, as in
Prandtl and Ishlinskii's model. Neither depends on how fast the input moves, so each draws a loop.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array, checks
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact
from ...separable.methods.descent import copy
from ...tensors.jit import subroutine
from ..composition.block import Example, Finished, Hints, Treatment, Units
from ..composition.c_code import Code
from ..composition.calls import Call, stage, tangent
from .curves import CURVE_READERS, EXTENDED_BASES, MAX_FUNCTIONS, Basis, Curve
from .input_curve import INPUT_BLOCKS, InputCurve, in_units, keeping_mean_and_spread, like_the_source

# A backlash starts from these shares of the input's range.
_WIDTHS = (0.01, 0.03, 0.07, 0.15, 0.25, 0.4)
# No weight of a hysteresis passes this multiple of the first. Ahead of a filter with no gain, it could overflow.
_HEAVIEST = 1e6


@dataclass(frozen=True)
class Backlash(Basis):
    """Slack, as in a valve's linkage: after a reversal the input travels a width, which is estimated, to no effect."""

    _HAS_MEMORY = True

    @property
    def _levels_needed(self) -> int:
        return 3  # between two levels, it cannot be told from a lower gain

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return BacklashCurve(low=low, high=high, parameters=np.zeros(1))


@dataclass(frozen=True)
class Hysteresis(Basis):
    """A weighted sum of so many play operators, as for a piezo stage.

    Their slacks are evenly spaced, from none to nearly half the input's range.
    """

    operators: int = 8

    _HAS_LINE = True
    _HAS_MEMORY = True

    def __post_init__(self) -> None:
        checks.integer("operators", self.operators, 2, MAX_FUNCTIONS)

    @property
    def _levels_needed(self) -> int:
        return self.operators + 1

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return HysteresisCurve(low=low, high=high, parameters=np.zeros(self.operators))


@subroutine
def _play(source: Array, slack: float, position: float, target: Array, pushes: Array) -> float:
    """Return the last position. `pushes` is 1 where the source pushed it up, −1 where down, and otherwise 0."""
    for k in range(len(source)):
        pushes[k] = int(position < source[k] - slack) - int(position > source[k] + slack)
        if pushes[k]:
            position = source[k] - pushes[k] * slack
        target[k] = position
    return position


@subroutine
def _add_held(weight: float, values: Array, pushes: Array, held: float, total: Array) -> None:
    """A tangent takes these values where the operator is pushed, and stays as it was elsewhere."""
    for k in range(len(total)):
        if pushes[k]:
            held = values[k]
        total[k] += weight * held


@stage
def _backlash_step(call: Call) -> None:
    """The values are the width and the constant; and in a fit, each record's start within the slack, from −1 to 1."""
    slack, n = call.values[0] / 2, len(call.source)
    has_start = len(call.values) > 2
    start = call.values[2 + call.record] if has_start else 0.0
    pushes, of_source = np.empty(n), np.empty(n)
    position = call.before + start * slack if call.at_rest else call.state[0]
    call.state[0] = _play(call.source, slack, position, call.target, pushes)
    for k in range(n):
        call.target[k] += call.values[1]
    for row in call.carried:
        copy(tangent(call, row), of_source)
        tangent(call, row)[:] = 0.0
        _add_held(1.0, of_source, pushes, of_source[0], tangent(call, row))
    if call.tangent_rows[0] >= 0:
        _add_held(-0.5, pushes, pushes, -start, tangent(call, call.tangent_rows[0]))
    if has_start and call.tangent_rows[2 + call.record] >= 0:
        of_source[:] = 0.0
        _add_held(slack, of_source, pushes, 1.0, tangent(call, call.tangent_rows[2 + call.record]))


@stage
def _hysteresis_step(call: Call) -> None:
    """The settings are the middle of the range, from which the input is taken to have come, and the slacks.

    The values are the weights and the constant; and in a fit, how far from that middle each record's input did come.
    """
    count, n = len(call.state), len(call.source)
    pushes, of_mode, total = np.empty((count, n)), np.empty(n), np.empty(n)
    call.target[:] = call.values[count]
    start = count + 1 + call.record if len(call.values) > count + 1 else -1
    origin = call.settings[0] + (call.values[start] if start >= 0 else 0.0)
    total[:] = 0.0
    for j in range(count):
        slack = call.settings[1 + j]
        position = min(max(origin, call.before - slack), call.before + slack) if call.at_rest else call.state[j]
        call.state[j] = _play(call.source, slack, position, of_mode, pushes[j])
        for k in range(n):
            call.target[k] += call.values[j] * of_mode[k]
        if call.tangent_rows[j] >= 0:
            copy(of_mode, tangent(call, call.tangent_rows[j]))
        if start >= 0 and call.tangent_rows[start] >= 0 and abs(call.before - origin) < slack:
            _add_held(call.values[j], total, pushes[j], 1.0, tangent(call, call.tangent_rows[start]))
    for row in call.carried:
        of_source = tangent(call, row)
        total[:] = 0.0
        for j in range(count):
            is_pushed = abs(call.before - origin) > call.settings[1 + j]
            _add_held(call.values[j], of_source, pushes[j], of_source[0] * is_pushed, total)
        copy(total, of_source)


@dataclass(frozen=True, eq=False, kw_only=True)
class _LoopCurve(Curve):
    has_loop = True

    @property
    def in_motion(self) -> Curve:
        return BacklashCurve(low=self.low, high=self.high, parameters=np.zeros(1), constant=self.constant)


@dataclass(frozen=True, eq=False, kw_only=True)
class BacklashCurve(_LoopCurve):
    """Its parameter is the width. At rest it stands in the middle of that."""

    routine = _backlash_step
    state_size = 1
    is_linear = False

    @property
    def basis(self) -> Basis:
        return Backlash()

    @property
    def width(self) -> float:
        return float(self.parameters[0])

    @property
    def reach(self) -> float:
        return self.width / 2

    def bounds(self) -> tuple[Array, Array]:
        return np.zeros(1), np.array([self.high - self.low])

    def guesses(self, example: Example, *, same_units: bool) -> list[Array]:
        return [np.array([share * (self.high - self.low)]) for share in _WIDTHS]

    def coefficients(self) -> dict[str, float | Array]:
        return {"width": self.width, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = f"a backlash, s(k) = clip(s(k - 1), {u}(k) - width/2, {u}(k) + width/2)"
        return [(f"{name}({u})", formula), ("width", repr(self.width)), *self.describe_constant()]

    def saved_kind(self) -> JsonObject:
        return {"kind": "backlash"}

    def code(self) -> Code:
        step = """
            s->position = clip(s->position, in - slack, in + slack);
            return s->position + constant;"""
        rest = """
            s->position = in;
            return in + constant;"""
        return Code("A backlash", step, rest, {"slack": self.width / 2, "constant": self.constant}, ("real position",))


@dataclass(frozen=True, eq=False, kw_only=True)
class HysteresisCurve(_LoopCurve):
    """Its parameters are the weights. At rest it has come straight from the middle of its range."""

    routine = _hysteresis_step

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return len(self.parameters)

    @property
    def basis(self) -> Basis:
        return Hysteresis(len(self.parameters))

    @property
    def slacks(self) -> Array:
        return np.linspace(0, (self.high - self.low) / 2, len(self.parameters), endpoint=False)

    @property
    def settings(self) -> Array:
        return np.append((self.low + self.high) / 2, self.slacks)

    def rises(self) -> Array:
        """After a reversal the operators take hold one by one."""
        return np.tri(len(self.parameters))

    def coefficients(self) -> dict[str, float | Array]:
        return {"a": self.parameters, "r": self.slacks, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = f"a hysteresis, sum a[j] s[j], where s[j](k) = clip(s[j](k - 1), {u}(k) - r[j], {u}(k) + r[j])"
        numbers = [("a", format_exact(self.parameters)), ("r", format_exact(self.slacks))]
        return [(f"{name}({u})", formula), *numbers, *self.describe_constant()]

    def saved_kind(self) -> JsonObject:
        return {"kind": "hysteresis"}

    def code(self) -> Code:
        body = """
            real out = constant;
            for (int j = 0; j < $count; j++) {
                s->positions[j] = clip(EARLIER, in - slacks[j], in + slacks[j]);
                out += weights[j] * s->positions[j];
            }
            return out;"""
        step, rest = (body.replace("EARLIER", earlier) for earlier in ("s->positions[j]", "middle"))
        numbers: dict[str, int | float | Array] = {"count": self.state_size, "middle": (self.low + self.high) / 2}
        numbers |= {"slacks": self.slacks, "weights": self.parameters, "constant": self.constant}
        return Code("A hysteresis", step, rest, numbers, ("real positions[$count]",))


class _UnfittedLoop(InputCurve):
    """Until the input first moves across a slack, where that operator stands is unknown.

    So each record has one more value, within ±`reach`, which follows the curve's own.
    """

    def __init__(self, curve: Curve, u: Array, edges: Array, reach: float) -> None:
        super().__init__(curve, u)
        self._size = len(self.values)
        starts = np.zeros(len(edges) - 1)
        self.values = np.append(self.values, starts)
        self.treatments = np.append(self.treatments, np.full(len(starts), Treatment.NONLINEAR.value))
        self.lower, self.upper = np.append(self.lower, starts - reach), np.append(self.upper, starts + reach)

    def starts(self, hints: Hints) -> list[Array]:
        earlier, values = hints.earlier or (None, self.values)
        if earlier is self:
            return [values]
        if isinstance(earlier, _UnfittedLoop) and earlier.curve.basis == self.curve.basis:  # on other records
            return [np.append(values[: self._size], self.values[self._size :])]
        return [np.append(guess, self.values[self._size :]) for guess in self.guesses(Example(self.u, self.u))]

    def _unscaled(self, values: Array) -> Curve:
        return replace(self.curve, parameters=values[: self._size - 1].copy())


class _UnfittedBacklash(_UnfittedLoop):
    def __init__(self, curve: Curve, u: Array, edges: Array, basis: Basis) -> None:
        super().__init__(curve, u, edges, 1.0)

    def fitted_curve(self, values: Array) -> Curve:
        return self._unscaled(values)

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        return Finished(self.fitted_curve(values), np.eye(2, len(values)) * [[1], [0]])


class _UnfittedHysteresis(_UnfittedLoop):
    """The filter carries the gain, so the weight of the operator that has no slack is held at 1."""

    def __init__(self, curve: Curve, u: Array, edges: Array, basis: Basis) -> None:
        super().__init__(replace(curve, parameters=np.eye(1, len(curve.parameters))[0]), u, edges, curve.reach / 2)
        self.treatments[0] = Treatment.HELD
        weights = slice(1, len(curve.parameters))
        self.lower[weights], self.upper[weights] = -_HEAVIEST, _HEAVIEST
        self.level = float(u.mean())

    def rises(self) -> Array:
        return np.pad(self.curve.rises(), [(0, 0), (0, len(self.values) - self._size + 1)])

    def units(self, values: Array) -> Units:
        return like_the_source(self._unscaled(values), self.u)

    def fitted_curve(self, values: Array) -> Curve:
        return in_units(self._unscaled(values), self.units(values))

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        curve, units = self.fitted_curve(values), self.units(values)
        jacobian = keeping_mean_and_spread(curve, self.u, units.scale)
        return Finished(curve, np.pad(jacobian, [(0, 0), (0, len(values) - jacobian.shape[1])]), units)


def _read_backlash(entry: Field, low: float, high: float, constant: float) -> Curve:
    width = entry["parameters"].vector(1, 1)
    if width[0] < 0:
        raise entry["parameters"].fault("a width of at least 0")
    return BacklashCurve(low=low, high=high, constant=constant, parameters=width)


def _read_hysteresis(entry: Field, low: float, high: float, constant: float) -> Curve:
    weights = entry["parameters"].vector(2, MAX_FUNCTIONS)
    return HysteresisCurve(low=low, high=high, constant=constant, parameters=weights)


CURVE_READERS.update(backlash=_read_backlash, hysteresis=_read_hysteresis)
INPUT_BLOCKS.update({BacklashCurve: _UnfittedBacklash, HysteresisCurve: _UnfittedHysteresis})
EXTENDED_BASES.extend([Backlash(), Hysteresis(4), Hysteresis(8)])
