"""Sums of like components in one variable, and the greedy search that finds their start.

Components are added one at a time: the candidate that explains most of the residual joins the others, and all
are then refined together. At the end the least useful component is tried elsewhere. Later starts vary the choice
of candidates at random.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import column_norms, safe_divisor, thin_svd
from ..optimize.loop import Controls
from ..separable.methods import METHODS
from ..separable.model import Differentiable, Samples
from ..separable.objective import Point
from ..separable.projection import Projection
from ..tensors.fibers import Fibers
from ..tensors.interface import Tensor

# Refuses a mistyped count, on which the search would run for a very long time.
MAX_COMPONENTS = 200

# A start need only lie in the right basin, so the search fits loosely and briefly.
_SEARCH_TOL = 1e-2
_SEARCH_MAX_ITER = 15
# The search thins a long record to its first rows, where alone a fast decay shows, and rows spread over all of it.
_LEADING_ROWS = 2000
_SPREAD_ROWS = 6000
# Extra rows in the random sketch of many outputs, which make it unlikely to miss a leading singular vector.
_OVERSAMPLING = 4
# Refining is the costly step, so only this many of the ways to split a component are refined.
_SPLITS_REFINED = 5
# Moving a component must bring the cost under this share. A smaller gain may be the same minimum, better converged.
_REQUIRED_COST_RATIO = 0.99
# A column counts as having at least this share of its length outside the span of the others, so that a candidate
# which repeats a component cannot score on rounding error.
_MIN_NEW_SHARE = 1e-3


@dataclass(frozen=True)
class Components(Differentiable):
    """θ holds each component's parameters in turn, and c its coefficients, and then the offset."""

    n: int = 1
    _: KW_ONLY
    offset: bool = False

    PARAMETERS: ClassVar[tuple[str, ...]]
    COEFFICIENTS: ClassVar[tuple[str, ...]] = ("amplitude",)

    def __post_init__(self) -> None:
        checks.integer("the number of components", self.n, 1, MAX_COMPONENTS)
        checks.flag("offset", self.offset)

    @abstractmethod
    def columns(self, parameters: Array, t: Array) -> Array:
        """Shape (l, components, coefficients), for parameters of shape (components, parameters)."""

    @abstractmethod
    def slopes(self, parameters: Array, t: Array, columns: Array) -> Array:
        """Their derivatives, shape (l, components, parameters, coefficients)."""

    @abstractmethod
    def candidates(self, t: Array, residual: Array) -> Array:
        """Parameters for one more component, to explain a residual of shape (F, l). `t` is sorted."""

    @abstractmethod
    def split(self, parameters: Array) -> Array:
        """Two components in place of this one."""

    def standard(self, parameters: Array, coef: Array) -> tuple[Array, Array]:
        """The same components with conventional signs."""
        return parameters, coef

    @property
    def size(self) -> int:
        return self.n * len(self.PARAMETERS)

    def inputs(self, t: ArrayLike) -> Array:
        inputs = checks.floats("t", t, (0, 1, 2))
        if inputs.ndim == 2 and inputs.shape[1] != 1:
            raise InputError(f"{self!r} is a function of one variable, but t has shape {inputs.shape}")
        return inputs.ravel()

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        numbers = range(1, self.n + 1)
        theta_names = [f"{name}_{k}" for k in numbers for name in self.PARAMETERS]
        coef_names = [f"{name}_{k}" for k in numbers for name in self.COEFFICIENTS]
        if self.offset:
            coef_names.append("offset")
        return theta_names, coef_names

    def basis(self, theta: Array, t: Array) -> Array:
        n_columns = self.n * len(self.COEFFICIENTS)
        basis = np.ones((len(t), n_columns + 1 if self.offset else n_columns))
        basis[:, :n_columns] = self.columns(theta.reshape(self.n, -1), t).reshape(len(t), -1)
        return basis

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        """A component's parameters change only that component's columns."""
        width = len(self.COEFFICIENTS)
        columns = basis[:, : self.n * width].reshape(len(t), self.n, width)
        fibers = self.slopes(theta.reshape(self.n, -1), t, columns).reshape(len(t), -1)
        parameter, own_column = np.divmod(np.arange(fibers.shape[1]), width)
        component = parameter // len(self.PARAMETERS)
        return Fibers(fibers, parameter, component * width + own_column, basis.shape[1])

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """The components with conventional signs, sorted by their first parameter."""
        n_columns = self.n * len(self.COEFFICIENTS)
        amplitudes = coef[:, :n_columns].reshape(len(coef), self.n, -1)
        offset = coef[:, n_columns:]
        parameters, amplitudes = self.standard(theta.reshape(self.n, -1), amplitudes)
        order = np.argsort(parameters[:, 0], kind="stable")
        return parameters[order].ravel(), np.hstack([amplitudes[:, order].reshape(len(coef), -1), offset])

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        if np.ptp(samples.t) == 0:
            raise InputError(f"t is constant at {samples.t[0]:g}, so no curve can be fitted")
        # Outputs without noise span no more dimensions than the basis has columns, an offset included.
        max_outputs = self.n * len(self.COEFFICIENTS) + 1
        search = _GreedySearch(self, _subsample(samples, max_outputs))
        yield search.find_start(rng=None)
        while True:
            yield search.find_start(rng)


@dataclass(frozen=True, eq=False)
class _GreedySearch:
    """The search for a start. Throughout, `components` has a row of parameters for each component so far."""

    model: Components
    samples: Samples

    def find_start(self, rng: np.random.Generator | None) -> Array:
        """A value of θ. With `rng`, the choice among candidates is partly random."""
        components = np.empty((0, len(self.model.PARAMETERS)))
        while len(components) < self.model.n:
            components = self.refine(self.add_component(components, rng))
        if len(components) > 1:
            components = self.relocate_weakest(components)
        return components.ravel()

    def evaluate(self, components: Array) -> Point | None:
        model = replace(self.model, n=len(components))
        return self.samples.objective(model).evaluate(components.ravel())

    def cost(self, components: Array) -> float:
        point = self.evaluate(components)
        return np.inf if point is None else point.cost

    def refine(self, components: Array) -> Array:
        """The components after a short fit of all of them together."""
        start = self.evaluate(components)
        if start is None:
            return components
        outcome = METHODS["kaufman"].run(start, Controls(tol=_SEARCH_TOL, max_iter=_SEARCH_MAX_ITER))
        return outcome.point.theta.reshape(components.shape)

    def relocate_weakest(self, components: Array) -> Array:
        """While it helps, drop the component whose loss costs least, and split another or add a new one."""
        n = len(components)
        for _ in range(n):
            without_one = (np.delete(components, k, axis=0) for k in range(n))
            rest = self.refine(min(without_one, key=self.cost))
            splits = [np.vstack([np.delete(rest, k, axis=0), self.model.split(rest[k])]) for k in range(len(rest))]
            splits.sort(key=self.cost)
            options = [*splits[:_SPLITS_REFINED], self.add_component(rest, rng=None)]
            best = min(map(self.refine, options), key=self.cost)
            if not self.cost(best) < _REQUIRED_COST_RATIO * self.cost(components):
                break
            components = best
        return components

    def add_component(self, components: Array, rng: np.random.Generator | None) -> Array:
        """`components` and the candidate that explains most of their residual, or, with `rng`, much of it."""
        t = self.samples.t
        weights = np.ones_like(t) if self.samples.weights is None else self.samples.weights

        def weighted_columns(parameters: Array) -> Array:
            """With zeros in place of a column that overflows."""
            columns = self.model.columns(parameters, t).reshape(len(t), -1) * weights[:, None]
            return np.where(np.isfinite(column_norms(columns)), columns, 0.0)

        basis = weighted_columns(components)
        if self.model.offset:
            basis = np.column_stack([basis, weights])
        Q = Projection(basis).Q
        targets = self.samples.targets * weights
        residual = targets - targets @ Q @ Q.T

        candidates = self.model.candidates(t, residual)
        explained = _explained_squares(residual, weighted_columns(candidates), Q)
        scores = explained.reshape(len(candidates), -1).sum(axis=1)
        if rng is not None:
            scores = scores * rng.random(len(scores)) ** 2
        return np.vstack([components, candidates[np.argmax(scores)]])


def _explained_squares(residual: Array, columns: Array, Q: Array) -> Array:
    """For each column, the fall in the residual's sum of squares if it alone joins the orthonormal basis Q."""
    new_parts = columns - Q @ (Q.T @ columns)
    lengths = np.maximum(column_norms(new_parts), _MIN_NEW_SHARE * safe_divisor(column_norms(columns)))
    return np.sum((residual @ new_parts / lengths) ** 2, axis=0)


def _subsample(samples: Samples, max_outputs: int) -> Samples:
    """Enough of the data to find a start: sorted by t, thinned, and with many outputs compressed to a few."""
    rows = np.argsort(samples.t, kind="stable")
    if len(rows) > _LEADING_ROWS + _SPREAD_ROWS:
        spread = np.linspace(0, len(rows) - 1, _SPREAD_ROWS).astype(int)
        rows = rows[np.union1d(np.arange(_LEADING_ROWS), spread)]
    targets = samples.targets[:, rows]
    if len(targets) > max_outputs:
        targets = _compress_outputs(targets, max_outputs + _OVERSAMPLING)
    weights = None if samples.weights is None else np.atleast_2d(samples.weights).mean(axis=0)[rows]
    return Samples(samples.t[rows], targets, weights)


def _compress_outputs(targets: Array, count: int) -> Array:
    """At most `count` outputs with nearly the same Gram matrix, and so nearly the same cost, by a randomised SVD."""
    sketch = np.random.default_rng(0).standard_normal((count, len(targets))) @ targets
    _, _, Vt = thin_svd(sketch)
    return np.linalg.qr(targets @ Vt.T, mode="r") @ Vt
