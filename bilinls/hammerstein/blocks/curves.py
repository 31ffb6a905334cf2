"""What every nonlinearity shares. A `Basis` is the family that the caller names, and a `Curve` is one member of it.

The bases are public, so their hooks are private. The rest of the package uses the functions that follow them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from ..._core.threads import parallel_map, split_rows
from ..composition.block import Example
from ..composition.c_code import Code
from ..composition.calls import Routine
from ..composition.program import Program, input_site
from .filters import Filter

# The most that a caller or a file may ask for. These bound the memory and the time that a mistake can cost.
MAX_DEGREE = 30
MAX_FUNCTIONS = 200
# A curve is trusted this share of the training range beyond each end, for new data overshoot a little.
_TRUSTED_MARGIN = 0.1
# A long signal is taken in runs of this length, so that the work on each stays in cache.
_RUN_LENGTH = 2**15
# A curve is kept from falling at so many points, and at this share of its range from each end.
_RISES = 2001
_NEAR_END = 1e-7


def with_margin(low: float, high: float) -> tuple[float, float]:
    """The trusted range of a signal that went from `low` to `high`."""
    margin = _TRUSTED_MARGIN * (high - low)
    return low - margin, high + margin


class Basis(ABC):
    # Whether the straight line is among its curves.
    _HAS_LINE: ClassVar[bool] = False
    # Whether they depend on the signal's past.
    _HAS_MEMORY: ClassVar[bool] = False
    # Whether they can imitate the filter that follows them.
    _IS_SLOW_TO_FIT: ClassVar[bool] = False

    @property
    @abstractmethod
    def _levels_needed(self) -> int: ...

    @property
    def _unknown_rows(self) -> int:
        return 0

    @property
    def _identity(self) -> Hashable:
        return self

    def _around(self, basis: "Basis") -> "Basis":
        return basis

    @abstractmethod
    def _unfitted_curve(self, u: Array, low: float, high: float) -> "Curve": ...


def levels_needed(basis: Basis) -> int:
    """How many levels an input must take to determine a curve of this basis."""
    return basis._levels_needed


def has_line(basis: Basis) -> bool:
    return basis._HAS_LINE


def has_memory(basis: Basis) -> bool:
    return basis._HAS_MEMORY


def is_slow_to_fit(basis: Basis) -> bool:
    return basis._IS_SLOW_TO_FIT


def identity_of(basis: Basis) -> Hashable:
    """What tells it from other bases. That leaves out where its fit starts."""
    return basis._identity


def with_static_part(basis: Basis, static: Basis) -> Basis:
    """`static`, behind any filter that `basis` has."""
    return basis._around(static)


def unknown_rows(basis: Basis) -> int:
    """How many first values of a curve depend on a state that no fit estimates."""
    return basis._unknown_rows


def unfitted_curve(basis: Basis, u: Array) -> "Curve":
    """A curve of this basis on the range of `u`, whose parameters are still to be fitted."""
    return basis._unfitted_curve(u, float(u.min()), float(u.max()))


def checked_basis(name: str, item: object) -> Basis:
    if not isinstance(item, Basis):
        raise InputError(f"{name} must come from bilinls.hammerstein, such as Polynomial(3), not {item!r}")
    return item


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(ABC):
    """A function of one signal, fitted on the range from `low` to `high`. Its values are `parameters` and `constant`.

    One with a state also depends on the signal's past, and takes an array as a record that starts at rest.
    """

    low: float
    high: float
    parameters: Array
    constant: float = 0.0

    routine: ClassVar[Routine]
    state_size: ClassVar[int] = 0
    input_lags: ClassVar[int] = 0
    # If it is not linear in its parameters, it has slope 1 where it acts, and overrides the methods marked so below.
    is_linear: ClassVar[bool] = True
    # Whether it is the caller's own, which means that the level and the scale of its source matter.
    is_callers: ClassVar[bool] = False
    # Whether even the slowest input has one value of it on the way up, and another on the way down.
    has_loop: ClassVar[bool] = False

    @property
    @abstractmethod
    def basis(self) -> Basis: ...

    @abstractmethod
    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        """Labelled lines from which the function can be rebuilt. The first is its formula, as `name` of `u`."""

    @abstractmethod
    def coefficients(self) -> dict[str, float | Array]:
        """The numbers of `describe`, under the names that its formula gives them."""

    @abstractmethod
    def saved_kind(self) -> JsonObject:
        """Its `kind` in a file, and whatever else its reader needs besides the four fields."""

    @property
    def settings(self) -> Array:
        return np.empty(0)

    @property
    def values(self) -> Array:
        return np.append(self.parameters, self.constant)

    @property
    def trusted_range(self) -> tuple[float, float]:
        return with_margin(self.low, self.high)

    @property
    def static(self) -> "Curve":
        """Without any filter. Its values are the last of this one's."""
        return self

    @property
    def ahead(self) -> tuple[Filter, ...]:
        """Any filter that the signal passes first. Its gain is 1."""
        return ()

    def denominator_jacobians(self) -> list[Array]:
        """Of the f[1:] of each of those, in the curve's values."""
        return []

    def in_series(self, path: Filter) -> Filter:
        """`path` after those."""
        for first in self.ahead:
            path = Filter(np.convolve(first.b, path.b), np.convolve(first.f, path.f), path.nk)
        return path

    @property
    def in_motion(self) -> "Curve":
        """The static one without any loop, in which a small move of the signal would be lost."""
        return self

    @property
    def reach(self) -> float:
        """How far from its first value the signal's past can matter, to one that has a state."""
        return (self.high - self.low) * bool(self.state_size)

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def follows_tangent(self) -> bool:
        """Whether it is straight beyond its trusted range, where its formula is not."""
        return False

    @property
    def free_moments(self) -> int:
        """How many of its source's mean and spread its values can undo."""
        return 2 if self.is_linear else 1

    @property
    def needs_constant(self) -> bool:
        """Whether, at an output, the constant does anything that its parameters and its source cannot."""
        return True

    def bounds(self) -> tuple[Array, Array]:
        """Not linear: the least and the greatest value of each parameter."""
        return np.full(len(self.parameters), -np.inf), np.full(len(self.parameters), np.inf)

    def guesses(self, example: Example, *, same_units: bool) -> list[Array]:
        """Not linear: parameters to start from. Unless `same_units`, the target has any scale and shift."""
        return [self.parameters]

    def neutral_values(self) -> dict[int, float]:
        """Not linear: as in `Unfitted`."""
        return {}

    def as_seen(self, low: float, high: float) -> tuple[Self, Array]:
        """Not linear: the curve as a source in this range shows it, and which of its parameters that involves."""
        return self, np.ones(len(self.parameters), bool)

    def rises(self) -> Array:
        """Linear: rows that weigh its parameters. If no sum is negative, it never falls within its range."""
        shares = np.union1d(np.linspace(0, 1, _RISES), [_NEAR_END, 1 - _NEAR_END])
        u = np.union1d(self.low + shares * (self.high - self.low), self.kinks)
        u = u[np.diff(u, prepend=-np.inf) > _NEAR_END / 2 * (self.high - self.low)]
        return np.diff(self.jacobian(u), axis=0) / np.diff(u)[:, None]

    def roughness(self) -> Array:
        """Linear: independent rows that weigh its parameters, whose sums are all zero only for a straight line."""
        return np.empty((0, len(self.parameters)))

    def straightened(self, u: Array | None = None) -> Self:
        """One that follows its tangents from the very ends of its range, or of the training signal `u`."""
        return self

    @property
    def kinks(self) -> Array:
        return np.empty(0)

    def code(self) -> Code:
        """Its part of a C file."""
        raise InputError(
            f"{self.basis!r} is Python's own, so it has no C code: identify the plant again with Spline or "
            "PiecewiseLinear"
        )

    def __call__(self, u: Array) -> Array:
        return Program({input_site(0): self}).run(u[None]).y[0]

    def jacobian(self, u: Array, edges: Array | None = None) -> Array:
        """The derivatives in the parameters, shape (len(u), len(parameters)). `u` may be records between `edges`."""
        program = Program({input_site(0): self})
        wanted = np.arange(len(self.parameters))

        def of_rows(rows: slice, edges: Array | None = None) -> Array:
            edges = np.array([0, rows.stop - rows.start]) if edges is None else edges
            return program.differentiate(0, u[None, rows], edges, program.values, wanted)[1].T

        if self.state_size or len(u) <= _RUN_LENGTH:
            return of_rows(slice(0, len(u)), edges)
        columns = np.empty((len(u), len(wanted)))
        parallel_map(lambda rows: np.copyto(columns[rows], of_rows(rows)), split_rows(len(u), len(u) // _RUN_LENGTH))
        return columns

    def jacobian_with_constant(self, u: Array) -> Array:
        return np.column_stack([self.jacobian(u), np.ones(len(u))])

    def saved(self) -> JsonObject:
        fields = {"range": [self.low, self.high], "parameters": self.parameters.tolist(), "constant": self.constant}
        return self.saved_kind() | fields

    def describe_constant(self) -> list[tuple[str, str]]:
        return [("plus", repr(self.constant))] if self.constant else []


# What a selection tries at an input: always, and with extend=True.
CANDIDATE_BASES: list[Basis] = []
EXTENDED_BASES: list[Basis] = []
# For each `kind` in a file, a function of the curve's entry, the ends of its range and its constant.
CURVE_READERS: dict[str, Callable[[Field, float, float, float], Curve]] = {}


def read_curve(entry: Field) -> Curve:
    kind = entry["kind"].one_of(CURVE_READERS)
    return CURVE_READERS[kind](entry, *entry["range"].interval(), entry["constant"].number())
