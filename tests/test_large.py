"""Sparse, memory-mapped and Dask tensors."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

import bilinls
from bilinls.tensors import dense, sparse
from examples.problems import random_tensor, sparse_tensor, with_noise
from tests.bilinear.support import METHODS, matrix, same_model
from tests.test_tensors import check_storage

da = pytest.importorskip("dask.array")
WIDE, TALL = (300, 16, 14), (900, 5, 4)


def problem(shape):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal(shape) * (rng.random(shape) < 0.4)).astype("f4").astype(float)
    A, b, *_ = with_noise(A, rng.standard_normal(shape[1]), rng.standard_normal(shape[2]), 0.1, rng)
    return A, b + 3, {"covariates": np.ones(len(b)), "sample_weight": rng.random(len(b))}


@pytest.fixture(params=["sparse", "sparse kernels", "mapped", "dask"])
def store(request, tmp_path, monkeypatch):
    """Thresholds are lowered, so that small tensors take the roads of huge ones."""
    if request.param == "sparse kernels":
        monkeypatch.setattr(sparse, "COMPILED_FROM", 0)
        monkeypatch.setattr(sparse, "_DENSE_CELLS", 0)
    monkeypatch.setattr(dense, "_JACOBIAN_BLOCK", 4000)

    def mapped(A):
        np.save(tmp_path / "A.npy", A.astype("f4"))
        return np.load(tmp_path / "A.npy", mmap_mode="r")

    return {"mapped": mapped, "dask": lambda A: da.from_array(A, (110, 3, -1))}.get(request.param, coo_array)


@pytest.mark.parametrize("compiled", [0, 10**9])
def test_sparse_contractions(compiled, monkeypatch):
    monkeypatch.setattr(sparse, "COMPILED_FROM", compiled)
    A = problem((40, 7, 5))[0]
    check_storage(sparse.Sparse("A", coo_array(A)), A, np.random.default_rng(1))


@pytest.mark.parametrize("shape", [WIDE, TALL])
@pytest.mark.parametrize("method", METHODS)
def test_every_storage_gives_one_answer(store, shape, method):
    A, b, options = problem(shape)
    expected, fit = bilinls.solve(A, b, **options), bilinls.solve(store(A), b, method=method, restarts=0, **options)
    same_model(fit, matrix(expected))
    assert_allclose(fit.residual, expected.residual, atol=1e-7)


@pytest.mark.parametrize("shape", [WIDE, TALL])
def test_every_storage_has_the_same_diagnostics(store, shape):
    A, b, options = problem(shape)
    expected, fit = (bilinls.solve(T, b, constraint=("x", 0), **options) for T in (A, store(A)))
    assert_allclose(fit.conditioning().covariance, expected.conditioning().covariance, rtol=1e-5, atol=1e-12)
    assert fit.conditioning().eta == pytest.approx(expected.conditioning().eta)
    assert_allclose(fit.conditioning().perturbation(A, b)[2], expected.conditioning().perturbation(A, b)[2], atol=1e-6)
    assert fit.certificate().is_global == expected.certificate().is_global
    for axis in range(3):
        assert_allclose(bilinls.ttv(store(A), np.ones(shape[axis]), axis), A.sum(axis), atol=1e-12)


@pytest.mark.parametrize("shape", [WIDE, TALL])
@pytest.mark.parametrize("alpha", [0, 2.0])
def test_every_storage_gives_one_regression(store, shape, alpha):
    A, b, _ = problem(shape)
    expected, fitted = (bilinls.BilinearRegressor(2, alpha=alpha).fit(T, b) for T in (A, store(A)))
    assert_allclose(fitted.predict(store(A)), expected.predict(A), atol=1e-6)


@pytest.mark.parametrize("shape", [WIDE, TALL])
def test_every_storage_names_a_bad_entry(store, shape):
    A, b, _ = problem(shape)
    A[217, 3, 2] = np.nan
    with pytest.raises(bilinls.InputError, match=r"A\[217, 3, 2\] is NaN"):
        bilinls.solve(store(A), b)


def traced(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_sparse_tensor_is_never_made_dense():
    A, b, x, y = sparse_tensor((40_000, 2500, 2000), 1_500_000, 0.01)
    bilinls.solve(*sparse_tensor((5000, 40, 40), 200_000, 0.01)[:2], method="krylov", restarts=0)  # loads the kernels
    fit, peak = traced(lambda: bilinls.solve(A, b, restarts=0))
    assert peak < 150e6
    assert abs(np.corrcoef(fit.x, x)[0, 1] * np.corrcoef(fit.y, y)[0, 1]) > 0.999
    assert fit.history[-1].cg_steps > 0
    assert "left out at this size" in fit.summary()
    regressor, peak = traced(lambda: bilinls.BilinearRegressor(alpha=50.0, tol=1e-4).fit(A, b))
    assert peak < 200e6
    assert regressor.score(A, b) > 0.9


def test_what_cannot_fit_is_refused_before_it_allocates():
    A, b, *_ = sparse_tensor((2_000_000, 500_000, 500_000), 1000, 0.01)

    def refused():
        with pytest.raises(MemoryError, match=r"GB of memory.*use method='krylov'"):
            bilinls.solve(A, b, method="vpx")

    assert traced(refused)[1] < 100e6


def test_float32_on_disk_is_not_copied_whole(tmp_path):
    A, b, *_ = random_tensor((9000, 50, 50), 0.01)
    np.save(tmp_path / "A.npy", A.astype("f4"))
    expected = bilinls.solve(A.astype("f4").astype(float), b)
    fit, peak = traced(lambda: bilinls.solve(np.load(tmp_path / "A.npy", mmap_mode="r"), b))
    same_model(fit, matrix(expected))
    assert peak < A.nbytes / 3


def test_what_comes_back_at_each_iteration_does_not_grow_with_the_rows(monkeypatch):
    import dask

    monkeypatch.setattr("bilinls.bilinear.compress.pays", lambda problem: False)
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
    import os

    A, b, options = problem(WIDE)
    spread_out, pids = da.from_array(A, (50, -1, -1)).map_blocks(np.positive).persist(), client.run(os.getpid)

    def kill(step):
        if lose_a_worker and step.index == 1:
            held = client.has_what()
            os.kill(pids[max(held, key=lambda worker: len(held[worker]))], 9)

    fit = bilinls.solve(spread_out, b, restarts=0, callback=kill, **options)
    same_model(fit, matrix(bilinls.solve(A, b, **options)))
    assert fit.n_iter > 2
    assert (set(pids.values()) <= set(client.run(os.getpid).values())) != lose_a_worker


def test_every_storage_leaves_out_cells_that_are_always_missing(store):
    A, b, _ = problem(TALL)
    A[:, 1, 2] = np.nan
    expected, fitted = (bilinls.BilinearRegressor(alpha=1.0).fit(T, b) for T in (A, store(A)))
    assert_allclose(fitted.predict(store(A)), expected.predict(A), atol=1e-6)
