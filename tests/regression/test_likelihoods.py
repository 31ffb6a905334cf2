"""Classes and counts, against SciPy, scikit-learn and proximal gradient descent."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import bilinls
from bilinls import BilinearClassifier, BilinearRegressor
from bilinls.bilinear.search import methods


def sample(kind, seed=0, rank=1, shape=(500, 5, 4)):
    """X, y and the factors, for "poisson" or a number of classes."""
    rng = np.random.default_rng(seed)
    l, m, n = shape
    models = 1 if kind in ("poisson", 2) else kind
    X = rng.standard_normal(shape)
    U, V = (rng.standard_normal((models, size, rank)) / (size * rank**0.5) ** 0.5 for size in (m, n))
    eta = np.einsum("ijk,cjk->ic", X, U @ V.mT) + 0.3
    if kind == "poisson":
        return X, rng.poisson(np.exp(eta[:, 0])), U, V
    return X, np.argmax(np.pad(eta, ((0, 0), (kind - models, 0))) + rng.gumbel(size=(l, kind)), axis=1), U, V


def estimator(kind, *rank, **options):
    return BilinearRegressor(*rank, loss=kind, **options) if kind == "poisson" else BilinearClassifier(*rank, **options)


def unpenalised_peer(kind):
    if kind == "poisson":
        return PoissonRegressor(solver="newton-cholesky", tol=1e-10, alpha=0)
    peer = LogisticRegression(solver="newton-cg", tol=1e-10)
    # scikit-learn 1.10 deprecates C for its inverse, alpha.
    return peer.set_params(alpha=0) if "alpha" in peer.get_params() else peer.set_params(C=1e20)


def loss_and_slope(kind, eta, y):
    if kind == "poisson":
        return np.sum(np.exp(eta[:, 0]) - y * eta[:, 0]), np.exp(eta) - y[:, None]
    p = softmax(np.pad(eta, ((0, 0), (kind - eta.shape[1], 0))), axis=1)
    return -np.log(p[np.arange(len(y)), y]).sum(), (p - np.eye(kind)[y])[:, -eta.shape[1] :]


def predictor(fitted, X):
    return np.einsum("ijk,cjk->ic", X, np.reshape(fitted.coef_, (-1, *X.shape[1:]))) + fitted.intercept_


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("kind", ["poisson", 2, 3])
def test_the_likelihood_is_that_which_scipy_reaches_from_the_truth(kind, rank, seed):
    X, y, U, V = sample(kind, seed, rank)

    def cost(z):
        u, v, c = np.split(z, [U.size, U.size + V.size])
        u, v = u.reshape(U.shape), v.reshape(V.shape)
        loss, slope = loss_and_slope(kind, np.einsum("ijk,cjk->ic", X, u @ v.mT) + c, y)
        G = np.tensordot(slope.T, X, 1)
        return loss, np.concatenate([G @ v, G.mT @ u, slope.sum(axis=0)], axis=None)

    peer = minimize(cost, np.concatenate([U, V, np.full(len(U), 0.3)], axis=None), jac=True)
    units = np.logspace(-3, 3, 5)[:, None]
    fitted = estimator(kind, rank, alpha=0).fit(X * units, y)
    assert loss_and_slope(kind, predictor(fitted, X * units), y)[0] <= peer.fun + 1e-7


@pytest.mark.parametrize("kind", ["poisson", 2, 4])
def test_on_vectors_they_are_scikit_learns(kind):
    X, y, _, _ = sample(kind, shape=(400, 1, 5))
    weights = np.random.default_rng(1).uniform(0, 2, 400)
    peer = unpenalised_peer(kind).fit(X[:, 0], y, weights)
    fitted = estimator(kind, alpha=0).fit(X, y, weights)
    assert_allclose(fitted.coef_[..., 0, :], peer.coef_, atol=1e-6)
    assert_allclose(fitted.intercept_, peer.intercept_, atol=1e-6)
    assert fitted.score(X, y) == pytest.approx(peer.score(X[:, 0], y))


@pytest.mark.parametrize("kind", ["poisson", 2, 3])
def test_at_full_rank_the_penalty_is_the_nuclear_norm(kind):
    X, y, U, _ = sample(kind, rank=2, shape=(150, 4, 3))
    W, c, step = np.zeros((len(U), 4, 3)), np.zeros(len(U)), 2e-4 if kind == "poisson" else 3e-3
    for _ in range(10_000 if kind == "poisson" else 3000):
        _, slope = loss_and_slope(kind, np.einsum("ijk,cjk->ic", X, W) + c, y)
        left, s, right = np.linalg.svd(W - step * np.tensordot(slope.T, X, 1), full_matrices=False)
        W, c = left * np.maximum(s - step * 8, 0)[:, None] @ right, c - step * slope.sum(axis=0)
    assert_allclose(estimator(kind, 3, alpha=8).fit(X, y).coef_, W.squeeze(0) if kind == "poisson" else W, atol=1e-6)


@pytest.mark.parametrize("store", ["sparse", "krylov", "dask"])
@pytest.mark.parametrize("kind", ["poisson", 2, 3])
def test_every_storage_gives_the_same(kind, store, monkeypatch):
    X, y, _, _ = sample(kind, shape=(200, 4, 3))
    Z = np.arange(200) % 3
    options = {"alpha": 3, "standardize": True}
    dense = estimator(kind, 2, **options).fit(X, y, Z + 1, covariates=Z)
    if store == "krylov":
        monkeypatch.setattr(methods, "_KRYLOV_ABOVE_NUMBERS", 0)
    stored = da.from_array(X, (120, -1, -1)) if store == "dask" else coo_array(X)
    assert_allclose(estimator(kind, 2, **options).fit(stored, y, Z + 1, covariates=Z).coef_, dense.coef_, atol=1e-5)


@pytest.mark.parametrize(("kind", "rank"), [("poisson", 2), (2, 1)])
def test_the_rank_and_the_penalty_are_chosen(kind, rank):
    X, y, U, V = sample(kind, 3, rank, (5000, 5, 4))
    fitted = estimator(kind, "auto").fit(X, y)
    assert fitted.rank_ == rank
    assert np.linalg.norm(fitted.coef_ - U @ V.mT) < 0.3 * np.linalg.norm(U @ V.mT)


def test_an_exposure_is_a_rate_with_a_weight():
    X, _, U, V = sample("poisson")
    exposure = np.random.default_rng(2).uniform(1e3, 1e6, 500)
    y = np.random.default_rng(3).poisson(exposure * np.exp(np.tensordot(X, (U @ V.mT)[0]) - 9))
    fitted = estimator("poisson", alpha=2).fit(X, y, exposure=exposure)
    assert_allclose(fitted.coef_, estimator("poisson", alpha=2).fit(X, y / exposure, exposure).coef_, atol=1e-8)
    assert fitted.predict(X, offset=np.log(exposure)).sum() == pytest.approx(y.sum())
    with pytest.raises(bilinls.InputError, match="pass exposure"):
        fitted.predict(X)


@pytest.mark.parametrize("classes", [2, 3])
def test_separable_classes(classes):
    X, _, U, V = sample(2, shape=(120, 5, 4))
    y = np.array(["low", "mid", "top"])[np.digitize(np.tensordot(X, (U @ V.mT)[0]), [0, 0.5][: classes - 1])]
    with pytest.warns(bilinls.ConvergenceWarning, match="separable"):
        assert np.isfinite(BilinearClassifier(alpha=0).fit(X, y).coef_).all()
    assert BilinearClassifier().fit(X, y).score(X, y) > 0.9


def test_class_weights_are_sample_weights():
    X, y, _, _ = sample(3)
    balanced = BilinearClassifier(alpha=2, class_weight="balanced").fit(X, y)
    factors = 500 / 3 / np.bincount(y)
    assert_allclose(balanced.coef_, BilinearClassifier(alpha=2).fit(X, y, factors[y]).coef_, atol=1e-8)
    assert_allclose(balanced.coef_, BilinearClassifier(alpha=2, class_weight=dict(enumerate(factors))).fit(X, y).coef_)


def test_counts_that_leave_nothing_to_explain():
    X, y, _, _ = sample("poisson")
    fit = BilinearRegressor(1, alpha=1, loss="poisson").fit(X, y)
    assert fit.score(X, 0 * y) == fit.score(X, 0 * y + 2) == fit.score(X, y, 1.0 * (y == 1)) == 0
    with pytest.raises(bilinls.InputError, match="2 responses"):
        fit.score(X, np.column_stack([y, y]))
    with pytest.raises(bilinls.InputError, match="every count is zero"):
        fit.fit(X, y, 1.0 * (y == 0))


def test_the_summary_is_of_the_loss_that_was_fitted():
    fit = BilinearRegressor(1, loss="poisson").fit(*sample("poisson")[:2])
    assert fit.summary() == fit.set_params(loss="squared").summary()


@pytest.mark.parametrize("kind", ["poisson", 2])
def test_samples_whose_labels_are_in_another_order_are_refused(kind):
    X, y, _, _ = sample(kind)
    names = [f"s{k}" for k in range(len(y))]
    X, y = xarray.DataArray(X, {"sample": names}, ("sample", "a", "b")), pd.Series(y, names)
    age = pd.DataFrame({"age": np.random.default_rng(1).random(len(y))}, names)
    fit = estimator(kind, 1, alpha=1).fit(X, y, covariates=age)
    assert_allclose(fit.predict(X, covariates=age.reset_index(drop=True)), fit.predict(X, covariates=age))
    for call in (
        lambda: fit.fit(X.values, y, covariates=age.sort_index()),
        lambda: fit.predict(X, covariates=age.sort_index()),
        lambda: fit.score(X, y.sort_index(), covariates=age),
    ):
        with pytest.raises(bilinls.InputError, match="different orders"):
            call()
