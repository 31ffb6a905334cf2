"""The tensor of a Hammerstein model, which is a window view of a matrix and is never formed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core import Array
from .._core.threads import parallel_map
from .interface import Contractions, Storage

# Samples handled at a time, few enough for all their lags to be read from cache.
_RUN = 8192
_FOLD = 8


def _folded(samples: Array, rows: int) -> Array:
    """`_FOLD` samples to a row, with zeros past their end."""
    if missing := rows * _FOLD - len(samples):
        samples = np.concatenate([samples, np.zeros((missing, samples.shape[1]))])
    return samples.reshape(rows, -1)


class Lagged(Storage):
    """A[i, j, k] = signals[i + n − 1 − k, j]: row i holds the last n samples of each of m signals."""

    def __init__(self, signals: Array, n: int) -> None:
        self.signals = np.ascontiguousarray(signals)
        self.shape = (len(signals) - n + 1, signals.shape[1], n)

    @property
    def size(self) -> int:
        return self.signals.size

    @property
    def gram_work(self) -> float:
        return super().gram_work / self.shape[2]

    def _windows(self, series: Array) -> Array:
        return sliding_window_view(series, self.shape[2], axis=0)[..., ::-1]

    def block(self, rows: slice) -> Array:
        return np.ascontiguousarray(self._windows(self.signals)[rows])

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        jx = None if y is None else np.stack([np.convolve(s, y, "valid") for s in self.signals.T], axis=1)
        jy = None if x is None else self._windows(self.signals @ x)
        return Contractions(jx, jy, None if r is None else self._correlate(r[:, None])[:, 0].T)

    def apply(self, x: Array, y: Array) -> Array:
        return np.convolve(self.signals @ x, y, "valid")

    def _correlate(self, columns: Array) -> Array:
        """columnsᵀ A[:, :, k] for each lag k: shape (n, columns, m).

        One product for each lag would be too thin for BLAS. So `_FOLD` samples are laid side by side, a few
        square products give every pairing of them, and each lag is summed from a diagonal.
        """
        (_, m, n), c = self.shape, columns.shape[1]
        shifts = (n + 2 * _FOLD - 2) // _FOLD

        def over(part: slice) -> Array:
            total = np.zeros((shifts, _FOLD * c, _FOLD * m))
            for rows in self.blocks(part, 0, _RUN):
                count = -((rows.start - rows.stop) // _FOLD)
                left = _folded(columns[rows], count)
                right = _folded(
                    self.signals[rows.start : rows.start + (count + shifts - 1) * _FOLD], count + shifts - 1
                )
                for shift in range(shifts):
                    total[shift] += np.dot(left.T, right[shift : shift + count])
            return total

        pairs = np.sum(parallel_map(over, self.parts()), axis=0).reshape(shifts, _FOLD, c, _FOLD, m)
        pairs = pairs.transpose(1, 0, 3, 2, 4).reshape(_FOLD, shifts * _FOLD, c, m)
        return np.sum([pairs[t, t : t + n] for t in range(_FOLD)], axis=0)[::-1]

    def gram(self, extra: Array, w: Array | None) -> Array:
        """From lag correlations, at 1/n of the usual cost, if weights do no more than drop a few rows."""
        l, m, n = self.shape
        dropped = np.empty(0, int) if w is None else np.flatnonzero(w != 1)
        if w is not None and (w[dropped].any() or len(dropped) > l // 4):
            return super().gram(extra, w)
        S = self.signals
        G = np.empty((n, n, m, m))
        G[0] = self._correlate(S[n - 1 :])
        # One more lag on both sides moves the sum back a sample: it gains a first term and loses its last.
        head, tail = S[: n - 1][::-1], S[l:][::-1]
        for k in range(n - 1):
            gained = head[k, :, None] * head[k:, None, :] - tail[k, :, None] * tail[k:, None, :]
            G[k + 1, k + 1 :] = G[k, k:-1] + gained
        lower = np.tril_indices(n, -1)
        G[lower] = G[lower[::-1]].mT
        cross = self._correlate(extra).transpose(1, 2, 0).reshape(-1, m * n)
        whole = np.block([[G.transpose(2, 0, 3, 1).reshape(m * n, -1), cross.T], [cross, extra.T @ extra]])
        for start in range(0, len(dropped), _RUN):
            rows = dropped[start : start + _RUN]
            lost = np.hstack([self._windows(S)[rows].reshape(len(rows), -1), extra[rows]])
            whole -= lost.T @ lost
        return whole
