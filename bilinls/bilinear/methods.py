"""The named methods, each a curvature and a step rule, and one run of a method from one start."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Array, memory
from .._core.errors import InputError
from .._core.linalg import orthonormalize, safe_divisor
from ..optimize.local import LocalProblem
from ..optimize.loop import Controls, Iteration, Outcome
from ..optimize.steps import FullStep, Step, TrustRegion
from ..optimize.stopping import Status
from ..separable import matrix_free
from ..separable.curvatures import KAUFMAN, RUANO, NewtonOnceSteady, NewtonWhenItPays
from ..separable.joint import GAUSS_NEWTON
from ..separable.matrix_free import KrylovSolver
from ..separable.method import Method, resolve
from ..separable.objective import Point
from ..separable.solver import Solver
from ..tensors.interface import Storage
from . import constraint as constraints
from .adapter import Bilinear, Unpinned, factors_of
from .constraint import Constraint
from .problem import Factors, Problem
from .whitening import Bases

# The paper rechecks the constraint once. A held component can drift to zero later too, and trap a run.
_FIRST_RECHECK = 5
_LATER_RECHECKS = 50


class QuarticSearch:
    """The exact line search. Along a step the residual is r + αγ + α²β, so the cost is a quartic in α."""

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        here, p = local.point, local.model.newton
        full = local.move(p)
        if full is None:
            return None
        point, ahead = factors_of(here), factors_of(full)
        step = Factors(*(b - a for a, b in zip(point, ahead, strict=True)))

        def products(tensor: Storage, b: Array, Z: Array, w: Array | None) -> Array:
            near, far = tensor.contract(x=point.x).jy, tensor.contract(x=step.x).jy
            terms = [near @ point.y + Z @ point.coef - b, near @ step.y + far @ point.y + Z @ step.coef, far @ step.y]
            weighted = np.array(terms) * (1.0 if w is None else w)
            return weighted @ weighted.T

        G = here.objective.adapter.problem.reduce(products, np.add)  # of r, γ and β
        slope = float(local.model.gradient @ p)
        change = np.array([G[2, 2] / 2, G[1, 2], G[1, 1] / 2 + G[0, 2], slope, 0.0]) / -slope
        if not np.isfinite(change).all():
            return None
        lengths = np.append(np.roots(np.polyder(change)).real, 1.0)
        length = float(lengths[np.argmin(np.polyval(change, lengths))])
        trial = local.move(length * p)
        return Step(trial, length) if trial is not None and trial.cost < here.cost else None


@dataclass(frozen=True)
class Recipe:
    """`role` is the part that the constraint plays: "held" in θ, "pinned" among the eliminated
    coefficients, or none: "sphere", "free" and the matrix-free "products" iterate without one."""

    solver: Solver | KrylovSolver
    role: str
    warmup: int = 3


METHODS = {
    "auto": Recipe(Solver(NewtonWhenItPays(), TrustRegion()), "sphere", warmup=1),
    "gn": Recipe(Solver(GAUSS_NEWTON, FullStep()), "held"),
    "dgn": Recipe(Solver(GAUSS_NEWTON, QuarticSearch()), "held"),
    "vpx": Recipe(Solver(KAUFMAN, FullStep()), "held"),
    "vpy": Recipe(Solver(KAUFMAN, FullStep()), "pinned"),
    "vpxn": Recipe(Solver(NewtonOnceSteady(), FullStep()), "held"),
    # A full step on Ruano's model solves for θ with c fixed, and the projection then solves for c.
    "als": Recipe(Solver(RUANO, FullStep()), "free", warmup=0),
    "krylov": Recipe(KrylovSolver(), "products", warmup=0),
}
_SETTINGS = dict.fromkeys(METHODS, ("warmup",)) | {"vpxn": ("warmup", "switch"), "krylov": ("forcing",)}


def look_up(method: str | Method) -> tuple[str, Recipe]:
    name, settings = resolve(method, _SETTINGS)
    recipe = METHODS[name]
    if "forcing" in settings:
        return name, replace(recipe, solver=KrylovSolver(forcing=settings["forcing"]))
    if "switch" in settings:
        recipe = replace(recipe, solver=Solver(NewtonOnceSteady(settings["switch"]), FullStep()))
    return name, replace(recipe, warmup=settings["warmup"]) if "warmup" in settings else recipe


def suited(recipe: Recipe, problem: Problem, rank: int = 1) -> Recipe:
    """`recipe`, or the Krylov method in place of "auto" where the Jacobian would be too large."""
    l, m, n = problem.tensor.shape
    columns = rank * (m + n)
    numbers = 6 * (l * (not problem.tensor.by_blocks) + 2 * columns) * columns
    if (
        recipe.role == "sphere"
        and problem.tensor.is_sparse
        and (numbers > 1e8 or l * columns**2 > 3e3 * problem.tensor.size + 1e9)
    ):
        return METHODS["krylov"]
    if recipe.role != "products":
        way_out = "use method='krylov'" if problem.tensor.is_sparse else "use a lower rank, or a sparse tensor"
        memory.require(numbers, f"a Jacobian of shape ({l}, {columns}), with its factors,", way_out)
    return recipe


def begin(adapter: Bilinear, solver: Solver | KrylovSolver, at: Factors) -> Any:
    """The solver's first point."""
    theta, coef = at[adapter.side].ravel(), np.append(at[1 - adapter.side], at.coef)[None]
    if isinstance(solver, KrylovSolver):
        return _valid(matrix_free.evaluate(adapter.objective(), theta, coef))
    return _valid(adapter.objective().evaluate(theta, coef if solver.joint else None))


@dataclass(frozen=True, eq=False)
class Runner:
    """A method, set to work on a problem."""

    problem: Problem
    bases: Bases
    recipe: Recipe
    controls: Controls
    constraint: Constraint | None = None
    rank: int = 1

    def run(self, start: tuple[Array, Array]) -> Outcome:
        if self.recipe.role == "products":
            return self._leg(Bilinear(self.problem, 0, self.rank), self._sized(*start), self.controls)
        point = self._warm_up(start)
        if self.recipe.role == "sphere":
            return self.recipe.solver.run(point, self.controls)
        if self.recipe.role == "free" or not factors_of(point).matrix.any():
            return self._leg(Bilinear(self.problem, self._side), factors_of(point), self.controls)
        history: tuple[Iteration, ...] = ()
        limit = self.controls.max_iter if self.constraint else _FIRST_RECHECK
        while True:
            leg = replace(self.controls, max_iter=min(limit, self.controls.max_iter))
            outcome = self._constrained(point, leg, history)
            if outcome.stop.status is not Status.MAX_ITER or limit >= self.controls.max_iter:
                return outcome
            point, history, limit = outcome.point, outcome.history, limit + _LATER_RECHECKS

    def resume(self, outcome: Outcome) -> Outcome:
        """Carry on a run that ended on another statement of the same problem."""
        adapter = replace(outcome.point.objective.adapter, problem=self.problem)
        return self._leg(adapter, factors_of(outcome.point), self.controls, outcome.history)

    def select(self, reached: Any) -> Constraint:
        point = factors_of(reached)
        if self.recipe.role == "products":  # there is no Jacobian to rank, so the largest contribution serves
            scale = self.bases[0].scale
            return Constraint("x", int(np.argmax(np.abs(point.x) * (scale > 0) / safe_divisor(scale))))
        # The point already holds both Jacobians, with the covariates beside the second.
        side, expansion = reached.objective.adapter.side, reached.expansion
        B, basis = expansion.contract(reached.coef, None)[0][0], expansion.basis
        blocks = [J if reached.weights is None else J * reached.weights[:, None] for J in (B, basis)]
        if point.coef.size:
            Q = orthonormalize(blocks[1][:, -point.coef.size :])[0]
            blocks = [J - Q @ (Q.T @ J) for J in (blocks[0], blocks[1][:, : -point.coef.size])]
        return constraints.select(blocks[side], blocks[1 - side], point, joint=self.recipe.solver.joint)

    def _sized(self, x: Array, y: Array) -> Factors:
        """The start at its best scale. A vector of zeros is replaced, for no gradient would move it."""
        x, y = (
            v / np.abs(v).max() if v.any() else np.resize(basis.scale, v.shape)
            for v, basis in zip((x, y), self.bases, strict=True)
        )
        values = self.problem.tensor.apply(x, y)
        projected = self.problem.project(values)
        factor = projected @ self.problem.signal / (projected @ projected or 1.0)
        return Factors(x, factor * y, self.problem.regress(self.problem.b - factor * values))

    @property
    def _side(self) -> int:
        """The shorter vector is the one to iterate on."""
        return int(len(self.bases[1].scale) < len(self.bases[0].scale))

    def _warm_up(self, start: tuple[Array, Array]) -> Point:
        """Sweeps of ALS, which begin with whichever vector gives a model that is not zero."""
        point = self._solve_for_other(self._side, start[self._side])
        if not factors_of(point)[1 - self._side].any():
            other = factors_of(self._solve_for_other(1 - self._side, start[1 - self._side]))[self._side]
            point = self._solve_for_other(self._side, other) if other.any() else point
        for side in [1 - self._side, self._side] * self.recipe.warmup:
            vector = factors_of(point)[side]
            if not vector.any():
                break
            point = self._solve_for_other(side, vector)
        return point

    def _solve_for_other(self, side: int, vector: Array) -> Point:
        basis = self.bases[side]
        adapter = Unpinned(self.problem, side, self.rank, basis=basis)
        theta = adapter.normalize(vector.ravel() / (np.abs(vector).max() or 1.0))
        if not theta.any():
            theta = adapter.normalize(np.resize(basis.scale, theta.shape))
        return _valid(adapter.objective().evaluate(theta))

    def _constrained(self, reached: Point, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome:
        point, constraint = factors_of(reached), self.constraint or self.select(reached)
        side, i = constraint.side, constraint.component
        if constraints.vanishes(constraint, point, self.bases):
            nudged, scale = point[side].copy(), self.bases[side].scale
            nudged[i] = np.abs(nudged / safe_divisor(scale)).max() * (scale[i] or 1.0)
            point = point._replace(**{constraint.vector: nudged})
        if self.recipe.role == "held":
            adapter = Bilinear(self.problem, side, held=i)
        else:
            adapter = Bilinear(self.problem, 1 - side, pinned=i)
        return self._leg(adapter, constraints.impose(constraint, point), controls, past)

    def _leg(self, adapter: Bilinear, at: Factors, controls: Controls, past: Any = ()) -> Outcome:
        return self.recipe.solver.run(begin(adapter, self.recipe.solver, at), controls, past)


def constraint_of(point: Point) -> Constraint | None:
    """The constraint under which `point` was reached, if there was one."""
    adapter = point.objective.adapter
    assert isinstance(adapter, Bilinear)
    if adapter.held is not None:
        return Constraint("xy"[adapter.side], adapter.held)
    return None if adapter.pinned is None else Constraint("yx"[adapter.side], adapter.pinned)


def _valid(point: Any) -> Any:
    if point is None:
        raise InputError("the solution overflows: the tensor and the right-hand side differ too much in scale")
    return point
