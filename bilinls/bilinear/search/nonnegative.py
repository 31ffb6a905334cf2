"""Runs in which x, y or both may not be negative.

The bounds go to the separable solver as they are: those on the linear vector to its least-squares problem, and those on
θ to each step. They make many more local minima. A free solution with the wrong signs may lie far from the best one, so
the starts have both signs and include the corners of the feasible set.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..._core import Array, checks
from ..._core.linalg import safe_divisor
from ...optimize.restarts import no_new_minimum_expected
from ...separable.core.adapter import Chart
from ...separable.core.limits import Box, Limits
from ...separable.core.objective import Objective
from ...tensors.interface import as_dense
from ..adapters.plain import BilinearAdapter
from ..problem import Factors
from .local import LocalSolver
from .runs import Run, run_method
from .starts import Start, starts

_SIDES = {"x": (0,), "y": (1,), "both": (0, 1)}
# With restarts="auto", the number of starts is within this range, unless the first is known to be the best.
_LEAST_STARTS, _MOST_STARTS = 24, 80
# They may together read this many entries for each pass, but these few are run at any size.
_BUDGET = 1e9
_FEWEST_STARTS = 4
# Sweeps of alternating least squares ahead of a run. Each can cross a face of the feasible set that a step cannot.
_SWEEPS = 1


def checked_sides(nonnegative: object) -> tuple[int, ...]:
    """The sides that a caller's argument bounds."""
    return () if nonnegative is None else _SIDES[checks.choice("nonnegative, unless None,", nonnegative, _SIDES)]


@dataclass(frozen=True, eq=False, kw_only=True)
class NonnegativeAdapter(BilinearAdapter):
    """`sides` are those that are bounded. `scale` is that of θ's whitened basis."""

    sides: tuple[int, ...]
    scale: Array

    def objective(self) -> Objective:
        _, *lengths = self.problem.tensor.shape
        theta = coef = None
        if self.side in self.sides:
            theta = Box(np.zeros(lengths[self.side]), np.full(lengths[self.side], np.inf))
        if 1 - self.side in self.sides:
            lower = np.repeat([0.0, -np.inf], [lengths[1 - self.side], self.problem.n_covariates])
            coef = Box(lower, np.full(len(lower), np.inf))
        return replace(super().objective(), limits=Limits(theta, coef))

    def chart(self, theta: Array, norms: Array) -> Chart:
        """A bound needs a coordinate of its own. So each step fixes the scale by holding the largest component."""
        return Chart.scaling(norms, np.arange(len(theta)) != np.argmax(self._contributions(theta)))

    def normalize(self, theta: Array) -> Array:
        return theta / (self._contributions(theta).max() or 1.0)

    def _contributions(self, theta: Array) -> Array:
        return np.abs(theta) / safe_divisor(self.scale) * (self.scale > 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class NonnegativeSolver(LocalSolver):
    sides: tuple[int, ...]

    def run(self, start: Start) -> Run:
        shorter = self.problem.shorter_side
        point = Factors(start.x, start.y, np.zeros(self.problem.n_covariates))
        for side in (shorter, 1 - shorter) * _SWEEPS:
            point = self._with_best_other(side, point)
        adapter = self._adapter(shorter)
        return run_method(self.method, adapter, self._feasible(adapter, point), self.controls)

    def starts(self, free: Factors, seed: int) -> Iterator[Start]:
        """From the best point without bounds. They do not end."""
        if (oriented := self.oriented(free)) is not None:
            yield Start(oriented.x, oriented.y)
        yield from _both_signs(free.x, free.y)
        usual, corners = starts(self.problem, self.bases, seed), self._corners()
        rng = np.random.default_rng(seed)
        for _ in count():
            if (corner := next(corners, None)) is not None:
                yield corner
            yield from _both_signs(*next(usual))
            yield Start(*(basis.scale * rng.random(len(basis.scale)) ** 2 for basis in self.bases))

    def oriented(self, point: Factors) -> Factors | None:
        """The same model with signs that meet the bounds, if it has such."""
        for sign in 1, -1:
            turned = Factors(sign * point.x + 0.0, sign * point.y + 0.0, point.coef)
            if all(turned.vector(side).min() >= 0 for side in self.sides):
                return turned
        return None

    def has_tried_enough(self, free: Run, best: Run, costs: list[float]) -> bool:
        """`free` is the best run without bounds, which none with them is expected to beat."""
        if best.exact or (best.stop.converged and not free.beats(best)):
            return True
        most = np.clip(_BUDGET / self.problem.tensor.size, _FEWEST_STARTS, _MOST_STARTS)
        return len(costs) >= most or (len(costs) >= _LEAST_STARTS and no_new_minimum_expected(costs))

    def _adapter(self, side: int) -> NonnegativeAdapter:
        return NonnegativeAdapter(self.problem, side, sides=self.sides, scale=self.bases[side].scale)

    def _feasible(self, adapter: NonnegativeAdapter, point: Factors) -> Factors:
        """With θ cut off at its bounds, and not zero."""
        theta = point.vector(adapter.side)
        theta = adapter.normalize(np.maximum(theta, 0) if adapter.side in self.sides else theta)
        theta = theta if theta.any() else adapter.scale
        return Factors.from_side(adapter.side, theta, point.vector(1 - adapter.side), point.coef)

    def _with_best_other(self, side: int, point: Factors) -> Factors:
        """Half a sweep. If no other vector helps, the start keeps its own."""
        adapter = self._adapter(side)
        evaluated = adapter.objective().evaluate(self._feasible(adapter, point).vector(side))
        if evaluated is None or not adapter.linear_factors(evaluated.coef).any():
            return point
        return adapter.factors(evaluated.theta, evaluated.coef)

    def _corners(self) -> Iterator[Start]:
        """Single cells, by falling gain. Each has a component of the shorter vector to itself."""
        correlation, squares = map(as_dense, self.problem.moments)
        gains = correlation / np.sqrt(safe_divisor(squares))
        gains = gains if len(self.sides) == 2 else np.abs(gains)
        shorter = self.problem.shorter_side
        gains, signs = (gains, np.sign(correlation)) if shorter == 0 else (gains.T, np.sign(correlation).T)
        for row in np.argsort(-gains.max(axis=1)):
            other = gains[row].argmax()
            pair = [np.eye(1, length, place)[0] for length, place in zip(gains.shape, (row, other), strict=True)]
            pair[shorter in self.sides] *= signs[row, other] if len(self.sides) == 1 else 1.0
            yield Start(*(pair if shorter == 0 else pair[::-1]))


def _both_signs(x: Array, y: Array) -> Iterator[Start]:
    yield Start(x, y)
    yield Start(-x, -y)
