"""Filling gaps that differ from sample to sample, from the other cells of the same sample.

The standardised cells are modelled as a few common components plus independent noise (Tipping and Bishop,
"Probabilistic principal component analysis"), and a gap gets its expected value. A component counts if it stands out
from what noise would give, so independent cells are filled with their means.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from propcache import cached_property
from sklearn.utils.extmath import randomized_svd

from .._core import EPS, Array, memory
from .._core.linalg import safe_divisor
from ..bilinear.problem import Problem
from ..bilinear.whitening import RANK_TOLERANCE
from ..tensors.dense import Dense
from ..tensors.interface import runs_of
from .splits import Folds

_MOST_COMPONENTS = 30
# Rounds of filling and refitting end once the gaps move by under this share of the noise.
_SETTLED = 0.1
_MOST_ROUNDS = 12
# A component counts if its singular value is this many times the largest that noise would have.
_ABOVE_NOISE = 1.15
_LEAST_NOISE = 1e3 * EPS
# Samples are filled this many at a time, for each has a matrix of its own.
_RUN_LENGTH = 1024


class Imputer(NamedTuple):
    """A cell is mean + scale · (z @ loadings + noise), for standard normal z. One that was never seen reads as zero."""

    means: Array
    scales: Array
    is_seen: Array
    loadings: Array
    noise_variance: float

    @classmethod
    def learnt_from(cls, samples: Array) -> "Imputer":
        cells = samples.reshape(len(samples), -1)
        is_gap = np.isnan(cells)
        counts = np.count_nonzero(~is_gap, axis=0)
        means = np.nansum(cells, axis=0) / safe_divisor(counts)
        centred = np.where(is_gap, 0.0, cells - means)
        scales = np.sqrt(np.sum(centred**2, axis=0) / safe_divisor(counts))
        varies = scales > RANK_TOLERANCE * np.abs(means)  # by more than the rounding of its mean
        scales *= varies
        values = centred * varies / safe_divisor(scales)
        is_gap &= varies
        for _ in range(_MOST_ROUNDS):
            imputer = cls(means, scales, counts > 0, *_components(values, is_gap, int(np.count_nonzero(scales))))
            before = values[is_gap]
            imputer._fill_standardised(values, is_gap)
            if np.sum((values[is_gap] - before) ** 2) <= _SETTLED**2 * imputer.noise_variance * len(before):
                break
        return imputer

    def filled(self, samples: Array) -> Array:
        """A copy without gaps."""
        cells = samples.reshape(len(samples), -1)
        is_gap = np.isnan(cells)
        values = (cells - self.means) / safe_divisor(self.scales)
        self._fill_standardised(values, is_gap)
        return (np.where(is_gap, self.means + self.scales * values, cells) * self.is_seen).reshape(samples.shape)

    def _fill_standardised(self, values: Array, is_gap: Array) -> None:
        W = self.loadings
        values[is_gap] = 0.0
        if not len(W):
            return
        by_cell = (W[:, None] * W).reshape(len(W) ** 2, -1)
        with_gaps = np.flatnonzero(is_gap.any(axis=1))
        for run in runs_of(slice(0, len(with_gaps)), _RUN_LENGTH):
            rows = with_gaps[run]
            precision = (~is_gap[rows] @ by_cell.T).reshape(-1, len(W), len(W)) + self.noise_variance * np.eye(len(W))
            z = np.linalg.solve(precision, (values[rows] @ W.T)[:, :, None])[:, :, 0]
            values[rows] += is_gap[rows] * (z @ W)


def _components(values: Array, is_gap: Array, cells: int) -> tuple[Array, float]:
    """The loadings, as rows, and the noise's variance. `cells` counts those that vary."""
    samples = len(values)
    most = min(_MOST_COMPONENTS, (samples - 1) // 2, cells - 1)
    if most < 1:
        return values[:0], 1.0
    _, singular_values, Vt = randomized_svd(values, most, n_iter=2, random_state=0)
    counts = np.arange(most + 1)
    left_over = np.sum(values**2) - np.append(0, np.cumsum(singular_values**2))
    observed_share = 1 - is_gap.sum() / (samples * cells)
    variances = np.maximum(left_over / ((samples - 1 - counts) * (cells - counts)), _LEAST_NOISE)
    # Each is judged against the noise that it and those before it leave.
    edges = np.sqrt(variances[1:]) * (np.sqrt(samples) + np.sqrt(cells))
    count = int(np.max(counts[1:][singular_values > _ABOVE_NOISE * edges], initial=0))
    noise = float(variances[count] / observed_share)
    lengths = np.sqrt(np.maximum(singular_values[:count] ** 2 / samples - noise, 0))
    return lengths[:, None] * Vt[:count], noise


@dataclass(frozen=True, eq=False)
class Gaps:
    """The training samples, of shape (l, m, n), with NaN in their gaps."""

    samples: Array
    _imputers: dict[bytes, Imputer] = field(default_factory=dict)

    def imputer_for(self, rows: Array) -> Imputer:
        """Several responses mostly have the same folds."""
        if rows.tobytes() not in self._imputers:
            self._imputers[rows.tobytes()] = Imputer.learnt_from(self.samples[rows])
        return self._imputers[rows.tobytes()]

    @cached_property
    def with_gaps(self) -> Array:
        """The samples that lack a cell which others have."""
        is_gap = np.isnan(self.samples)
        return np.flatnonzero((is_gap & ~is_gap.all(axis=0)).any(axis=(1, 2)))

    def in_folds(self, problem: Problem, folds: Folds) -> tuple[Problem, Folds]:
        """The problem with further rows, and folds of it in which no gap was filled from a held-out sample.

        Each fold gets its own copy of the samples that have gaps. The copies have no weight outside their fold.
        """
        l, m, n = self.samples.shape
        with_gaps = self.with_gaps
        if not len(with_gaps):
            return problem, folds
        rows = np.append(np.arange(l), np.tile(with_gaps, len(folds.splits)))
        memory.require(3 * len(rows) * m * n, "a filled copy of X for each fold", "use fewer folds")
        weights = np.ones(l) if problem.w is None else problem.w
        blocks, splits = [problem.tensor.block(slice(None))], []
        for fold, (train, test) in enumerate(folds.splits):
            blocks.append(self.imputer_for(train[weights[train] > 0]).filled(self.samples[with_gaps]))
            places = np.arange(l)
            places[with_gaps] = l + fold * len(with_gaps) + np.arange(len(with_gaps))
            splits.append((places[train], places[test]))
        tensor, w = Dense(np.concatenate(blocks), is_private=True), np.pad(weights, (0, len(rows) - l))
        extended = replace(problem, tensor=tensor, b=problem.b[rows], Z=problem.Z[rows], w=w)
        return extended, Folds(splits, folds.gap, rows)
