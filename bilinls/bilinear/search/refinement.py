"""Iterative refinement of a run against the caller's own rows.

A compression through the Gram matrix has an error. Each round measures the true residual at the best point,
corrects the compression to agree with it there, and lets the solver carry on.
"""

from dataclasses import replace
from typing import NamedTuple

from ..._core import Array
from ..._core.linalg import norm
from ...separable.core.objective import Point
from ...separable.core.projection import matvec
from ..problem import Problem
from .compress import Compressed
from .local import LocalSolver
from .runs import DirectPoint, Run

# A round gains about as many digits as the Gram matrix has, and it is used only if it has about six.
_MOST_ROUNDS = 3
# An error under this share of what `tol` allows cannot change the result.
_HARMLESS_SHARE = 0.1
# A cost under this many times its rounding is nearly an exact fit, which another round may still improve.
_WELL_ABOVE_ROUNDING = 1e8


class Refined(NamedTuple):
    """A run, its unweighted residual on the caller's rows, and the compression as last corrected."""

    run: Run
    residual: Array
    compressed: Compressed | None


def refine(run: Run, solver: LocalSolver, compressed: Compressed | None) -> Refined:
    """Find the true residual, and take any steps which that shows to be missing."""
    is_on_all_rows = compressed is None or run.point.adapter.problem is compressed.whole
    if is_on_all_rows and isinstance(run.point.evaluated, DirectPoint):
        return Refined(run, run.point.evaluated.residual, compressed)
    if compressed is None:
        return Refined(run, _uncompressed_residual(run, solver.problem), None)
    whole = compressed.whole
    if not run.stop.converged or _error_is_harmless(compressed, run, solver.controls.tol):
        return Refined(run, whole.predict(run.point.factors) - whole.b, compressed)

    residual = whole.residual(run.point.factors)
    for _ in range(_MOST_ROUNDS):
        compressed = compressed.refined(run.point.factors, residual)
        resumed = replace(solver, problem=compressed.small).resume(run)
        took_no_step = len(resumed.history) == len(run.history)
        if took_no_step and run.cost > _WELL_ABOVE_ROUNDING * run.cost_rounding:
            break
        run = resumed
        residual = whole.residual(run.point.factors)
    return Refined(run, residual.r, compressed)


def _error_is_harmless(compressed: Compressed, run: Run, tol: float) -> bool:
    """The Gram matrix's error disturbs the gradient in proportion to ‖b‖, and the cost in proportion to ‖b‖²."""
    relative_residual = (2 * run.cost) ** 0.5 / (norm(compressed.small.b) or 1.0)
    return compressed.error <= _HARMLESS_SHARE * tol * relative_residual**2


def _uncompressed_residual(run: Run, problem: Problem) -> Array:
    """From Φ where the point holds all its rows, which saves a pass over the tensor."""
    point = run.point.evaluated
    if not isinstance(point, Point) or problem.tensor.by_blocks:
        return problem.predict(run.point.factors) - problem.b
    return matvec(point.expansion.basis, point.coef)[0] - problem.b
