"""Sparse, memory-mapped and Dask tensors give the results of a dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

import bilinls
from bilinls.tensors import dense, sparse
from tests.bilinear.support import METHODS, matrix, same_model
from tests.tensors.support import TALL, WIDE, problem


@pytest.fixture(params=["sparse", "sparse kernels", "mapped", "dask"])
def store(request, tmp_path, monkeypatch):
    """A function that stores an array. Thresholds are lowered, so that small tensors are handled like huge ones."""
    if request.param == "sparse kernels":
        monkeypatch.setattr(sparse, "COMPILED_FROM", 0)
        monkeypatch.setattr(sparse, "_DENSE_CELLS", 0)
    monkeypatch.setattr(dense, "_JACOBIAN_BLOCK", 4000)

    def chunked(A):
        return pytest.importorskip("dask.array").from_array(A, (110, 3, -1))

    def mapped(A):
        np.save(tmp_path / "A.npy", A.astype("f4"))
        return np.load(tmp_path / "A.npy", mmap_mode="r")

    return {"mapped": mapped, "dask": chunked}.get(request.param, coo_array)


@pytest.mark.parametrize("shape", [WIDE, TALL])
@pytest.mark.parametrize("method", METHODS)
def test_every_storage_gives_one_answer(store, shape, method):
    A, b, options = problem(shape)
    expected = bilinls.solve(A, b, **options)
    fit = bilinls.solve(store(A), b, method=method, restarts=0, **options)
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


def test_every_storage_leaves_out_cells_that_are_always_missing(store):
    A, b, _ = problem(TALL)
    A[:, 1, 2] = np.nan
    expected, fitted = (bilinls.BilinearRegressor(1, alpha=1.0).fit(T, b) for T in (A, store(A)))
    assert_allclose(fitted.predict(store(A)), expected.predict(A), atol=1e-6)
