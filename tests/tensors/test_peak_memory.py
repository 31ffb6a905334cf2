"""Large tensors are neither copied nor made dense."""

import tracemalloc

import numpy as np
import pytest

import bilinls
from studies.problems import random_tensor, sparse_tensor
from tests.bilinear.support import matrix, same_model


def traced(work):
    """The result of `work`, and the most bytes that it held."""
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
    regressor = bilinls.BilinearRegressor(1, alpha=50.0, tol=1e-4)  # imports scikit-learn
    _, peak = traced(lambda: regressor.fit(A, b))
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
