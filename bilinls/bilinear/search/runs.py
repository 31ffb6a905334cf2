"""One run of a separable solver on a bilinear problem.

A solver's point is (θ, c), which only its adapter can turn back into x and y. An `Iterate` keeps the two together.
"""

from dataclasses import replace
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ...optimize.loop import Controls, Iteration, Outcome
from ...optimize.quadratic import Definite
from ...separable.core.objective import Point
from ...separable.methods import matrix_free
from ...separable.methods.matrix_free import KrylovSolver, MatrixFreePoint
from ..adapters.plain import BilinearAdapter
from ..problem import Factors
from .line_search import ExactLineSearch
from .methods import BilinearMethod


class DirectPoint(NamedTuple):
    """A point of the direct run, with x as θ. Its vectors and matrices are in the order x, y, c.

    Attributes
    ----------
    z : ndarray
        x, y and c, of which x has `m` entries.
    cost : float
    residual : ndarray, shape (l,)
        Unweighted.
    ar, v : ndarray
        A·(w²r)₁, and the vector that keeps a step from scaling x against y.
    model, curvature
        The quadratic model of the cost, and its name.
    gram : ndarray
        The Jacobian's Gram matrix. It may be that of an earlier point.
    model_norm : float
        ‖w A·(x, y)‖.
    drift : float
        How far off the point of `gram` is, as a share of that.
    """

    z: Array
    m: int
    cost: float
    residual: Array
    ar: Array
    v: Array
    model: Definite
    curvature: str
    gram: Array
    model_norm: float
    drift: float

    @property
    def theta(self) -> Array:
        return self.z[: self.m]

    @property
    def coef(self) -> Array:
        return self.z[None, self.m :]


# The Krylov method's points are a `MatrixFreePoint`, which holds no Jacobian.
SolverPoint: TypeAlias = Point | MatrixFreePoint | DirectPoint
P = TypeVar("P", bound=SolverPoint)
P_co = TypeVar("P_co", bound=SolverPoint, covariant=True)


class Iterate(NamedTuple, Generic[P_co]):
    """A solver's point, with the adapter that evaluated it."""

    adapter: BilinearAdapter
    evaluated: P_co

    @property
    def cost(self) -> float:
        return self.evaluated.cost

    @property
    def factors(self) -> Factors:
        return self.adapter.factors(self.evaluated.theta, self.evaluated.coef)


# How a run ended. `run.point.factors` is its best x, y and c.
Run: TypeAlias = Outcome[Iterate[SolverPoint]]


def run_method(
    method: BilinearMethod,
    adapter: BilinearAdapter,
    start: Factors,
    controls: Controls,
    past: tuple[Iteration, ...] = (),
) -> Run:
    """Iterate from `start`. A run that carries on another is given that one's history as `past`."""
    solver = method.solver
    objective = adapter.objective()
    theta, coef = adapter.theta_and_coef(start)
    if isinstance(solver, KrylovSolver):
        free_point = require_point(matrix_free.evaluate(objective, theta, coef))
        return with_adapter(adapter, solver.run(free_point, controls, past))
    if method.exact_line_search:
        solver = replace(solver, rule=ExactLineSearch(adapter))
    point = require_point(objective.evaluate(theta, coef if solver.joint else None))
    return with_adapter(adapter, solver.run(point, controls, past))


def with_adapter(adapter: BilinearAdapter, outcome: Outcome[P]) -> Run:
    return Outcome(Iterate(adapter, outcome.point), outcome.stop, outcome.history, outcome.cost_rounding)


def without_adapter(run: Run) -> Outcome[SolverPoint]:
    return Outcome(run.point.evaluated, run.stop, run.history, run.cost_rounding)


def require_point(point: P | None) -> P:
    """`point`, which a bilinear model fails to give only by overflow."""
    if point is None:
        raise InputError("the solution overflows: the tensor and the right-hand side differ too much in scale")
    return point


def block_grams(gram: Array, m: int, n: int) -> tuple[Array, Array]:
    """Those of jx and of jy with the covariates projected out, from that of [jx, jy, Z]."""
    if len(gram) > m + n:
        of_covariates = gram[m + n :]
        gram = gram - of_covariates.T @ np.linalg.solve(of_covariates[:, m + n :], of_covariates)
    return gram[:m, :m], gram[m : m + n, m : m + n]
