"""Friction: a term in the sign of the inner output's rate, r(k) = x(k − 1) − x(k − 2). It adds

    −(dry + uneven·ρ) tanh(r/s)          s = √(dry² + least²)

`dry` is Coulomb's friction. Its sign turns over a width of its own size, so it can stop the motion but never reverse
it.
`uneven` is a drag that is greater one way than the other: the part that is the same both ways is F's. So it also makes
a plant that rises faster than it falls. ρ is r, held near its training range as z holds x, so the term is bounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array, checks
from ..._core.fields import Field, JsonObject
from ..._core.report import format_brief, format_table
from ...tensors.jit import inlined_kernel
from ..composition.block import Block, Choice, Finished, Linearized, Spread, Treatment, Unfitted, Units
from ..composition.c_code import TERM_ARGUMENTS, Code
from ..composition.calls import Routine, TermCall, term
from ..composition.program import Place
from .filters import Filter, steady_response
from .roles import Placement, Role, Surroundings, register
from .soft_limit import limit, limit_code, limited

# The least width of the sign, as a share of the usual rate. That is measured over so many samples, to shed the noise.
_LEAST_WIDTH = 0.01
_RATE_SAMPLES = 5
# ρ levels off at this many times the fastest rate in the training data.
_FASTEST = 2


@inlined_kernel
def _parts(calls: Sequence[TermCall], k: int) -> tuple[float, float, float, float]:
    """The term, and its derivatives in r, in `dry` and in `uneven`."""
    call = calls[0]
    dry, uneven, fastest = call.values[0], call.values[1], call.settings[1]
    rate = call.x[call.lags + k - 1] - call.x[call.lags + k - 2]
    width = np.sqrt(dry**2 + call.settings[0] ** 2)
    sign = np.tanh(rate / width)
    held, held_slope = limit(rate, -fastest, fastest)
    size = dry + uneven * held
    turning = size * (1 - sign**2) / width
    return -size * sign, -turning - uneven * held_slope * sign, turning * rate * dry / width**2 - sign, -held * sign


@term
def _step(calls: Sequence[TermCall], start: int, stop: int) -> None:
    call = calls[0]
    for k in range(start, stop):
        value, in_rate, in_dry, in_uneven = _parts(calls, k)
        if not len(call.slopes):
            call.total[k] += value
            continue
        call.slopes[0, k] += in_rate
        call.slopes[1, k] -= in_rate
        if call.tangent_rows[0] >= 0:
            call.tangents[call.tangent_rows[0], call.first + k] = in_dry
        if call.tangent_rows[1] >= 0:
            call.tangents[call.tangent_rows[1], call.first + k] = in_uneven


@dataclass(frozen=True, eq=False)
class Friction(Block):
    """`least` is the least width of the sign, and `fastest` the rate at which ρ levels off."""

    dry: float
    uneven: float
    least: float
    fastest: float

    acts_on_rate = True

    @property
    def routine(self) -> Routine:
        return _step

    @property
    def values(self) -> Array:
        return np.array([self.dry, self.uneven])

    @property
    def settings(self) -> Array:
        return np.array([self.least, self.fastest])

    @property
    def form(self) -> Choice:
        return True

    def domain(self, trusted_range: tuple[float, float]) -> tuple[float, float]:
        return -self.fastest / _FASTEST, self.fastest / _FASTEST

    def at_rest(self, x: Array) -> Linearized:
        """At the steady rates `x`."""
        sign = np.tanh(x / np.hypot(self.dry, self.least))
        jacobian = -np.column_stack([sign, sign * limited(x, -self.fastest, self.fastest)])
        return Linearized(jacobian @ self.values, jacobian)

    def describe(self, spread: Spread, input_name: str, output_name: str) -> list[str]:
        errors = (
            format_brief(spread.standard_errors, 2) if spread.determined else "inf: these data do not determine them"
        )
        rows = [("dry", repr(self.dry)), ("uneven", repr(self.uneven)), ("standard errors", errors)]
        rows += [
            ("t", repr(float(np.hypot(self.dry, self.least)))),
            ("rho is r, limited as z is to", f"±{self.fastest!r}"),
        ]
        return [f"Friction of {output_name}", format_table(rows)]

    def saved(self) -> JsonObject:
        return {"dry": self.dry, "uneven": self.uneven, "least": self.least, "fastest": self.fastest}

    def code(self) -> Code:
        step = "return -(dry + uneven * limit.step(rate)) * tanh(rate / width);"
        numbers = {"dry": self.dry, "uneven": self.uneven, "width": float(np.hypot(self.dry, self.least))}
        parts = {"limit": limit_code(-self.fastest, self.fastest)}
        return Code("Friction", step, numbers=numbers, parts=parts, arguments=TERM_ARGUMENTS)


class _UnfittedFriction(Unfitted):
    routine = _step

    def __init__(self, x: Array) -> None:
        super().__init__(np.zeros(2), Treatment.LINEAR)
        lag = min(_RATE_SAMPLES, len(x) - 1)
        usual = np.sqrt(np.mean((x[lag:] - x[:-lag]) ** 2)) / lag or np.ptp(x)
        self._block = Friction(0.0, 0.0, float(_LEAST_WIDTH * usual), float(_FASTEST * np.abs(np.diff(x)).max()))
        self.settings = self._block.settings
        self.lower[:], self.upper[1] = (0.0, -1.0), 1.0

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        return Finished(replace(self._block, dry=float(values[0]), uneven=float(values[1])), np.eye(2))


class _FrictionRole(Role):
    name = argument = "friction"
    place = Place.TERM
    least_order = 2
    usual = None
    rich = candidates = (True,)
    equation = "         - (dry + uneven rho) tanh(r/t); r = x(k - 1) - x(k - 2)"
    title = "Friction"
    label = "added to x"
    axis = "change of x in each sample"

    def checked(self, value: object) -> Choice:
        return checks.flag(self.argument, value)

    def unfitted(self, form: Choice, placement: Placement) -> Unfitted:
        return _UnfittedFriction(placement.x)

    def read(self, entry: Field, around: Surroundings) -> tuple[Block, Spread] | None:
        block = Friction(*(entry[key].number() for key in ("dry", "uneven", "least", "fastest")))
        if around.recursion.state_size < self.least_order or not min(block.least, block.fastest) > 0:
            raise entry.fault("that of a recursion of order 2 or more, with least and fastest above 0")
        return block, Spread.read(entry, 2)

    def signature(self, x: Array, u: Array, paths: Sequence[Filter]) -> list[Array]:
        return [response_to_direction(paths[0], x)]


def response_to_direction(path: Filter, x: Array) -> Array:
    """What `dry` and `uneven` would add to the output `x` of this path, to first order."""
    rate = np.diff(x, prepend=x[0])
    sign = np.tanh(rate / (_LEAST_WIDTH * rate.std() or 1.0))
    return steady_response(Filter(np.ones(1), path.f, 1), np.column_stack([sign, sign * rate]))


register(_FrictionRole())
