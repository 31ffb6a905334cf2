"""The penalty on differences, and gaps that differ from sample to sample."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from sklearn.model_selection import KFold

from bilinls import BilinearClassifier, BilinearRegressor, InputError
from bilinls.regression.imputation import Imputer
from studies.forms import field_problem


def error(model, W):
    return np.linalg.norm(model.coef_ - W)


def test_smoothing_helps_a_smooth_field_and_leaves_a_rough_one():
    problems = [field_problem(120, (14, 8), smooth=True, seed=seed) for seed in range(4)]
    smoothed, plain = (
        sum(error(BilinearRegressor(1, smooth=smooth, cv=3).fit(X, y), W) for X, y, W in problems)
        for smooth in ("both", None)
    )
    assert smoothed < 0.8 * plain
    X, y, _ = field_problem(200, (8, 6), smooth=False)
    assert BilinearRegressor(1, smooth="both", cv=3).fit(X, y).smooth_ == (0, 0)


@pytest.mark.parametrize("smooth", ["rows", "columns"])
def test_the_fit_is_stationary_for_the_stated_penalty(smooth):
    X, y, _ = field_problem(100, (30, 2), smooth=True)
    model = BilinearRegressor(alpha=1.0, smooth=smooth, cv=3).fit(X if smooth == "rows" else X.mT, y)
    W, (strength, other) = (model.coef_, model.smooth_) if smooth == "rows" else (model.coef_.T, model.smooth_[::-1])
    assert strength > 0 == other
    D = np.diff(np.eye(30), 2, axis=0)
    metric = np.eye(30) + strength * D.T @ D
    u, v = W[:, 0] / np.sqrt(W[:, 0] @ metric @ W[:, 0]), W[0] / np.linalg.norm(W[0])
    u *= np.sign(u @ W @ v)
    gradient = np.tensordot(np.tensordot(X, W) + model.intercept_ - y, X, 1)
    assert_allclose(gradient @ v, -metric @ u, atol=1e-5)
    assert_allclose(u @ gradient, -v, atol=1e-5)


@pytest.mark.filterwarnings("ignore:the penalty, and not the data")
def test_smoothing_goes_with_units_classes_and_errors():
    is_covered = []
    for seed in range(4):  # a smooth field's errors move together
        X, y, W = field_problem(200, (30, 3), smooth=True, seed=seed)
        model = BilinearRegressor(smooth="rows", standardize=True, cv=3).fit(coo_array(X * [1, 1e3, 1e-3]), y)
        stderr = model.coef_stderr() * [1, 1e3, 1e-3]
        assert model.smooth_[0] > 0
        is_covered.append(np.abs(model.coef_ * [1, 1e3, 1e-3] - W) < 2 * stderr)
    assert np.mean(is_covered) > 0.85
    assert stderr.mean() < BilinearRegressor(cv=3).fit(X, y).coef_stderr().mean()
    classifier = BilinearClassifier(smooth="rows", cv=3).fit(X, y > 0)
    assert classifier.smooth_[0] > 0
    assert np.corrcoef(classifier.coef_.ravel(), W.ravel())[0, 1] > 0.95


def spectra(samples=120, share=0.1, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((samples, 4)) @ rng.random((4, 48)) + 5).reshape(-1, 8, 6)
    y = X @ rng.random(6) @ rng.standard_normal(8)
    X += 0.02 * rng.standard_normal(X.shape)
    return X, np.where(rng.random(X.shape) < share, np.nan, X), y + 0.05 * y.std() * rng.standard_normal(samples)


def test_gaps_are_filled_from_the_other_cells_in_fit_and_in_predict():
    X, gapped, y = spectra(300)
    gapped[:, 0, 0] = X[:, 0, 0] = np.nan
    given = gapped.copy()
    complete = BilinearRegressor().fit(X[:100], y[:100])
    model = pickle.loads(pickled := pickle.dumps(BilinearRegressor(missing="impute").fit(gapped[:100], y[:100])))
    assert np.std(model.predict(gapped[100:]) - y[100:]) < 1.1 * np.std(complete.predict(X[100:]) - y[100:])
    assert_allclose(model.predict(gapped[105:106]), model.predict(gapped[100:])[5])
    assert model.predict(np.full((1, 8, 6), np.nan)) == pytest.approx(y[:100].mean(), abs=0.05 * y.std())
    assert np.flatnonzero(model.missing_).tolist() == [0]
    assert np.array_equal(gapped, given, equal_nan=True)
    assert gapped[3, 3:5].tobytes() not in pickled
    assert "fill the gaps" in str(model.conditioning())


def test_a_constant_cell_fills_no_gap_though_its_mean_is_rounded():
    _, gapped, _ = spectra()
    gapped[:, 0, 0] = 0.1
    imputer = Imputer.learnt_from(gapped)
    moved = gapped.copy()
    moved[:, 0, 0] = 0.11
    assert_allclose(imputer.filled(moved)[:, 1:], imputer.filled(gapped)[:, 1:])


def test_independent_cells_are_filled_with_their_means():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((200, 5, 4)) < 0.2, np.nan, rng.standard_normal((200, 5, 4)) + np.arange(4))
    assert_allclose(Imputer.learnt_from(X).filled(X), np.where(np.isnan(X), np.nanmean(X, axis=0), X))


@pytest.mark.filterwarnings("ignore:a rank above")
def test_each_fold_learns_from_its_own_samples():
    _, X, y = spectra(45, share=0.3)
    splits = list(KFold(3).split(X))
    trials = BilinearRegressor("auto", alpha=0.5, missing="impute", cv=splits).fit(X, y).cv_results_
    predicted = np.empty(45)
    for train, test in splits:
        predicted[test] = BilinearRegressor(6, alpha=0.5, missing="impute").fit(X[train], y[train]).predict(X[test])
    assert trials["rmse"][0] == pytest.approx(np.sqrt(np.mean((predicted - y) ** 2)), rel=0.03)


@pytest.mark.filterwarnings("ignore:a rank above")
def test_gaps_go_with_likelihoods():
    _, X, y = spectra()
    z = (y - y.mean()) / y.std()
    assert (
        BilinearClassifier(1, missing="impute", cv=3)
        .fit(X, np.digitize(z, [-0.5, 0.5]))
        .score(X, np.digitize(z, [-0.5, 0.5]))
        > 0.85
    )
    exposure = np.linspace(1, 30, len(y))
    counts = np.random.default_rng(0).poisson(exposure * np.exp(z))
    model = BilinearRegressor(1, loss="poisson", missing="impute", cv=3).fit(X, counts, exposure=exposure)
    assert model.score(X, counts, exposure=exposure) > 0.9


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, np.asarray, 'is NaN.*missing="impute"'),
        ({"missing": "mean"}, np.asarray, "'raise', 'impute'"),
        ({"missing": "impute"}, lambda X: np.nan_to_num(X, nan=np.inf, posinf=np.inf), "is inf"),
        ({"missing": "impute"}, coo_array, "not offered for sparse"),
        ({"smooth": True}, np.nan_to_num, "'rows', 'columns', 'both'"),
        ({"smooth": "rows", "alpha": 0}, np.nan_to_num, "not offered with alpha=0"),
    ],
)
def test_what_cannot_be_done_is_named(options, change, message):
    _, X, y = spectra()
    with pytest.raises(InputError, match=message):
        BilinearRegressor(**options).fit(change(X), y)
