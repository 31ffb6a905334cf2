import pickle
import tracemalloc

import numpy as np
import pytest
import tensorly as tl
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from tensorly.regression import CPRegressor

import bilinls
from bilinls import BilinearRegressor
from examples import regression
from tests.regression.support import simulated


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_the_rank_and_the_truth_are_found(rank, noise, seed):
    X, y, W = simulated(rank, noise=noise, seed=seed)
    fitted = BilinearRegressor("auto").fit(X, y)
    assert fitted.rank_ == rank
    assert_allclose(fitted.coef_, W, atol=1e-7 + noise / 3)


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("samples", [80, 300])
def test_without_a_penalty_the_truth_is_exact(rank, samples):
    X, y, W = simulated(rank, (samples, 8, 6), noise=0)
    fitted = BilinearRegressor(rank, alpha=0).fit(X, y)
    assert_allclose(fitted.coef_, W, atol=1e-10)
    assert fitted.intercept_ == pytest.approx(2)


@pytest.mark.parametrize("rank", [1, 2])
def test_the_penalty_is_tensorlys(rank):
    X, y, _ = simulated(2, (100, 5, 4), 1.0)
    peer = CPRegressor(rank, reg_W=20, tol=1e-13, n_iter_max=5000, random_state=0, verbose=0).fit(X, y)
    assert_allclose(
        BilinearRegressor(rank, alpha=20, fit_intercept=False).fit(X, y).coef_, peer.weight_tensor_, atol=1e-6
    )


@pytest.mark.parametrize("alpha", [3.0, 40.0, 1e4])
def test_at_full_rank_it_is_nuclear_norm_regression(alpha):
    X, y, _ = simulated(2, (25, 6, 5), 1.0)
    M, W = X.reshape(25, -1) - X.reshape(25, -1).mean(axis=0), np.zeros((6, 5))
    step = 1 / np.linalg.norm(M, 2) ** 2
    for _ in range(5000):
        U, s, Vt = np.linalg.svd(W - step * ((M @ W.ravel() - y) @ M).reshape(6, 5), full_matrices=False)
        W = U * np.maximum(s - step * alpha, 0) @ Vt
    fitted = BilinearRegressor(5, alpha=alpha).fit(X, y)
    assert_allclose(fitted.coef_, W, atol=1e-7)
    assert fitted.predict(X).mean() == pytest.approx(y.mean())


def test_fewer_samples_than_unknowns():
    X, y, _ = simulated(1, (30, 20, 20))
    assert BilinearRegressor(2, alpha=1.0).fit(X, y).score(X, y) > 0.9
    assert np.isfinite(BilinearRegressor("auto").fit(X, y).coef_).all()
    with pytest.raises(bilinls.InputError, match="use alpha above 0"):
        BilinearRegressor(alpha=0).fit(X, y)


@pytest.mark.parametrize("alpha", [0, 5.0, "auto"])
def test_a_shift_moves_only_the_intercept(alpha):
    X, y, _ = simulated(2)
    plain, shifted = (BilinearRegressor(2, alpha=alpha).fit(X, y + shift) for shift in (0, 1000))
    assert_allclose(shifted.coef_, plain.coef_, atol=1e-8)
    assert shifted.intercept_ - plain.intercept_ == pytest.approx(1000)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_automatic_penalty_follows_the_units(size):
    X, y, _ = simulated(2, noise=3)
    plain, scaled = BilinearRegressor("auto").fit(X, y), BilinearRegressor("auto").fit(size * X, y / size)
    assert_allclose(scaled.coef_ * size**2, plain.coef_, atol=1e-7)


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


@pytest.mark.parametrize("cv", [None, "a", 2.5, [], [([0, 1], [999])], GroupKFold(3)], ids=str)
def test_a_bad_cv_is_named(cv):
    with pytest.raises(bilinls.InputError, match="cv"):
        BilinearRegressor(cv=cv).fit(*simulated()[:2])


def test_pipeline_search_and_pickle():
    X, y, _ = simulated(2)
    pipeline = make_pipeline(FunctionTransformer(np.negative), BilinearRegressor(cv=TimeSeriesSplit(3)))
    assert GridSearchCV(pipeline, {"bilinearregressor__rank": [1, 2]}, cv=2).fit(X, y).best_score_ > 0.99
    fitted = BilinearRegressor(alpha=0).fit(X, y)
    again = pickle.loads(pickled := pickle.dumps(fitted))
    assert len(pickled) < X.nbytes / 10
    assert np.array_equal(again.predict(X), fitted.predict(X))
    assert np.array_equal(again.coef_stderr(), fitted.coef_stderr())
    assert again.conditioning().bounds(rhs_error=1) == fitted.conditioning().bounds(rhs_error=1)


def test_a_higher_rank_does_not_copy_the_tensor():
    X, y, _ = simulated(2, (1200, 90, 80))
    bilinls.solve(X, y, restarts=0)  # loads the kernels
    tracemalloc.start()
    BilinearRegressor(2, alpha=10.0).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * X.nbytes


def test_serology():
    assert regression.cross_validated_rmse(*regression.serology()) <= 1.0


def test_sugar(data):
    assert regression.cross_validated_rmse(*regression.sugar(data)) <= 1.90


class OnVectors(BilinearRegressor):
    """scikit-learn's checks make only 2-D data, so each row is passed on as a matrix of one column."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(np.asarray(X)[..., None], y, sample_weight)

    def predict(self, X, covariates=None):
        return super().predict(np.asarray(X)[..., None])

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


# These want scikit-learn's own wording for a 2-D X, or a 2-D sparse one. Each case is refused here too.
WORDING = ["complex_data", "dtype_object", "estimators_empty_data_messages", "fit2d_predict1d"]
WORDING += ["n_features_in_after_fitting", "estimator_sparse_tag", "estimator_sparse_array", "estimator_sparse_matrix"]
WORDING += ["sample_weight_equivalence_on_sparse_data"]


@parametrize_with_checks(
    [OnVectors(alpha=0.01)], expected_failed_checks=lambda _: {f"check_{n}": "wording" for n in WORDING}
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
