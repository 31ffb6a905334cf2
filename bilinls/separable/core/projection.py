"""Variable projection: the one factorisation of Φ that serves coefficients, residual and Jacobian."""

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import gram_inverse, orthonormalize
from ..._core.products import inner_products


def matvec(M: Array, v: Array) -> Array:
    """M v for each output's row of `v`, with one matrix for all of them or one each."""
    return v @ M.T if M.ndim == 2 else (M @ v[:, :, None])[:, :, 0]


class Projection:
    """Φ⁺ = inverse Qᵀ, where Q = Φ inverse spans the range of Φ. With full rank, `inverse` is R⁻¹.

    Where Φ is well-conditioned, Q is formed only if it is asked for.

    Parameters
    ----------
    basis : ndarray, shape (l, p) or (F, l, p)
        Φ.
    by_gram : bool or None
        Factor Φ by Cholesky where that is safe, or by QR; None chooses by its size.
    """

    def __init__(self, basis: Array, by_gram: bool | None = None) -> None:
        self.basis = basis
        inverse = gram_inverse(basis, by_gram)
        self._Q_is_implicit = inverse is not None
        if inverse is None:
            self.Q, inverse = orthonormalize(basis, by_gram=False)
        self.inverse = inverse

    @cached_property
    def Q(self) -> Array:
        return self.basis @ self.inverse

    def coordinates(self, M: Array) -> Array:
        """QᵀM."""
        if self._Q_is_implicit:
            return self.inverse.T @ inner_products(self.basis, M)
        return self.Q.mT @ M

    def row_coordinates(self, v: Array) -> Array:
        """Qᵀv for each output's row of `v`."""
        if self._Q_is_implicit:
            return v @ self.basis @ self.inverse
        return matvec(self.Q.mT, v)

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """The least-squares coefficients, and the residual Φc − y."""
        coef = matvec(self.inverse, self.row_coordinates(targets))
        residual = matvec(self.basis, coef)
        residual -= targets
        # One refinement leaves the residual orthogonal to Φ at its own scale, not just at that of y.
        in_range = self.row_coordinates(residual)
        correction = matvec(self.inverse, in_range)
        if self._Q_is_implicit:
            residual -= matvec(self.basis, correction)
        else:
            residual -= matvec(self.Q, in_range)
        return coef - correction, residual

    def remainder(self, signals: Array) -> Array:
        """What a regression on Φ leaves of one signal, or of each column: y − Φc."""
        _, residual = self.solve(np.atleast_2d(signals.T))
        return -residual.T.reshape(signals.shape)
