"""The recursion of an extended model. All inputs drive its inner output x through one denominator F:

    x(k) = constant + Σᵢ Σⱼ bᵢ[j] wᵢ(k − nkᵢ − j) − Σₗ f[l] x(k − l) + the terms

The sum over the inputs is the block's source, and l runs from 1 to nf. Each term is a block of its own, which depends
on those values of x and on the inputs. It is bounded (see `soft_limit`), so no input makes x diverge
unless F integrates.

A parameter p changes x(k) directly, and through the earlier values of x:

    ∂x(k)/∂p = (direct term)(k) + Σₗ ∂x(k)/∂x(k − l) ∂x(k − l)/∂p

The factors ∂x(k)/∂x(k − l) are the same for every parameter, so one time-varying filter turns all the direct terms into
tangents.

A record begins in one of three ways. Its first values of x may be parameters. Otherwise it is at its equilibrium or, if
F integrates, stands still at a level that is a parameter.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._core import Array
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact, format_table
from ..composition.block import Finished, Treatment, Unfitted, Units
from ..composition.c_code import Code
from ..composition.calls import Routine
from ..signals import fill_gaps
from . import stable
from .curves import with_margin
from .filters import Filter, integrates, without_integrator
from .recursion_code import recursion_code
from .recursion_kernels import settings_of, step
from .soft_limit import rounding_width
from .stable import Frame, StablePoles, whole_denominator

EQUATION = "  x(k) = constant + sum b[j] w(k - nk - j) - sum f[l] x(k - l), over inputs, j >= 0 and l >= 1; w = f(u)"
LIMITING = "  z = c + s tanh((x - c)/s), where c = clip(x)"


@dataclass(frozen=True, eq=False)
class Recursion:
    """As a model keeps it.

    Attributes
    ----------
    constant : float
    f : ndarray
    limits : (float, float)
        Those of z, which stands for x in the terms.
    trusted_range : (float, float)
        That of x in the training data, and a little more.
    input_means : ndarray
        In the training data.
    start : float
        Where x stands before a record, if F integrates.
    first_values : ndarray or None
        Those of x, if a record begins with them and not at rest.
    """

    constant: float
    f: Array
    limits: tuple[float, float]
    trusted_range: tuple[float, float]
    input_means: Array
    start: float = 0.0
    first_values: Array | None = None

    routine: ClassVar[Routine] = step
    input_lags: ClassVar[int] = 0

    @property
    def state_size(self) -> int:
        return len(self.f) - 1

    @property
    def integrates(self) -> bool:
        return integrates(Filter(np.ones(1), self.f, 0))

    @property
    def values(self) -> Array:
        settling = without_integrator(Filter(np.ones(1), self.f, 0)).f
        first = [self.start] if self.first_values is None else self.first_values
        return np.concatenate([[self.constant], settling[1:], first])

    @property
    def settings(self) -> Array:
        given = 0 if self.first_values is None else len(self.first_values)
        return settings_of(self.state_size, self.integrates, 0.0, 0.0, self.limits, 0, given, np.empty(0))

    def describe(self, output_name: str, *, has_terms: bool) -> list[str]:
        rows = [("constant", repr(self.constant))]
        if self.integrates:
            rows.append(("start level", repr(self.start)))
        if has_terms:
            low, high = self.limits
            width = rounding_width(low, high)
            rows += [("c is x clipped to", format_exact(np.array([low + width, high - width]))), ("s", repr(width))]
        return [f"Inner output x of {output_name}", format_table(rows)]

    def saved(self) -> JsonObject:
        return {
            "constant": self.constant,
            "limits": list(self.limits),
            "trusted_range": list(self.trusted_range),
            "input_means": self.input_means.tolist(),
            "start": self.start,
        }

    def code(self) -> Code:
        """It calls a part named `terms`, which its caller adds."""
        return recursion_code(self.constant, self.f, self.limits, self.start if self.integrates else None)

    @classmethod
    def read(cls, entry: Field, paths: tuple[Filter, ...]) -> "Recursion":
        """`paths` are the output's filters."""
        f = paths[0].f
        if not all(np.array_equal(path.f, f) for path in paths) or without_integrator(paths[0]).f.sum() <= 0:
            raise entry.fault("that of an output whose filters share one stable f")
        means = entry["input_means"].vector(len(paths), len(paths))
        ranges = entry["limits"].interval(), entry["trusted_range"].interval()
        return cls(entry["constant"].number(), f, *ranges, means, entry["start"].number())


class StableRecursion(StablePoles):
    """The recursion of a fit, placed on `x`, a guess at the inner output that is NaN where unknown.

    Its values are the constant for x less its mean, F's reflection coefficients, and how each record begins.
    """

    routine = step

    def __init__(self, nf: int, frame: Frame, x: Array, input_means: Array, *, integrates: bool) -> None:
        self.nf = nf
        self.frame = frame
        self.integrates = integrates
        self.poles = slice(1, 1 + nf - integrates)
        self.centre = float(np.nanmean(x))
        self.limits = with_margin(float(np.nanmin(x)), float(np.nanmax(x)))
        self._input_means = input_means
        self._per_record = int(integrates) if frame.steady else nf
        super().__init__(np.zeros(self.poles.stop + self._per_record * frame.records))
        self.lower[self.poles], self.upper[self.poles] = -stable.LIMIT, stable.LIMIT
        given = 0 if frame.steady else nf
        self.settings = settings_of(
            nf, integrates, frame.radius, self.centre, self.limits, frame.skip, given, np.empty(0)
        )

    def from_regression(self, values: Array, x: Array, edges: Array) -> Array:
        """The start that the values of a `Regression` on `x` give."""
        poles = stable.reflections(np.append(1.0, values[1:]), self.frame.radius)
        rows = np.minimum(edges[:-1, None] + self.frame.skip + np.arange(self._per_record), edges[1:, None] - 1)
        return np.concatenate([values[:1], poles, fill_gaps(x)[rows.ravel()]])

    def record_slots(self) -> list[slice]:
        """Where the values that say how each record begins lie."""
        starts = self.poles.stop + self._per_record * np.arange(self.frame.records)
        return [slice(start, start + self._per_record) for start in starts.tolist() if self._per_record]

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """The Jacobian is that of f[1:]."""
        jacobian = np.zeros((self.nf, len(values)))
        f, jacobian[:, self.poles] = whole_denominator(values[self.poles], self.frame, integrates=self.integrates)
        constant = values[0] - source.shift + (0.0 if self.integrates else self.centre * f.sum())
        trusted_range = with_margin(float(x.min()), float(x.max()))
        start = float(values[self.poles.stop]) if self.integrates else 0.0
        return Finished(Recursion(float(constant), f, self.limits, trusted_range, self._input_means, start), jacobian)


class Regression(Unfitted):
    """A recursion that reads its past from a known `x`. It is then linear in the constant, in F and in most terms."""

    routine = step

    def __init__(self, of: StableRecursion, x: Array) -> None:
        super().__init__(np.zeros(of.poles.stop), Treatment.LINEAR)
        self.settings = settings_of(of.nf, of.integrates, 0.0, of.centre, of.limits, 0, 0, fill_gaps(x))

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        raise TypeError("a regression only gives a start")
