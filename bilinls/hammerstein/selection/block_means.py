"""Long records whose inputs move slowly, shortened to the means of their blocks of rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..fitting.estimator import Estimator
from .request import Request

# Records are cut into about so many blocks, if each then has a few rows and hides little of an input's variance.
_BLOCKS = 1500
_LEAST_BLOCK = 3
_LOST_VARIANCE = 0.05
# A record, and the period of a cycle, must still have this many blocks.
_LEAST_BLOCKS = 50


def block_lengths(estimator: Estimator, request: Request) -> Iterator[int]:
    """Those on whose means the records may be searched, the longest first."""
    records = estimator.records
    shortest = min([records.typical_length, *(form.time_scale for form in request.given_disturbances.values())])
    length = int(min(len(records.u) / _BLOCKS, shortest / _LEAST_BLOCKS))
    while length >= _LEAST_BLOCK:
        means = np.concatenate([_means(records.u[span], length) for span in records.spans])
        if (means.var(axis=0) >= (1 - _LOST_VARIANCE) * records.u.var(axis=0)).all():
            yield length
        length //= 4


def on_block_means(estimator: Estimator, length: int) -> Estimator | None:
    """An output's block is centred on the beginning of the inputs', so that the dead time stays what it was."""
    records = estimator.records
    spans = [span for span in records.spans if span.stop - span.start >= 2 * length]
    u = [_means(records.u[span], length) for span in spans]
    early = np.full((length // 2, records.y.shape[1]), np.nan)
    y = [
        _means(np.vstack([early, records.y[span]]), length)[: len(signal)]
        for span, signal in zip(spans, u, strict=True)
    ]
    try:
        return Estimator(replace(records, u=np.vstack(u), y=np.vstack(y), lengths=tuple(map(len, u))))
    except InputError:
        return None


def _means(signals: Array, length: int) -> Array:
    """Of each whole block. One that lacks over half its samples is missing."""
    blocks = signals[: len(signals) // length * length].reshape(-1, length, signals.shape[1])
    known = np.count_nonzero(~np.isnan(blocks), axis=1)
    return np.nansum(blocks, axis=1) / np.where(2 * known >= length, known, np.nan)
