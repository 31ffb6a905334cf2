"""With alpha 0 the regressor is least squares at a given rank."""

import numpy as np
import pytest
import tensorly as tl
from numpy.testing import assert_allclose

from bilinls import BilinearRegressor
from tests.regression.support import simulated


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("samples", [80, 300])
def test_without_a_penalty_the_truth_is_exact(rank, samples):
    X, y, W = simulated(rank, (samples, 8, 6), noise=0)
    fitted = BilinearRegressor(rank, alpha=0).fit(X, y)
    assert_allclose(fitted.coef_, W, atol=1e-10)
    assert fitted.intercept_ == pytest.approx(2)


@pytest.mark.parametrize("shape", [(40, 1, 5), (40, 5, 1)])
def test_a_mode_of_length_one_is_ordinary_least_squares(shape):
    X, y, _ = simulated(1, shape, 1.0)
    fitted, M = BilinearRegressor(alpha=0).fit(X, y), np.column_stack([X.reshape(40, 5), np.ones(40)])
    coef, (squares,), *_ = np.linalg.lstsq(M, y)
    assert_allclose(np.append(fitted.coef_, fitted.intercept_), coef)
    assert_allclose(fitted.coef_stderr().ravel() ** 2, (squares / 34 * np.linalg.inv(M.T @ M)).diagonal()[:5])


def test_factors_have_one_sign_and_scale_whatever_the_seed():
    X, y, _ = simulated(2)
    first, second = (BilinearRegressor(2, alpha=0, seed=seed).fit(X, y) for seed in (0, 1))
    assert_allclose(tl.cp_to_tensor(first.cp_weight_), first.coef_)
    for a, b in zip(first.cp_weight_.factors, second.cp_weight_.factors, strict=True):
        assert_allclose(a, b, atol=1e-8)
        assert_allclose(a.T @ a, np.eye(2), atol=1e-12)
