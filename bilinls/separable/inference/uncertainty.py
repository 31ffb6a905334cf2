"""The covariance of θ and c in the full, unprojected problem, kept in blocks.

With V = Kaufman's matrix and, for output f, G_f = Φ⁺B_f:

    cov(θ) = V⁻¹      cov(c_f, θ) = −G_f V⁻¹      cov(c_f, c_g) = δ_fg (ΦᵀΦ)⁻¹ + G_f V⁻¹ G_gᵀ

all times the variance of the noise. Memory is linear in the number of outputs until `matrix` is called.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._core import Array
from ..._core.linalg import column_norms, covariance_root, gram_inverse, norm, safe_divisor
from ..core.complex import ComplexAdapter
from ..core.linearization import Linearization, stacked
from ..core.objective import Objective, Point, has_weight
from ..core.projection import Projection
from ..losses import huber
from .sandwich import Sandwich, suited_sandwich, variance_sums
from .serial import left_out, serial_scores
from .statistics import InverseGram, covariance, noise_variance

# From this condition number of the scaled Jacobian on, JᵀJ is singular to working precision.
ILL_CONDITIONED = 1e8
# From this one on, so nearly is the Jacobian itself.
_SINGULAR = 1e13
# The parameters to blame for that have a row longer than this in the scaled Jacobian's inverse.
_SINGULAR_ROW = 1e6
# A term under this share of the data's norm is rounding error.
_NEGLIGIBLE_TERM = 1e-13
# The diagonal of Φ⁺Φ is 1 for a coefficient in no null vector of Φ. This much less is allowed for rounding.
_RESOLUTION_TOLERANCE = 1e-4
# A scaled coefficient that moves by over this for a unit of an undetermined θ is undetermined too. Less is rounding.
_COMPENSATION_TOLERANCE = 1e-5


class _Jacobian(NamedTuple):
    """The weighted Jacobian [B, Φ] and its column norms, with zeros for the parameters that equal bounds fix."""

    B: Array
    basis: Array
    theta_norms: Array
    coef_norms: Array
    theta_varies: Array
    coef_varies: Array

    @classmethod
    def of(cls, lin: Linearization) -> "_Jacobian":
        limits = lin.objective.limits
        theta_varies = np.ones(len(lin.norms), bool) if limits.theta is None else limits.theta.varies
        coef_varies = np.ones(lin.point.basis.shape[-1], bool) if limits.coef is None else limits.coef.varies
        B = lin.padded(lin.jacobian) * theta_varies
        basis = lin.point.basis * coef_varies
        return cls(B, basis, lin.norms * theta_varies, column_norms(basis), theta_varies, coef_varies)


class _Output(NamedTuple):
    """One output's samples that count, with an axis for the rows of a sample.

    Attributes
    ----------
    directions
        The Jacobian times the roots: the shared columns, and then its own. Over all outputs they are orthonormal.
    residual
        Weighted, and in units of the noise's deviation.
    """

    directions: Array
    residual: Array

    @property
    def left_out(self) -> Array:
        """A few samples often decide a curve's parameter, and the fit leaves those little of their noise."""
        return left_out(self.residual, np.sum(self.directions**2, axis=2))

    @property
    def studentised(self) -> Array:
        """The residual with the same variance in every sample, if the noise has."""
        return np.sign(self.residual) * np.sqrt(self.residual * self.left_out)

    def middle(self, *, serial: bool) -> Array:
        """The covariance of its scores in those directions."""
        Q, r = self
        scores = serial_scores(Q, r) if serial and r.any() else np.einsum("ijk,ij->ik", Q, self.left_out)
        return scores.T @ scores


class Uncertainty:
    """The covariance at `point`. With `absolute`, the weighted residuals are known to have unit variance.

    `sandwich` is as in that module, and None chooses one. The roots then include its effect.

    A parameter whose bounds are equal counts as a constant. Other constraints are left out of account.

    Attributes
    ----------
    theta_root : ndarray, shape (q, k)
        V⁻¹ = theta_root theta_rootᵀ, where k is the rank of V.
    coef_root : ndarray, shape (F, p, k)
        −G theta_root.
    basis_root : ndarray, shape (p, p) or (F, p, p)
        (ΦᵀΦ)⁻¹ = basis_root basis_rootᵀ.
    undetermined_theta, undetermined_coef : ndarray of bool, shapes (q,) and (F, p)
    freedom : float
        The residual's degrees of freedom.
    variance : float
        That of the noise.
    sandwich : bool or "serial"
        The one that was used.
    condition : float
        That of the Jacobian with unit columns, within a factor of 2; infinite if a parameter is undetermined.
    """

    def __init__(self, point: Point, *, absolute: bool = False, sandwich: Sandwich | None = False) -> None:
        objective = point.objective
        lin = Linearization(_under_squared_loss(point), None, mixed=False)
        J = _Jacobian.of(lin)
        projection = Projection(J.basis)
        Z = projection.Q.mT @ J.B
        G = projection.inverse @ Z
        reduced = _invert_kaufman(objective, J, projection.Q, Z)
        self.theta_root = reduced.root
        self.coef_root = -G @ reduced.root
        self.basis_root = projection.inverse

        # A coefficient is undetermined if Φ has lost rank through it, or if it makes up for an undetermined θ.
        resolution = np.einsum("...ij,...ji->...i", projection.inverse, projection.Q.mT @ J.basis)  # diag(Φ⁺Φ)
        unresolved = resolution < 1 - _RESOLUTION_TOLERANCE
        self.undetermined_theta = reduced.undetermined & J.theta_varies
        self.undetermined_coef = (unresolved | _compensating_coef(J, G, reduced)) & J.coef_varies
        self.condition = self._estimate_condition(J)

        counted = has_weight(objective.weights, lin.weighted_residual.shape)
        coef_rank = round(np.broadcast_to(resolution, self.undetermined_coef.shape).sum())
        self.freedom = self._degrees_of_freedom(objective, counted.sum() - reduced.rank - coef_rank)
        residual = huber.influence(lin.weighted_residual, objective.threshold) * counted
        self.variance = 1.0 if absolute else noise_variance(norm(residual) ** 2 / 2, self.freedom)

        self.sandwich: Sandwich = False
        if sandwich is not False and _NEGLIGIBLE_TERM * objective.size < norm(residual) and self.freedom > 0:
            outputs = self._outputs(J, residual / self.variance**0.5, counted, objective)
            self.sandwich = sandwich or self._suited_sandwich(outputs, J)
            if self.sandwich:
                self._allow_for_noise(outputs)

    def _output_roots(self) -> Array:
        """`basis_root`, with one for each output."""
        return np.broadcast_to(self.basis_root, (len(self.coef_root), *self.basis_root.shape[-2:]))

    def _outputs(self, J: _Jacobian, residual: Array, counted: Array, objective: Objective) -> list[_Output]:
        rows = residual.shape[1]
        reals = 2 if isinstance(objective.adapter, ComplexAdapter) else 1
        shared = J.B @ self.theta_root + J.basis @ self.coef_root
        of_curve = np.broadcast_to(J.basis @ self.basis_root, (*shared.shape[:2], self.basis_root.shape[-1]))
        directions = np.concatenate([shared, of_curve], axis=2)[:, :rows]
        return [
            _Output(Q[kept].reshape(-1, reals, Q.shape[1]), r[kept].reshape(-1, reals))
            for Q, r, kept in zip(directions, residual, counted, strict=True)
        ]

    def _suited_sandwich(self, outputs: list[_Output], J: _Jacobian) -> Sandwich:
        """Judged by θ and, for one output, by its coefficients too."""
        root = np.pad(self.theta_root * J.theta_norms[:, None], [(0, 0), (0, self.basis_root.shape[-1])])
        if len(outputs) == 1:
            of_coef = np.hstack([self.coef_root[0], self._output_roots()[0]])
            root = np.vstack([root, of_coef * J.coef_norms.reshape(-1, 1)])
        residual = np.concatenate([output.studentised for output in outputs])

        def sums() -> Array:
            return variance_sums(np.concatenate([output.directions for output in outputs]) @ root.T, residual)

        return suited_sandwich(residual, sums, may_be_series=True)

    def _allow_for_noise(self, outputs: list[_Output]) -> None:
        """Change the roots to those of the sandwich, taking the outputs' noises as independent of one another.

        The scores in the shared directions add up over the outputs. Those in an output's own directions are split into
        the part that follows that sum, and the rest.
        """
        k = self.theta_root.shape[1]
        middles = np.array([output.middle(serial=self.sandwich == "serial") for output in outputs])
        shared_root = covariance_root(middles[:, :k, :k].sum(axis=0))
        following = middles[:, k:, :k] @ np.linalg.pinv(shared_root).T
        output_roots = self._output_roots()
        self.theta_root = self.theta_root @ shared_root
        self.coef_root = self.coef_root @ shared_root + output_roots @ following
        self.basis_root = output_roots @ covariance_root(middles[:, k:, k:] - following @ following.mT)

    def _estimate_condition(self, J: _Jacobian) -> float:
        """The norm of the scaled Jacobian times that of its inverse, each from the norms of its two blocks.

        Where each block has full rank but together they are singular, this marks more parameters as undetermined.
        """
        basis_norm = _spectral_norm(J.basis / safe_divisor(J.coef_norms)[..., None, :])
        B_norm = _spectral_norm(stacked(J.B) / safe_divisor(J.theta_norms))
        theta_rows = self.theta_root * J.theta_norms[:, None]
        coef_rows = stacked(self.coef_root * J.coef_norms[..., None])
        shared_norm = _spectral_norm(np.vstack([theta_rows, coef_rows]))
        output_norm = _spectral_norm(self.basis_root * J.coef_norms[..., None])
        condition = np.hypot(basis_norm, B_norm) * np.hypot(shared_norm, output_norm)

        if condition > _SINGULAR:
            coef_row_lengths = np.linalg.norm(coef_rows, axis=1).reshape(self.undetermined_coef.shape)
            self.undetermined_theta |= np.linalg.norm(theta_rows, axis=1) > _SINGULAR_ROW
            self.undetermined_coef |= coef_row_lengths > _SINGULAR_ROW
        if self.undetermined_theta.any() or self.undetermined_coef.any():
            return np.inf
        return float(condition)

    def _degrees_of_freedom(self, objective: Objective, without_penalties: int) -> float:
        """A penalty determines part of each parameter, and that part uses up none of the data's freedom."""
        freedom = float(without_penalties)
        if objective.decay is not None:
            freedom += norm(objective.decay[:, None] * self.theta_root) ** 2
        if objective.ridge is not None:
            whole_root = np.concatenate([self._output_roots(), self.coef_root], axis=2)
            freedom += norm(objective.ridge[:, None] * whole_root) ** 2
        return freedom

    def _stderr(self, unit_variance: Array, undetermined: Array | bool) -> Array:
        """Standard errors, from the variances under noise of unit variance."""
        with np.errstate(invalid="ignore"):  # a fixed parameter has no error, even if the noise's is infinite
            stderr = np.where(unit_variance > 0, np.sqrt(unit_variance * self.variance), 0.0)
        return np.where(undetermined, np.inf, stderr)

    @property
    def theta_stderr(self) -> Array:
        """Shape (q,)."""
        return self._stderr(np.sum(self.theta_root**2, axis=-1), self.undetermined_theta)

    @property
    def coef_stderr(self) -> Array:
        """Shape (F, p)."""
        with np.errstate(over="ignore"):  # the height of a peak that lies far from the data has an infinite error
            unit_variance = np.sum(self.basis_root**2, axis=-1) + np.sum(self.coef_root**2, axis=-1)
        return self._stderr(unit_variance, self.undetermined_coef)

    def model_stderr(self, basis: Array, B: Array) -> Array:
        """The standard error, shape (F, l), of the model where it has this Φ and these Jacobians."""
        shared = B @ self.theta_root + basis @ self.coef_root
        of_curve = basis @ self.basis_root
        return self._stderr(np.sum(shared**2, axis=-1) + np.sum(of_curve**2, axis=-1), undetermined=False)

    def matrix(self) -> Array:
        """The covariance of θ followed by each output's coefficients."""
        q = len(self.theta_root)
        outputs, p = self.undetermined_coef.shape
        shared = np.vstack([self.theta_root, stacked(self.coef_root)])
        output_blocks = np.broadcast_to(self.basis_root @ self.basis_root.mT, (outputs, p, p))
        unit_covariance = shared @ shared.T
        unit_covariance[q:, q:] += block_diag(*output_blocks)
        return covariance(unit_covariance, np.append(self.undetermined_theta, self.undetermined_coef), self.variance)


def is_well_conditioned(point: Point) -> bool:
    """Whether the condition number is under `ILL_CONDITIONED`. A Gram matrix that factors shows that at less cost."""
    if len(point.coef) == 1 and point.objective.threshold is None:
        B, _ = point.expansion.contract(_without_absent_terms(point), None)
        weighted = B[0] if point.weights is None else B[0] * point.weights.reshape(-1, 1)
        basis = point.basis.reshape(point.basis.shape[-2:])[: len(weighted)]
        if gram_inverse(np.hstack([weighted, basis]), by_gram=True) is not None:
            return True
    return Uncertainty(point).condition < ILL_CONDITIONED


def _under_squared_loss(point: Point) -> Point:
    """The point without Huber's weights, and without its absent terms."""
    objective = point.objective
    plain = objective.weighted(point.theta, point.coef, point.expansion, objective.weights)
    assert plain is not None, "the point has been evaluated before"
    return replace(plain, coef=_without_absent_terms(plain))


def _without_absent_terms(point: Point) -> Array:
    """c, with zeros for what is mere rounding. Such a component determines nothing of its θ."""
    objective = point.objective
    free_coef = objective.free(point.coef)
    present = np.abs(free_coef) * column_norms(point.basis) > _NEGLIGIBLE_TERM * objective.size
    return objective.whole(free_coef * present)


def _invert_kaufman(objective: Objective, J: _Jacobian, Q: Array, Z: Array) -> InverseGram:
    """V⁻¹, where V includes the penalty on θ."""
    penalty_rows = np.zeros((0, len(J.theta_norms)))
    if objective.decay is not None:
        penalty_rows = np.diag(objective.decay * J.theta_varies)
    rows = np.vstack([stacked(J.B - Q @ Z), penalty_rows])
    return InverseGram.of(rows, objective.adapter.tolerance, J.theta_norms)


def _compensating_coef(J: _Jacobian, G: Array, reduced: InverseGram) -> Array:
    """Which coefficients, shape (F, p), move as θ moves in the null space of V."""
    onto_null_space = np.eye(len(J.theta_norms)) - reduced.root @ reduced.R
    change = G @ onto_null_space / safe_divisor(J.theta_norms)
    scaled_change = np.abs(change * J.coef_norms[..., None])
    return scaled_change[..., reduced.undetermined].max(axis=-1, initial=0) > _COMPENSATION_TOLERANCE


def _spectral_norm(M: Array) -> float:
    """The spectral norm of a matrix, or the largest in a stack."""
    return float(np.linalg.eigvalsh(M.mT @ M).max(initial=0)) ** 0.5
