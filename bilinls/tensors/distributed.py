"""A Dask array. Each chunk of rows is a dense tensor on some worker, and their sums are combined there.

Every pass is one graph that starts from the caller's array, so the scheduler can redo whatever a lost
worker held.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import dask
import numpy as np
from dask.base import get_scheduler

from .._core import Array
from .._core.threads import serial_blas
from .dense import Dense
from .interface import Storage, add_pairs, merge_r_factors, take_rows
from .results import Contractions

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from dask.delayed import Delayed

T = TypeVar("T")

# An array is kept on the workers if its graph holds this share of its size, for then it is about as small as what the
# client already holds.
_EMBEDDED_SHARE = 0.125


class Distributed(Storage):
    """A Dask array of shape (l, m, n). Cells marked in `blank`, of shape (m, n), read as zero."""

    by_blocks = True

    def __init__(self, array: "DaskArray", blank: Array | None = None) -> None:
        self.shape = array.shape
        self.array = _in_whole_rows(array)
        self.blank = blank
        self._sent: tuple[object, DaskArray] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_sent": None}

    def _on_workers(self) -> "DaskArray":
        """The array. If its data lie in its graph, each pass would send them, so they are sent once to each client."""
        client = _active_client()
        if client is None:
            return self.array
        if self._sent is None or self._sent[0] is not client:
            is_embedded = _embedded_bytes(self.array) >= _EMBEDDED_SHARE * self.array.nbytes
            self._sent = client, self.array.persist() if is_embedded else self.array
        return self._sent[1]

    @property
    def gram_work(self) -> float:
        return 0.0  # next to a pass over a cluster, arithmetic is free

    def block(self, rows: slice) -> Array:
        return Dense(np.asarray(self.array[rows]), self.blank).block(slice(None))

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        chunks = self._on_workers().to_delayed().ravel()
        tasks = []
        start = 0
        for chunk, length in zip(chunks, self.array.chunks[0], strict=True):
            if length:
                arguments = [take_rows(array, slice(start, start + length)) for array in by_row]
                tasks.append(dask.delayed(_on_chunk)(function, chunk, self.blank, arguments))
            start += length
        return _combine_pairwise(tasks, combine).compute()

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        return self.reduce(lambda chunk, r_rows: chunk.contract(x, y, r_rows), _join_contractions, r)

    def apply(self, x: Array, y: Array) -> Array:
        return self.reduce(lambda chunk: chunk.apply(x, y), np.append)

    def moments(self, r: Array, w: Array | None) -> tuple[Array, Array]:
        return self.reduce(lambda chunk, *by_row: chunk.moments(*by_row), add_pairs, r, w)

    def gram(self, extra: Array, w: Array | None) -> Array:
        return self.reduce(Dense.gram, np.add, extra, w)

    def r_factor(self, extra: Array, w: Array | None) -> Array:
        return self.reduce(Dense.r_factor, merge_r_factors, extra, w)


def _in_whole_rows(array: "DaskArray") -> "DaskArray":
    """Where chunks have to be joined for that, they get fewer rows, so that they stay within Dask's usual size."""
    if array.numblocks[1:] == (1, 1):
        return array
    return array.rechunk({0: "auto", 1: -1, 2: -1})


def _active_client() -> object:
    """The client of a cluster, if that is what computes Dask's graphs now."""
    return getattr(get_scheduler(), "__self__", None)


def _embedded_bytes(array: "DaskArray") -> int:
    """The size of the NumPy arrays in its graph."""
    layers = getattr(array.dask, "layers", {}).values()
    values = (getattr(value, "value", value) for layer in layers if layer.is_materialized() for value in layer.values())
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))


def _on_chunk(function: Callable[..., T], chunk: Array, blank: Array | None, by_row: list[Array | None]) -> T:
    """The task that a worker runs. It sets the BLAS limit and the error state, which do not travel with a task."""
    with serial_blas(), np.errstate(all="ignore"):
        return function(Dense(np.asarray(chunk), blank), *by_row)


def _combine_pairwise(tasks: list["Delayed"], combine: Callable[[T, T], T]) -> "Delayed":
    """One task that combines the results of all, in order, by a binary tree."""
    while len(tasks) > 1:
        pairs = zip(tasks[::2], tasks[1::2], strict=False)
        unpaired = tasks[-1:] if len(tasks) % 2 else []
        tasks = [dask.delayed(combine)(a, b) for a, b in pairs] + unpaired
    return tasks[0]


def _join_contractions(upper: Contractions, lower: Contractions) -> Contractions:
    """The contractions of two blocks of rows together: Jacobians are stacked, and sums over rows are added."""
    jx = None if upper.jx is None else np.concatenate([upper.jx, lower.jx], axis=-2)
    jy = None if upper.jy is None else np.concatenate([upper.jy, lower.jy], axis=-2)
    ar = None if upper.ar is None else upper.ar + lower.ar
    return Contractions(jx, jy, ar)
