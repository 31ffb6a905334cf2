"""The search for the global minimum: compress if that pays, run from one start or several, refine."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

from .._core import Array
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.linalg import norm
from ..optimize.loop import Controls, Outcome
from ..optimize.restarts import best_of, no_new_minimum_expected
from ..separable.projection import matvec
from . import compress
from . import constraint as constraints
from .adapter import factors_of
from .certificate import Prover
from .compress import Compressed
from .constraint import Constraint
from .methods import Recipe, Runner, constraint_of, suited
from .problem import Factors, Problem
from .starts import starts
from .whitening import whiten

# Restarts that nothing calls for may together read this many entries per pass; that is a fraction of a
# second. Those that a suspect residual or a failed proof calls for may read more.
_ROUTINE_BUDGET = 1e7
_SUSPECT_BUDGET = 1e9
_MOST_STARTS = 40
# Up to this many cells, the certificate costs less than the restarts that it saves.
_PROVE_UP_TO = 800


class Solution(NamedTuple):
    problem: Problem
    compressed: Compressed | None
    point: Factors
    constraint: Constraint
    residual: Array
    outcome: Outcome
    n_starts: int

    @property
    def working(self) -> Problem:
        return self.problem if self.compressed is None else self.compressed.small


class Found(NamedTuple):
    outcome: Outcome
    residual: Array
    compressed: Compressed | None
    runner: Runner
    n_starts: int


def find(
    problem: Problem,
    recipe: Recipe,
    controls: Controls,
    *,
    start: tuple[Array, Array] | None = None,
    constraint: Constraint | None = None,
    restarts: int | None = None,
    seed: int = 0,
    rank: int = 1,
) -> Found:
    if problem.samples < problem.unknowns(rank):
        _, m, n = problem.tensor.shape
        raise InputError(
            f"there are fewer samples ({problem.samples}) than unknowns ({problem.unknowns(rank)}, from m = {m}, "
            f"n = {n} and {problem.Z.shape[1]} covariates), so the solution is not determined"
        )
    compressed = Compressed.of(problem) if compress.pays(problem) else None
    working = problem if compressed is None else compressed.small
    recipe = suited(recipe, working, rank)
    bases = whiten(working)
    rank = min(rank, *(len(basis.coordinates(basis.scale)) for basis in bases))  # no more than the data span
    runner = Runner(working, bases, recipe, controls, constraint, rank)

    candidates: Iterator[tuple[Array, Array]] = starts(working, bases, seed, rank)
    if start is not None and (start[0].any() or start[1].any()):
        candidates = chain([start], candidates)
    if restarts is None:
        outcome, n_starts = best_of(candidates, runner.run, Judge(problem, runner, compressed).enough)
    else:
        outcome, n_starts = best_of(islice(candidates, 1 + restarts), runner.run, lambda *_: False)
    return Found(*refine(outcome, runner, compressed), runner, n_starts)


def search(problem: Problem, recipe: Recipe, controls: Controls, **options: Any) -> Solution:
    """`find` at rank one, with the result scaled to its constraint."""
    outcome, residual, compressed, runner, n_starts = find(problem, recipe, controls, **options)
    constraint = runner.constraint
    point = factors_of(outcome.point)
    if constraint is None:
        constraint = constraint_of(outcome.point)
        if constraint is None or constraints.vanishes(constraint, point, runner.bases):
            constraint = runner.select(outcome.point)
    elif constraints.vanishes(constraint, point, runner.bases):
        raise InputError(
            f"constraint {constraint} cannot be met: the solver ended where that component is zero, so no "
            "scaling makes it 1; hold another component, or use constraint='auto'"
        )
    point = constraints.impose(constraint, point)
    return Solution(problem, compressed, point, constraint, residual, outcome, n_starts)


class Judge:
    """Decides when the starts so far are enough."""

    def __init__(self, problem: Problem, runner: Runner, compressed: Compressed | None) -> None:
        self.runner = runner
        self.spare = 1 - problem.unknowns(runner.rank) / problem.samples
        l, m, n = runner.problem.tensor.shape
        self.provable = runner.rank == 1 and runner.bases[0].mix is not None and m * n <= min(l, _PROVE_UP_TO)
        self.error = 0.0 if compressed is None else compressed.error
        self.tested: Outcome | None = None

    def enough(self, best: Outcome, costs: list[float]) -> bool:
        problem = self.runner.problem
        if best.exact or min(problem.tensor.shape[1:]) <= self.runner.rank:
            return True  # an exact fit, or a linear problem
        if self.provable and best is not self.tested:
            self.tested = best
            if self._prover.test(factors_of(best.point), best.cost).is_global:
                return True
        budget = _SUSPECT_BUDGET if self.provable or self._suspect(best) else _ROUTINE_BUDGET
        return len(costs) >= min(budget / problem.tensor.size, _MOST_STARTS) or no_new_minimum_expected(costs)

    @cached_property
    def _prover(self) -> Prover:
        return Prover(self.runner.problem, self.runner.bases, self.error)

    def _suspect(self, best: Outcome) -> bool:
        """Whether the residual is as large as a fit to pure noise would leave.

        With a share φ of the rows to spare, wrong minima of random problems leave about φ²/2 of ‖b‖².
        """
        return 2 * best.cost > 0.15 * self.spare**2 * norm(self.runner.problem.signal) ** 2


def refine(outcome: Outcome, runner: Runner, compressed: Compressed | None) -> tuple[Outcome, Array, Compressed | None]:
    """The outcome with the true residual, after any steps which that residual shows to be missing."""
    if compressed is None:
        point, problem = outcome.point, runner.problem
        at_hand = runner.recipe.role != "products" and not problem.tensor.by_blocks
        model = matvec(point.expansion.basis, point.coef)[0] if at_hand else problem.predict(factors_of(point))
        return outcome, model - problem.b, None
    whole = compressed.whole
    # The Gram matrix's error disturbs the gradient in proportion to ‖b‖, and the cost in proportion to ‖b‖².
    share = (2 * outcome.cost) ** 0.5 / (norm(compressed.small.b) or 1.0)
    if not outcome.stop.converged or compressed.error <= 0.1 * runner.controls.tol * share**2:
        return outcome, whole.predict(factors_of(outcome.point)) - whole.b, compressed
    r, ar = whole.residual(factors_of(outcome.point))
    for _ in range(3):
        compressed = compressed.refined(factors_of(outcome.point), r, ar)
        before, outcome = outcome, replace(runner, problem=compressed.small).resume(outcome)
        if len(outcome.history) == len(before.history) and before.cost > 1e8 * before.cost_rounding:
            return before, r, compressed
        r, ar = compressed.whole.residual(factors_of(outcome.point))
    return outcome, r, compressed
