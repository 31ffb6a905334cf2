"""The covariance of θ and c in the full, unprojected problem, kept in blocks.

With V = Kaufman's matrix and, for output f, G_f = Φ⁺B_f:

    cov(θ) = V⁻¹      cov(c_f, θ) = −G_f V⁻¹      cov(c_f, c_g) = δ_fg (ΦᵀΦ)⁻¹ + G_f V⁻¹ G_gᵀ

all times the variance of the noise. Memory is linear in the number of outputs until `matrix` is called.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._core import Array
from .._core.linalg import column_norms, norm, safe_divisor
from . import huber
from .linearization import Linearization, stacked
from .objective import Point, has_weight
from .projection import Projection
from .statistics import InverseGram, covariance, noise_variance


class Uncertainty:
    """A parameter whose bounds are equal is no parameter. Other constraints are left out of account."""

    def __init__(self, point: Point, *, absolute: bool = False) -> None:
        objective, limits = point.objective, point.objective.limits
        plain = objective.weighted(point.theta, point.coef, point.expansion, objective.weights)
        assert plain is not None, "the point has been evaluated before"
        # A component whose coefficients are mere rounding is absent, and determines nothing of its θ.
        present = np.abs(objective.free(plain.coef)) * column_norms(plain.basis) > 1e-13 * objective.size
        plain = replace(plain, coef=objective.whole(objective.free(plain.coef) * present))
        lin = Linearization(plain, None, mixed=False)
        moving = True if limits.theta is None else limits.theta.lower < limits.theta.upper
        varying = np.full(plain.basis.shape[-1], True if limits.coef is None else limits.coef.lower < limits.coef.upper)
        basis, B, norms = plain.basis * varying, lin.padded(lin.jacobian) * moving, lin.norms * moving

        projection = Projection(basis)
        Q, self.inverse = projection.Q, projection.inverse
        Z = Q.mT @ B
        penalty = np.zeros((0, len(norms))) if objective.decay is None else np.diag(objective.decay * moving)
        reduced = InverseGram.of(np.vstack([stacked(B - Q @ Z), penalty]), objective.adapter.tolerance, norms)
        self.root, self.G = reduced.root, self.inverse @ Z
        self.coef_root = -self.G @ self.root

        # A coefficient is undetermined if Φ has lost rank through it, or if it makes up for a free θ.
        sizes = column_norms(basis)
        resolved = np.einsum("...ij,...ji->...i", self.inverse, Q.mT @ basis)
        drift = self.G @ (np.eye(len(norms)) - self.root @ reduced.R) / safe_divisor(norms)
        drifts = np.abs(drift * sizes[..., None])[..., reduced.undetermined].max(axis=-1, initial=0) > 1e-5
        self.lost_theta = reduced.undetermined & moving
        self.lost_coef = ((resolved < 1 - 1e-4) | drifts) & varying

        counted = has_weight(objective.weights, lin.pulled.shape)
        self.freedom = float(counted.sum() - reduced.rank - round(np.broadcast_to(resolved, drifts.shape).sum()))
        # A penalty settles part of each parameter, which the data then need not pay for.
        if objective.decay is not None:
            self.freedom += norm(objective.decay[:, None] * self.root) ** 2
        if objective.ridge is not None:
            own = np.broadcast_to(self.inverse, (len(B), *self.inverse.shape[-2:]))
            self.freedom += norm(objective.ridge[:, None] * np.concatenate([own, self.coef_root], axis=2)) ** 2
        spread = norm(huber.influence(lin.pulled[counted], objective.threshold))
        self.variance = 1.0 if absolute else noise_variance(spread**2 / 2, self.freedom)
        self.absolute = absolute

        # The norms of the scaled Jacobian and of its inverse, each from those of its two blocks.
        forward = np.hypot(_norm2(basis / safe_divisor(sizes)[..., None, :]), _norm2(stacked(B) / safe_divisor(norms)))
        shared = np.vstack([self.root * norms[:, None], stacked(self.coef_root * sizes[..., None])])
        backward = np.hypot(_norm2(shared), _norm2(self.inverse * sizes[..., None]))
        if forward * backward > 1e13:  # each block has full rank, but together they are singular
            self.lost_theta |= np.linalg.norm(shared[: len(norms)], axis=1) > 1e6
            self.lost_coef |= np.linalg.norm(shared[len(norms) :], axis=1).reshape(drifts.shape) > 1e6
        self.condition = np.inf if self.lost_theta.any() or self.lost_coef.any() else float(forward * backward)

    def _deviation(self, unit: Array, lost: Array | bool) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(lost, np.inf, np.where(unit > 0, np.sqrt(unit * self.variance), 0.0))

    @property
    def theta_stderr(self) -> Array:
        return self._deviation(np.sum(self.root**2, axis=-1), self.lost_theta)

    @property
    def coef_stderr(self) -> Array:
        """Shape (F, p)."""
        unit = np.sum(self.inverse**2, axis=-1) + np.sum(self.coef_root**2, axis=-1)
        return self._deviation(unit, self.lost_coef)

    def matrix(self) -> Array:
        """The covariance of θ followed by each output's coefficients."""
        shared, q = np.vstack([self.root, stacked(self.coef_root)]), len(self.root)
        unit, (outputs, p) = shared @ shared.T, self.lost_coef.shape
        unit[q:, q:] += block_diag(*np.broadcast_to(self.inverse @ self.inverse.mT, (outputs, p, p)))
        return covariance(unit, np.append(self.lost_theta, self.lost_coef), self.variance)

    def of_model(self, basis: Array, B: Array) -> Array:
        """The standard error, shape (F, l), of the model where it has this Φ and these Jacobians."""
        shared = B @ self.root + basis @ self.coef_root
        return self._deviation(np.sum(shared**2, axis=-1) + np.sum((basis @ self.inverse) ** 2, axis=-1), False)


def _norm2(M: Array) -> float:
    """The largest spectral norm in a stack."""
    return float(np.linalg.eigvalsh(M.mT @ M).max(initial=0)) ** 0.5
