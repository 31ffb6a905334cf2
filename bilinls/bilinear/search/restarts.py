"""When to stop trying further starts, for restarts="auto".

The search ends as soon as its best run is known to be global: the fit is exact, the problem is linear, or the
certificate proves it. Failing that, it ends when a budget is spent or no new minimum is to be expected.
"""

import numpy as np
from propcache import cached_property

from ..._core.linalg import norm
from ...optimize.loop import Controls
from ...optimize.restarts import no_new_minimum_expected
from ...separable.methods.matrix_free import MatrixFreePoint
from ..certificate.proof import Certifier
from ..problem import Problem
from .compress import Compressed
from .evidence import has_spare_equations
from .local import LocalSolver
from .runs import Run

# Restarts that nothing calls for may together read this many entries per pass; that is a fraction of a
# second. Those that a large residual or a failed proof calls for may read more.
_ROUTINE_BUDGET = 1e7
_SUSPECT_BUDGET = 1e9
# On a small tensor the budgets allow almost any number of starts, and each start has a fixed cost too.
_MOST_STARTS = 80
# Up to this many cells, the certificate costs less than the restarts that it saves.
_CERTIFY_UP_TO = 800
# Without a proof, at least this many more starts are run. Each makes about this many passes over the tensor, and
# spends about this many flops' time in Python.
_STARTS_SAVED = 7
_PASSES = 30
_START_OVERHEAD = 3e7
# With a share φ of the rows to spare, wrong minima of random problems leave about φ²/2 of ‖b‖².
# A residual is suspect from this times φ², which is well below that.
_SUSPECT_SHARE = 0.15
# Where there is no certificate, another start may find a lower minimum if the best further term would explain this
# share of what the weakest present one does, in norm.
SUSPECT_RATIO = 0.25
_COMPARED_TOL, _COMPARED_ITERATIONS = 1e-4, 60


class RestartRule:
    """The rule for one search. `problem` is the caller's; `solver` has the compressed one, if there is one."""

    def __init__(self, problem: Problem, solver: LocalSolver, compressed: Compressed | None) -> None:
        l, m, n = solver.problem.tensor.shape
        x_basis, _ = solver.bases
        self._solver = solver
        self._is_linear = min(m, n) <= solver.rank * problem.reals
        self._can_certify = (
            solver.rank == problem.reals == 1 and x_basis.decorrelates and m * n <= min(l, _CERTIFY_UP_TO)
        )
        self._spare_share = 1 - problem.unknowns(solver.rank) / problem.samples
        self._gram_error = 0.0 if compressed is None else compressed.error
        self._last_tested: Run | None = None

    def should_stop(self, best: Run, costs: list[float]) -> bool:
        """Whether the starts so far, which ended at `costs`, are enough."""
        if self._is_linear:
            return True
        if best is not self._last_tested:
            self._last_tested = best
            if self._is_global(best) and not self._may_have_equals(best):
                return True
        return len(costs) >= self._affordable_starts(best) or no_new_minimum_expected(costs)

    def _is_global(self, run: Run) -> bool:
        if run.exact or not self._can_certify:
            return run.exact
        return self._certifier.certify(run.point.factors, run.cost, self._work_of_restarts).is_global

    def _may_have_equals(self, run: Run) -> bool:
        """Further starts are then run so that the fit can say whether there are any."""
        has_jacobian = self._solver.rank == 1 and not isinstance(run.point.evaluated, MatrixFreePoint)
        return has_jacobian and not has_spare_equations(self._solver.problem, run.point.factors)

    @property
    def _work_of_restarts(self) -> float:
        """In flops: what a proof would save, and so what the search for one may take."""
        return _STARTS_SAVED * (_START_OVERHEAD + 2 * _PASSES * self._solver.problem.tensor.size)

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self._solver.problem, self._solver.bases, self._gram_error)

    def _affordable_starts(self, best: Run) -> float:
        proof_failed = self._can_certify  # or the search would have ended
        return affordable_starts(self._solver.problem, is_suspect=proof_failed or self._has_large_residual(best))

    def _has_large_residual(self, run: Run) -> bool:
        return is_suspect(2 * run.cost / (norm(self._solver.problem.projected_b) ** 2 or np.inf), self._spare_share)


def for_comparing(controls: Controls) -> Controls:
    """Those of a run whose end is only compared with others."""
    return Controls(tol=_COMPARED_TOL, max_iter=min(controls.max_iter, _COMPARED_ITERATIONS))


def affordable_starts(problem: Problem, *, is_suspect: bool) -> float:
    """How many starts a search may take. It gets more if its best minimum so far is suspect."""
    budget = _SUSPECT_BUDGET if is_suspect else _ROUTINE_BUDGET
    return min(budget / problem.tensor.size, _MOST_STARTS)


def is_suspect(unexplained_share: float, spare_share: float) -> bool:
    """Whether a residual with this share of ‖b‖² is about as large as a fit to pure noise would leave."""
    return unexplained_share > _SUSPECT_SHARE * spare_share**2
