"""Data on which a default could fail silently, and what surrounds the fit."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tensorly
import xarray
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold

import bilinls
from bilinls import BilinearRegressor
from tests.regression.support import simulated


@pytest.mark.parametrize("seed", range(10))
def test_an_irrelevant_row_of_great_spread(seed):
    X, _, W = simulated(shape=(400, 5, 4), seed=seed)
    y = np.tensordot(X[:, 1:], W[1:] / np.linalg.norm(W[1:])) + 0.02 * np.random.default_rng(seed + 50).normal(size=400)
    X[:, 0] *= 1000
    assert BilinearRegressor().fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.999


@pytest.mark.parametrize("seed", range(10))
def test_a_few_heavy_weights(seed):
    X, y, W = simulated(shape=(120, 5, 4), noise=np.r_[[0.001] * 3, [0.1] * 117], seed=seed)
    fitted = BilinearRegressor(1).fit(X, y, np.r_[[1e4] * 3, [1] * 117])
    assert np.linalg.norm(fitted.coef_ - W) < 0.07


def test_the_zero_model_says_so():
    X, _, _ = simulated(shape=(40, 3, 3))
    flipped = np.r_[X[:20, 0, 0], -X[20:, 0, 0]]
    halves = [(np.arange(20), np.arange(20, 40)), (np.arange(20, 40), np.arange(20))]
    with pytest.warns(bilinls.DataWarning, match="zero model"):
        assert not BilinearRegressor(1, cv=halves).fit(X, flipped).coef_.any()


@pytest.mark.parametrize("shape", [(100, 10, 10), (5000, 6, 5), (300, 30, 30)])
def test_a_later_change_to_x_changes_no_result(shape):
    X, y, _ = simulated(shape=shape)
    right = BilinearRegressor(1, alpha=0).fit(X.copy(), y)
    fitted, fit = BilinearRegressor(1, alpha=0).fit(X, y), bilinls.solve(X, y, covariates=np.ones(len(y)))
    X *= 10
    for version in fitted, pickle.loads(pickle.dumps(fitted)):
        assert_allclose(version.coef_stderr(), right.coef_stderr())
    if shape[1] < 30:
        assert_allclose(fit.conditioning(sandwich=False).x_stderr, right.conditioning().x_stderr)
    if shape[0] > 100:  # a small tensor is copied
        with pytest.raises(bilinls.InputError, match="changed since the fit"):
            fit.conditioning()


def test_xarray_and_another_backend_of_tensorly(monkeypatch):
    X, y, _ = simulated()
    right = BilinearRegressor(alpha=1).fit(X, y)
    for labelled in xarray.DataArray(X), xarray.DataArray(da.from_array(X, (200, -1, -1))):
        assert_allclose(BilinearRegressor(alpha=1).fit(labelled, y).predict(labelled), right.predict(X))

    class Foreign(type(tensorly.backend.current_backend()), backend_name="foreign"):
        shape = ndim = staticmethod(pytest.fail)

    with tensorly.backend_context(Foreign()):
        assert_allclose(BilinearRegressor(alpha=1).fit(X, y).predict(X), right.predict(X))


def test_several_responses():
    X, y, _ = simulated()
    Y = np.column_stack([y, np.tensordot(X, simulated(2, seed=1)[2])])
    both = BilinearRegressor("auto").fit(X, Y)
    assert both.rank_.tolist() == [1, 2]
    assert_allclose(both.predict(X)[:, 0], BilinearRegressor("auto").fit(X, y).predict(X))


def test_a_standardised_fit_is_free_of_units():
    X, y, _ = simulated(2, noise=3)
    units = np.outer(np.logspace(-4, 4, 8), np.logspace(3, 0, 6))
    plain, scaled = (BilinearRegressor(2, standardize=True).fit(samples, y) for samples in (X, (X + 5) * units))
    assert_allclose(scaled.coef_ * units, plain.coef_, atol=1e-6)
    assert_allclose(scaled.predict((X + 5) * units), plain.predict(X), atol=1e-5)


def test_groups():
    X, y, _ = simulated(noise=3)
    groups = np.arange(300) // 20
    listed = BilinearRegressor(cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y)
    assert_allclose(
        BilinearRegressor(cv=GroupKFold(3)).fit(X, y, groups=groups).cv_results_["rmse"], listed.cv_results_["rmse"]
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_cells_that_the_covariates_explain_get_no_coefficients_from_rounding(loss, seed):
    rng = np.random.default_rng(seed)
    Z, y = rng.standard_normal((60, 2)), rng.poisson(2, 60)
    X = (1e3 / 7 + seed % 2 * Z[:, 0, None, None]) * np.ones((1 + seed % 3, 2))
    with pytest.warns(bilinls.DataWarning):
        model = BilinearRegressor(loss=loss).fit(X, y, rng.random(60), covariates=Z)
    assert not model.coef_.any()


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("count", [1, 3, 21, 147, 1029])
def test_equal_counts_are_fitted_by_the_intercept(count):
    X = np.random.default_rng(2).standard_normal((60, 2, 3))
    assert_allclose(BilinearRegressor(loss="poisson").fit(X, np.full(60, count)).predict(X), count)
