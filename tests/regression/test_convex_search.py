"""The search for a rank and a penalty, and the warnings about rank and bias."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.model_selection import KFold

from bilinls import BilinearClassifier, BilinearRegressor, DataWarning, InputError
from bilinls.regression import convex
from studies import penalty_study


def sample(rank, rows=400, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, 6, 5))
    W = 0.5 * np.linalg.qr(rng.standard_normal((6, rank)))[0] @ np.linalg.qr(rng.standard_normal((5, rank)))[0].T
    return X, np.tensordot(X, W), rng


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_its_errors_are_those_of_a_fit_in_each_fold(loss):
    X, eta, rng = sample(2)
    y, Z, weights = rng.poisson(np.exp(eta + 1)), rng.standard_normal((400, 2)), rng.uniform(0.5, 2, 400)
    folds = list(KFold(4).split(X))
    fit = BilinearRegressor(2, loss=loss, cv=folds).fit(X, y, weights, covariates=Z)
    predicted = np.empty(400)
    for train, test in folds:
        of_fold = BilinearRegressor(2, alpha=fit.alpha_, loss=loss).fit(
            X[train], y[train], weights[train], covariates=Z[train]
        )
        predicted[test] = of_fold.predict(X[test], covariates=Z[test])
    if loss == "squared":
        error, claimed = np.average((predicted - y) ** 2, weights=weights), fit.cv_results_["rmse"] ** 2
    else:
        deviances = 2 * (y * np.log(np.maximum(y, 1) / predicted) - y + predicted)
        error, claimed = np.average(deviances, weights=weights), fit.cv_results_["deviance"]
    assert claimed[fit.cv_results_["alpha"] == fit.alpha_][-1] == pytest.approx(error, rel=0.01)


def test_the_general_solver_searches_where_the_path_is_too_slow(monkeypatch):
    X, eta, rng = sample(2)
    y = rng.poisson(np.exp(eta + 3))
    quick = BilinearRegressor(loss="poisson").fit(X, y)
    monkeypatch.setattr(convex, "_MOST_STEPS", 1)
    slow = BilinearRegressor(loss="poisson").fit(X, y)
    assert quick.rank_ == slow.rank_ == 2
    assert_allclose(quick.coef_, slow.coef_, atol=0.01)


def test_digits():
    X, y = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))
    X, y = X[order].reshape(-1, 8, 8), y[order]
    assert BilinearClassifier("auto").fit(X[:600], y[:600]).score(X[600:], y[600:]) > 0.94


def test_a_rank_that_is_too_low_brings_a_warning():
    X, eta, rng = sample(2, 1000)
    with pytest.warns(DataWarning, match="rank"):
        BilinearRegressor(1).fit(X, eta + rng.standard_normal(1000))
    with pytest.warns(DataWarning, match="rank"):
        BilinearRegressor(1, loss="poisson").fit(X, rng.poisson(np.exp(eta)))
    with pytest.warns(DataWarning, match="rank"):
        BilinearClassifier(1).fit(X, eta + 0.3 * rng.logistic(size=1000) > 0)


def test_errors_warn_where_the_penalty_decides():
    X, eta, rng = sample(1, 100)
    fit = BilinearRegressor(alpha=20).fit(X, eta + 0.3 * rng.standard_normal(100))
    with pytest.warns(DataWarning, match="bias"):
        fit.predict_interval(X)


def test_covariates_are_matched_by_name():
    X, eta, rng = sample(1)
    Z = pd.DataFrame(rng.standard_normal((400, 2)), columns=["age", "dose"])
    fit = BilinearRegressor(alpha=0.1).fit(X, eta + 3 * Z["age"], covariates=Z)
    assert_allclose(fit.predict(X, covariates=Z[["dose", "age"]]), eta + 3 * Z["age"], atol=0.01)
    with pytest.raises(InputError, match="lack age and have mass"):
        fit.predict(X, covariates=Z.set_axis(["dose", "mass"], axis=1))


def test_a_generator_of_splits_serves_every_response():
    X, eta, rng = sample(1)
    y = eta + 0.1 * rng.standard_normal(400)
    fit = BilinearRegressor(cv=KFold(3).split(X)).fit(X, np.column_stack([y, y]))
    assert_allclose(fit.coef_[1], BilinearRegressor(cv=KFold(3)).fit(X, y).coef_)


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_missing_labels_are_refused(missing):
    X, eta, _ = sample(1)
    labels = ["a", "b", "c", "d"] * 100
    labels[7] = missing
    with pytest.raises(InputError, match=r"y\[7\] is missing"):
        BilinearClassifier().fit(X, labels)
    with pytest.raises(InputError, match=r"groups\[7\] is missing"):
        BilinearRegressor().fit(X, eta, groups=labels)


@pytest.mark.parametrize("samples", [30, 100])
@pytest.mark.parametrize("weights", penalty_study.WEIGHTS)
@pytest.mark.parametrize("units", penalty_study.UNITS)
def test_the_search_crosses_the_plateaus_of_unequal_units_and_weights(units, weights, samples):
    """The noise is 0.01, and the zero model's error is 1."""
    rng = np.random.default_rng(0)
    X, W = rng.standard_normal((samples, 6, 5)), np.outer(rng.standard_normal(6), rng.standard_normal(5))
    W /= np.linalg.norm(W)
    rows = {"equal": np.ones(6), "one large row": np.r_[1000, np.ones(5)]}.get(units, np.logspace(-2, 2, 6))[:, None]
    heavy = {"equal": np.ones(samples), "three heavy": np.r_[[1e4] * 3, np.ones(samples - 3)]}
    w = heavy.get(weights, np.logspace(-1, 1, samples))
    fit = BilinearRegressor().fit(X * rows, np.tensordot(X, W) + 0.01 * rng.standard_normal(samples) / w**0.5, w)
    assert np.linalg.norm(fit.coef_ * rows - W) < 0.05


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_likelihood_finds_small_cells_beside_a_large_row(loss):
    X, eta, rng = sample(1)
    rows = np.r_[1000, np.ones(5)][:, None]
    estimator = BilinearClassifier() if loss == "logistic" else BilinearRegressor(loss="poisson")
    y = 3 * eta > rng.logistic(size=400) if loss == "logistic" else rng.poisson(np.exp(eta + 1))
    found = np.tensordot(X, np.reshape(estimator.fit(X * rows, y).coef_, (6, 5)) * rows)
    assert np.corrcoef(found, eta)[0, 1] > 0.9
