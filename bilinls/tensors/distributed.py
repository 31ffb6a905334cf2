"""A Dask array. Each chunk of rows is a dense tensor on some worker, and their sums are combined there.

Every pass is one graph that starts from the caller's array, so the scheduler can redo whatever a lost
worker held.
"""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from .._core import Array
from .._core.threads import serial_blas
from .dense import Dense
from .interface import Contractions, Storage, add, merge_r_factors


def _on_chunk(function: Callable[..., Any], chunk: Array, blank: Array | None, by_row: list[Any]) -> Any:
    with serial_blas(), np.errstate(all="ignore"):
        return function(Dense(np.asarray(chunk), blank), *by_row)


def _join(a: Contractions, b: Contractions) -> Contractions:
    jx, jy = (None if p is None else np.concatenate([p, q], axis=-2) for p, q in zip(a[:2], b[:2], strict=True))
    return Contractions(jx, jy, None if a.ar is None else a.ar + b.ar)


class Distributed(Storage):
    by_blocks = True

    def __init__(self, array: Any, blank: Array | None = None) -> None:
        self.array, self.blank, self.shape = array.rechunk({1: -1, 2: -1}), blank, array.shape

    @property
    def gram_work(self) -> float:
        return 0.0  # next to a pass over a cluster, arithmetic is free

    def reduce(self, function: Callable[..., Any], combine: Callable[[Any, Any], Any], *by_row: Array | None) -> Any:
        ends = np.cumsum(self.array.chunks[0])
        tasks = [
            dask.delayed(_on_chunk)(
                function, chunk, self.blank, [None if v is None else v[end - size : end] for v in by_row]
            )
            for chunk, size, end in zip(self.array.to_delayed().ravel(), self.array.chunks[0], ends, strict=True)
            if size
        ]
        while len(tasks) > 1:
            pairs = zip(tasks[::2], tasks[1::2], strict=False)
            tasks = [dask.delayed(combine)(a, b) for a, b in pairs] + tasks[len(tasks) // 2 * 2 :]
        return tasks[0].compute()

    def block(self, rows: slice) -> Array:
        return Dense(np.asarray(self.array[rows]), self.blank).block(slice(None))

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        return self.reduce(lambda A, r: A.contract(x, y, r), _join, r)

    def apply(self, x: Array, y: Array) -> Array:
        return self.reduce(lambda A: A.apply(x, y), np.append)

    def moments(self, r: Array, w: Array | None) -> tuple[Array, Array]:
        return self.reduce(Dense.moments, add, r, w)

    def gram(self, extra: Array, w: Array | None) -> Array:
        return self.reduce(Dense.gram, np.add, extra, w)

    def triangle(self, extra: Array, w: Array | None) -> Array:
        return self.reduce(Dense.triangle, merge_r_factors, extra, w)
