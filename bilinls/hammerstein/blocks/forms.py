"""The forms of the blocks behind the inputs' curves. A structure has one at each site, which places its block."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._core import Array
from ..composition.block import Choice, Unfitted
from .filters import Orders
from .input_curve import InputCurve
from .roles import ROLES, Placement
from .stable import Frame


class Setting(NamedTuple):
    """What the blocks of one output are placed on.

    Attributes
    ----------
    frame : Frame
    curves
        For each input.
    scale : float
        The output's standard deviation.
    integrates : bool
        Whether any of its paths does.
    inner : Placement or None
        Its inner output, if it has a recursion.
    """

    frame: Frame
    curves: Sequence[InputCurve]
    scale: float
    integrates: bool
    inner: Placement | None


class Form(ABC):
    """A block before its parameters are known. It is hashable, and `str` gives its part in a structure's text."""

    @abstractmethod
    def placed(self, setting: Setting, i: int) -> Unfitted:
        """`i` is the input of its site."""

    def longest_lag(self, paths: Sequence["PathForm"]) -> int:
        """How far back it reads an input, among these paths."""
        return 0

    def variants(self) -> Iterator[Self]:
        """Others of its kind, which a search may try in its place. The plainest comes first."""
        return iter(())

    @property
    def time_scale(self) -> float:
        """For a disturbance: the samples over which it changes."""
        return np.inf

    def regressors(self, samples: int) -> Array:
        """For a disturbance: columns that hold most of any one of its kind, over a record."""
        return np.empty((samples, 0))

    def with_longer_samples(self, factor: float) -> Self:
        """For a disturbance: the same one, in records whose samples are this many times as long."""
        return self

    @property
    def hidden_parameters(self) -> float:
        """What a search must count besides the block's values, because it was chosen from the data."""
        return 0.0


class PathForm(Form):
    """The dynamics from one input to one output."""

    integrates: bool
    # Whether a search has already fitted it from all its starts.
    is_restarted_by_search: ClassVar[bool] = False

    @property
    @abstractmethod
    def orders(self) -> Orders:
        """Those of the filter that it amounts to. `nf` counts any integrator."""

    @abstractmethod
    def with_integrator(self, integrates: bool) -> Self: ...

    @abstractmethod
    def with_delay(self, nk: int) -> Self: ...

    def with_lag_for_integrator(self) -> Self:
        return self.with_integrator(False)

    @property
    def is_absent(self) -> bool:
        return not self.orders.nb

    @property
    def has_bounded_gain(self) -> bool:
        return False

    def with_free_gain(self) -> Self:
        return self

    @property
    def lacks_fractional_delay(self) -> bool:
        """Whether no parameter can delay its response by a fraction of a sample."""
        return False

    @property
    def hides_skipped_rows(self) -> bool:
        """Whether its text fails to show how many rows a free start leaves out."""
        return False

    def opens_other_minima(self, neighbour: "PathForm") -> bool:
        """Whether its fit needs more starts than that of this neighbour gives."""
        return False

    def longest_lag(self, paths: Sequence["PathForm"]) -> int:
        return max(self.orders.longest_lag, 0)


@dataclass(frozen=True)
class RoleForm(Form):
    """The block that fills a role."""

    role: str
    choice: Choice

    def placed(self, setting: Setting, i: int) -> Unfitted:
        assert setting.inner is not None, "an output with such a block has a recursion"
        return ROLES[self.role].unfitted(self.choice, setting.inner._replace(input=i))

    def longest_lag(self, paths: Sequence[PathForm]) -> int:
        return max(ROLES[self.role].longest_lag(path.orders) for path in paths)

    def __str__(self) -> str:
        return self.role if self.choice is True else f"{self.role} {self.choice}"
