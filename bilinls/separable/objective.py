"""The cost of a separable model at a point.

    ½‖w(Φ(θ)c + g(θ) − y)‖² + ½‖ridge·c‖² + ½‖decay·θ‖²

The ridge term is p more rows of Φ and of the residual, so the projection deals with it unawares.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Array
from .._core.lazy import cached_property
from .._core.linalg import norm
from ..optimize.constrained import in_box
from . import huber
from .adapter import Adapter, Expansion
from .limits import NO_LIMITS, Limits
from .projection import Projection, matvec


def has_weight(weights: Array | None, shape: tuple[int, ...]) -> Array:
    """Which entries of an array like the targets have a weight that is not zero."""
    return np.broadcast_to(True if weights is None else weights > 0, shape)


@dataclass(frozen=True, eq=False)
class Point:
    """An evaluated (θ, c). `basis` and `residual` are weighted, and include the ridge rows.

    `coef` has a column for each of the model's, the pinned one too; `basis` has only the free ones.
    """

    objective: "Objective"
    theta: Array
    coef: Array
    expansion: Expansion
    basis: Array
    weights: Array | None
    residual: Array
    cost: float
    factored: Projection | None

    @cached_property
    def projection(self) -> Projection:
        return self.factored or Projection(self.basis, self.objective.by_gram)

    @property
    def condensed(self) -> "Point":
        """The same point with at most p outputs, as far as the Jacobian and the gradient can tell."""
        few = len(self.coef) <= 2 * self.coef.shape[1]
        return self if few or self.projection.inverse.ndim == 3 else self._rotated

    @cached_property
    def _rotated(self) -> "Point":
        """Outputs that share Φ may be rotated among themselves, and a rotation leaves only p of them with
        coefficients that are not zero. The others do not move with θ."""
        U, coef = np.linalg.qr(self.coef)
        objective = replace(self.objective, targets=U.T @ self.objective.targets)
        return replace(self, objective=objective, coef=coef, residual=U.T @ self.residual, factored=self.projection)


@dataclass(frozen=True, eq=False)
class Objective:
    """A model with its data.

    Attributes
    ----------
    targets : ndarray, shape (F, l)
    weights : ndarray, shape (l,) or (F, l), or None
        They multiply residuals.
    ridge, decay : ndarray, shapes (p,) and (q,), or None
        Square roots of the penalties on the free coefficients and on θ.
    limits : Limits
    threshold : float or None
        Where Huber's loss turns linear, if that is the loss.
    by_gram : bool or None
        Factor Φ by Cholesky, or by QR; None chooses.
    """

    adapter: Adapter
    targets: Array
    weights: Array | None = None
    ridge: Array | None = None
    decay: Array | None = None
    limits: Limits = NO_LIMITS
    threshold: float | None = None
    by_gram: bool | None = None

    @cached_property
    def size(self) -> float:
        return norm(self.targets if self.weights is None else self.targets * self.weights)

    def free(self, M: Array) -> Array:
        """`M` without the pinned entry of its last axis."""
        return M if self.adapter.pinned is None else np.delete(M, self.adapter.pinned, axis=-1)

    def whole(self, free: Array, value: float = 1.0) -> Array:
        """The coefficients with the pinned one's `value` in its place."""
        pinned = self.adapter.pinned
        return free if pinned is None else np.insert(free, pinned % (free.shape[-1] + 1), value, axis=-1)

    def evaluate(self, theta: Array, coef: Array | None = None) -> Point | None:
        """The point (θ, c), with the best c if none is given. None if the model has no value there."""
        expansion = self.adapter.expand(theta, coef) if math.isfinite(norm(theta)) else None
        if expansion is None or not math.isfinite(norm(expansion.basis)):
            return None
        if self.threshold is None:
            return self.weighted(theta, coef, expansion, self.weights)
        return self._robust(theta, coef, expansion, self.threshold)

    def data_residual(self, point: Point) -> Array:
        """The data's residual, weighted by `weights` alone."""
        residual = matvec(point.expansion.basis, point.coef) - self.targets
        return residual if self.weights is None else residual * self.weights

    def counted(self, values: Array) -> Array:
        """The entries of an array like `targets` whose weight is not zero."""
        return values.ravel() if self.weights is None else values[has_weight(self.weights, values.shape)]

    def threshold_at(self, point: Point) -> float:
        """Huber's threshold for the residual at `point`."""
        return max(
            huber.threshold_for(self.counted(self.data_residual(point)), self.counted(self.targets)), 1e-9 * self.size
        )

    def _robust(self, theta: Array, coef: Array | None, expansion: Expansion, threshold: float) -> Point | None:
        """Reweight and solve for c until the weights settle."""
        point, factors = self.weighted(theta, coef, expansion, self.weights), np.ones(1)
        for _ in range(300):
            if point is None:
                return None
            misfit, last = self.data_residual(point), factors
            factors = huber.factors(misfit[0] if len(misfit) == 1 else misfit, threshold)
            weights = factors if self.weights is None else factors * self.weights
            if coef is not None or np.abs(factors - last).max() < 1e-11:
                break
            point = self.weighted(theta, None, expansion, weights)
        final = None if point is None else self.weighted(theta, point.coef, expansion, weights)
        if point is None or final is None:
            return None
        cost = final.cost + huber.surplus(misfit, threshold)
        return replace(final, cost=cost, factored=point.factored)

    def weighted(self, theta: Array, coef: Any, expansion: Expansion, weights: Array | None) -> Point | None:
        """The point under squared loss with these weights."""
        basis, targets = self._system(expansion.basis, weights)
        if coef is None:
            free, residual, projection = self._solve(basis, targets)
            coef = self.whole(free)
        else:
            residual, projection = matvec(basis, self.free(coef)) - targets, None
        cost = 0.5 * float(np.vdot(residual, residual))
        if self.decay is not None:
            cost += 0.5 * norm(self.decay * theta) ** 2
        if not math.isfinite(cost + norm(coef)):
            return None
        return Point(self, theta, coef, expansion, basis, weights, residual, cost, projection)

    def _solve(self, basis: Array, targets: Array) -> tuple[Array, Array, Projection]:
        projection = Projection(basis, self.by_gram)
        coef, residual = projection.solve(targets)
        box = self.limits.coef
        if box is None or box.holds(coef).all():
            return coef, residual, projection
        R = np.broadcast_to(projection.Q.mT @ basis, (len(coef), projection.Q.shape[-1], coef.shape[1]))
        reduced = matvec(projection.Q.mT, targets)
        for f in np.flatnonzero(~box.holds(coef).all(axis=1)):
            coef[f] = in_box(R[f], reduced[f], *box)
        # Only the coefficients that are off their bounds follow θ, so only their columns are projected out.
        loose = basis * ~box.touches(coef)[:, None, :]
        return coef, matvec(basis, coef) - targets, Projection(loose[0] if len(coef) == 1 else loose)

    def _system(self, basis: Array, weights: Array | None) -> tuple[Array, Array]:
        """The linear least-squares problem in the free coefficients."""
        targets = self.targets
        if self.adapter.pinned is not None:
            basis, targets = self.free(basis), targets - basis[..., self.adapter.pinned]
        if weights is not None:
            basis, targets = basis * weights[..., None], targets * weights
        if self.ridge is not None:
            p = len(self.ridge)
            rows = np.broadcast_to(np.diag(self.ridge), (*basis.shape[:-2], p, p))
            basis = np.concatenate([basis, rows], axis=-2)
            targets = np.hstack([targets, np.zeros((len(targets), p))])
        return basis, targets
