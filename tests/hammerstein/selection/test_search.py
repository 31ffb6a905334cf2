"""The search on several threads."""

import signal
import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import bilinls
from bilinls._core.threads import parallel_until
from bilinls.hammerstein.selection import plant_search
from studies import plant_tests
from tests.hammerstein.support import extended_record, two_by_two


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize(
    ("data", "extend"),
    [
        (plant_tests.random_walk(0)[:2], False),
        (two_by_two(noise=0.1), False),
        (extended_record(noise=0.02, coupling=True), True),
    ],
)
def test_the_result_does_not_depend_on_the_threads(data, extend):
    with threadpool_limits(1):
        alone = bilinls.identify(*data, extend=extend)
    with threadpool_limits(2):
        together = bilinls.identify(*data, extend=extend)
    assert together.ranking == alone.ranking
    assert np.array_equal(together.simulate(data[0]), alone.simulate(data[0]))


def test_work_past_the_first_success_is_dropped():
    def work(item):
        time.sleep(0.05 * (item == 3))  # so that a later success comes first
        return item % 2 and item > 2

    with threadpool_limits(2):
        assert [item for item, _ in parallel_until(work, range(100), bool)] == [0, 1, 2, 3]
        assert len(parallel_until(work, range(3), bool)) == 3


def test_ctrl_c_lets_no_further_fit_start(monkeypatch, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores the signal
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    calls = []
    trial = plant_search.neighbouring_fit

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 40:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02 * (len(calls) >= 40))
        return trial(*arguments)

    monkeypatch.setattr(plant_search, "neighbouring_fit", interrupted)
    with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
        bilinls.identify(*two_by_two(noise=0.1))
    seen = len(calls)
    time.sleep(0.1)
    assert len(calls) == seen <= 40 + threading.active_count()
