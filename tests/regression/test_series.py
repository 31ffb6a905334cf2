"""Samples that depend on their neighbours."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.model_selection import KFold

import bilinls
from bilinls import BilinearClassifier, BilinearRegressor, DataWarning

W = np.outer([1.0, -0.5, 0.3], [0.5, 1.0, 0.2, -0.4])


def slow(rng, pole, *shape):
    return lfilter([1], [1, -pole], rng.standard_normal(shape), axis=0)


def series(seed, rows=500):
    rng = np.random.default_rng(seed)
    X = slow(rng, 0.8, rows, 3, 4)
    return X, np.tensordot(X, W) + slow(rng, 0.8, rows)


@pytest.mark.filterwarnings("ignore:cross-validation chose the zero model")
def test_unrelated_series_predict_no_worse_than_the_mean():
    errors = []
    for seed in range(8):
        columns = slow(np.random.default_rng(seed), 0.95, 3419, 11)
        X, y = sliding_window_view(columns[:, :10], 20, axis=0), columns[19:, 10]
        with pytest.warns(DataWarning, match="blocks of consecutive samples"):
            fit = BilinearRegressor().fit(X[:400], y[:400])
        real = [np.sqrt(np.mean((guess - y[400:]) ** 2)) for guess in (fit.predict(X[400:]), y[:400].mean())]
        errors.append([fit.cv_results_["rmse"].min(), *real])
    claimed, real, of_the_mean = np.mean(errors, axis=0)
    assert real < 1.1 * of_the_mean
    assert claimed == pytest.approx(real, rel=0.25)


def test_a_real_relation_survives_the_blocks():
    X, y = series(0)
    with pytest.warns(DataWarning, match="blocks"):
        assert np.abs(BilinearRegressor().fit(X, y).coef_ - W).max() < 0.3
    with pytest.warns(DataWarning, match="blocks"):
        assert BilinearClassifier().fit(X, y > 0).score(X, y > 0) > 0.75


@pytest.mark.filterwarnings("ignore:a rank above")  # out of order, the noise seems white
def test_the_callers_folds_and_sorted_samples_bring_no_blocks():
    X, y = series(0)
    shuffled = np.random.default_rng(0).permutation(len(y))
    order = np.argsort(y)
    fits = [
        BilinearRegressor(cv=KFold(5)).fit(X, y),
        BilinearRegressor().fit(X, y, groups=np.arange(len(y)) // 50),
        BilinearRegressor().fit(X[shuffled], y[shuffled]),
        BilinearRegressor().fit(X[order], y[order]),
    ]
    assert all(np.abs(fit.coef_ - W).max() < 0.3 for fit in fits)


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("seed", range(4))
def test_random_walks_do_not_predict_an_unrelated_total(seed):
    rng = np.random.default_rng(seed)
    X, wear = rng.standard_normal((400, 5, 4)).cumsum(0), rng.exponential(1, 400).cumsum()
    fit = BilinearRegressor().fit(X, wear)
    assert not fit.coef_.any()
    assert fit.cv_results_["rmse"].min() > 0.8 * wear.std()


@pytest.mark.filterwarnings("ignore:neighbouring samples")
@pytest.mark.parametrize("wander", [0, 0.5])
def test_a_real_relation_among_random_walks_is_kept(wander):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 3, 4)).cumsum(0)
    y = np.tensordot(X, W) + rng.standard_normal(400) + wander * rng.standard_normal(400).cumsum()
    assert np.linalg.norm(BilinearRegressor().fit(X, y).coef_ - W) < 0.5 * np.linalg.norm(W)


def test_a_calibration_in_order_of_concentration_is_no_series():
    rng, concentration = np.random.default_rng(0), np.linspace(0, 1, 80)
    X = np.tanh(concentration[:, None, None] * rng.uniform(0, 3, (6, 5))) + 0.01 * rng.standard_normal((80, 6, 5))
    assert BilinearRegressor().fit(X, concentration).score(X, concentration) > 0.99


def test_serial_errors_cover_and_plain_ones_warn():
    covered = []
    for seed in range(40):
        fit = BilinearRegressor(1, alpha=0).fit(*series(seed))
        with pytest.warns(DataWarning, match="serial"):
            plain = fit.coef_stderr(sandwich=False)
        covered.append([np.mean(abs(fit.coef_ - W) < 1.96 * stderr) for stderr in (plain, fit.coef_stderr())])
    plain, serial = np.mean(covered, axis=0)
    assert plain < 0.8
    assert 0.9 <= serial < 0.99


def test_serial_errors_of_a_bilinear_problem_are_wider_as_theory_says():
    """With poles a and b in the cells and in the noise, a variance grows by (1 + ab) / (1 − ab)."""
    fit = bilinls.solve(*series(0, 20_000))
    serial, plain = (np.linalg.norm(fit.conditioning(sandwich=kind).y_stderr) for kind in ("serial", True))
    assert (serial / plain) ** 2 == pytest.approx(1.64 / 0.36, rel=0.1)
    with pytest.raises(bilinls.InputError, match="sandwich"):
        fit.conditioning(sandwich="cereal")
