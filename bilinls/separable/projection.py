"""Variable projection: the one factorisation of Φ that serves coefficients, residual and Jacobian."""

from .._core import Array
from .._core.lazy import cached_property
from .._core.linalg import gram_inverse, orthonormalize


def matvec(M: Array, v: Array) -> Array:
    """M v for each output's row of `v`, with one matrix for all of them or one each."""
    return v @ M.T if M.ndim == 2 else (M @ v[:, :, None])[:, :, 0]


class Projection:
    """Φ⁺ = inverse Qᵀ, where Q = Φ inverse spans the range of Φ. With full rank, `inverse` is R⁻¹.

    Where Φ is well-conditioned, Q is formed only if it is asked for.
    """

    def __init__(self, basis: Array, by_gram: bool | None = None) -> None:
        self.basis, inverse = basis, gram_inverse(basis, by_gram)
        self._implicit = inverse is not None
        if inverse is None:
            self.Q, inverse = orthonormalize(basis, by_gram=False)
        self.inverse = inverse

    @cached_property
    def Q(self) -> Array:
        return self.basis @ self.inverse

    def coordinates(self, M: Array) -> Array:
        """QᵀM."""
        return self.inverse.T @ (self.basis.T @ M) if self._implicit else self.Q.mT @ M

    def of_rows(self, v: Array) -> Array:
        """Qᵀv for each output's row of `v`."""
        return v @ self.basis @ self.inverse if self._implicit else matvec(self.Q.mT, v)

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """The least-squares coefficients, and the residual Φc − y."""
        coef = matvec(self.inverse, self.of_rows(targets))
        residual = matvec(self.basis, coef)
        residual -= targets
        # One refinement leaves the residual orthogonal to Φ at its own scale, not just at that of y.
        left = self.of_rows(residual)
        correction = matvec(self.inverse, left)
        residual -= matvec(self.basis, correction) if self._implicit else matvec(self.Q, left)
        return coef - correction, residual
