"""The search for the global minimum of a bilinear problem.

The cost is not convex, so one run of a solver may end in a wrong minimum. The search has five steps.

1. Compress. A tall problem is replaced by an equivalent one with few rows, if that saves time (`compress.py`).
2. Whiten. Bases for x and y are found that remove units and correlation from the tensor (`whitening.py`).
3. Run from several starts. Each start (`starts.py`) is taken to a local minimum (`local.py`), until the best so
   far is proven global or further starts are not worth their cost (`restarts.py`). On a tall dense tensor, the
   first run takes a quicker way (`sweeps.py`).
4. Refine. The best run is checked against the caller's own rows, and carried on if the compression has cost it
   accuracy (`refinement.py`).
5. Scale. x and y are determined only up to a factor, so one component is made 1 (`constraint.py`).

`search` takes all five, for one x and one y. `search_at_rank` fits a sum of such terms, and leaves out the last.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from ..._core.errors import InputError
from ...optimize.loop import Controls
from ...optimize.restarts import best_of
from ...optimize.stopping import Status, Stop
from ...separable.methods.matrix_free import KrylovSolver
from ..complex import complex_point, magnitudes, paired_point
from ..constraint import Constraint
from ..problem import Factors, Problem
from ..whitening import whiten
from .compress import Compressed, compress_if_it_pays
from .local import LocalSolver
from .methods import METHODS, BilinearMethod, method_for_size
from .nonnegative import NonnegativeSolver
from .refinement import refine
from .restarts import RestartRule
from .runs import Run, without_adapter
from .solution import Solution
from .starts import Start, starts
from .sweeps import run_by_sweeps


def search(
    problem: Problem,
    method: BilinearMethod,
    controls: Controls,
    *,
    start: Start | None = None,
    constraint: Constraint | None = None,
    nonnegative: tuple[int, ...] = (),
    restarts: int | None = None,
    seed: int = 0,
) -> Solution:
    """The best minimum found at rank one.

    `start` is tried first, and `restarts` is the number of starts after the first. Where `start`,
    `constraint` or `restarts` is None, the search chooses. `nonnegative` has the sides that are bounded.
    """
    require_enough_samples(problem, rank=1)
    compressed = compress_if_it_pays(problem)
    solver = _whitened_solver(problem, compressed, method, controls, constraint, rank=1)
    if nonnegative:
        best, n_starts = _run_within_bounds(problem, compressed, solver, nonnegative, start, restarts, seed)
    else:
        best, n_starts = _run_from_starts(problem, compressed, solver, start, restarts, seed)
    best, residual, compressed = refine(best, solver, compressed)
    if problem.tensor.is_complex:
        constraint = _complex_constraint(best, solver)
        point = paired_point(constraint.impose(complex_point(best.point.factors)))
    else:
        best = _stalled_if_lost(best, solver)
        constraint = _positive_constraint(best, solver) if nonnegative else _final_constraint(best, solver)
        point = constraint.impose(best.point.factors)
    return Solution(
        problem=problem,
        compressed=compressed,
        point=point,
        constraint=constraint,
        residual=residual,
        converged=best.stop.converged,
        nonnegative=nonnegative,
        outcome=without_adapter(best),
        n_starts=n_starts,
    )


def search_at_rank(
    problem: Problem, method: BilinearMethod, controls: Controls, *, rank: int, seed: int, restarts: int | None = None
) -> Run:
    """The best run found with up to `rank` factors on each side."""
    require_enough_samples(problem, rank)
    compressed = compress_if_it_pays(problem)
    solver = _whitened_solver(problem, compressed, method, controls, constraint=None, rank=rank)
    best, _ = _run_from_starts(problem, compressed, solver, start=None, restarts=restarts, seed=seed)
    return refine(best, solver, compressed).run


def require_enough_samples(problem: Problem, rank: int) -> None:
    if problem.samples < problem.unknowns(rank):
        counts = problem.samples, problem.unknowns(rank), *problem.tensor.shape[1:], problem.n_covariates
        samples, unknowns, m, n, k = (count // problem.reals for count in counts)
        raise InputError(
            f"there are fewer samples ({samples}) than unknowns ({unknowns}, from m = {m}, "
            f"n = {n} and {k} covariates), so the solution is not determined"
        )


def _whitened_solver(
    problem: Problem,
    compressed: Compressed | None,
    method: BilinearMethod,
    controls: Controls,
    constraint: Constraint | None,
    rank: int,
) -> LocalSolver:
    """Step 2: a solver for the compressed problem, or for `problem` if there is none, with its bases."""
    working_problem = problem if compressed is None else compressed.small
    method = method_for_size(method, working_problem, rank)
    x_basis, y_basis = whiten(working_problem)
    rank = min(rank, x_basis.dimension, y_basis.dimension)  # no more factors than the data span
    return LocalSolver(working_problem, (x_basis, y_basis), method, controls, constraint, rank)


def _run_from_starts(
    problem: Problem,
    compressed: Compressed | None,
    solver: LocalSolver,
    start: Start | None,
    restarts: int | None,
    seed: int,
) -> tuple[Run, int]:
    """Step 3: the best run, and the number of starts tried."""
    candidates: Iterator[Start] = starts(solver.problem, solver.bases, seed, solver.rank, may_end=restarts is None)
    is_given = start is not None and (start.x.any() or start.y.any())  # a start of zeros gives no direction
    first = start if start is not None and is_given else next(candidates)
    candidates = chain([first], candidates)

    def run(candidate: Start) -> Run:
        swept = run_by_sweeps(solver, candidate) if candidate is first and not is_given else None
        return swept or solver.run(candidate)

    if restarts is None:
        return best_of(candidates, run, RestartRule(problem, solver, compressed).should_stop)
    return best_of(islice(candidates, 1 + restarts), run, lambda best, costs: False)


def _run_within_bounds(
    problem: Problem,
    compressed: Compressed | None,
    solver: LocalSolver,
    sides: tuple[int, ...],
    start: Start | None,
    restarts: int | None,
    seed: int,
) -> tuple[Run, int]:
    """Step 3 under bounds. It begins with a search without them, whose starts are not counted."""
    if isinstance(solver.method.solver, KrylovSolver):
        raise InputError(
            "nonnegative is not offered for an operator or a sparse tensor this large: it needs a Jacobian"
        )
    unwatched = replace(solver, controls=replace(solver.controls, callback=None))
    free, _ = _run_from_starts(problem, compressed, unwatched, None, None if restarts is None else 0, seed)
    bounded = NonnegativeSolver(solver.problem, solver.bases, solver.method, solver.controls, sides=sides)
    candidates = chain([] if start is None else [start], bounded.starts(free.point.factors, seed))
    if restarts is None:
        return best_of(candidates, bounded.run, partial(bounded.has_tried_enough, free))
    return best_of(islice(candidates, 1 + restarts), bounded.run, lambda best, costs: False)


def _stalled_if_lost(best: Run, solver: LocalSolver) -> Run:
    """A run that holds the caller's component at 1 can drive the others to infinity, though the minimum lies elsewhere.

    The default method holds none, so it tells that failure from a component that is truly zero.
    """
    constraint, (x, y, _) = solver.constraint, best.point.factors
    if best.point.adapter.constraint is None or constraint is None:
        return best
    if not constraint.vanishes_at(best.point.factors, solver.bases):
        return best
    unconstrained = replace(solver, method=METHODS["auto"], controls=Controls()).run(Start(x, y))
    if constraint.vanishes_at(unconstrained.point.factors, solver.bases):
        raise _cannot_be_met(constraint)
    message = f"under {constraint}, the other components grew without limit; method 'auto' finds a minimum"
    return best._replace(stop=Stop(Status.STALLED, message))


def _positive_constraint(best: Run, solver: LocalSolver) -> Constraint:
    """Step 5 under bounds. To make a negative component 1 would turn every sign."""
    x, y, coef = point = best.point.factors
    if solver.constraint is None:
        return solver.choose_constraint(best.point, Factors(np.maximum(x, 0), np.maximum(y, 0), coef))
    if point.vector(solver.constraint.side)[solver.constraint.component] < 0 and x.any() and y.any():
        raise InputError(
            f"constraint {solver.constraint} cannot be met: that component is negative, and to make it 1 would make "
            "the nonnegative vector negative; hold another component, or use constraint='auto'"
        )
    return _final_constraint(best, solver)


def _final_constraint(best: Run, solver: LocalSolver) -> Constraint:
    """Step 5: the caller's constraint; or else the one that the run ended under; or else a new choice."""
    point = best.point.factors
    if solver.constraint is not None:
        is_held = best.point.adapter.constraint == solver.constraint
        if not is_held and solver.constraint.vanishes_at(point, solver.bases):
            raise _cannot_be_met(solver.constraint)
        return solver.constraint
    last_used = best.point.adapter.constraint
    if last_used is not None and not last_used.vanishes_at(point, solver.bases):
        return last_used
    return solver.choose_constraint(best.point)


def _complex_constraint(best: Run, solver: LocalSolver) -> Constraint:
    """Step 5 for a complex problem, whose methods iterate under no constraint. It counts complex components."""
    sizes = magnitudes(best.point.factors)
    if solver.constraint is None:
        vector, component = solver.choose_constraint(best.point, sizes)
        return Constraint(vector, component // 2)
    if solver.constraint._replace(component=2 * solver.constraint.component).vanishes_at(sizes, solver.bases):
        raise _cannot_be_met(solver.constraint)
    return solver.constraint


def _cannot_be_met(constraint: Constraint) -> InputError:
    return InputError(
        f"constraint {constraint} cannot be met: the solver ended where that component is zero, so "
        "no scaling makes it 1; hold another component, or use constraint='auto'"
    )
