"""The thread pool, and the limit on the threads of BLAS.

NumPy and SciPy each bring a BLAS whose threads spin while they wait, so they slow one another and our
kernels several times over. During a fit BLAS is therefore held to one thread, and blocks of rows are
shared out over an ordinary pool, on as many threads as BLAS had. The kernels release the GIL and start
no threads of their own, which keeps them safe under other threads and across a fork.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL_THREAD_PREFIX = "bilinls"


@cache
def _blas() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> list[int]:
    """How many threads each BLAS may use now."""
    return [library.get_num_threads() or 1 for library in _blas().lib_controllers]


def _set_blas_threads(counts: list[int]) -> None:
    """threadpoolctl's own `limit` describes every library first, which takes a tenth of a small fit's time."""
    for library, count in zip(_blas().lib_controllers, counts, strict=True):
        # Version 3.8 silently ignores any thread but the first that limited OpenBLAS, unless that is cleared.
        clear = getattr(library, "clear_controlling_thread", lambda force: None)
        clear(force=True)
        library.set_num_threads(count)
        clear(force=True)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _requested_threads() -> int:
    """What the environment asks of a BLAS that threadpoolctl cannot see, such as Apple's; or else every core."""
    for name in "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS":
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    return _cores()


class _ProcessState:
    """What all fits of this process share.

    Attributes
    ----------
    limits : list
        For each limit on BLAS that is in force, the numbers of threads to restore.
    thread_count : int
        How many threads BLAS had before the first of those, and at most the number of cores.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.limits: list[list[int]] = []
        self.thread_count = _cores()
        self._pool: Executor | None = None

    def submit(self, work: Callable[[], None], copies: int) -> list[Future[None]]:
        """Fewer copies start, or none, once the main thread has ended or if the system has no thread to give."""
        futures = []
        with self.lock, suppress(RuntimeError):
            if self._pool is None:
                from concurrent.futures import ThreadPoolExecutor

                self._pool = ThreadPoolExecutor(_cores(), thread_name_prefix=_POOL_THREAD_PREFIX)
            for _ in range(copies):
                # The caller's context goes along, for NumPy keeps its error state there.
                futures.append(self._pool.submit(copy_context().run, work))
        return futures


_process = _ProcessState()


def _after_fork() -> None:
    # The child has none of the parent's threads: neither the pool's, nor those of fits under way.
    global _process
    for counts in _process.limits:
        _set_blas_threads(counts)
    _process = _ProcessState()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread.

    Depending on the library, a limit is per thread or per process. So a caller sets one only if it finds none, and
    lifts just its own.
    """
    process, to_restore = _process, None
    try:
        with process.lock:
            counts = _blas_threads()
            most = max(counts, default=0)
            if not process.limits:
                process.thread_count = min(most or _requested_threads(), _cores())
            if most > 1:
                process.limits.append(counts)
                to_restore = counts
                _set_blas_threads([1] * len(counts))
        yield
    finally:
        if to_restore is not None:
            _set_blas_threads(to_restore)
            process.limits.remove(to_restore)  # which stays listed until it has been lifted


def thread_count() -> int:
    """How many threads to use: as many as the caller allows BLAS."""
    with serial_blas():
        return _process.thread_count


def split_rows(rows: int, parts: int) -> list[slice]:
    """`rows` in at most `parts` runs of nearly equal length."""
    parts = max(1, min(parts, rows))
    edges = (rows * k // parts for k in range(parts + 1))
    return [slice(start, stop) for start, stop in pairwise(edges)]


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on each item, on the pool. Results keep their order, so sums of them are reproducible."""
    # A call from one of the pool's own threads runs in that thread, for the outer call already uses the cores.
    if len(items) == 1 or threading.current_thread().name.startswith(_POOL_THREAD_PREFIX):
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    pending = list(enumerate(items))[::-1]  # reversed, so that pop() takes the items in order

    def work_through_pending() -> None:
        while True:
            try:
                index, item = pending.pop()
            except IndexError:
                return
            results[index] = work(item)

    def work_in_pool() -> None:
        with serial_blas():  # MKL's limit is for one thread alone
            work_through_pending()

    with serial_blas():
        extra_threads = min(thread_count(), len(items)) - 1  # the calling thread works too
        futures = _process.submit(work_in_pool, extra_threads)
        try:
            work_through_pending()
        finally:
            pending.clear()  # after an error or Ctrl-C, no further item starts
            started = [future for future in futures if not future.cancel()]
            wait(started)
        for future in started:
            future.result()  # raises what that thread raised
    return [results[index] for index in range(len(items))]


def parallel_until(
    work: Callable[[Item], Result], items: Iterable[Item], suffices: Callable[[Result], bool]
) -> list[tuple[Item, Result]]:
    """Items with their results, up to the first result that `suffices`, just as a plain loop would give them.

    Idle threads work ahead, and what they find past that item is dropped. So the threads do not change the outcome.
    """
    numbered = enumerate(items)
    done: dict[int, tuple[Item, Result]] = {}
    ends: list[float] = []
    lock = threading.Lock()

    def work_ahead(_: int) -> None:
        try:
            while not ends:
                with lock:
                    entry = next(numbered, None)
                if entry is None:
                    return
                index, item = entry
                done[index] = item, work(item)
                if suffices(done[index][1]):
                    ends.append(index)
        finally:
            ends.append(math.inf)  # after an error or Ctrl-C too, no further item starts

    parallel_map(work_ahead, range(thread_count()))
    return [done[index] for index in sorted(done) if index <= min(ends)]
