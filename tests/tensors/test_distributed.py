"""Dask tensors: what travels between workers, and the loss of a worker."""

import os
import pickle

import numpy as np
import pytest

import bilinls
from bilinls.tensors.edge import as_storage
from studies.problems import random_tensor
from tests.bilinear.support import matrix, same_model
from tests.tensors.support import WIDE, problem

da = pytest.importorskip("dask.array")


def test_what_comes_back_at_each_iteration_does_not_grow_with_the_rows(monkeypatch):
    import dask

    monkeypatch.setattr("bilinls.bilinear.search.compress.pays", lambda problem: False)
    largest = []
    for rows in 200, 2000:
        sizes, seen = [], []

        def scheduler(*args, sizes=sizes, **options):
            sizes.append(len(pickle.dumps(result := dask.get(*args, **options))))
            return result

        A, b, *_ = random_tensor((rows, 6, 5), 0.1)
        with dask.config.set(scheduler=scheduler):
            bilinls.solve(da.from_array(A, (100, -1, -1)), b, restarts=0, callback=lambda _: seen.append(max(sizes)))  # noqa: B023
        largest.append(seen[-1])
    assert largest[0] == largest[1]


@pytest.fixture
def client():
    from dask.distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("lose_a_worker", [False, True])
def test_a_cluster_of_processes(client, lose_a_worker):
    A, b, options = problem(WIDE)
    spread_out = da.from_array(A, (50, -1, -1)).map_blocks(np.positive).persist()
    pids = client.run(os.getpid)

    def kill(step):
        if lose_a_worker and step.index == 1:
            held = client.has_what()
            os.kill(pids[max(held, key=lambda worker: len(held[worker]))], 9)

    fit = bilinls.solve(spread_out, b, restarts=0, callback=kill, **options)
    same_model(fit, matrix(bilinls.solve(A, b, **options)))
    assert fit.n_iter > 2
    assert (set(pids.values()) <= set(client.run(os.getpid).values())) != lose_a_worker


def test_a_nan_is_found_in_one_more_pass():
    A, b, *_ = random_tensor((4000, 20, 20))
    A[-1, 3, 4] = np.nan
    reads = []
    tensor = da.from_array(A, (2000, -1, -1)).map_blocks(lambda chunk: reads.append(len(chunk)) or chunk, meta=A[:0])
    with pytest.raises(bilinls.InputError, match=r"A\[3999, 3, 4\] is NaN"):
        bilinls.solve(tensor, b)
    assert sum(reads) <= 2 * len(A)


def test_joined_chunks_stay_small():
    assert 8 * np.prod(as_storage("A", da.zeros((5000, 2000, 2000))).array.chunksize) <= 2**28


def test_chunks_of_unknown_size():
    A, b, *_ = random_tensor((40, 3, 2))
    for fit in bilinls.solve, bilinls.BilinearRegressor(1, alpha=1.0).fit:
        with pytest.raises(bilinls.InputError, match="compute_chunk_sizes"):
            fit(da.from_array(A, (10, -1, -1))[da.ones(40, chunks=10) > 0], b)


def test_an_array_in_the_graph_is_sent_once_and_the_fit_outlives_the_cluster():
    from dask.distributed import Client

    A, b, options = problem(WIDE)
    with Client(
        processes=False, n_workers=1, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        fit = bilinls.solve(da.from_array(A, (50, -1, -1)), b, restarts=0, **options)
        assert sum(client.nbytes(summary=False).values()) >= A.nbytes
    assert fit.conditioning().positive_definite
