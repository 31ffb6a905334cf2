"""Fits under other threads, across a fork, and after Ctrl-C."""

import os
import sys
import threading
from types import SimpleNamespace

import pytest
from threadpoolctl import OpenBLASController, threadpool_info, threadpool_limits

import bilinls
from bilinls._core import threads
from studies.problems import hammerstein
from tests.core.support import LARGE, python


def blas_threads():
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_four_threads_and_then_a_fork():
    python(
        LARGE
        + """
import multiprocessing, sys
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    costs = list(pool.map(cost, range(8)))
assert "numba" in sys.modules and np.allclose(costs, cost(), rtol=1e-12)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(cost) == cost()
"""
    )


def test_overlapping_fits_restore_blas_threads():
    A, b, *_ = hammerstein(noise=0.1)
    entered, first_done, seen = threading.Event(), threading.Event(), []

    def outlast_the_first(_):
        seen.append(blas_threads())
        entered.set()
        first_done.wait(30)

    second = threading.Thread(target=bilinls.solve, args=(A, b), kwargs={"callback": outlast_the_first})

    def start_the_second(_):
        if not entered.is_set():
            second.start()
            entered.wait(30)

    with threadpool_limits(2):
        before = blas_threads()
        bilinls.solve(A, b, callback=start_the_second)
        first_done.set()
        second.join()
        assert set(seen[0]) == {1}
        assert blas_threads() == before


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_ends_a_fit_and_restores_the_threads():
    python(
        LARGE
        + """
import os, signal, threading, pytest, scipy.linalg
from threadpoolctl import threadpool_info
signal.signal(signal.SIGINT, signal.default_int_handler)
before, steps = cost(), []
threads = [info["num_threads"] for info in threadpool_info()]
for delay in 0.01, 0.05, 0.1:
    def interrupt_soon(step):
        if not steps:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        steps.append(step)
    with pytest.raises(KeyboardInterrupt):
        bilinls.solve(A, b, method="als", restarts=10**6, callback=interrupt_soon)
    steps.clear()
    assert [info["num_threads"] for info in threadpool_info()] == threads
assert cost() == before
"""
    )


@pytest.mark.parametrize("before", ["", "cost()"])
def test_a_fit_in_a_thread_that_outlives_the_main_one(before):
    python(f"""{LARGE}
import os, threading, traceback
{before}
def job():
    threading.main_thread().join()
    try:
        assert cost() > 0
    except Exception:
        traceback.print_exc()
        os._exit(1)
threading.Thread(target=job).start()
""")


def test_the_environment_counts_where_no_blas_is_seen(monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    for value, count in ("3,2", 3), ("many", 8):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert threads.thread_count() == count


@pytest.mark.skipif(threads._cores() < 2, reason="needs a second thread")
def test_a_limit_for_one_thread_alone_reaches_the_pool(monkeypatch):
    if not all(isinstance(library, OpenBLASController) for library in threads._blas().lib_controllers):
        pytest.skip("imitates MKL with OpenBLAS")
    per_thread = threading.local()
    monkeypatch.setattr(OpenBLASController, "get_num_threads", lambda self: getattr(per_thread, str(id(self)), 2))
    monkeypatch.setattr(OpenBLASController, "set_num_threads", lambda self, n: setattr(per_thread, str(id(self)), n))
    both = threading.Barrier(2, timeout=30)

    def seen(_):
        both.wait()
        return max(threads._blas_threads())

    assert threads.parallel_map(seen, [0, 1]) == [1, 1]
