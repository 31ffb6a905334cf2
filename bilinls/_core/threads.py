"""Who uses the cores.

NumPy and SciPy each bring a BLAS whose threads spin while they wait, so they slow one another and our
kernels several times over. During a fit BLAS is therefore held to one thread, and blocks of rows are
shared out over an ordinary pool, as wide as BLAS was. The kernels release the GIL and start no threads
of their own, which keeps them safe under other threads and across a fork.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Process:
    """The state that all fits of this process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.limits: list[Any] = []
        self.width = _cores()
        self.pool = ThreadPoolExecutor(_cores(), thread_name_prefix="bilinls")


_process = _Process()


def _after_fork() -> None:
    # The child has none of the parent's threads: neither the pool's, nor those of fits under way.
    global _process
    for limit in _process.limits:
        limit.restore_original_limits()
    _process = _Process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread.

    Depending on the library, a limit is per thread or per process, and may be lifted only by the thread
    that set it. So a caller sets one only if it finds none, and lifts just its own.
    """
    process = _process
    with ExitStack() as undo:
        with process.lock:
            most = max((library.num_threads or 1 for library in _blas().lib_controllers), default=0)
            if not process.limits:
                process.width = min(most or _cores(), _cores())
            if most > 1:
                undo.callback(lambda: process.limits.remove(limit))
                limit = undo.enter_context(_blas().limit(limits=1))
                process.limits.append(limit)
        yield


def thread_count() -> int:
    """How many threads to use: as many as the caller allows BLAS."""
    with serial_blas():
        return _process.width


def split_rows(rows: int, parts: int) -> list[slice]:
    """`rows` in at most `parts` runs of nearly equal length."""
    parts = max(1, min(parts, rows))
    return [slice(a, b) for a, b in pairwise(rows * k // parts for k in range(parts + 1))]


def parallel_map(work: Callable[[T], U], items: Sequence[T]) -> list[U]:
    """`work` on each item, on the pool. Results keep their order, so sums of them are reproducible."""
    if len(items) == 1 or threading.current_thread().name.startswith("bilinls"):
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = list(enumerate(items))[::-1]

    def drain() -> None:
        while True:
            try:
                index, item = queue.pop()
            except IndexError:
                return
            results[index] = work(item)

    with serial_blas():
        # The caller's context goes along, for NumPy keeps its error state there.
        helpers = [_process.pool.submit(copy_context().run, drain) for _ in range(min(thread_count(), len(items)) - 1)]
        try:
            drain()
        finally:
            queue.clear()  # after an error or Ctrl-C, no further item starts
            helpers = [helper for helper in helpers if not helper.cancel()]
            wait(helpers)
        for helper in helpers:
            helper.result()
    return results
