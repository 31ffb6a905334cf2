"""The tensors of a batch of problems, in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array
from ..._core.linalg import safe_divisor
from ..whitening import RANK_TOLERANCE

# The test of a global minimum factors a matrix of order mn. Above this, restarts take less time.
_CERTIFY_UP_TO = 256
# The compiled loops take this many rows at once, and are slow on any that are left over.
_ROWS_AT_ONCE = 16
# A Gram matrix shows singular values down to about this share of the largest.
_RESOLVED = EPS**0.5


class Tensors(NamedTuple):
    """One tensor that all problems share, or one for each. θ is the shorter of x and y, and c the other.

    Attributes
    ----------
    plain, whitened : ndarray, shape (tensors, q, p, rows)
        In the caller's coordinates, and in whitened ones. The model is θ[j] c[k] T[j, k], summed.
    to_theta, to_coef : ndarray, shapes (tensors, q, q) and (tensors, p, p)
        From whitened coordinates to the caller's.
    gram : ndarray, shape (tensors, qp, qp)
        That of the whitened cells, or empty if no minimum is to be tested.
    Q : ndarray of shape (l, rows), or None
        The basis to which a shared tensor's rows were compressed.
    to_any_rank : ndarray of shape (rows, qp), or None
        From b in that basis to the best whitened matrix of any rank.
    """

    plain: Array
    whitened: Array
    to_theta: Array
    to_coef: Array
    gram: Array
    Q: Array | None = None
    to_any_rank: Array | None = None


def stacked_tensors(T: Array) -> Tensors:
    """From a stack of shape (tensors, q, p, l)."""
    count, q, p, l = T.shape
    scale = 1 / safe_divisor(np.sqrt(np.vecdot(T, T).sum(axis=1)))[:, :, None]  # or c's units would sway θ's basis
    to_theta, by_theta = _whiten((T * scale[:, None]).reshape(count, 1, q, p * l))
    to_coef, whitened = _whiten(by_theta.reshape(T.shape))
    cells = whitened.reshape(count, q * p, l)
    gram = cells @ cells.mT if q * p <= _CERTIFY_UP_TO else np.empty((count, 0, 0))
    return Tensors(T, whitened, to_theta, scale * to_coef, gram)


def shared_tensor(T: Array) -> Tensors:
    """From one tensor of shape (q, p, l). If it has more rows than cells, it is compressed."""
    q, p, l = T.shape
    if l <= q * p:
        return stacked_tensors(T[None])
    Q, R = np.linalg.qr(T.reshape(q * p, l).T)
    padding = (0, 0), (0, -len(R) % _ROWS_AT_ONCE)
    Q, cells = np.pad(Q, padding), np.pad(R.T, padding)
    tensors = stacked_tensors(np.ascontiguousarray(cells).reshape(1, q, p, -1))
    to_any_rank = np.linalg.pinv(tensors.whitened.reshape(q * p, -1), rcond=_RESOLVED)
    return tensors._replace(Q=Q, to_any_rank=to_any_rank)


def _whiten(slices: Array) -> tuple[Array, Array]:
    """Mixtures, as columns, of each tensor's slices; and those mixed slices, which are about orthonormal or zero.

    `slices` has shape (tensors, pieces, slices, entries), for a slice may lie in several pieces.
    """
    gram = (slices @ slices.mT).sum(axis=1)
    norms = safe_divisor(np.sqrt(np.linalg.diagonal(gram)))
    values, vectors = np.linalg.eigh(gram / norms[:, :, None] / norms[:, None, :])
    mix = vectors / norms[:, :, None] / np.sqrt(np.maximum(values, _RESOLVED**2))[:, None, :]
    mixed = np.ascontiguousarray(mix.mT)[:, None] @ slices
    if values.min() < _RESOLVED:  # then only the mixed slices show whether a direction is rounding
        is_seen = np.vecdot(mixed, mixed).sum(axis=1) > (RANK_TOLERANCE / _RESOLVED) ** 2
        mix, mixed = mix * is_seen[:, None, :], mixed * is_seen[:, None, :, None]
    return mix, mixed
