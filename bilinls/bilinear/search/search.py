"""The search for the global minimum of a bilinear problem.

The cost is not convex, so one run of a solver may end in a wrong minimum. Most dense problems need only step 1.

1. Run directly (`direct.py`), and stop if nothing speaks for a lower minimum (`evidence.py`).
2. Compress. A tall problem is replaced by an equivalent one with few rows, if that saves time (`compress.py`). With
   few cells, this comes first.
3. Whiten. Bases for x and y are found that remove units and correlation from the tensor (`whitening.py`).
4. Run from several starts. Each start (`starts.py`) is taken to a local minimum (`local.py`), until the best so
   far is proven global or further starts are not worth their cost (`restarts.py`).
5. Refine. The best run is checked against the caller's own rows, and carried on if the compression has cost it
   accuracy (`refinement.py`).

x and y are determined only up to a factor, so `search` then makes one component 1 (`constraint.py`). `search_at_rank`
fits a sum of such terms, and leaves their scale free.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ...optimize.loop import Controls
from ...optimize.restarts import best_of
from ...optimize.stopping import Status, Stop
from ...separable.methods.matrix_free import KrylovSolver
from ...tensors.dense import Dense
from ..complex import complex_point, magnitudes, paired_point
from ..constraint import Constraint
from ..problem import Factors, Problem
from ..whitening import whiten
from .balanced import with_balanced_starts
from .compress import Compressed, compress_if_it_pays, pays_before_direct_run
from .direct import Direct, run_directly
from .evidence import End, needs_no_restart, other_minima_of
from .local import LocalSolver
from .methods import METHODS, BilinearMethod, method_for_size
from .nonnegative import NonnegativeSolver
from .refinement import Refined, refine
from .restarts import RestartRule
from .runs import Run, without_adapter
from .solution import Solution
from .starts import Start, starts


class _Request(NamedTuple):
    start: Start | None = None
    constraint: Constraint | None = None
    nonnegative: tuple[int, ...] = ()
    restarts: int | None = None
    seed: int = 0
    rank: int = 1


class _Found(NamedTuple):
    """The best run, the solver that goes with it, and where each start ended."""

    refined: Refined
    solver: LocalSolver
    ends: list[End]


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
    found = _find(problem, method, controls, _Request(start, constraint, nonnegative, restarts, seed))
    (best, residual, compressed), solver = found.refined, found.solver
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
        n_starts=len(found.ends),
        other_minima=other_minima_of(best, found.ends, solver.bases),
    )


def search_at_rank(
    problem: Problem, method: BilinearMethod, controls: Controls, *, rank: int, seed: int, restarts: int | None = None
) -> Run:
    """The best run found with up to `rank` factors on each side."""
    return _find(problem, method, controls, _Request(restarts=restarts, seed=seed, rank=rank)).refined.run


def require_enough_samples(problem: Problem, rank: int) -> None:
    if problem.samples < problem.unknowns(rank):
        counts = problem.samples, problem.unknowns(rank), *problem.tensor.shape[1:], problem.n_covariates
        samples, unknowns, m, n, k = (count // problem.reals for count in counts)
        raise InputError(
            f"there are fewer samples ({samples}) than unknowns ({unknowns}, from m = {m}, "
            f"n = {n} and {k} covariates), so the solution is not determined"
        )


def _find(problem: Problem, method: BilinearMethod, controls: Controls, request: _Request) -> _Found:
    require_enough_samples(problem, request.rank)
    if request.start is not None and not (request.start.x.any() or request.start.y.any()):  # which gives no direction
        request = request._replace(start=None)

    is_direct = _is_direct(problem, method, request)
    compresses_first = not is_direct or pays_before_direct_run(problem)
    compressed = compress_if_it_pays(problem) if compresses_first else None
    working = problem if compressed is None else compressed.small
    direct = run_directly(working, controls, request.start, method.warmup) if is_direct else None
    if direct is not None and _suffices(direct, request.restarts):
        solver = LocalSolver(working, direct.bases, method, controls, request.constraint)
        return _Found(refine(direct.run, solver, compressed), solver, [End.of(direct.run)])

    compressed = compressed if compresses_first else compress_if_it_pays(problem)
    solver = _whitened_solver(problem if compressed is None else compressed.small, method, controls, request)
    if request.nonnegative:
        best, ends = _run_within_bounds(problem, compressed, solver, request)
    else:
        best, ends = _run_from_starts(problem, compressed, solver, request, direct and direct.run)
    return _Found(refine(best, solver, compressed), solver, ends)


def _is_direct(problem: Problem, method: BilinearMethod, request: _Request) -> bool:
    if request.nonnegative or request.rank > 1 or not isinstance(problem.tensor, Dense):
        return False
    return method_for_size(method, problem).runs_directly


def _suffices(direct: Direct, restarts: int | None) -> bool:
    if direct.run.stop.status is Status.CALLBACK or restarts == 0:
        return True
    return restarts is None and direct.run.stop.converged and needs_no_restart(direct.point, direct.problem)


def _whitened_solver(problem: Problem, method: BilinearMethod, controls: Controls, request: _Request) -> LocalSolver:
    method = method_for_size(method, problem, request.rank)
    x_basis, y_basis = whiten(problem)
    rank = min(request.rank, x_basis.dimension, y_basis.dimension)  # no more factors than the data span
    return LocalSolver(problem, (x_basis, y_basis), method, controls, request.constraint, rank)


def _run_from_starts(
    problem: Problem, compressed: Compressed | None, solver: LocalSolver, request: _Request, direct: Run | None = None
) -> tuple[Run, list[End]]:
    """The direct run, if there was one, has used the caller's start and counts as the first."""
    candidates = starts(solver.problem, solver.bases, request.seed, solver.rank, may_end=request.restarts is None)
    if solver.rank == 1:
        candidates = with_balanced_starts(candidates, solver.problem, solver.bases, request.seed)
    if direct is None and request.start is not None:
        candidates = chain([request.start], candidates)
    runs = chain([] if direct is None else [direct], map(solver.run, candidates))
    return _best_and_ends(runs, RestartRule(problem, solver, compressed).should_stop, request.restarts)


def _run_within_bounds(
    problem: Problem, compressed: Compressed | None, solver: LocalSolver, request: _Request
) -> tuple[Run, list[End]]:
    """It begins with a search without them, whose starts are not counted."""
    if isinstance(solver.method.solver, KrylovSolver):
        raise InputError(
            "nonnegative is not offered for an operator or a sparse tensor this large: it needs a Jacobian"
        )
    unwatched = replace(solver, controls=replace(solver.controls, callback=None))
    unbounded = _Request(restarts=None if request.restarts is None else 0, seed=request.seed)
    free, _ = _run_from_starts(problem, compressed, unwatched, unbounded)
    bounded = NonnegativeSolver(solver.problem, solver.bases, solver.method, solver.controls, sides=request.nonnegative)
    given = [] if request.start is None else [request.start]
    runs = map(bounded.run, chain(given, bounded.starts(free.point.factors, request.seed)))
    return _best_and_ends(runs, partial(bounded.has_tried_enough, free), request.restarts)


def _best_and_ends(
    runs: Iterable[Run], enough: Callable[[Run, list[float]], bool], restarts: int | None
) -> tuple[Run, list[End]]:
    ends = []

    def recorded(run: Run) -> Run:
        ends.append(End.of(run))
        return run

    best, _ = best_of(map(recorded, runs), enough, restarts)
    return best, ends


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
    """Under bounds. To make a negative component 1 would turn every sign."""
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
    """The caller's constraint; or else the one that the run ended under; or else a new choice."""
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
    """For a complex problem, whose methods iterate under no constraint. It counts complex components."""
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
