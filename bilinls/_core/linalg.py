"""Factorisations that choose between speed and safety by the matrix they are given.

Cholesky on the Gram matrix is several times faster than Householder QR but squares the condition number,
so it is kept only where that is harmless. An SVD takes over where the rank is in doubt. LAPACK is called
through SciPy's thin wrappers because most matrices here are small and the checks would cost more than
the arithmetic.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack, svd

from . import EPS, Array

# A column-scaled matrix has lost rank where its least singular value is under this.
RANK_TOLERANCE = 100 * EPS
# Under this many flops Householder QR is as quick as anything.
_SMALL = 50_000


def norm(v: Array) -> float:
    flat = v.ravel("K")
    return float(flat.dot(flat)) ** 0.5


def column_norms(M: Array) -> Array:
    return np.sqrt(np.vecdot(M.mT, M.mT) if M.size < 1000 else np.einsum("...ij,...ij->...j", M, M))


def safe_divisor(norms: Array) -> Array:
    """`norms` with ones for zeros, safe to divide by."""
    return norms + (norms == 0)


def cholesky(H: Array) -> Array | None:
    """The upper factor, or None if `H` is not positive definite."""
    R, info = lapack.dpotrf(H)
    return R if info == 0 else None


def cholesky_solve(R: Array, b: Array) -> Array:
    return lapack.dpotrs(R, b)[0]


def thin_svd(M: Array) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(M, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices; QR iteration does not
        return svd(M, full_matrices=False, lapack_driver="gesvd")


@lru_cache(maxsize=64)
def _upper(rows: int, columns: int) -> Array:
    return ~np.tri(rows, columns, -1, dtype=bool)


def _householder(M: Array) -> tuple[Array, Array, Array]:
    packed, tau, _, _ = lapack.dgeqrf(M, lwork=32 * M.shape[1])
    return packed, tau, packed[: len(tau)] * _upper(len(tau), M.shape[1])


def r_factor(M: Array) -> Array:
    """The R factor of `M` by Householder reflections, of shape (min(rows, columns), columns)."""
    return _householder(M)[2] if M.size else M[:0]


def safe_inverse(R: Array, norms: Array, limit: float) -> Array | None:
    """R⁻¹ for an upper triangle, or None if its norm exceeds `limit` once columns are scaled by `norms`."""
    if R.shape[0] != R.shape[1]:
        return None
    inverse, info = lapack.dtrtri(R)
    return inverse if info == 0 and norm(inverse * norms[:, None]) < limit else None


def gram_factor(G: Array, limit: float) -> tuple[Array, Array] | None:
    """R and R⁻¹ with RᵀR = G, or None if R is too ill-conditioned for `safe_inverse`."""
    R = cholesky(G)
    inverse = None if R is None else safe_inverse(R, np.sqrt(G.diagonal()), limit)
    return None if R is None or inverse is None else (R, inverse)


def numerical_range(R: Array, norms: Array, tolerance: float) -> tuple[Array, Array]:
    """U and X with R X = U, where U spans the numerical range of `R`, or of each matrix in a stack.

    Directions in which R / norms is under `tolerance` become zero columns of both.
    """
    norms = safe_divisor(norms)
    U, s, Vt = thin_svd(R / norms[..., None, :])
    kept = (s > tolerance)[..., None, :]
    return U * kept, Vt.mT * kept / np.maximum(s, tolerance)[..., None, :] / norms[..., :, None]


def is_small(M: Array) -> bool:
    return M.size * M.shape[-1] <= _SMALL


def gram_inverse(M: Array, by_gram: bool | None = None) -> Array | None:
    """R⁻¹ for M = QR from the Gram matrix, if that is quicker and safe. `by_gram` overrides the first."""
    if M.ndim == 3 or not M.size or not (by_gram or (by_gram is None and not is_small(M))):
        return None
    factor = gram_factor(M.T @ M, 1e4 if by_gram else 300.0)
    return None if factor is None else factor[1]


def orthonormalize(M: Array, *, by_gram: bool | None = None) -> tuple[Array, Array]:
    """Q and X with Q = M X spanning the range of `M`, so that M⁺ = X Qᵀ. `M` may be a stack.

    Columns of Q are orthonormal or, for lost rank, zero.
    """
    columns = M.shape[-1]
    if columns == 0:
        return M, np.empty((*M.shape[:-2], 0, 0))
    if M.ndim == 3:
        Q, R = np.linalg.qr(M)
        U, X = numerical_range(R, column_norms(R), RANK_TOLERANCE)
        return Q @ U, X
    if (inverse := gram_inverse(M, by_gram)) is not None:
        return M @ inverse, inverse
    packed, tau, R = _householder(M)
    Q = lapack.dorgqr(packed[:, : len(tau)], tau, lwork=32 * columns, overwrite_a=True)[0]
    norms = column_norms(R)
    inverse = safe_inverse(R, norms, 1 / RANK_TOLERANCE)
    if inverse is not None:
        return Q, inverse
    U, X = numerical_range(R, norms, RANK_TOLERANCE)
    return Q @ U, X


def reduce_rows(J: Array, r: Array, norms: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """R, z and R⁺ such that ‖Jp + r‖² and ‖Rp + z‖² differ by a constant, with R of full row rank.

    `norms` are the sizes against which rounding in each column of `J` is judged.
    """
    rows, columns = J.shape
    if columns == 0:
        return J[:0], r[:0], J[:0]
    if not is_small(J):
        factor = gram_factor(J.T @ J, 1e4)
        if factor is not None and norm(factor[1] * norms[:, None]) * tolerance < 1:
            return factor[0], (r @ J) @ factor[1], factor[1]
    joined = np.empty((rows, columns + 1), order="F")
    joined[:, :-1], joined[:, -1] = J, r
    T = r_factor(joined)[:columns]
    R, z = T[:, :-1], T[:, -1]
    inverse = safe_inverse(R, norms, 1 / tolerance)
    if inverse is not None:
        return R, z, inverse
    U, X = numerical_range(R, norms, tolerance)
    kept = U.any(axis=0)
    return U[:, kept].T @ R, z @ U[:, kept], X[:, kept]


def product_svd(X: Array, Y: Array) -> tuple[Array, Array, Array]:
    """The SVD of XᵀY, with singular vectors as rows. The largest entry of each left one is positive."""
    (Qx, Rx), (Qy, Ry) = (np.linalg.qr(np.atleast_2d(factor).T) for factor in (X, Y))
    U, s, Vt = thin_svd(Rx @ Ry.T)
    left, right = (Qx @ U).T, Vt @ Qy.T
    # The first of those that tie but for rounding, so that rounding cannot flip a sign.
    largest = np.argmax(np.abs(left) >= np.abs(left).max(axis=1, keepdims=True) - 1e-9, axis=1)
    signs = np.sign(left[np.arange(len(left)), largest])[:, None]
    return signs * left, s, signs * right


def orthogonal_complement(G: Array) -> Array:
    """An orthonormal basis of what is orthogonal to the columns of `G`."""
    if G.shape[1] != 1:
        U, s, _ = np.linalg.svd(G)
        return U[:, np.count_nonzero(s > 1e-10 * s.max(initial=0)) :]
    v = G[:, 0] / norm(G)
    v[0] += np.copysign(1.0, v[0])  # the reflection that takes G to the first axis
    return np.eye(len(v), len(v) - 1, -1) - v[:, None] * (v[1:] / abs(v[0]))
