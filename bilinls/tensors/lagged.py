"""The tensor of a Hammerstein model, which is a window view of a matrix and is never formed.

For signals S of shape (l + n − 1, m), A[i, j, k] = S[i + n − 1 − k, j] is signal j at lag k. So contractions are
convolutions and correlations. The Gram matrix is made of the m × m blocks G[p, q] = A[:, :, p]ᵀ A[:, :, q]. One more
lag on both sides moves that sum back by a sample, so it gains a first term and loses its last:

    G[p + 1, q + 1] = G[p, q] + head[p] head[q]ᵀ − tail[p] tail[q]ᵀ,   head[p] = S[n − 2 − p],  tail[p] = A[l − 1, :, p]

Only the blocks G[0, q] need a pass over the samples.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core import Array
from .._core.threads import parallel_map
from .interface import Storage, runs_of
from .results import Contractions

# Samples handled at a time, few enough for all their lags to be read from cache.
_RUN_LENGTH = 8192
# OpenBLAS is half as fast again on a product of up to this many multiplications, whose factors it does not copy.
_UNCOPIED_PRODUCT = 10**6
# A shorter run would spend its time on calls.
_SHORTEST_RUN = 1024
# Consecutive samples that are laid side by side, to make products wide enough for BLAS.
_GROUP = 4
# Subtracting rows from a Gram matrix costs time and cancels digits, so it is done for at most this share of them.
_MAX_DROPPED_SHARE = 0.25


def _grouped(samples: Array, groups: int) -> Array:
    """`samples` as a matrix of `groups` rows, with `_GROUP` samples to a row and zeros past their end."""
    padding = groups * _GROUP - len(samples)
    if padding:
        samples = np.concatenate([samples, np.zeros((padding, samples.shape[1]))])
    return samples.reshape(groups, -1)


class Lagged(Storage):
    """Row i holds the last n samples of each of m signals, the newest first."""

    def __init__(self, signals: Array, n: int) -> None:
        self.signals = np.ascontiguousarray(signals)
        self.shape = (len(signals) - n + 1, signals.shape[1], n)

    @property
    def size(self) -> int:
        return self.signals.size

    @property
    def gram_work(self) -> float:
        _, _, n = self.shape
        return super().gram_work / n

    def block(self, rows: slice) -> Array:
        return np.ascontiguousarray(self._windows(self.signals)[rows])

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        jx = jy = ar = None
        if y is not None:
            jx = np.stack([np.convolve(signal, y, "valid") for signal in self.signals.T], axis=1)
        if x is not None:
            jy = self._windows(self.signals @ x)
        if r is not None:
            ar = self._correlate(r[:, None])[:, 0].T
        return Contractions(jx, jy, ar)

    def apply(self, x: Array, y: Array) -> Array:
        l, _, n = self.shape
        result = np.empty(l)

        def fill(part: slice) -> None:
            for rows in runs_of(part, 4 * _RUN_LENGTH):
                result[rows] = np.convolve(np.dot(self.signals[rows.start : rows.stop + n - 1], x), y, "valid")

        parallel_map(fill, self.parts())
        return result

    def gram(self, extra: Array, w: Array | None) -> Array:
        """From lag correlations, at 1/n of the usual cost, if weights do no more than drop a few rows."""
        if w is None:
            return self._unweighted_gram(extra)
        dropped = np.flatnonzero(w != 1)
        if w[dropped].any() or len(dropped) > _MAX_DROPPED_SHARE * len(w):
            return super().gram(extra, w)
        gram = self._unweighted_gram(extra)
        for run in runs_of(slice(0, len(dropped)), _RUN_LENGTH):
            rows = dropped[run]
            unfolding = self._windows(self.signals)[rows].reshape(len(rows), -1)
            removed = np.hstack([unfolding, extra[rows]])
            gram -= removed.T @ removed
        return gram

    def _unweighted_gram(self, extra: Array) -> Array:
        l, m, n = self.shape
        S = self.signals
        head = S[: n - 1][::-1]
        tail = S[l:][::-1]
        G = np.empty((n, n, m, m))
        correlations = self._correlate(S[n - 1 :], extra)
        G[0] = correlations[:, :m]
        for p in range(n - 1):
            change = head[p, :, None] * head[p:, None, :] - tail[p, :, None] * tail[p:, None, :]
            G[p + 1, p + 1 :] = G[p, p:-1] + change
        later, earlier = np.tril_indices(n, -1)
        G[later, earlier] = G[earlier, later].mT

        # The unfolding orders its columns by signal, and then by lag.
        reordered = G.transpose(2, 0, 3, 1).reshape(m * n, m * n)
        cross = correlations[:, m:].transpose(1, 2, 0).reshape(-1, m * n)
        return np.block([[reordered, cross.T], [cross, extra.T @ extra]])

    def _windows(self, series: Array) -> Array:
        """A view of `series` with a last axis of n lags."""
        _, _, n = self.shape
        return sliding_window_view(series, n, axis=0)[..., ::-1]

    def _correlate(self, *blocks: Array) -> Array:
        """columnsᵀ A[:, :, k] for each lag k: shape (n, c, m), where `blocks` side by side are the c columns.

        One product for each lag would be too thin for BLAS. So both sides are cut into groups of samples, and one
        product for each shift between groups pairs every sample of one with every sample of the other.
        """
        _, m, n = self.shape
        c = sum(block.shape[1] for block in blocks)
        run_length = min(max(_UNCOPIED_PRODUCT // (_GROUP**2 * c * m) * _GROUP, _SHORTEST_RUN), _RUN_LENGTH)
        shifts = math.ceil((_GROUP + n - 1) / _GROUP)  # the groups that the windows of one group reach into

        def sum_part(part: slice) -> Array:
            total = np.zeros((shifts, _GROUP * c, _GROUP * m))
            for rows in runs_of(part, run_length):
                groups = math.ceil((rows.stop - rows.start) / _GROUP)
                signal_groups = groups + shifts - 1
                left = _grouped(np.hstack([block[rows] for block in blocks]), groups)
                right = _grouped(self.signals[rows.start : rows.start + signal_groups * _GROUP], signal_groups)
                total += left.T @ sliding_window_view(right, groups, axis=0).mT
            return total

        products = np.sum(parallel_map(sum_part, self.parts()), axis=0).reshape(shifts, _GROUP, c, _GROUP, m)
        # pairs[t, s] sums columns[start + t]ᵀ signals[start + s] over the starts of all groups. Its lag is
        # n − 1 − (s − t), so each lag is the sum of a diagonal.
        pairs = products.transpose(1, 0, 3, 2, 4).reshape(_GROUP, shifts * _GROUP, c, m)
        oldest_first = np.sum([pairs[t, t : t + n] for t in range(_GROUP)], axis=0)
        return oldest_first[::-1]
