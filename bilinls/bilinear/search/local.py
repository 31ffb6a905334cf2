"""From one start to a local minimum.

A few sweeps of alternating least squares (ALS) improve the start, and then the method iterates. A method that
needs a constraint chooses one after those sweeps, unless the caller gave it, and chooses again from time to time.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.linalg import orthonormalize, safe_divisor
from ..._core.products import inner_products
from ...optimize.loop import Controls, Iteration
from ...optimize.steps import TrustRegion
from ...optimize.stopping import Status, Stop
from ...separable.core.linearization import Linearization
from ...separable.core.objective import Point
from ...separable.methods.curvatures import NEWTON, newton_term, quickest_kaufman
from ...separable.methods.matrix_free import KrylovSolver, MatrixFreePoint
from ...separable.methods.solver import Solver
from ..adapters.plain import BilinearAdapter, SphereAdapter
from ..constraint import Constraint, best_constraint
from ..problem import Factors, Problem
from ..whitening import Bases, Basis
from .methods import BilinearMethod, Normalization
from .runs import DirectPoint, Iterate, Run, SolverPoint, block_grams, require_point, run_method, with_adapter
from .starts import Start

# The paper rechecks the constraint once. A held component can drift to zero later too, and trap a run.
_FIRST_RECHECK = 5
_LATER_RECHECKS = 50
# Beside Gauss-Newton's curvature, a negative one under this share may belong to a flat direction of a nearby minimum.
_LEAST_CURVATURE = 1e-4


@dataclass(frozen=True, eq=False)
class LocalSolver:
    """All that the runs of one search have in common. `constraint` is the caller's, if there is one."""

    problem: Problem
    bases: Bases
    method: BilinearMethod
    controls: Controls
    constraint: Constraint | None = None
    rank: int = 1

    def run(self, start: Start) -> Run:
        run = self._run_to_stationary_point(start)
        while _is_saddle(run):
            run = self._leave_saddle(run)
        return run

    def _leave_saddle(self, run: Run) -> Run:
        """One step of Newton's method in a trust region does. A method with full steps has none to take."""
        solver, point, index = self.method.solver, run.point.evaluated, len(run.history)
        if isinstance(solver, Solver) and isinstance(solver.rule, TrustRegion) and isinstance(point, Point):
            one_step = Controls(max_iter=min(index, self.controls.max_iter))
            moved = Solver(NEWTON, solver.rule).run(point, one_step, run.history)
            if moved.cost < run.cost:
                return with_adapter(run.point.adapter, solver.run(moved.point, self.controls, moved.history))
        return run._replace(stop=Stop(Status.STALLED, "the point is a saddle, and no minimum"))

    def _run_to_stationary_point(self, start: Start) -> Run:
        method = self.method
        if isinstance(method.solver, KrylovSolver):  # ALS would need the Jacobians that this method avoids
            adapter = BilinearAdapter(self.problem, side=0, rank=self.rank)
            return run_method(method, adapter, self._at_best_scale(start), self.controls)

        warmed_up = self.warm_up(start)
        if method.normalization is Normalization.SPHERE:  # the warm-up ends on the sphere
            return with_adapter(warmed_up.adapter, method.solver.run(warmed_up.evaluated, self.controls))
        point = warmed_up.factors
        if method.normalization is Normalization.NONE or not point.matrix.any():
            return run_method(method, BilinearAdapter(self.problem, self.problem.shorter_side), point, self.controls)
        return self._run_with_rechecks(warmed_up)

    def resume(self, run: Run) -> Run:
        """Carry on a run that ended on an equivalent problem, such as an earlier compression."""
        solver, side = self.method.solver, self.problem.shorter_side
        if isinstance(run.point.evaluated, DirectPoint) and isinstance(solver, Solver):  # whose scale is free
            on_sphere = self._solve_for_other(side, run.point.factors.vector(side))
            return with_adapter(on_sphere.adapter, solver.run(on_sphere.evaluated, self.controls, run.history))
        adapter = replace(run.point.adapter, problem=self.problem)
        return run_method(self.method, adapter, run.point.factors, self.controls, run.history)

    def choose_constraint(self, iterate: Iterate[SolverPoint], sizes: Factors | None = None) -> Constraint:
        """The constraint that suits the method best at `iterate`, whose components count as having these `sizes`."""
        point = sizes or iterate.factors
        if isinstance(iterate.evaluated, MatrixFreePoint):
            # There is no Jacobian to rank, so the largest contribution serves.
            x_basis, _ = self.bases
            return Constraint("x", int(np.argmax(x_basis.contributions(point.x))))
        if isinstance(iterate.evaluated, DirectPoint):
            grams = block_grams(iterate.evaluated.gram, len(point.x), len(point.y))
        else:
            jx, jy = _jacobians(iterate.adapter, iterate.evaluated)
            grams = inner_products(jx, jx), inner_products(jy, jy)
        return best_constraint(*grams, point)

    def _at_best_scale(self, start: Start) -> Factors:
        """The multiple of the start that has the least cost."""
        problem = self.problem
        x_basis, y_basis = self.bases
        x = _of_unit_size(start.x, x_basis)
        y = _of_unit_size(start.y, y_basis)
        values = problem.tensor.apply(x, y)
        projected = problem.project(values)
        multiple = projected @ problem.projected_b / (projected @ projected or 1.0)
        return Factors(x, multiple * y, problem.regress(problem.b - multiple * values))

    def warm_up(self, start: Start) -> Iterate[Point]:
        """Sweeps of ALS, which begin with whichever vector gives a model that is not zero."""
        shorter = self.problem.shorter_side
        longer = 1 - shorter
        iterate = self._solve_for_other(shorter, start.vector(shorter))
        if not iterate.factors.vector(longer).any():
            from_longer = self._solve_for_other(longer, start.vector(longer)).factors.vector(shorter)
            if from_longer.any():
                iterate = self._solve_for_other(shorter, from_longer)
        for _ in range(self.method.warmup):
            for side in longer, shorter:
                vector = iterate.factors.vector(side)
                if not vector.any():
                    return iterate
                iterate = self._solve_for_other(side, vector)
        return iterate

    def _solve_for_other(self, side: int, vector: Array) -> Iterate[Point]:
        """Half a sweep of ALS: the best model that has the direction of `vector` on `side`."""
        basis = self.bases[side]
        adapter = SphereAdapter(self.problem, side, self.rank, basis=basis)
        theta = adapter.normalize(vector.ravel() / (np.abs(vector).max() or 1.0))
        if not theta.any():
            theta = adapter.normalize(np.resize(basis.scale, theta.shape))
        return Iterate(adapter, require_point(adapter.objective().evaluate(theta)))

    def _run_with_rechecks(self, iterate: Iterate[SolverPoint]) -> Run:
        """Iterate under a constraint. One that the caller did not give is chosen anew at each recheck.

        Full steps may climb before they fall. So a run goes back to its best point only to take another constraint.
        """
        max_iter = self.controls.max_iter
        next_recheck = _FIRST_RECHECK if self.constraint is None else max_iter
        constraint = self.constraint or self.choose_constraint(iterate)
        run = self._run_constrained(iterate.factors, constraint, min(next_recheck, max_iter), ())
        while run.stop.status is Status.MAX_ITER and next_recheck < max_iter:
            next_recheck += _LATER_RECHECKS
            point, earlier_constraint, constraint = run.point.factors, constraint, self.choose_constraint(run.point)
            if constraint == earlier_constraint:
                x, y = run.history[-1].parameters
                point = Factors(x, y, point.coef)
            run = _best_of_both(run, self._run_constrained(point, constraint, min(next_recheck, max_iter), run.history))
        return run

    def _run_constrained(
        self, point: Factors, constraint: Constraint, max_iter: int, past: tuple[Iteration, ...]
    ) -> Run:
        if constraint.vanishes_at(point, self.bases):
            point = self._move_off_zero(point, constraint)
        if self.method.normalization is Normalization.HOLD_IN_THETA:
            adapter = BilinearAdapter(self.problem, constraint.side, held=constraint.component)
        else:
            adapter = BilinearAdapter(self.problem, 1 - constraint.side, pinned=constraint.component)
        controls = replace(self.controls, max_iter=max_iter)
        return run_method(self.method, adapter, constraint.impose(point), controls, past)

    def _move_off_zero(self, point: Factors, constraint: Constraint) -> Factors:
        """Make the constrained component contribute as much as any, since no scaling takes zero to 1."""
        side = constraint.side
        scale = self.bases[side].scale
        vector = point.vector(side).copy()
        largest = np.abs(vector / safe_divisor(scale)).max()
        vector[constraint.component] = largest * (scale[constraint.component] or 1.0)
        return Factors.from_side(side, vector, point.vector(1 - side), point.coef)


def _best_of_both(earlier: Run, later: Run) -> Run:
    """`later`, which carried on `earlier`, but at the better of their points."""
    if later.cost <= earlier.cost or later.ties(earlier):
        return later
    stop = Stop(Status.STALLED, "full steps settled above an earlier point") if later.stop.converged else later.stop
    return earlier._replace(stop=stop, history=later.history)


def _is_saddle(run: Run) -> bool:
    """Whether a run has converged where the cost curves downward in a direction that the data determine."""
    point = run.point.evaluated
    was_tested = run.history[-1].curvature == "newton"  # that model never converges unless it is convex
    if not run.stop.converged or run.exact or was_tested or not isinstance(point, Point):
        return False
    lin = Linearization(point, 0.0, mixed=True)
    whitening = quickest_kaufman(lin).inverse
    relative_curvatures = 1 + np.linalg.eigvalsh(whitening.T @ newton_term(lin) @ whitening)
    return bool(relative_curvatures.min(initial=0) < -_LEAST_CURVATURE)


def _of_unit_size(vector: Array, basis: Basis) -> Array:
    """`vector` over its largest entry. One of zeros is replaced, for no gradient would move it."""
    if vector.any():
        return vector / np.abs(vector).max()
    return np.resize(basis.scale, vector.shape)


def _jacobians(adapter: BilinearAdapter, point: Point) -> tuple[Array, Array]:
    """jx and jy from the expansion that `point` holds, weighted and with the covariates projected out."""
    B, _ = point.expansion.contract(point.coef, None)
    in_theta = B[0]
    in_coef = point.expansion.basis
    if point.weights is not None:
        in_theta = in_theta * point.weights[:, None]
        in_coef = in_coef * point.weights[:, None]
    k = adapter.problem.n_covariates
    if k:  # they are the last columns of Φ
        Q, _ = orthonormalize(in_coef[:, -k:])
        in_theta, in_coef = (J - Q @ (Q.T @ J) for J in (in_theta, in_coef[:, :-k]))
    return (in_theta, in_coef) if adapter.side == 0 else (in_coef, in_theta)
