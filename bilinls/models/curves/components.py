"""Sums of like components in one variable."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from ..._core import Array, checks
from ...separable.core.limits import Box
from ...tensors.fibers import Fibers
from ...tensors.interface import Tensor
from .summand import Baseline, Summand

# Refuses a mistyped count, on which the search would run for a very long time.
MAX_COMPONENTS = 200


@dataclass(frozen=True)
class Components(Summand):
    """θ holds each component's parameters in turn, and c its coefficients, and then the offset."""

    n: int = 1
    _: KW_ONLY
    offset: bool = False
    # In a sum, the numbers in the names go on from those of the parts before.
    _first_number: int = field(default=1, repr=False, compare=False)

    NOUN: ClassVar[str]
    PARAMETERS: ClassVar[tuple[str, ...]]
    COEFFICIENTS: ClassVar[tuple[str, ...]] = ("amplitude",)

    def __post_init__(self) -> None:
        checks.integer("the number of components", self.n, 1, MAX_COMPONENTS)
        checks.flag("offset", self.offset)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Those of one component."""
        return self.PARAMETERS

    @abstractmethod
    def columns(self, parameters: Array, t: Array) -> Array:
        """Shape (l, components, coefficients), for parameters of shape (components, parameters)."""

    @abstractmethod
    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        """Their derivatives, shape (l, components, parameters, coefficients)."""

    @abstractmethod
    def candidates(self, t: Array, residual: Array, box: Box) -> Array:
        """As in `Part`, in layout.py."""

    @abstractmethod
    def split(self, parameters: Array) -> Array:
        """As in `Part`."""

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        """With conventional signs. Their sum must stay exactly the same, so a sign that shifts it needs a bound."""
        return parameters, coef

    @property
    def component_sizes(self) -> tuple[int, int]:  # type: ignore[override]  # it depends on the shape
        return len(self.parameter_names), len(self.COEFFICIENTS)

    @property
    def component_count(self) -> int:
        return self.n

    @property
    def size(self) -> int:
        return self.n * len(self.parameter_names)

    @property
    def coefficients(self) -> int:
        return self.n * len(self.COEFFICIENTS) + self.offset

    @property
    def numbers(self) -> range:
        return range(self._first_number, self._first_number + self.n)

    def with_components(self, count: int) -> Summand | None:
        if count:
            return replace(self, n=count)
        return Baseline(0) if self.offset else None

    def numbered_from(self, first: int) -> Self:
        return replace(self, _first_number=first)

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        theta_names = [f"{name}_{k}" for k in self.numbers for name in self.parameter_names]
        coef_names = [f"{name}_{k}" for k in self.numbers for name in self.COEFFICIENTS]
        if self.offset:
            coef_names.append("offset")
        return theta_names, coef_names

    def terms(self, p: int) -> dict[str, Array]:
        columns = np.arange(self.n * len(self.COEFFICIENTS)).reshape(self.n, -1)
        terms = {f"{self.NOUN}_{k}": column for k, column in zip(self.numbers, columns, strict=True)}
        return terms | {"offset": np.array([p - 1])} if self.offset else terms

    def candidate_columns(self, parameters: Array, shared: Array, t: Array) -> Array:
        return self.columns(parameters, t)

    def basis(self, theta: Array, t: Array) -> Array:
        columns = self.columns(theta.reshape(self.n, -1), t).reshape(len(t), -1)
        return np.hstack([columns, np.ones((len(t), 1))]) if self.offset else columns

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        """A component's parameters change only that component's columns."""
        width = len(self.COEFFICIENTS)
        columns = basis[:, : self.n * width].reshape(len(t), self.n, width)
        fibers = self.slopes(theta.reshape(self.n, -1), t, columns).reshape(len(t), -1)
        return Fibers(fibers, *_cells(fibers.shape[1], len(self.parameter_names), width), basis.shape[1])

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """The components with conventional signs, sorted by their first parameter."""
        n_columns = self.n * len(self.COEFFICIENTS)
        amplitudes = coef[:, :n_columns].reshape(len(coef), self.n, -1)
        offset = coef[:, n_columns:]
        n_individual = self.n * len(self.parameter_names)
        individual, shared = theta[:n_individual], theta[n_individual:]
        parameters, amplitudes = self.standard(individual.reshape(self.n, -1), amplitudes)
        order = np.argsort(parameters[:, 0], kind="stable")
        return np.append(parameters[order], shared), np.hstack([amplitudes[:, order].reshape(len(coef), -1), offset])


@lru_cache(maxsize=64)
def _cells(fibers: int, parameters: int, width: int) -> tuple[Array, Array]:
    """The parameter and the column of each fibre, for components with so many parameters and `width` columns."""
    parameter, column_in_component = np.divmod(np.arange(fibers), width)
    return parameter, parameter // parameters * width + column_in_component


def span_and_spacing(t: Array) -> tuple[float, float]:
    """The span of sorted `t`, and its spacing where it is dense."""
    gaps = np.diff(t)
    gaps = np.sort(gaps[gaps > 0])
    # Not the very smallest gap, which may be an accident of random times.
    small_gap = gaps[min(len(gaps) // 10, 20)]
    return float(t[-1] - t[0]), float(small_gap)
