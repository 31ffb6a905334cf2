"""Sums of rank-one terms with three or more modes (CP form), under the penalty ½α Σ ‖factor‖².

Such a model is still bilinear in x, its linear factor, and in y, the flattened outer product of its other factors. So a
point is the usual `Factors`. Two problems have this form:

    more modes   The tensor's last axis stands for several, whose lengths are `problem.modes`.
    shared       b has a column for each response. x holds their weights, and y is a whole matrix of rank one.

A term of size s with d balanced factors pays ½αd·s^(2/d). That is not convex, and rises so steeply from zero that no
small term ever gains. So a new term is given its unpenalised size, and is kept if the descent from there ends lower.
There is no test of a global minimum, so the search restarts.
"""

from abc import ABC, abstractmethod

import numpy as np
from propcache import cached_property

from ..._core import EPS, Array, memory
from ..._core.linalg import norm, safe_divisor
from ...optimize.loop import EXACT_MARGIN, Controls
from ...optimize.restarts import SAME_MINIMUM, Rough, best_of, no_new_minimum_expected
from ...optimize.steps import TrustRegion
from ...separable.methods.curvatures import HybridNewton
from ...separable.methods.solver import Solver
from ...tensors.interface import as_dense
from ..adapters.cp import CPAdapter, SharedAdapter, SpanCPAdapter, TermsAdapter, diagonal_blocks_of
from ..adapters.rank_one import nearest_rank_one, outer
from ..problem import Factors, Problem
from ..search.restarts import SUSPECT_RATIO, for_comparing, is_suspect
from ..search.runs import require_point
from .penalised import NEGLIGIBLE_FACTOR, WIDE, PenalisedMinimum
from .rearranged import Rearranged, rearranged_if_it_pays

_SOLVER = Solver(HybridNewton(waits=True), TrustRegion())
# A point that only starts another ends at this offset or after so many iterations.
_GROWING = Controls(tol=5e-2, max_iter=10)
_POWER_SWEEPS = 3
# A descent finds more than the gradient's direction promises, so the penalty that allows no term is raised by this.
_MARGIN = 4
# A fit that may be local gets up to so many starts, within so many flops for each iteration, however well the first
# ones agree.
_CHEAP_STARTS, _CHEAP_BUDGET = 10, 2e6
# Starts may together take this many flops for each iteration, and number from the first of these to the second.
_BUDGET = 3e9
_FEWEST_STARTS, _MOST_STARTS = 2, 40
# Two of three signs end the search: a small residual, this many samples for each unknown, and a minimum met twice.
_AMPLE = 5
# But unless each term gains this many times what noise could, the minimum must have been met so often.
_CLEAR = 4
_OFTEN = 4
_JACOBIAN_COPIES = 6


class Terms(ABC):
    """The search for one problem. x and y have a piece for each model of the tensor."""

    def __init__(self, problem: Problem, x_length: int, modes: tuple[int, ...]) -> None:
        self.problem = problem
        self.modes = modes
        self._models = problem.tensor.models
        self._x_length = x_length
        self._order = 1 + len(modes)

    @abstractmethod
    def adapter(self, rank: int, alpha: float) -> TermsAdapter: ...

    @abstractmethod
    def predict(self, point: Factors) -> Array:
        """In the shape of b."""

    @abstractmethod
    def _gradients(self, residual: Array) -> list[Array]:
        """The loss's in each model's sum of xyᵀ, for a residual that has been weighted twice."""

    @property
    def null_point(self) -> Factors:
        widths = self._models * self._x_length, self._models * int(np.prod(self.modes))
        return Factors(np.empty((0, widths[0])), np.empty((0, widths[1])), self.problem.regress(self.problem.b))

    def unknowns(self, rank: int) -> int:
        """Beside the covariates' coefficients."""
        return rank * self._models * (self._x_length + sum(self.modes) - len(self.modes))

    def spare_share(self, rank: int) -> float:
        """The share of the equations that are left over once the unknowns are determined."""
        responses = self.problem.b.size // len(self.problem.b)
        equations = (self.problem.samples - self.problem.n_covariates) * responses
        # Responses beyond the rank only repeat what the others say of the factors.
        repeated = max(responses - rank, 0)
        useful = equations - repeated * (self.problem.samples - self.problem.n_covariates)
        return 1 - (self.unknowns(rank) - repeated * rank) / useful if useful > 0 else -np.inf

    def cost(self, alpha: float, point: Factors) -> float:
        return norm(self.problem.weigh(self.predict(point) - self.problem.b)) ** 2 / 2 + alpha * penalty(
            point, self.modes, self._models
        )

    @cached_property
    def alpha_max(self) -> float:
        """Above the penalty at which the best size s of the first term, with the gain gs − ½e²s², just pays its way."""
        grown, slopes = self._grown(self.null_point, np.ones(self._models, bool))
        if grown is None:
            return 0.0
        power = 2 / self._order
        sizes = 2 * (1 - power) / (2 - power) * self._sizes(grown)[0]
        return _MARGIN * float(np.max(power * sizes ** (1 - power) * slopes / (2 - power)))

    def minimise(self, alpha: float, rank: int, start: Factors, controls: Controls) -> PenalisedMinimum:
        """A local minimum with at most `rank` terms, which are added one at a time."""
        minimum = self._descend(alpha, start, controls) if len(start.x) else PenalisedMinimum(start, None)
        is_finished = True
        while (counts := np.count_nonzero(self._sizes(minimum.point), axis=0)).min() < rank:
            grown, _ = self._grown(minimum.point, counts < rank)
            if grown is None:
                break
            is_last = counts.min() + 1 == rank
            trial = self._descend(alpha, grown, controls if is_last else _GROWING)
            has_more_terms = np.count_nonzero(self._sizes(trial.point)) > counts.sum()
            if not (has_more_terms and self.cost(alpha, trial.point) < self.cost(alpha, minimum.point)):
                break
            minimum, is_finished = trial, is_last
        return minimum if is_finished else self._descend(alpha, minimum.point, controls)

    def search(
        self,
        alpha: float,
        rank: int,
        controls: Controls,
        seed: int,
        start: Factors | None = None,
        most: int = _MOST_STARTS,
    ) -> PenalisedMinimum:
        """The best minimum from several starts: `start`, terms added one at a time, and then random ones."""
        rough = for_comparing(controls)
        work = self.problem.tensor.size * rank + self.problem.b.size * self.unknowns(rank) ** 2
        most = min(most, max(int(_BUDGET / work), _FEWEST_STARTS))
        cheap = min(int(_CHEAP_BUDGET / work), _CHEAP_STARTS)
        lowest = null = Rough(self.null_point, self.cost(alpha, self.null_point))

        def run(number: int) -> Rough[Factors]:
            point = self.minimise(alpha, rank, self._next_start(number, lowest.result, rank, seed, start), rough).point
            return Rough(point, self.cost(alpha, point))

        def enough(best: Rough[Factors], costs: list[float]) -> bool:
            nonlocal lowest
            lowest = best if best.beats(null) else null
            is_settled = self._is_settled(lowest.result, rank, costs)
            return is_settled and (len(costs) >= cheap or not self._may_be_local(lowest.result))

        best_of(map(run, range(most)), enough)
        return self.minimise(alpha, rank, lowest.result, controls)

    def _next_start(self, number: int, best: Factors, rank: int, seed: int, given: Factors | None) -> Factors:
        if given is not None and number == 0:
            return given
        if number == (given is not None):
            return self.null_point
        rng = np.random.default_rng([seed, number])
        # Every other start keeps all but one of the best terms so far.
        kept = rng.permutation(len(best.x))[: 0 if number % 2 else rank - 1]
        shape = rank - len(kept), self._models
        x = rng.standard_normal((shape[0], self._models * self._x_length))
        y = outer([rng.standard_normal((*shape, length)) for length in self.modes]).reshape(len(x), -1)
        x *= norm(self.problem.projected_b) / (self._effect(x, y) or np.inf)
        return Factors(np.vstack([best.x[kept], x]), np.vstack([best.y[kept], y]), best.coef)

    def _is_settled(self, best: Factors, rank: int, costs: list[float]) -> bool:
        loss, data = self.cost(0.0, best), norm(self.problem.projected_b) ** 2 / 2
        spare = self.spare_share(rank)
        if loss <= (EXACT_MARGIN * EPS) ** 2 * data:
            return True
        at_best = sum(cost <= min(costs) * (1 + 10 * SAME_MINIMUM) for cost in costs)
        good_signs = [spare > 0 and not is_suspect(loss / data, spare), spare >= 1 - 1 / _AMPLE, at_best > 1]
        is_likely = sum(good_signs) >= 2 and (at_best >= _OFTEN or self._stands_clear_of_noise(best, loss))
        return is_likely or no_new_minimum_expected(costs)

    def _may_be_local(self, point: Factors) -> bool:
        """Whether a further term is large enough to take the place of one that the fit has."""
        x, y, _ = self._steepest_term(point, np.ones(self._models, bool))
        weakest = min(self._effects(point), default=0.0)
        return self._effect(x, y) > SUSPECT_RATIO * weakest

    def _stands_clear_of_noise(self, point: Factors, loss: float) -> bool:
        """Whether each term does far more than one that is fitted to noise, which has many local minima."""
        variance = 2 * loss / (self.problem.samples * self.problem.b[0].size)
        by_chance = variance * np.sum(np.sqrt([self._x_length, *self.modes])) ** 2
        return all(effect**2 > _CLEAR * by_chance for effect in self._effects(point))

    def _effects(self, point: Factors) -> list[float]:
        return [self._effect(x[None], y[None]) for x, y in zip(point.x, point.y, strict=True)]

    def _sizes(self, point: Factors) -> Array:
        return _sizes(point, self._models)

    def _effect(self, x: Array, y: Array) -> float:
        """The norm of these terms' values, less what the covariates can take up."""
        return norm(self.problem.project(self.predict(Factors(x, y, 0 * self.null_point.coef))))

    def _grown(self, point: Factors, has_room: Array) -> tuple[Factors | None, Array]:
        """With one more term in each model that has room, along which the loss falls fastest; and how fast."""
        x, y, slopes = self._steepest_term(point, has_room)
        if not x.any():
            return None, slopes
        return self._tidied(Factors(np.vstack([point.x, x]), np.vstack([point.y, y]), point.coef)), slopes

    def _steepest_term(self, point: Factors, has_room: Array) -> tuple[Array, Array, Array]:
        """That term's x and y, at the size that has the least loss; and the slopes."""
        problem = self.problem
        gradients = self._gradients(problem.weigh(problem.project(problem.b - self.predict(point))))
        sizes, terms = zip(
            *(nearest_rank_one(G.reshape(-1, *self.modes), _POWER_SWEEPS) for G in gradients), strict=True
        )
        slopes = np.array(sizes) * has_room
        shares = slopes / (norm(slopes) or 1.0)
        x = np.concatenate([share * term[0] for share, term in zip(shares, terms, strict=True)])[None]
        y = np.concatenate([outer(term[1:]) for term in terms])[None]
        return norm(slopes) / (self._effect(x, y) ** 2 or np.inf) * x, y, slopes

    @cached_property
    def _rearranged(self) -> Rearranged | None:
        return rearranged_if_it_pays(self.problem, (self._x_length, *self.modes))

    def _descend(self, alpha: float, start: Factors, controls: Controls) -> PenalisedMinimum:
        if alpha > 0 and self._rearranged is not None:
            point, run = CPTerms(self._rearranged.problem)._descend(alpha, self._rearranged.to(start), controls)
            return PenalisedMinimum(self._rearranged.back(point), run)
        rank = len(start.x)
        rows, columns = self.problem.b.size, rank * self._models * sum(self.modes)
        memory.require(
            _JACOBIAN_COPIES * rows * columns, f"a Jacobian of shape ({rows}, {columns})", "use a lower rank"
        )
        adapter = self.adapter(rank, alpha)
        _, y = _pieces(start, self._models)
        factors = [
            np.concatenate(nearest_rank_one(one_y.reshape(self.modes))[1]) for one_y in y.reshape(-1, y.shape[2])
        ]
        theta = adapter.normalize(np.ravel(factors * self._sizes(start).reshape(-1, 1) ** (1 / self._order)))
        run = _SOLVER.run(require_point(adapter.objective().evaluate(theta)), controls)
        point = adapter.factors(run.point.theta, run.point.coef)
        return PenalisedMinimum(self._tidied(point, self._sizes(start).max() if alpha else 0.0), run)

    def _tidied(self, point: Factors, size: float = 0.0) -> Factors:
        """Each model's terms by falling size, without those that are negligible beside the largest or `size`."""
        sizes = self._sizes(point)
        is_kept = sizes > NEGLIGIBLE_FACTOR * max(sizes.max(), size)
        order = np.argsort(-sizes, axis=0, kind="stable")[: is_kept.sum(axis=0).max(), :, None]
        x, y = (np.take_along_axis(v * is_kept[:, :, None], order, axis=0) for v in _pieces(point, self._models))
        return Factors(x.reshape(len(x), point.x.shape[1]), y.reshape(len(y), point.y.shape[1]), point.coef)


class CPTerms(Terms):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.tensor.shape[1] // problem.tensor.models, problem.modes)

    def adapter(self, rank: int, alpha: float) -> TermsAdapter:
        is_wide = alpha > 0 and rank * self.problem.tensor.shape[1] > WIDE * self.problem.samples
        return (SpanCPAdapter if is_wide else CPAdapter)(self.problem, self.modes, rank, alpha)

    def predict(self, point: Factors) -> Array:
        return self.problem.predict(point)

    def _gradients(self, residual: Array) -> list[Array]:
        return diagonal_blocks_of(self.problem.tensor.contract(r=residual).ar, self._models)


class SharedTerms(Terms):
    """A point's `coef` has a column for each response."""

    def __init__(self, problem: Problem) -> None:
        _, m, n = problem.tensor.shape
        super().__init__(problem, problem.b.shape[1], (m, *(problem.modes or (n,))))

    def adapter(self, rank: int, alpha: float) -> TermsAdapter:
        return SharedAdapter(self.problem, self.modes, rank, alpha)

    def predict(self, point: Factors) -> Array:
        tensor = self.problem.tensor
        values = [tensor.apply(u, v) for u, v in zip(*self._rows_and_columns(point), strict=True)]
        return np.reshape(values, (len(values), tensor.shape[0])).T @ point.x + self.problem.Z @ point.coef

    def by_response(self, point: Factors) -> list[Factors]:
        rows, columns = self._rows_and_columns(point)
        return [
            Factors(weights[:, None] * rows, columns, coef)
            for weights, coef in zip(point.x.T, point.coef.T, strict=True)
        ]

    def _rows_and_columns(self, point: Factors) -> tuple[Array, Array]:
        """Each term's matrix y as a product of two vectors, of which the second is its largest row at unit length."""
        matrices = point.y.reshape(len(point.y), *self.problem.tensor.shape[1:])
        lengths = np.linalg.norm(matrices, axis=2)
        terms, largest = np.arange(len(matrices)), lengths.argmax(axis=1)
        columns = matrices[terms, largest] / safe_divisor(lengths[terms, largest, None])
        return np.vecdot(matrices, columns[:, None]), columns

    def _gradients(self, residual: Array) -> list[Array]:
        return [np.array([as_dense(self.problem.tensor.contract(r=column).ar).ravel() for column in residual.T])]


def penalty(point: Factors, modes: tuple[int, ...], models: int) -> float:
    """For α = 1."""
    order = 1 + len(modes)
    return order / 2 * float(np.sum(_sizes(point, models) ** (2 / order)))


def _pieces(point: Factors, models: int) -> tuple[Array, Array]:
    """x and y, with axes for the terms and the models."""
    x, y = (v.reshape(len(v), models, v.shape[1] // models) for v in (point.x, point.y))
    return x, y


def _sizes(point: Factors, models: int) -> Array:
    x, y = _pieces(point, models)
    return np.linalg.norm(x, axis=2) * np.linalg.norm(y, axis=2)


def terms_of(problem: Problem) -> Terms:
    return SharedTerms(problem) if problem.b.ndim == 2 else CPTerms(problem)
