"""The Krylov-dogleg method: θ and c move together, and no Jacobian or square matrix is stored."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core import EPS, Array
from .._core.linalg import norm, safe_divisor
from ..optimize.krylov import Krylov
from ..optimize.local import LocalProblem
from ..optimize.loop import Controls, Iteration, Outcome, minimize
from ..optimize.steps import TrustRegion
from .objective import Objective


class FreePoint(NamedTuple):
    """An evaluated (θ, c), with its weighted residual and nothing larger."""

    objective: Objective
    theta: Array
    coef: Array
    residual: Array
    cost: float


def evaluate(objective: Objective, theta: Array, coef: Array) -> FreePoint | None:
    residual = _weigh(objective, objective.adapter.value(theta, coef) - objective.targets)
    cost = 0.5 * (norm(residual) ** 2 + norm(_penalties(objective, theta, coef) * _joined(objective, theta, coef)) ** 2)
    return FreePoint(objective, theta, coef, residual, cost) if np.isfinite(cost) else None


def _weigh(objective: Objective, residual: Array) -> Array:
    return residual if objective.weights is None else residual * objective.weights


def _joined(objective: Objective, theta: Array, coef: Array) -> Array:
    return np.append(theta, objective.free(coef))


def _penalties(objective: Objective, theta: Array, coef: Array) -> Array:
    decay, ridge = (0.0 if root is None else root for root in (objective.decay, objective.ridge))
    return np.append(decay + np.zeros_like(theta), ridge + np.zeros_like(objective.free(coef)))


@dataclass(frozen=True)
class KrylovSolver:
    rule: TrustRegion = TrustRegion()  # noqa: RUF009  (it is frozen)
    forcing: float = 0.01

    joint = True

    def run(self, start: Any, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome:
        point = evaluate(start.objective, start.theta, start.coef)
        assert point is not None, "the start has been evaluated before"
        return minimize(partial(self.approximate, tol=controls.tol), self.rule, point, controls, past)

    def approximate(self, point: FreePoint, memory: None, tol: float) -> LocalProblem:
        objective, theta, coef = point[:3]
        products, z = objective.adapter.products(theta, coef, objective.weights), _joined(objective, theta, coef)
        penalties, shape = _penalties(objective, theta, coef), objective.free(coef).shape
        scale = (
            1.0 if products.norms is None else safe_divisor(np.hypot(_joined(objective, *products.norms), penalties))
        )

        def parted(v: Array, pinned: float) -> tuple[Array, Array]:
            return v[: len(theta)], objective.whole(v[len(theta) :].reshape(shape), pinned)

        def pull(residual: Array) -> Array:
            return _joined(objective, *products.adjoint(_weigh(objective, residual)))

        def normal(p: Array) -> Array:
            return (
                pull(_weigh(objective, products.forward(*parted(p / scale, 0.0)))) + penalties**2 * p / scale
            ) / scale

        gradient, resolution = pull(point.residual) + penalties**2 * z, 3 * EPS * objective.size
        negligible = tol**2 * point.cost + 100 * resolution * ((2 * point.cost) ** 0.5 + resolution)
        return LocalProblem(
            point=point,
            model=Krylov(normal, gradient / scale, self.forcing, negligible),
            move=lambda p: evaluate(objective, *parted(z + p / scale, 1.0)),
            resolution=resolution,
            initial_radius=norm(scale * z) or 1.0,
            gradient=norm(gradient) / (objective.size or 1.0),
            curvature="gauss-newton",
            parameters=objective.adapter.parameters(theta, coef),
            defect=None if np.isfinite(gradient).all() else "the derivative is not finite",
        )
