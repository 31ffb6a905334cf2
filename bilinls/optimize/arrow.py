"""A least-squares model whose matrix is a block arrow: one block for each output, and a shared border.

    q(s, t) = ½ Σ_f ‖R_f t_f + Z_f s + a_f‖² + schur(s) + constant

s is the shared step, t_f the step of output f, and R_f may be one matrix for all outputs. Eliminating
the t_f leaves `schur`, as in Mizutani and Demmel, "On improving trust-region variable projection
algorithms for separable nonlinear least squares learning". Time and memory are linear in the outputs.
"""

import numpy as np
from propcache import cached_property
from scipy.linalg import block_diag

from .._core import Array, memory
from .._core.linalg import norm, thin_svd
from .quadratic import Factored, Quadratic


class Arrow(Quadratic):
    """A step is s, of length q, followed by the t_f of the F outputs, each of length p.

    Parameters
    ----------
    R : ndarray, shape (k, p) or (F, k, p)
    inverse : ndarray, shape (p, k) or (F, p, k)
        The pseudo-inverse of R.
    Z : ndarray, shape (F, k, q)
    a : ndarray, shape (F, k)
    schur : Factored
    """

    def __init__(self, R: Array, inverse: Array, Z: Array, a: Array, schur: Factored) -> None:
        self.R = R
        self.inverse = inverse
        self.Z = Z
        self.a = a[:, :, None]
        self.schur = schur
        gradient_s = schur.gradient + (Z.mT @ self.a).sum(axis=0)[:, 0]
        gradient_t = R.mT @ self.a
        self.gradient = np.concatenate([gradient_s, gradient_t.ravel()])
        self.predicted_reduction = schur.predicted_reduction + 0.5 * norm(a) ** 2

    def curvature(self, p: Array) -> float:
        outputs, _, shared = self.Z.shape
        s = p[:shared]
        t = p[shared:].reshape(outputs, self.R.shape[-1], 1)
        return self.schur.curvature(s) + norm(self.R @ t + self.Z @ s[:, None]) ** 2

    def damped(self, damping: float) -> Array:
        if damping == 0:
            s = self.schur.newton
            t = -(self.inverse @ (self.Z @ s[:, None] + self.a))
            return np.concatenate([s, t.ravel()])

        sigma, V, Z, a = self._rotated
        # A damped t_f cannot cancel the whole of Z_f s + a_f. The share that remains joins the problem in s.
        remaining = np.sqrt(damping / (sigma**2 + damping))
        matrix = np.vstack([self.schur.R, (remaining * Z).reshape(a.size, -1)])
        vector = np.concatenate([self.schur.z, (remaining * a).ravel()])
        s = Factored.of(matrix, vector).damped(damping)
        t = -(V @ (sigma / (sigma**2 + damping) * (Z @ s[:, None] + a)))
        return np.concatenate([s, t.ravel()])

    def assembled(self) -> tuple[Array, Array]:
        """One matrix and vector with q(p) = ½‖matrix p + vector‖² + constant."""
        numbers = 4 * len(self.gradient) ** 2
        memory.require(numbers, "a constrained step in all coefficients", "use method='auto', and no ball")
        blocks = np.broadcast_to(self.R, (len(self.Z), *self.R.shape[-2:]))
        diagonal = block_diag(*blocks)
        border = self.Z.reshape(self.a.size, -1)
        zeros = np.zeros((len(self.schur.R), diagonal.shape[1]))
        matrix = np.block([[border, diagonal], [self.schur.R, zeros]])
        return matrix, np.concatenate([self.a.ravel(), self.schur.z])

    @cached_property
    def _rotated(self) -> tuple[Array, Array, Array, Array]:
        """σ, V, UᵀZ and Uᵀa, for R = U diag(σ) Vᵀ."""
        U, sigma, Vt = thin_svd(self.R)
        return sigma[..., None], Vt.mT, U.mT @ self.Z, U.mT @ self.a
