"""X with more than two modes, and responses that share their factors."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from scipy.special import softmax
from sklearn.metrics import log_loss
from tensorly.regression import CPRegressor

import bilinls
from bilinls import BilinearClassifier, BilinearRegressor, InputError
from bilinls.bilinear.forms import rearranged
from bilinls.bilinear.forms.cp import terms_of
from bilinls.bilinear.problem import Problem
from bilinls.optimize.result import solving
from bilinls.separable.core.linearization import Linearization
from bilinls.separable.methods.curvatures import newton
from bilinls.tensors.coupled import Coupled
from bilinls.tensors.dense import Dense
from studies.forms import cp_cost, cp_problem


@pytest.mark.parametrize(("shape", "rank"), [((6, 5, 4), 2), ((3, 4, 3, 3), 3), ((5, 1, 4), 2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_noise_free_tensor_is_recovered_in_any_units(shape, rank, seed):
    X, y, W = cp_problem(200, shape, rank, seed=seed)
    units = np.geomspace(1e-3, 1e3, shape[-1])
    model = BilinearRegressor(rank, alpha=0).fit(X * units + 1, y + 5)
    assert_allclose(model.coef_ * units, W, atol=1e-6)
    assert_allclose(tensorly.cp_to_tensor(model.cp_weight_), model.coef_)
    assert (np.diff(model.cp_weight_.weights, append=0) <= 0).all()
    assert_allclose(model.predict(X * units + 1), y + 5, atol=1e-6)


def test_the_penalised_cost_is_no_higher_than_tensorlys():
    X, y, _ = cp_problem(200, (5, 4, 3), 2, noise=0.3)
    ours = BilinearRegressor(2, alpha=3.0, fit_intercept=False).fit(X, y)
    peers = [CPRegressor(2, reg_W=3.0, random_state=seed, verbose=0).fit(X, y) for seed in range(3)]
    least = min(cp_cost(X, y, 3.0, peer.cp_weight_) for peer in peers)
    assert least * 0.999 < cp_cost(X, y, 3.0, ours.cp_weight_) <= least


@pytest.mark.parametrize("seed", range(3))
def test_a_rank_below_the_true_one_is_no_higher_than_tensorlys(seed):
    X, y, _ = cp_problem(150, (4, 4, 3), 4, noise=0.03, seed=seed)
    ours = BilinearRegressor(2, alpha=1.0, fit_intercept=False).fit(X, y)
    peers = [CPRegressor(2, reg_W=1.0, random_state=state, verbose=0).fit(X, y) for state in range(3)]
    assert cp_cost(X, y, 1.0, ours.cp_weight_) <= min(cp_cost(X, y, 1.0, peer.cp_weight_) for peer in peers)


def test_cross_validation_finds_the_rank():
    X, y, W = cp_problem(150, (4, 3, 3), 2, noise=0.05)
    model = BilinearRegressor("auto", cv=3).fit(X, y)
    assert model.rank_ == 2
    assert np.linalg.norm(model.coef_ - W) < 0.05 * np.linalg.norm(W)


@pytest.mark.parametrize("kind", ["one", "coupled", "shared", "wide"])
def test_newtons_model_matches_finite_differences(kind):
    rng = np.random.default_rng(0)
    tensor = Dense(rng.standard_normal((12, 20 if kind == "wide" else 2, 12)))
    if kind == "coupled":
        tensor = Coupled(tensor, rng.standard_normal((12, 2, 2)))
    rows = tensor.shape[0]
    b = rng.standard_normal((rows, 3) if kind == "shared" else rows)
    problem = Problem(tensor, b, np.ones((rows, 1)), 0.5 + rng.random(rows), modes=(2, 3, 2))
    objective = terms_of(problem).adapter(2, 0.7).objective()
    theta, direction = rng.standard_normal((2, len(objective.decay)))
    with solving():
        model = newton(Linearization(objective.evaluate(theta), None, mixed=True))
        before, here, after = (objective.evaluate(theta + step * direction).cost for step in (-1e-4, 0, 1e-4))
    assert model.gradient @ direction == pytest.approx((after - before) / 2e-4, rel=1e-5)
    assert model.curvature(direction) == pytest.approx((after - 2 * here + before) / 1e-8, rel=1e-4)


@pytest.mark.parametrize("classes", [2, 3])
def test_classes(classes):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((700, 3, 3, 2))
    W = np.einsum("ka,kb,kc->kabc", *(rng.standard_normal((classes, length)) for length in X.shape[1:]))
    W[0] *= classes > 2
    probabilities = softmax(X.reshape(700, -1) @ W.reshape(classes, -1).T, axis=1)
    labels = (rng.random((700, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    for alpha in 0.5, 0:
        model = BilinearClassifier(1, alpha=alpha).fit(X, labels)
        assert model.coef_.shape == (1 if classes == 2 else 3, 3, 3, 2)
        assert np.abs(model.predict_proba(X) - probabilities).mean() < 0.06
        assert log_loss(labels, model.predict_proba(X)) < log_loss(labels, probabilities)
    assert len(bilinls.plot(model).axes) == 3 * len(model.coef_)


def test_counts():
    X, signal, W = cp_problem(600, (3, 3, 2), 1)
    counts = np.random.default_rng(0).poisson(np.exp(2 + 0.5 * signal / signal.std()))
    model = BilinearRegressor(1, loss="poisson", cv=2).fit(X, counts)
    assert_allclose(model.coef_, 0.5 * W / signal.std(), atol=0.03)


@pytest.mark.parametrize("store", [coo_array, lambda X: da.from_array(X, (60, -1, -1, -1))])
def test_every_storage_gives_the_same(store):
    X, y, _ = cp_problem(120, (3, 4, 2), 1, noise=0.1)
    dense, other = (BilinearRegressor(1, alpha=1.0).fit(samples, y) for samples in (X, store(X)))
    assert_allclose(other.coef_, dense.coef_, atol=1e-7)
    assert_allclose(other.predict(store(X)), dense.predict(X), atol=1e-6)


def shared_problem(samples, shape, rank, responses, seed=0):
    _, _, W = cp_problem(1, (responses, *shape), rank, seed=seed)
    X = np.random.default_rng([seed, 1]).standard_normal((samples, *shape))
    return X, X.reshape(samples, -1) @ W.reshape(responses, -1).T, W


@pytest.mark.parametrize("seed", range(3))
def test_shared_factors_need_fewer_samples_than_one_response(seed):
    X, Y, W = shared_problem(42, (10, 10), 3, 6, seed)
    units = np.geomspace(1e-3, 1e3, 6)
    with pytest.raises(InputError, match="cannot determine"):
        BilinearRegressor(3, alpha=0).fit(X, Y)
    model = BilinearRegressor(3, alpha=0, shared=True).fit(X, (Y + np.arange(6)) * units)
    assert_allclose(model.coef_ / units[:, None, None], W, atol=1e-6)
    assert_allclose(model.intercept_ / units, np.arange(6), atol=1e-6)
    assert all(np.array_equal(terms.factors[0], model.cp_weight_[0].factors[0]) for terms in model.cp_weight_)
    assert len(pickled := pickle.dumps(model)) < X.nbytes / 2
    assert np.array_equal(pickle.loads(pickled).predict(X), model.predict(X))


def test_shared_factors_go_with_the_other_options():
    X, Y, W = shared_problem(90, (5, 3, 2), 1, 3)
    rng = np.random.default_rng(0)
    batch = rng.random(90)
    Y = np.column_stack([Y + batch[:, None] * [1, 2, 3] + 0.01 * rng.standard_normal(Y.shape), np.full(90, 0.7)])
    X[0, 0, 0, 0] = np.nan
    model = BilinearRegressor(1, shared=True, smooth="rows", missing="impute", standardize=True, cv=2)
    model.fit(X, Y, np.append(1e-6, np.ones(89)), covariates=batch)
    assert_allclose(model.coef_, [*W, 0 * W[0]], atol=0.02)
    assert_allclose(model.covariate_coef_.ravel(), [1, 2, 3, 0], atol=0.02)
    assert len(bilinls.plot(model).axes) == 4


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_long_mode_may_be_fitted_as_the_linear_one(monkeypatch, is_shared):
    X, Y, _ = shared_problem(14, (3, 40) if is_shared else (2, 40, 2), 1, 2)
    X[:, :, 5:] *= 0.05
    fit = BilinearRegressor(1, alpha=0.05, shared=is_shared).fit
    weights = np.arange(14.0)
    quick = fit(X, Y, weights).coef_
    monkeypatch.setattr(rearranged, "_MOST_ENTRIES", 0)
    assert quick.any()
    assert_allclose(quick, fit(X, Y, weights).coef_, atol=1e-6)


def test_what_is_not_offered_says_so():
    X, Y, _ = shared_problem(60, (3, 3, 2), 1, 2)
    models = BilinearRegressor(1, alpha=1.0).fit(X, Y), BilinearClassifier(1, alpha=1.0).fit(X, Y[:, 0] > 0)
    for model in *models, BilinearRegressor(1, alpha=1.0, shared=True).fit(X[..., 0], Y):
        for diagnostic in model.conditioning, model.coef_stderr, model.certificate:
            with pytest.raises(InputError, match="not offered"):
                diagnostic()
    for model in models:
        with pytest.raises(InputError, match="not offered"):
            model.predict_interval(X)
        with pytest.raises(InputError, match=r"fitted to shape \(samples, 3, 3, 2\)"):
            model.predict(X.reshape(60, 3, 2, 3))
    with pytest.raises(InputError, match="not offered with loss='poisson'"):
        BilinearRegressor(1, shared=True, loss="poisson").fit(X, np.abs(Y))
    with pytest.raises(InputError, match="cannot determine"):
        BilinearRegressor(2, alpha=0).fit(X[:12], Y[:12, 0])
    X[7, 1, 2, 1] = np.nan
    for call in models[0].predict, lambda X: models[0].fit(X, Y):
        with pytest.raises(InputError, match=r'X\[7, 1, 2, 1\] is NaN.*missing="impute"'):
            call(X)
