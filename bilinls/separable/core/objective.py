"""The cost of a separable model at a point.

    ½‖w(Φ(θ)c + g(θ) − y)‖² + ½‖ridge·c‖² + ½‖decay·θ‖²

The ridge term is p more rows of Φ and of the residual, so the projection needs no special case for it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import norm
from ...optimize.constrained import bounded_least_squares
from ..losses import huber
from .adapter import Adapter, Expansion
from .limits import NO_LIMITS, Box, Limits
from .projection import Projection, matvec

# Condensing the outputs costs a QR factorisation, so it is done only where it cuts their number by over this factor.
_MIN_CONDENSATION = 2
# The least Huber threshold, as a share of the data's norm. An exact fit would otherwise take rounding for outliers.
_MIN_THRESHOLD = 1e-9
# Reweighting ends once no factor changes by more than this, which is under the default tolerance of a fit.
_REWEIGHTING_TOLERANCE = 1e-11
# Reweighting converges only linearly, so it is allowed many rounds.
_MAX_REWEIGHTINGS = 300


def has_weight(weights: Array | None, shape: tuple[int, ...]) -> Array:
    """Which entries of an array like the targets have a weight that is not zero."""
    return np.broadcast_to(True if weights is None else weights > 0, shape)


@dataclass(frozen=True, eq=False)
class Point:
    """An evaluated (θ, c).

    Attributes
    ----------
    objective : Objective
    theta : ndarray, shape (q,)
    coef : ndarray, shape (F, columns)
        One for each of the model's columns, the pinned one too.
    expansion : Expansion
    basis : ndarray, shape (rows, p) or (F, rows, p)
        The free columns of Φ, weighted, with the ridge's rows below.
    weights : ndarray, shape (l,) or (F, l), or None
        The objective's weights, times Huber's factors if that is the loss.
    residual : ndarray, shape (F, rows)
        Weighted, with the ridge's rows.
    cost : float
    known_projection : Projection or None
        The one that c was solved with, if it was.
    """

    objective: "Objective"
    theta: Array
    coef: Array
    expansion: Expansion
    basis: Array
    weights: Array | None
    residual: Array
    cost: float
    known_projection: Projection | None

    @cached_property
    def projection(self) -> Projection:
        return self.known_projection or Projection(self.basis, self.objective.by_gram)

    @property
    def condensed(self) -> "Point":
        """The same point with at most p outputs, as far as the Jacobian and the gradient can tell."""
        outputs, columns = self.coef.shape
        if outputs <= _MIN_CONDENSATION * columns:
            return self
        outputs_share_basis = self.projection.inverse.ndim == 2
        return self._rotated if outputs_share_basis else self

    @cached_property
    def _rotated(self) -> "Point":
        """The point with its outputs rotated among themselves, which is possible where they share Φ.

        The rotation leaves only p outputs with coefficients that are not zero. The others do not move with θ.
        """
        U, coef = np.linalg.qr(self.coef)
        objective = replace(self.objective, targets=U.T @ self.objective.targets)
        residual = U.T @ self.residual
        return replace(self, objective=objective, coef=coef, residual=residual, known_projection=self.projection)


@dataclass(frozen=True, eq=False)
class Objective:
    """A model with its data.

    Attributes
    ----------
    adapter : Adapter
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
        """The norm of the weighted data."""
        return norm(self.weigh(self.targets))

    def weigh(self, values: Array) -> Array:
        """An array like `targets`, times the weights."""
        return values if self.weights is None else values * self.weights

    def free(self, M: Array) -> Array:
        """`M` without the pinned entry of its last axis."""
        pinned = self.adapter.pinned
        if pinned is None:
            return M
        return M[..., :-1] if pinned == -1 else np.delete(M, pinned, axis=-1)

    def whole(self, free: Array, value: float = 1.0) -> Array:
        """The coefficients with the pinned one's `value` in its place."""
        pinned = self.adapter.pinned
        if pinned is None:
            return free
        place = pinned % (free.shape[-1] + 1)
        return np.concatenate([free[..., :place], np.full((*free.shape[:-1], 1), value), free[..., place:]], axis=-1)

    def evaluate(self, theta: Array, coef: Array | None = None) -> Point | None:
        """The point (θ, c), with the best c if none is given. None if the model has no value there."""
        if not math.isfinite(norm(theta)):
            return None
        expansion = self.adapter.expand(theta, coef)
        if expansion is None or not math.isfinite(norm(expansion.basis)):
            return None
        if self.threshold is None:
            return self.weighted(theta, coef, expansion, self.weights)
        return self._under_huber_loss(theta, coef, expansion, self.threshold)

    def data_residual(self, point: Point) -> Array:
        """The data's residual, weighted by `weights` alone."""
        return self.weigh(matvec(point.expansion.basis, point.coef) - self.targets)

    def counted(self, values: Array) -> Array:
        """The entries of an array like `targets` whose weight is not zero."""
        return values.ravel() if self.weights is None else values[has_weight(self.weights, values.shape)]

    def threshold_at(self, point: Point) -> float:
        """Huber's threshold for the residual at `point`."""
        residual = self.counted(self.data_residual(point))
        threshold = huber.threshold_for(residual, self.counted(self.targets))
        return max(threshold, _MIN_THRESHOLD * self.size)

    def weighted(self, theta: Array, coef: Array | None, expansion: Expansion, weights: Array | None) -> Point | None:
        """The point under squared loss with these weights, and with the best c if none is given."""
        basis, targets = self._linear_system(expansion.basis, weights)
        if coef is None:
            free_coef, residual, projection = self._solve(basis, targets)
            coef = self.whole(free_coef)
        else:
            residual = matvec(basis, self.free(coef)) - targets
            projection = None
        cost = 0.5 * float(np.vdot(residual, residual))
        if self.decay is not None:
            cost += 0.5 * norm(self.decay * theta) ** 2
        if not math.isfinite(cost + norm(coef)):
            return None
        return Point(self, theta, coef, expansion, basis, weights, residual, cost, projection)

    def _under_huber_loss(
        self, theta: Array, coef: Array | None, expansion: Expansion, threshold: float
    ) -> Point | None:
        """The point under Huber's loss. Unless c is given, it is found by iteratively reweighted least squares."""
        point = self.weighted(theta, coef, expansion, self.weights)
        if point is None:
            return None
        factors = np.ones(1)
        for _ in range(_MAX_REWEIGHTINGS):
            residual = self.data_residual(point)
            last_factors = factors
            # One output's weights are kept as a vector, so that Φ stays one matrix and not a stack.
            factors = huber.factors(residual[0] if len(residual) == 1 else residual, threshold)
            weights = self.weigh(factors)
            if coef is not None or np.abs(factors - last_factors).max() < _REWEIGHTING_TOLERANCE:
                break
            point = self.weighted(theta, None, expansion, weights)
            if point is None:
                return None

        reweighted = self.weighted(theta, point.coef, expansion, weights)
        if reweighted is None:
            return None
        cost = reweighted.cost + huber.surplus(residual, threshold)
        return replace(reweighted, cost=cost, known_projection=point.known_projection)

    def _solve(self, basis: Array, targets: Array) -> tuple[Array, Array, Projection]:
        """The best free coefficients within their bounds, the residual, and the projection that goes with them."""
        projection = Projection(basis, self.by_gram)
        coef, residual = projection.solve(targets)
        box = self.limits.coef
        if box is None or box.contains(coef).all():
            return coef, residual, projection

        _solve_again_within(box, coef, projection, targets)
        # Only the coefficients that are off their bounds follow θ, so only their columns are projected out.
        off_bounds = ~box.touches(coef)
        unbound_basis = basis * off_bounds[:, None, :]
        if len(coef) == 1:
            unbound_basis = unbound_basis[0]
        return coef, matvec(basis, coef) - targets, Projection(unbound_basis)

    def _linear_system(self, basis: Array, weights: Array | None) -> tuple[Array, Array]:
        """The matrix and targets of the linear least-squares problem in the free coefficients."""
        targets = self.targets
        if self.adapter.pinned is not None:
            targets = targets - basis[..., self.adapter.pinned]
            basis = self.free(basis)
        if weights is not None:
            basis = basis * weights[..., None]
            targets = targets * weights
        if self.ridge is not None:
            p = len(self.ridge)
            ridge_rows = np.broadcast_to(np.diag(self.ridge), (*basis.shape[:-2], p, p))
            basis = np.concatenate([basis, ridge_rows], axis=-2)
            targets = np.hstack([targets, np.zeros((len(targets), p))])
        return basis, targets


def _solve_again_within(box: Box, coef: Array, projection: Projection, targets: Array) -> None:
    """Overwrite each output's row of `coef` that leaves `box` with the bounded solution, found from R and Qᵀy."""
    Q = projection.Q
    outputs, p = coef.shape
    R = np.broadcast_to(Q.mT @ projection.basis, (outputs, Q.shape[-1], p))
    reduced_targets = matvec(Q.mT, targets)
    for f in np.flatnonzero(~box.contains(coef).all(axis=1)):
        coef[f] = bounded_least_squares(R[f], reduced_targets[f], box.lower, box.upper)
