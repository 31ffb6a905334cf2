"""A least-squares model whose matrix is a block arrow: one block for each output, and a shared border.

    q(s, t) = ½ Σ_f ‖R_f t_f + Z_f s + a_f‖² + schur(s) + constant

s is the shared step, t_f the step of output f, and R_f may be one matrix for all outputs. Eliminating
the t_f leaves `schur`, as in Mizutani and Demmel, "On improving trust-region variable projection
algorithms for separable nonlinear least squares learning". Time and memory are linear in the outputs.
"""

import numpy as np
from scipy.linalg import block_diag

from .._core import Array, memory
from .._core.lazy import cached_property
from .._core.linalg import norm, thin_svd
from .quadratic import Factored, Quadratic


class Arrow(Quadratic):
    """Steps are s followed by every t_f. `inverse` is R's pseudo-inverse."""

    def __init__(self, R: Array, inverse: Array, Z: Array, a: Array, schur: Factored) -> None:
        self.R, self.inverse, self.Z, self.a, self.schur = R, inverse, Z, a[:, :, None], schur
        shared = schur.gradient + (Z.mT @ self.a).sum(axis=0)[:, 0]
        self.gradient = np.concatenate([shared, (R.mT @ self.a).ravel()])
        self.predicted_reduction = schur.predicted_reduction + 0.5 * norm(a) ** 2

    def curvature(self, p: Array) -> float:
        s, t = p[: self.Z.shape[2]], p[self.Z.shape[2] :].reshape(len(self.Z), self.R.shape[-1], 1)
        return self.schur.curvature(s) + norm(self.R @ t + self.Z @ s[:, None]) ** 2

    def damped(self, damping: float) -> Array:
        if damping == 0:
            s = self.schur.newton
            return np.concatenate([s, -(self.inverse @ (self.Z @ s[:, None] + self.a)).ravel()])
        sigma, V, Z, a = self._rotated
        # Damped, each t_f can no longer absorb its whole block; this share of it stays with s.
        left = np.sqrt(damping / (sigma**2 + damping))
        rows = np.vstack([self.schur.R, (left * Z).reshape(a.size, -1)])
        s = Factored.of(rows, np.concatenate([self.schur.z, (left * a).ravel()])).damped(damping)
        return np.concatenate([s, -(V @ (sigma / (sigma**2 + damping) * (Z @ s[:, None] + a))).ravel()])

    @cached_property
    def _rotated(self) -> tuple[Array, Array, Array, Array]:
        U, sigma, Vt = thin_svd(self.R)
        return sigma[..., None], Vt.mT, U.mT @ self.Z, U.mT @ self.a

    def assembled(self) -> tuple[Array, Array]:
        """One matrix and vector with q(p) = ½‖matrix p + vector‖² + constant."""
        memory.require(
            4 * len(self.gradient) ** 2, "a constrained step in all coefficients", "use method='auto', and no ball"
        )
        blocks = block_diag(*np.broadcast_to(self.R, (len(self.Z), *self.R.shape[-2:])))
        border = np.zeros((len(self.schur.R), blocks.shape[1]))
        matrix = np.block([[self.Z.reshape(self.a.size, -1), blocks], [self.schur.R, border]])
        return matrix, np.concatenate([self.a.ravel(), self.schur.z])
