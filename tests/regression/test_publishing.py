"""Labels, flat samples, the summary and the significant cells. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose
from sklearn.ensemble import BaggingRegressor
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bilinls
from bilinls import BilinearClassifier, BilinearRegressor, InputError
from studies import publishing
from tests.regression.support import simulated

pytestmark = pytest.mark.filterwarnings("ignore:the penalty, and not the data")


def labelled(X):
    coordinates = {"antigen": list("SNRE"), "nm": [400.0, 450, 500]}
    return xarray.DataArray(X, dims=("sample", "antigen", "nm"), coords=coordinates)


def test_an_xarray_is_matched_by_its_dimensions_and_coordinates():
    X, y, _ = simulated(shape=(100, 4, 3))
    fit = BilinearRegressor(1, alpha=0.1).fit(labelled(X), y)
    assert_allclose(fit.predict(labelled(X).sortby("antigen").transpose("nm", "sample", "antigen")), fit.predict(X))
    with pytest.raises(InputError, match="along antigen lack E and have M"):
        fit.predict(labelled(X).assign_coords(antigen=list("SNRM")))
    with pytest.raises(InputError, match="dimensions"):
        fit.predict(labelled(X).rename(nm="receptor"))


def test_a_fit_that_fails_leaves_the_estimator_as_it_was():
    X, y, _ = simulated()
    Z = pd.DataFrame({"a": y, "b": np.arange(300.0)})
    fit = BilinearRegressor(1, alpha=1.0).fit(X, y, covariates=Z)
    before = fit.predict(X, covariates=Z)
    with pytest.raises(InputError, match="rank"):
        fit.set_params(rank=99).fit(X, y, covariates=Z[["b", "a"]])
    assert np.array_equal(fit.predict(X, covariates=Z), before)


def test_categories_get_a_coefficient_each():
    X, y, _ = simulated()
    Z = pd.DataFrame({"site": ["Oslo", "Bern", "Rome"] * 100, "age": np.arange(300.0)})
    fit = BilinearRegressor(1, alpha=0).fit(X, y + 3 * (Z["site"] == "Rome"), covariates=Z)
    assert_allclose(fit.covariate_coef_, [0, 3, 0], atol=0.05)
    assert_allclose(fit.predict(X[2:3], covariates=Z[["age", "site"]][2:3]), y[2] + 3, atol=0.4)
    assert "site = Rome" in fit.summary()
    with pytest.raises(InputError, match="Lima"):
        fit.predict(X, covariates=Z.replace("Rome", "Lima"))


def test_flat_samples_go_with_scikit_learns_tools():
    X, _, _ = simulated(shape=(120, 4, 3))
    flat, y = X.reshape(120, -1), X[:, 1, 2]
    fit = BilinearRegressor(1, alpha=0.1, shape=(4, 3))
    assert make_pipeline(StandardScaler(), fit).fit(flat, y).score(flat, y) > 0.99
    assert BaggingRegressor(fit, n_estimators=3).fit(flat, y).score(flat, y) > 0.99
    assert permutation_importance(fit.fit(flat, y), flat, y, n_repeats=1).importances_mean.argmax() == 5
    frame = pd.DataFrame(flat).add_prefix("cell ")
    assert_allclose(fit.fit(frame, y).predict(frame.iloc[:, ::-1]), fit.predict(X))
    with pytest.raises(InputError, match="expecting 12 features"):
        fit.predict(flat[:, 1:])


@pytest.mark.parametrize("estimator", [BilinearRegressor, BilinearClassifier])
def test_a_list_of_penalties_is_chosen_from(estimator):
    X, y, _ = simulated(noise=1)
    fit = estimator(1, alpha=[1e4, 1.0, 300]).fit(X, y if estimator is BilinearRegressor else y > 2)
    assert fit.alpha_ == 1
    assert set(fit.cv_results_["alpha"]) == {1, 300, 1e4}


@pytest.mark.parametrize("shape", [(200, 6, 6), (30, 6, 6), (200, 4, 3, 3)])
def test_full_rank_is_ridge_regression(shape):
    rng = np.random.default_rng(0)
    X, W = rng.standard_normal(shape), np.linalg.qr(rng.standard_normal((6, 6)))[0].reshape(shape[1:])
    y = np.tensordot(X, W, W.ndim) + 0.3 * rng.standard_normal(len(X))
    fit = BilinearRegressor("full").fit(X, y)
    peer = Ridge(fit.alpha_ / np.linalg.norm(fit.coef_)).fit(X.reshape(len(X), -1), y)
    assert fit.flattened_
    assert_allclose(fit.coef_.ravel(), peer.coef_, atol=1e-6)
    assert_allclose(fit.predict(X), peer.predict(X.reshape(len(X), -1)), atol=1e-5)
    if W.ndim == 2:
        assert np.mean(np.abs(fit.coef_ - W) < 1.96 * fit.coef_stderr()) > 0.8
        assert np.less(*fit.predict_interval(X)).all()


def test_the_default_is_flattened_where_the_matrix_has_no_low_rank():
    rng = np.random.default_rng(0)
    X, W = rng.standard_normal((300, 14, 14)), np.linalg.qr(rng.standard_normal((14, 14)))[0]
    fit = BilinearRegressor().fit(X, np.tensordot(X, W) + rng.standard_normal(300))
    assert (fit.flattened_, fit.rank_) == (True, 14)


def test_cells_in_unequal_units_are_tried_standardised():
    X, y, _ = simulated(shape=(1100, 20, 15))
    X[:, :2] *= 100
    fit = BilinearRegressor().fit(X[:100], y[:100])
    assert fit.cv_results_["standardized"].any()
    assert fit.score(X[100:], y[100:]) > 0.99


def test_the_summary_has_the_labels_and_a_true_cross_validated_score():
    X, y, _ = simulated(shape=(100, 4, 3), noise=1)
    fit = BilinearRegressor(1, cv=KFold(4)).fit(labelled(X), y)
    errors = (cross_val_predict(BilinearRegressor(1, alpha=fit.alpha_), X, y, cv=KFold(4)) - y) ** 2
    (score,) = fit._scores
    assert score.deviance == pytest.approx(errors.mean(), rel=0.01)
    assert score.standard_error == pytest.approx(errors.std(ddof=1) / 10, rel=0.02)
    assert score.p < 0.001
    summary = pickle.loads(pickle.dumps(fit)).summary()
    assert all(words in summary for words in ("antigen", "450", f"RMSE {score.deviance**0.5:.4g}"))


def test_the_factors_errors_match_their_scatter():
    X, clean, _ = simulated(2, (150, 4, 3), noise=0, seed=3)
    noises = 0.3 * np.random.default_rng(0).standard_normal((100, 150))
    fits = [BilinearRegressor(2, alpha=1e-6).fit(X, clean + noise) for noise in noises]
    claimed = fits[0]._predictors(fits[0]._offered_conditionings())[0].factor_stderr
    for side in 0, 1:
        assert_allclose(claimed[side], np.std([fit.cp_weight_.factors[side] for fit in fits], axis=0), rtol=0.3)


def test_significant_cells_are_found_and_few_are_false():
    false_shares, found = np.transpose([publishing.discoveries("a block", seed) for seed in range(12)])
    assert false_shares.mean() < 0.08
    assert found.mean() > 0.8


def test_the_figure_marks_those_cells_and_bears_the_labels():
    X, _, _ = simulated(shape=(200, 4, 3))
    fit = BilinearRegressor(1).fit(labelled(X), X[:, 1, 2] + 0.1 * np.random.default_rng(1).standard_normal(200))
    main = next(axes for axes in bilinls.plot(fit).axes if axes.get_ylabel() == "antigen")
    assert [label.get_text() for label in main.get_yticklabels()] == list("SNRE")
    assert np.array_equal(main.lines[0].get_xydata()[:, ::-1], np.argwhere(fit.significant()))


def test_a_cell_that_was_never_measured_is_not_significant():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 4, 3))
    X[:, 0, 0] = 0
    y = X.sum(axis=(1, 2)) + 0.1 * rng.standard_normal(200)
    X[:, 0, 0] = np.nan
    marked = bilinls.BilinearRegressor(rank=1).fit(X, y).significant()
    assert np.array_equal(marked, ~np.isnan(X[0]))
