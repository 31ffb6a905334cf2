"""The automatic rank and penalty, on simulated and on public data."""

import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold

import bilinls
from bilinls import BilinearRegressor
from studies import regression
from tests.regression.support import simulated


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_the_rank_and_the_truth_are_found(rank, noise, seed):
    X, y, W = simulated(rank, noise=noise, seed=seed)
    fitted = BilinearRegressor("auto").fit(X, y)
    assert fitted.rank_ == rank
    assert_allclose(fitted.coef_, W, atol=1e-7 + noise / 3)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_automatic_penalty_follows_the_units(size):
    X, y, _ = simulated(2, noise=3)
    plain, scaled = BilinearRegressor("auto").fit(X, y), BilinearRegressor("auto").fit(size * X, y / size)
    assert_allclose(scaled.coef_ * size**2, plain.coef_, atol=1e-7)


@pytest.mark.parametrize("cv", ["a", 2.5, [], [([0, 1], [999])], GroupKFold(3)], ids=str)
def test_a_bad_cv_is_named(cv):
    with pytest.raises(bilinls.InputError, match="cv"):
        BilinearRegressor(cv=cv).fit(*simulated()[:2])


def test_serology():
    assert regression.cross_validated_rmse(*regression.serology()) <= 1.0


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:neighbouring samples")
def test_sugar(data):
    assert regression.cross_validated_rmse(*regression.sugar(data)) <= 1.90
