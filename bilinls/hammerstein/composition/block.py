"""A block while it is being fitted, and as a model keeps it.

Placed on some records, a block's form gives an `Unfitted` block, whose parameters are those that suit a fit. With
values for them, that gives a `Block` in the caller's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from .c_code import Code
from .calls import Routine
from .program import Runnable

# What the caller names for a role, or a search proposes: `Polynomial(3)`, say, or True.
Choice: TypeAlias = Hashable


class Treatment(IntEnum):
    """What a fit does with a parameter.

    The target of its block is linear in one that is LINEAR or NUISANCE, so it is solved for if no block follows but
    the level. A NUISANCE says nothing of the plant, as a record's initial state does not.
    """

    NUISANCE = 0
    LINEAR = 1
    NONLINEAR = 2
    HELD = 3


class Units(NamedTuple):
    """A signal of the finished model is `scale` times that of the fit, plus `shift`."""

    scale: float = 1.0
    shift: float = 0.0


class Finished(NamedTuple):
    """A block in the caller's units.

    Attributes
    ----------
    block
    jacobian : ndarray
        The derivatives, in the fit's values, of the numbers whose covariance the model keeps.
    units : Units
        Those of its target.
    """

    block: Runnable
    jacobian: Array
    units: Units = Units()


class Example(NamedTuple):
    """A guess at what a block takes in and gives out, up to scale and shift."""

    source: Array
    target: Array


class Hints(NamedTuple):
    """What a block may start from. The functions take time, so it calls those that it needs.

    Attributes
    ----------
    earlier
        The block at its site in a neighbouring fit, and its values.
    examples
        The most trustworthy first.
    error
        The simulation error of that fit, if there is one.
    thorough : bool
        Whether several of its starts will be run, and not just the best.
    """

    earlier: "tuple[Unfitted, Array] | None"
    examples: Callable[[], Sequence[Example]]
    error: Callable[[], Array]
    thorough: bool


class Unfitted(ABC):
    """A block placed on some records. It never changes, so fits may share it.

    Attributes
    ----------
    values, lower, upper, treatments : ndarray
        Where each parameter starts by default, its bounds, and its `Treatment`.
    level : float
        About where its target lies. The next block subtracts it, which keeps that one well-conditioned.
    free_scales : int
        How many directions of its values change nothing that the next block cannot undo.
    free_moments : int
        How many of its source's mean and spread it can undo.
    is_smooth : bool
    is_simulated : bool
        False for a disturbance, which is fitted and then left out of the model. It is zero where its values are.
    """

    routine: Routine
    settings: Array
    state_size = 0
    input_lags = 0
    level = 0.0
    free_scales = 0
    free_moments = 0
    is_smooth = True
    is_simulated = True

    def __init__(self, values: Array, treatment: Treatment = Treatment.NONLINEAR) -> None:
        self.values = values
        self.treatments = np.full(len(values), treatment.value)
        self.upper = np.full(len(values), np.inf)
        self.lower = -self.upper

    def starts(self, hints: Hints) -> list[Array]:
        """Values to start from. The fit ranks them by their cost, but a thorough one always tries the last."""
        return [self.values]

    def directions(self, values: Array) -> Array | None:
        """The ways in which its values may move, as columns; None for all."""
        return None

    def neutral_values(self) -> dict[int, float]:
        """For each parameter that has one, the value at which it has no effect. It is kept if the fit is as good."""
        return {}

    def nearby_starts(self, values: Array) -> list[Array]:
        """Those that lead to any other minima which lie close to the one at `values`, behind a kink in the cost."""
        return []

    def apart(self, values: Array) -> Array:
        """Values near these, at which the first derivatives show every way in which the block can change."""
        return values

    def notes(self, values: Array) -> list[tuple[str, str]]:
        """The name of each value that the caller should know of, such as one on its bound, and what to say of it."""
        return []

    @abstractmethod
    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """`x` holds the inner output on the fitted rows, or nothing for a block that the outputs share."""


class Spread(NamedTuple):
    """The covariance of some quantities, and whether the data determine every one."""

    covariance: Array
    determined: bool

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def saved(self) -> JsonObject:
        return {"determined": self.determined, "covariance": self.covariance.tolist()}

    @classmethod
    def read(cls, entry: Field, size: int) -> "Spread":
        return cls(entry["covariance"].square(size), entry["determined"].flag())


class Linearized(NamedTuple):
    """Values, and their derivatives in the numbers of one `Spread`."""

    values: Array
    jacobian: Array

    def standard_errors(self, covariance: Array) -> Array:
        variances = np.sum(self.jacobian @ covariance * self.jacobian, axis=1)
        return np.sqrt(np.abs(variances))


class Block(ABC):
    """A fitted block that fills a `Role`."""

    state_size: ClassVar[int] = 0
    # If so, it holds a plant at rest against small moves, and a linearisation leaves it out.
    acts_on_rate: ClassVar[bool] = False

    @property
    @abstractmethod
    def routine(self) -> Routine: ...

    @property
    @abstractmethod
    def values(self) -> Array: ...

    @property
    @abstractmethod
    def settings(self) -> Array: ...

    @property
    def input_lags(self) -> int:
        return 0

    @property
    @abstractmethod
    def form(self) -> Choice:
        """The value of its argument of `identify` that gives such a block."""

    @abstractmethod
    def at_rest(self, x: Array) -> Linearized:
        """What it gives while the inner output rests at `x`."""

    @abstractmethod
    def describe(self, spread: Spread, input_name: str, output_name: str) -> list[str]:
        """Its lines in the summary."""

    @abstractmethod
    def saved(self) -> JsonObject:
        """What its role can read back."""

    def code(self) -> Code:
        """Its part of a C file."""
        raise InputError(f"the block {self.form!r} has no C code")

    def with_limits(self, limits: tuple[float, float]) -> Self:
        """For a recursion whose z has these."""
        return self

    def domain(self, trusted_range: tuple[float, float]) -> tuple[float, float]:
        """Where `at_rest` was seen, given the trusted range of the inner output."""
        return trusted_range

    def check(self, x: Array) -> None:  # noqa: B027  (most blocks always have a value)
        """Raise an error that names the cause, if it has no value for this inner output."""
