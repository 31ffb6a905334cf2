"""Sums of like components in one variable, and how they find their start.

Components are added one at a time: the candidate that explains most of what is left joins the others,
and all are then adjusted together. At the end the weakest is tried elsewhere. Later starts vary the
choices at random.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import count
from typing import Any, ClassVar

import numpy as np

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

MAX_COMPONENTS = 200
_SEARCH_ROWS = 2000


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

    def inputs(self, t: Any) -> Array:
        t = checks.floats("t", t, (0, 1, 2))
        if t.ndim == 2 and t.shape[1] != 1:
            raise InputError(f"{self!r} is a function of one variable, but t has shape {t.shape}")
        return t.ravel()

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        theta, coef = (
            [f"{name}_{k + 1}" for k in range(self.n) for name in kind] for kind in (self.PARAMETERS, self.COEFFICIENTS)
        )
        return theta, coef + ["offset"] * self.offset

    def basis(self, theta: Array, t: Array) -> Array:
        basis = np.ones((len(t), self.n * len(self.COEFFICIENTS) + self.offset))
        basis[:, : basis.shape[1] - self.offset] = self.columns(theta.reshape(self.n, -1), t).reshape(len(t), -1)
        return basis

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        width = len(self.COEFFICIENTS)
        columns = basis[:, : self.n * width].reshape(len(t), self.n, width)
        slopes = self.slopes(theta.reshape(self.n, -1), t, columns)
        rows, within = np.divmod(np.arange(slopes[0].size), width)
        return Fibers(slopes.reshape(len(t), -1), rows, rows // len(self.PARAMETERS) * width + within, basis.shape[1])

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        used = self.n * len(self.COEFFICIENTS)
        parameters, own = self.standard(theta.reshape(self.n, -1), coef[:, :used].reshape(len(coef), self.n, -1))
        order = np.argsort(parameters[:, 0], kind="stable")
        return parameters[order].ravel(), np.hstack([own[:, order].reshape(len(coef), -1), coef[:, used:]])

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        if np.ptp(samples.t) == 0:
            raise InputError(f"t is constant at {samples.t[0]:g}, so no curve can be fitted")
        few = _condensed(samples, self.n * len(self.COEFFICIENTS) + 1)
        for attempt in count():
            found = np.empty((0, len(self.PARAMETERS)))
            while len(found) < self.n:
                found = self._adjusted(self._added(found, few, rng if attempt else None), few)
            yield self._reseated(found, few).ravel()

    def _point(self, found: Array, samples: Samples) -> Point | None:
        return samples.objective(replace(self, n=len(found))).evaluate(found.ravel())

    def _cost(self, found: Array, samples: Samples) -> float:
        return getattr(self._point(found, samples), "cost", np.inf)

    def _adjusted(self, found: Array, samples: Samples) -> Array:
        if (start := self._point(found, samples)) is None:
            return found
        return METHODS["kaufman"].run(start, Controls(tol=1e-2, max_iter=15)).point.theta.reshape(found.shape)

    def _reseated(self, found: Array, samples: Samples) -> Array:
        """While it helps, give up the component that is missed least, and split another or add one."""
        cost = partial(self._cost, samples=samples)
        for _ in range(self.n if self.n > 1 else 0):
            rest = self._adjusted(min((np.delete(found, k, 0) for k in range(self.n)), key=cost), samples)
            splits = [np.vstack([np.delete(rest, k, 0), self.split(rest[k])]) for k in range(len(rest))]
            options = [*sorted(splits, key=cost)[:5], self._added(rest, samples, None)]
            best = min((self._adjusted(option, samples) for option in options), key=cost)
            if not cost(best) < 0.99 * cost(found):
                break
            found = best
        return found

    def _added(self, found: Array, samples: Samples, rng: np.random.Generator | None) -> Array:
        """`found` and the candidate that explains most of what is left, or, with `rng`, much of it."""
        t, w = samples.t, np.ones_like(samples.t) if samples.weights is None else samples.weights

        def weighted(parameters: Array) -> Array:
            columns = self.columns(parameters, t).reshape(len(t), -1) * w[:, None]
            return np.where(np.isfinite(column_norms(columns)), columns, 0.0)

        Q = Projection(np.column_stack([weighted(found), *[w] * self.offset])).Q
        left = samples.targets * w - samples.targets * w @ Q @ Q.T
        candidates = self.candidates(t, left)
        columns = weighted(candidates)
        fresh = columns - Q @ (Q.T @ columns)
        lengths = np.maximum(column_norms(fresh), 1e-3 * safe_divisor(column_norms(columns)))
        gains = np.sum((left @ fresh / lengths) ** 2, axis=0).reshape(len(candidates), -1).sum(axis=1)
        chance = 1.0 if rng is None else rng.random(len(gains)) ** 2
        return np.vstack([found, candidates[np.argmax(gains * chance)]])


def _condensed(samples: Samples, outputs: int) -> Samples:
    """Enough of the data to find a start: sorted, thinned, and with many outputs cut to their main ones."""
    t, targets, weights = samples
    rows = np.argsort(t, kind="stable")
    if len(rows) > 4 * _SEARCH_ROWS:
        # The first rows stay dense, for a fast decay lives only there.
        rows = rows[np.union1d(np.arange(_SEARCH_ROWS), np.linspace(0, len(rows) - 1, 3 * _SEARCH_ROWS).astype(int))]
    targets = targets[:, rows]
    if len(targets) > outputs:
        sketch = np.random.default_rng(0).standard_normal((outputs + 4, len(targets))) @ targets
        Vt = thin_svd(sketch)[2]
        targets = np.linalg.qr(targets @ Vt.T, mode="r") @ Vt
    return Samples(t[rows], targets, None if weights is None else np.atleast_2d(weights).mean(axis=0)[rows])
