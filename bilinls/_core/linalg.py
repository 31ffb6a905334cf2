"""Factorisations that choose between speed and safety by the matrix they are given.

Cholesky on the Gram matrix is several times faster than Householder QR but squares the condition number,
so it is kept only where that is harmless. An SVD takes over where the rank is in doubt. LAPACK is called
through SciPy's thin wrappers because most matrices here are small and the checks would cost more than
the arithmetic.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack, svd

from . import EPS, Array
from .products import inner_products, tall_product

# A column-scaled matrix has lost rank where its least singular value is under this.
RANK_TOLERANCE = 100 * EPS
# Up to this many multiplications (rows × columns²), Householder QR is as quick as anything.
_SMALL_WORK = 50_000
# Limits on ‖R⁻¹‖, with unit columns, for a factor from the Gram matrix. Its error grows as the square of that
# norm, so the strict limit gives up about five of sixteen digits and the loose one about eight.
_STRICT_GRAM_LIMIT = 300.0
_LOOSE_GRAM_LIMIT = 1e4
# Under this many entries the cost of the call dominates, and vecdot's is lower than einsum's. Above it,
# vecdot is the quicker only on contiguous columns.
_VECDOT_BELOW = 1000
# The workspace for each column that lets LAPACK's QR work in blocks of its usual size.
_QR_BLOCK = 32
# Entries of a unit vector that are closer than this count as equal: it is far above their rounding errors.
_TIE_TOLERANCE = 1e-9
# Singular values under this share of the largest come from dependent columns and rounding.
_COMPLEMENT_TOLERANCE = 1e-10


def norm(v: Array) -> float:
    """The Euclidean norm of all entries, without the overhead of `np.linalg.norm`."""
    flat = v.ravel("K")
    return float(flat.dot(flat)) ** 0.5


def column_norms(M: Array) -> Array:
    """The norm of each column of a matrix, or of each matrix in a stack."""
    if M.size < _VECDOT_BELOW or M.strides[-2] == M.itemsize:
        return np.sqrt(np.vecdot(M.mT, M.mT))
    return np.sqrt(np.einsum("...ij,...ij->...j", M, M))


def spectral_norm(M: Array) -> float:
    """The largest singular value, or 0 for an empty matrix."""
    return float(np.linalg.norm(M, 2)) if M.size else 0.0


def safe_divisor(norms: Array) -> Array:
    """`norms` with ones for zeros, safe to divide by."""
    return norms + (norms == 0)  # quicker than np.where on short vectors, and a scalar stays a scalar


def cholesky(H: Array) -> Array | None:
    """The upper factor, or None if `H` is not positive definite."""
    R, info = lapack.dpotrf(H)
    return R if info == 0 else None


def cholesky_solve(R: Array, b: Array) -> Array:
    """The solution of RᵀR x = b."""
    x, _ = lapack.dpotrs(R, b)
    return x


def thin_svd(M: Array) -> tuple[Array, Array, Array]:
    """U, s and Vᵀ with M = U diag(s) Vᵀ, and min(rows, columns) singular values."""
    if M.ndim == 2 and M.dtype == float and M.size and is_small(M):
        U, s, Vt, info = lapack.dgesdd(M, full_matrices=False)
        if info == 0:
            return U, s, Vt
    try:
        return np.linalg.svd(M, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices; QR iteration does not
        return svd(M, full_matrices=False, lapack_driver="gesvd")


@lru_cache(maxsize=64)
def _upper_triangle_mask(rows: int, columns: int) -> Array:
    return ~np.tri(rows, columns, -1, dtype=bool)


def _householder(M: Array) -> tuple[Array, Array, Array]:
    """LAPACK's QR: the packed reflectors, their scalar factors, and R."""
    columns = M.shape[1]
    packed, tau, _, _ = lapack.dgeqrf(M, lwork=_QR_BLOCK * columns)
    R = packed[: len(tau)] * _upper_triangle_mask(len(tau), columns)  # np.triu would build its mask at each call
    return packed, tau, R


def r_factor(M: Array) -> Array:
    """The R factor of `M` by Householder reflections, of shape (min(rows, columns), columns)."""
    if not M.size:
        return M[:0]
    _, _, R = _householder(M)
    return R


def safe_inverse(R: Array, norms: Array, limit: float) -> Array | None:
    """R⁻¹ for an upper triangle, or None if its norm exceeds `limit` once columns are scaled by `norms`."""
    if R.shape[0] != R.shape[1]:
        return None
    inverse, info = lapack.dtrtri(R)
    if info == 0 and norm(inverse * norms[:, None]) < limit:
        return inverse
    return None


def gram_factor(G: Array, limit: float) -> tuple[Array, Array] | None:
    """R and R⁻¹ with RᵀR = G, or None if R is too ill-conditioned for `safe_inverse`."""
    R = cholesky(G)
    if R is None:
        return None
    inverse = safe_inverse(R, np.sqrt(G.diagonal()), limit)
    return None if inverse is None else (R, inverse)


def quick_r_factor(M: Array) -> Array:
    """As `r_factor`, but from the Gram matrix where that is quicker and keeps about eight digits."""
    factor = None if is_small(M) else gram_factor(M.T @ M, _LOOSE_GRAM_LIMIT)
    return r_factor(M) if factor is None or len(M) < M.shape[1] else factor[0]


def numerical_range(R: Array, norms: Array, tolerance: float) -> tuple[Array, Array]:
    """U and X with R X = U, where U spans the numerical range of `R`, or of each matrix in a stack.

    Directions in which R / norms is under `tolerance` become zero columns of both.
    """
    norms = safe_divisor(norms)
    U, s, Vt = thin_svd(R / norms[..., None, :])
    column_mask = (s > tolerance)[..., None, :]
    divisors = np.maximum(s, tolerance)[..., None, :]
    X = Vt.mT * column_mask / divisors / norms[..., :, None]
    return U * column_mask, X


def is_small(M: Array) -> bool:
    """Whether `M` is too small for its Gram matrix to save time over Householder QR."""
    return M.size * M.shape[-1] <= _SMALL_WORK


def gram_inverse(M: Array, by_gram: bool | None = None) -> Array | None:
    """R⁻¹ for M = QR, from the Gram matrix; or None if Householder QR should be used.

    With `by_gram` None, the Gram matrix is used where it is quicker and loses little accuracy. True asks for it at
    any size and accepts a greater loss. False rules it out.
    """
    if M.ndim == 3 or not M.size:
        return None
    wanted = not is_small(M) if by_gram is None else by_gram
    if not wanted:
        return None
    factor = gram_factor(inner_products(M, M), _LOOSE_GRAM_LIMIT if by_gram else _STRICT_GRAM_LIMIT)
    if factor is None:
        return None
    _, inverse = factor
    return inverse


def orthonormalize(M: Array, *, by_gram: bool | None = None, overwrite: bool = False) -> tuple[Array, Array]:
    """Q and X with Q = M X spanning the range of `M`, so that M⁺ = X Qᵀ. `M` may be a stack.

    Columns of Q are orthonormal or, where `M` is rank deficient, zero. `by_gram` is as in `gram_inverse`.
    With `overwrite`, Q may take the place of M in memory.
    """
    columns = M.shape[-1]
    if columns == 0:
        return M, np.empty((*M.shape[:-2], 0, 0))
    if M.ndim == 3 and len(M) and not is_small(M[0]) and M.shape[1] >= columns:
        Qs, inverses = zip(*(orthonormalize(matrix) for matrix in M), strict=True)
        return np.array([Q.T for Q in Qs]).mT, np.array(inverses)
    if M.ndim == 3:  # a loop over many small matrices would spend its time on calls
        Q, R = np.linalg.qr(M)
        U, X = numerical_range(R, column_norms(R), RANK_TOLERANCE)
        return Q @ U, X

    inverse = gram_inverse(M, by_gram)
    if inverse is not None:
        return tall_product(M, inverse, overwrite=overwrite), inverse

    packed, tau, R = _householder(M)
    Q, _, _ = lapack.dorgqr(packed[:, : len(tau)], tau, lwork=_QR_BLOCK * columns, overwrite_a=True)
    norms = column_norms(R)
    inverse = safe_inverse(R, norms, 1 / RANK_TOLERANCE)
    if inverse is not None:
        return Q, inverse

    U, X = numerical_range(R, norms, RANK_TOLERANCE)
    return Q @ U, X


def reduce_rows(J: Array, r: Array, norms: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """R, z and R⁺ such that ‖Jp + r‖² and ‖Rp + z‖² differ by a constant, with R of full row rank.

    `norms` are the sizes against which rounding in each column of `J` is judged. Directions in which J / norms is
    under `tolerance` are left out.
    """
    rows, columns = J.shape
    if columns == 0:
        return J[:0], r[:0], J[:0]

    factor = None if is_small(J) else gram_factor(inner_products(J, J), _LOOSE_GRAM_LIMIT)
    if factor is not None:
        R, R_inverse = factor
        if norm(R_inverse * norms[:, None]) * tolerance < 1:
            return R, (r @ J) @ R_inverse, R_inverse

    # The R factor of [J, r] holds z = Qᵀr in its last column, so Q is never formed.
    augmented = np.empty((rows, columns + 1), order="F")
    augmented[:, :-1] = J
    augmented[:, -1] = r
    triangle = r_factor(augmented)[:columns]
    R = triangle[:, :-1]
    z = triangle[:, -1]
    inverse = safe_inverse(R, norms, 1 / tolerance)
    if inverse is not None:
        return R, z, inverse

    U, X = numerical_range(R, norms, tolerance)
    kept = U.any(axis=0)
    return U[:, kept].T @ R, z @ U[:, kept], X[:, kept]


def product_svd(X: Array, Y: Array) -> tuple[Array, Array, Array]:
    """The SVD of XᵀY, with singular vectors as rows. The largest entry of each left one is positive."""
    Qx, Rx = np.linalg.qr(np.atleast_2d(X).T)
    Qy, Ry = np.linalg.qr(np.atleast_2d(Y).T)
    U, s, Vt = thin_svd(Rx @ Ry.T)
    left = (Qx @ U).T
    right = Vt @ Qy.T
    # Of entries that tie for the largest the first is taken, so that rounding cannot flip a sign.
    magnitudes = np.abs(left)
    ties = magnitudes >= magnitudes.max(axis=1, keepdims=True) - _TIE_TOLERANCE
    largest = left[np.arange(len(left)), np.argmax(ties, axis=1)]
    signs = np.sign(largest)[:, None]
    return signs * left, s, signs * right


def orthogonal_complement(G: Array) -> Array:
    """An orthonormal basis of what is orthogonal to the columns of `G`."""
    if G.shape[1] != 1:
        U, s, _ = np.linalg.svd(G)
        rank = np.count_nonzero(s > _COMPLEMENT_TOLERANCE * s.max(initial=0))
        return U[:, rank:]
    v, w = reflection(G[:, 0])
    basis = v[:, None] * -w
    basis.ravel()[len(w) :: len(v)] += 1
    return basis


def reflection(g: Array) -> tuple[Array, Array]:
    """v and w, for which the columns of [0; I] − vwᵀ are an orthonormal basis of what is orthogonal to `g`.

    Householder's reflection I − vvᵀ/|v₀| takes `g` to the first axis, and those are its other columns.
    """
    v = g / norm(g)
    v[0] += math.copysign(1.0, v[0])
    return v, v[1:] / abs(v[0])


def covariance_root(C: Array) -> Array:
    """S with S Sᵀ = C, for a covariance or a stack of them. Its columns are independent errors, whatever the units."""
    sizes = np.sqrt(np.abs(C.diagonal(0, -2, -1)))
    divisors = safe_divisor(sizes)
    variances, directions = np.linalg.eigh(C / (divisors[..., :, None] * divisors[..., None, :]))
    return np.asarray(sizes[..., None] * directions * np.sqrt(np.maximum(variances, 0))[..., None, :])


def block_diagonal(*blocks: Array) -> Array:
    """As `scipy.linalg.block_diag`, whose checks cost more than a small iteration's arithmetic."""
    result = np.zeros((sum(block.shape[0] for block in blocks), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row += block.shape[0]
        column += block.shape[1]
    return result
