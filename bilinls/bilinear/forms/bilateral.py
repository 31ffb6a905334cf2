"""The search for L and R in Y[t] ≈ L X[t] Rᵀ. With no certificate, it restarts where a lower minimum is likely."""

from itertools import chain

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import norm
from ...optimize.loop import Controls, Outcome
from ...optimize.restarts import best_of, no_new_minimum_expected
from ...separable.core.objective import Point
from ...tensors.bilateral import Bilateral
from ..adapters.bilateral import SOLVER, bilateral_objective
from ..problem import Factors, Problem
from ..search.restarts import SUSPECT_RATIO, affordable_starts, for_comparing
from ..search.runs import require_point
from ..search.starts import Start, starts
from ..whitening import Bases, whiten, whitened_form
from . import penalised
from .penalised import PenalisedMinimum

# Only the size of the best further term is needed, and not its direction, so the power method is stopped early.
_POWER_SWEEPS = 4
# With under so many equations for each unknown, wrong minima are common.
_FEW_EQUATIONS = 4


class BilateralSearch:
    """For a problem whose tensor is a `Bilateral`, with no weights and no covariates, and one penalty."""

    def __init__(self, problem: Problem, alpha: float) -> None:
        assert isinstance(problem.tensor, Bilateral), "no other tensor has this structure"
        self._problem, self._alpha = problem, alpha
        self._objective = bilateral_objective(problem.tensor, problem.b, alpha)

    def search(self, controls: Controls, seed: int, given: list[Factors], equations: int) -> PenalisedMinimum:
        """The best minimum from the spectral start and those `given`, and from further ones if it may be local.

        `equations` leaves out those that centring has used up.
        """
        is_scarce = equations < _FEW_EQUATIONS * self._problem.unknowns()
        rough = for_comparing(controls)
        most = affordable_starts(self._problem, is_suspect=True)

        def is_enough(best: Outcome[Point], costs: list[float]) -> bool:
            further_starts = len(costs) - len(given)
            if best.exact or further_starts <= 0:
                return best.exact
            if further_starts == 1 and not (is_scarce or self._may_be_local(best.point)):
                return True
            return len(costs) >= most or no_new_minimum_expected(costs)

        further = map(self._at_best_scale, starts(self._problem, self._bases, seed))
        thetas = chain((point.y.ravel() for point in given), further)
        best, _ = best_of((self._run(theta, rough) for theta in thetas), is_enough)
        return self._minimum(SOLVER.run(best.point, controls, best.history))

    @cached_property
    def _bases(self) -> Bases:
        return whiten(self._problem)

    def _run(self, theta: Array, controls: Controls) -> Outcome[Point]:
        return SOLVER.run(require_point(self._objective.evaluate(theta)), controls)

    def _minimum(self, run: Outcome[Point]) -> PenalisedMinimum:
        point = Factors(run.point.coef.ravel(), run.point.theta, np.empty(0))
        return PenalisedMinimum(penalised.balanced(self._problem, point), run)

    def _at_best_scale(self, start: Start) -> Array:
        """R, for L and R of equal norms whose model is as large as the data."""
        size = norm(self._problem.b) / (norm(self._problem.tensor.apply(*start)) or 1.0)
        return start.y * np.sqrt(size * norm(start.x) / norm(start.y))

    def _may_be_local(self, point: Point) -> bool:
        tensor = self._problem.tensor
        values = tensor.apply(point.coef.ravel(), point.theta)
        residual = values - self._problem.b
        gradient = whitened_form(self._bases, tensor.contract(r=residual).ar)
        v: Array = np.random.default_rng(0).standard_normal(self._bases[1].dimension)
        for _ in range(_POWER_SWEEPS):
            u = gradient @ (v / (norm(v) or 1.0))
            v = gradient.T @ (u / (norm(u) or 1.0))
        alternative = tensor.apply(self._bases[0].vectors(u), self._bases[1].vectors(v))
        return bool(abs(alternative @ residual) > SUSPECT_RATIO * norm(alternative) * norm(values))
