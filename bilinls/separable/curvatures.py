"""Local models of the cost in θ, with c eliminated. Symbols are those of `linearization`.

    Ruano           BᵀB
    Kaufman         V = BᵀB − ZᵀZ
    Golub-Pereyra   V + EᵀE
    Newton          W = V + S − ZᵀE − EᵀZ − EᵀE

A curvature sees the linearization and its own memory from the point before, and returns a `CurvatureModel`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.linalg import cholesky, is_small, norm, safe_inverse
from ..optimize.quadratic import Factored, Quadratic
from .linearization import Linearization, stacked
from .projection import matvec


class CurvatureModel(NamedTuple):
    name: str
    model: Quadratic
    memory: Any = None
    fallback: Quadratic | None = None


class Curvature(ABC):
    @property
    def joint(self) -> bool:
        """Whether the model is in θ and c together."""
        return False

    def needs_mixed(self, cost: float, memory: Any) -> bool:
        """Whether C is likely to be asked for at a point with this cost."""
        return False

    @abstractmethod
    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel: ...


def ruano(lin: Linearization) -> Factored:
    return lin.least_squares((lin.B, lin.point.residual))


def kaufman(lin: Linearization) -> Factored:
    return lin.least_squares(lin.kaufman_system)


def golub_pereyra(lin: Linearization) -> Factored:
    """The gradient is exact wherever c is, so this is also the Schur complement of H2."""
    return lin.least_squares(lin.kaufman_system, (lin.E, -lin.a))


def kaufman_by_gram(lin: Linearization, limit: float = 1e6) -> Factored:
    """V as a Schur complement, which is cheaper than `kaufman`. That takes over where V drowns in rounding."""
    B, Z = stacked(lin.jacobian), stacked(lin.Z)
    gram = B.T @ B if lin.objective.decay is None else B.T @ B + np.diag(lin.objective.decay**2)
    R = cholesky(lin.chart.pull_form(gram) - Z.T @ Z) if Z.size else None
    inverse = None if R is None else safe_inverse(R, lin.chart.sizes(lin.norms), limit)
    return (
        kaufman(lin) if R is None or inverse is None else Factored(R, lin.chart.pull(lin.gradient) @ inverse, inverse)
    )


def quickest_kaufman(lin: Linearization) -> Factored:
    direct = lin.point.condensed is not lin.point or is_small(lin.jacobian)
    return kaufman(lin) if direct else kaufman_by_gram(lin, 1e5)


def steepest(lin: Linearization) -> Factored:
    """A multiple of the identity, whose step is Cauchy's with c held."""
    model = ruano(lin)
    g, identity = model.gradient, np.eye(len(model.gradient))
    root = model.curvature(g) ** 0.5 / norm(g) if g.any() else 1.0
    return Factored(root * identity, g / root, identity / root)


def newton_term(lin: Linearization) -> Array:
    """W − V."""
    E = stacked(lin.E)
    half = (stacked(lin.Z) + 0.5 * E).T @ E
    return lin.S - half - half.T


@dataclass(frozen=True)
class Fixed(Curvature):
    """The same formula at every point."""

    name: str
    build: Callable[[Linearization], Quadratic]
    mixed: bool = False

    def needs_mixed(self, cost: float, memory: Any) -> bool:
        return self.mixed

    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel:
        return CurvatureModel(self.name, self.build(lin))


class _Rates(NamedTuple):
    gradient: float = np.nan
    rate: float = np.nan
    steady: bool = False


@dataclass(frozen=True)
class NewtonOnceSteady(Curvature):
    """Kaufman's until two successive rates of convergence differ by under `switch`, then Newton's.

    This is VPxN of Eldén and Ahmadi-Asl. Kaufman's remains as the fallback. The rate is a ratio of
    gradient norms, taken in the metric of V⁻¹: there it has no units, and settles without oscillating.
    """

    switch: float = 0.02

    def needs_mixed(self, cost: float, memory: Any) -> bool:
        return memory is not None and memory.steady

    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel:
        last, safe = memory or _Rates(), kaufman(lin)
        gradient = norm(safe.z)
        rate = gradient / last.gradient if last.gradient else np.nan
        now = _Rates(gradient, rate, last.steady or abs(rate - last.rate) < self.switch * last.rate)
        if now.steady and (newton := safe.plus(newton_term(lin))).convex:
            return CurvatureModel("newton", newton, now, safe)
        return CurvatureModel("kaufman", safe, now)


class _Progress(NamedTuple):
    cost: float
    predicted_reduction: float
    newton: bool


@dataclass(frozen=True)
class NewtonWhenItPays(Curvature):
    """Kaufman's while the cost falls fast, and Newton's once it does not.

    A fast fall shows that the residual is small or the minimum far; in both cases the second derivatives
    add nothing. The test is from Fletcher and Xu, "Hybrid methods for nonlinear least squares". Second
    derivatives that are `costly` wait, besides, until Kaufman's steps are seen to converge slowly.
    """

    costly: bool = False

    def needs_mixed(self, cost: float, memory: Any) -> bool:
        return memory is not None and cost > 0.5 * memory.cost and (memory.newton or not self.costly)

    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel:
        cost, safe = lin.point.cost, quickest_kaufman(lin)
        pays = memory is not None and cost > 0.5 * memory.cost and safe.predicted_reduction < 0.5 * cost
        if pays and self.costly:
            pays = safe.predicted_reduction < 0.05 * cost and (
                memory.newton or safe.predicted_reduction > 0.1 * memory.predicted_reduction
            )
        if pays and len(safe.R) == len(safe.gradient) and np.isfinite(T := newton_term(lin)).all():
            return CurvatureModel("newton", safe.plus(T), _Progress(cost, safe.predicted_reduction, True))
        return CurvatureModel("kaufman", safe, _Progress(cost, safe.predicted_reduction, False))


class _Secant(NamedTuple):
    T: Array
    theta: Array
    B: Array
    Q: Array


class Secant(Curvature):
    """V + T, where BFGS updates keep T s = (J − J_last)ᵀr along the last step s.

    This is VPLR of Chen and others, "Variable projection algorithms: theoretical insights and a novel
    approach for problems with large residual". T is kept in the model's own parameters.
    """

    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel:
        point, B = lin.point, lin.padded(lin.jacobian)
        T = np.zeros((len(point.theta),) * 2)
        if memory is not None:
            r, s = point.residual, point.theta - memory.theta
            beside = r - matvec(memory.Q, matvec(memory.Q.mT, r))
            change = r.ravel() @ stacked(B) - beside.ravel() @ stacked(memory.B)
            T, Ts = memory.T, memory.T @ s
            if change @ s > 1e-10 * norm(change * s):
                T = T + np.outer(change, change) / (change @ s)
                if s @ Ts > 1e-14 * (np.abs(s) @ np.abs(memory.T) @ np.abs(s)):
                    T -= np.outer(Ts, Ts) / (s @ Ts)
        safe = kaufman(lin)
        model = safe.plus(lin.chart.pull_form(T))
        return CurvatureModel("secant", model if model.convex else safe, _Secant(T, point.theta, B, point.projection.Q))


RUANO = Fixed("ruano", ruano)
KAUFMAN = Fixed("kaufman", kaufman)
KAUFMAN_BY_GRAM = Fixed("kaufman", kaufman_by_gram)
GOLUB_PEREYRA = Fixed("golub-pereyra", golub_pereyra, mixed=True)
NEWTON = Fixed("newton", lambda lin: kaufman(lin).plus(newton_term(lin)), mixed=True)
STEEPEST = Fixed("steepest", steepest)
