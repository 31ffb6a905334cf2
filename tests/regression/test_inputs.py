"""The intercept, weights, covariates, missing cells and wrong shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import bilinls
from bilinls import BilinearRegressor
from tests.regression.support import simulated


@pytest.mark.parametrize("alpha", [0, 5.0, "auto"])
def test_a_shift_moves_only_the_intercept(alpha):
    X, y, _ = simulated(2)
    plain, shifted = (BilinearRegressor(2, alpha=alpha).fit(X, y + shift) for shift in (0, 1000))
    assert_allclose(shifted.coef_, plain.coef_, atol=1e-8)
    assert shifted.intercept_ - plain.intercept_ == pytest.approx(1000)


@pytest.mark.parametrize("alpha", [0, 7.0])
def test_weights_are_repeats_and_covariates_are_free(alpha):
    X, y, _ = simulated(2, (60, 5, 4))
    Z, counts = np.random.default_rng(1).standard_normal((60, 2)), np.arange(60) % 3
    weighted = BilinearRegressor(2, alpha=alpha).fit(X, y + Z @ [50, -7], counts, covariates=Z)
    repeated = BilinearRegressor(2, alpha=alpha).fit(
        *(np.repeat(v, counts, 0) for v in (X, y)), covariates=np.repeat(Z, counts, 0)
    )
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-8)
    assert_allclose(weighted.covariate_coef_ - repeated.covariate_coef_, [50, -7])
    assert weighted.score(X, y + Z @ [50, -7], covariates=Z) > 0.99


def test_cells_missing_in_every_sample_are_left_out():
    X, y, _ = simulated()
    holed = X.copy()
    X[:, 0, :2], holed[:, 0, :2] = 0, np.nan
    fitted = BilinearRegressor().fit(holed, y)
    assert_allclose(fitted.predict(holed), BilinearRegressor().fit(X, y).predict(X))
    holed[7, 3, 4] = np.nan
    for call in lambda: fitted.predict(holed), lambda: clone(fitted).fit(holed, y):
        with pytest.raises(bilinls.InputError, match=r"X\[7, 3, 4\] is NaN"):
            call()


def test_shapes_are_named():
    X, y, _ = simulated()
    with pytest.raises(bilinls.InputError, match=r"\(300, 6, 8\).*\(samples, 8, 6\)"):
        BilinearRegressor(alpha=1).fit(X, y).predict(X.mT)
    with pytest.raises(bilinls.InputError, match=r"\(300, 8, 6\).*from 1 to 6, not 7"):
        BilinearRegressor(7).fit(X, y)
