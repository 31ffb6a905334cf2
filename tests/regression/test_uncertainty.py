"""Standard errors, intervals and certificates at any rank, with any penalty and any loss."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from scipy.special import softmax

from bilinls import BilinearClassifier, BilinearRegressor, InputError
from bilinls.regression import uncertainty
from studies import coverage

W = coverage.U.T @ coverage.V


def sample(rows=40, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, 4, 3))
    return X, np.tensordot(X, W) + 2 + 0.5 * rng.standard_normal(rows)


@pytest.mark.parametrize(
    ("study", "repeats"),
    [(coverage.rank_two, 100), (coverage.logistic, 100), (coverage.poisson, 100), (coverage.unequal_noise, 100)],
)
def test_intervals_cover(study, repeats):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert_allclose(coverage.coverage(study, repeats), 0.95, atol=0.02)
    assert len(said) <= repeats / 20


def squared_bias(X, y, coef, scales, alpha):
    """α D H⁺H⁺Dᵀ, where H is the cost's Hessian in the factors and D is the matrix's Jacobian, both by differences."""
    U, s, Vt = np.linalg.svd(coef / scales, full_matrices=False)
    used = s > 1e-8
    factors = (np.vstack([U[:, used], Vt[used].T]) * s[used] ** 0.5).ravel()

    def matrix(theta):
        left, right = np.split(theta.reshape(7, -1), [4])
        return scales * (left @ right.T)

    def cost(theta):
        residual = np.tensordot(X, matrix(theta)) - y
        return (len(y) * residual.var() + alpha * theta @ theta) / 2

    def slopes(function, theta):
        return np.array([function(theta + step) - function(theta - step) for step in 1e-4 * np.eye(len(theta))]) / 2e-4

    hessian = slopes(lambda theta: slopes(cost, theta), factors)
    return alpha * (np.tensordot(np.linalg.pinv(hessian, rtol=1e-6), slopes(matrix, factors), 1) ** 2).sum(axis=0)


@pytest.mark.parametrize(("rank", "alpha", "standardize"), [(1, 3.0, False), (2, 3.0, True), (3, 9.0, False)])
@pytest.mark.filterwarnings("ignore:a rank above")
@pytest.mark.filterwarnings("ignore:.*the penalty, and not the data")
def test_penalised_errors_are_those_of_finite_differences(rank, alpha, standardize):
    X, y = sample(24)
    X = X * [1, 2, 0.7]

    def fitted(y):
        return BilinearRegressor(rank, alpha=alpha, standardize=standardize).fit(X, y)

    fit = fitted(y)
    moved = [fitted(y + 1e-5 * unit) for unit in np.eye(len(y))]
    slopes = np.array([refit.coef_ - fit.coef_ for refit in moved]) / 1e-5
    hat = np.array([refit.predict(X) - fit.predict(X) for refit in moved]) / 1e-5
    residual = y - fit.predict(X)
    freedom = len(y) - hat.trace()
    assert fit.conditioning().effective_parameters == pytest.approx(hat.trace(), rel=1e-3)
    variance = residual @ residual / freedom
    scales = fit._uncertainties[0]._scales
    bias = variance * squared_bias(X, y, fit.coef_, np.outer(*scales) * np.ones((4, 3)), alpha)
    assert_allclose(fit.coef_stderr() ** 2, (slopes**2).sum(axis=0) * variance + bias, rtol=3e-3)
    scatter = np.tensordot(residual**2, slopes**2, 1) * 24 / freedom
    assert_allclose(fit.coef_stderr(sandwich=True) ** 2, scatter + bias, 3e-3)
    assert "bias" in str(fit.conditioning())


def test_full_rank_is_linear_regression():
    X, y = sample()
    fit = BilinearRegressor(3, alpha=0).fit(X, y)
    M = X.reshape(40, -1)
    centred = M - M.mean(axis=0)
    design = np.column_stack([M, np.ones(40)])
    variances = np.linalg.lstsq(design, y)[1] / 27 * np.linalg.inv(design.T @ design).diagonal()
    conditioning = fit.conditioning()
    assert_allclose(np.append(conditioning.coef_stderr, conditioning.intercept_stderr) ** 2, variances)
    assert conditioning.kappa == pytest.approx(np.linalg.cond(centred))
    assert fit.certificate().is_global


@pytest.mark.parametrize("sandwich", [False, True])
def test_three_classes_cover(sandwich):
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((900, 3, 2))
        p = softmax(np.column_stack([X[:, 0, 0], X[:, 1, 1] - X[:, 2, 1], -X[:, 2, 0]]), axis=1)
        labels = (rng.random((900, 1)) > p.cumsum(axis=1)).sum(axis=1)
        fit = BilinearClassifier(2, alpha=0.1).fit(X[:700], labels[:700])
        shares.append(coverage.inside(fit.predict_interval(X[700:], sandwich=sandwich), p[700:]))
    assert fit.certificate().is_global
    assert fit.coef_stderr().shape == (3, 3, 2)
    assert np.mean(shares) == pytest.approx(0.95, abs=0.03)


def test_new_observations_fall_in_their_intervals():
    X, y = sample(6000)
    fit = BilinearRegressor(2, alpha=0).fit(X[:1000], y[:1000])
    assert coverage.inside(fit.predict_interval(X[1000:], observation=True), y[1000:]) == pytest.approx(0.95, abs=0.015)
    counts = np.random.default_rng(0).poisson(np.exp(4 + 0.2 * np.tensordot(X, W)))
    fit = BilinearRegressor(2, alpha=0, loss="poisson").fit(X[:100], counts[:100])
    assert coverage.inside(fit.predict_interval(X, observation=True), counts) == pytest.approx(0.955, abs=0.02)


@pytest.mark.filterwarnings("ignore:a rank above")
def test_what_the_data_never_saw_has_infinite_errors():
    X, y = sample()
    seen = X * [1, 1, 0]
    fit = BilinearRegressor(alpha=0).fit(seen, y)
    assert np.array_equal(np.isinf(fit.coef_stderr()), np.tile([False, False, True], (4, 1)))
    assert np.isfinite(fit.predict_interval(seen)).all()
    assert np.isinf(fit.predict_interval(X)).all()


def proximal_gradient_cost(X, y, alpha):
    M, b = (X - X.mean(axis=0)).reshape(len(y), -1), y - y.mean()
    step = np.linalg.norm(M, 2) ** -2
    w = np.zeros(M.shape[1])
    for _ in range(3000):
        U, s, Vt = np.linalg.svd((w - step * (M @ w - b) @ M).reshape(X.shape[1:]), full_matrices=False)
        s = np.maximum(s - step * alpha, 0)
        w = (U * s @ Vt).ravel()
    return np.sum((M @ w - b) ** 2) / 2 + alpha * s.sum(), np.count_nonzero(s)


@pytest.mark.parametrize("store", [np.asarray, coo_array])
@pytest.mark.parametrize("alpha", [0.1, 8.0, 45.0, 500.0])
@pytest.mark.filterwarnings("ignore:a rank above")
def test_a_penalised_fit_is_proven_exactly_if_its_rank_suffices(alpha, store):
    X, y = sample()
    least, needed = proximal_gradient_cost(X, y, alpha)
    for rank in 1, 2, 3:
        certificate = BilinearRegressor(rank, alpha=alpha).fit(store(X), y).certificate()
        assert certificate.is_global == (rank >= needed)
        assert certificate.lower_bound <= least * (1 + 1e-12)
    assert certificate.lower_bound == pytest.approx(least, rel=1e-5)


@pytest.mark.filterwarnings("ignore:a rank above")
def test_likelihoods_are_proven():
    X, y = sample(200)
    for rank, is_proven in (1, False), (3, True):
        assert BilinearClassifier(rank, alpha=2.0).fit(X, y > 2).certificate().is_global == is_proven
        counts = np.round(np.exp(y / 2))
        assert BilinearRegressor(rank, alpha=2.0, loss="poisson").fit(X, counts).certificate().is_global == is_proven


@pytest.mark.filterwarnings("ignore:.*the penalty, and not the data")
def test_several_responses_and_the_zero_model():
    X, y = sample()
    fit = BilinearRegressor(2, alpha=1.0).fit(X, np.column_stack([y, 1e-3 * y]))
    assert_allclose(fit.coef_stderr()[0], BilinearRegressor(2, alpha=1.0).fit(X, y).coef_stderr())
    assert "held at zero" in str(fit.conditioning()[1])
    assert fit.conditioning()[1].intercept_stderr == pytest.approx(1e-3 * y.std(ddof=1) / 40**0.5)
    assert np.shape(fit.predict_interval(X)) == (2, 40, 2)
    assert len(fit.certificate()) == 2
    assert np.isinf(BilinearRegressor(alpha=1e6, fit_intercept=False).fit(X, y).coef_stderr()).all()


def test_a_pickle_keeps_the_errors_and_not_the_data():
    X, y = sample(5000)
    fit = BilinearRegressor(2, alpha=1.0).fit(X, y)
    saved = pickle.dumps(fit)
    assert len(saved) < y.nbytes
    assert_allclose(pickle.loads(saved).coef_stderr(sandwich=True), fit.coef_stderr(sandwich=True))


def test_a_large_fit_is_assessed_when_asked(monkeypatch):
    X, y = sample()
    expected = BilinearRegressor(2, alpha=1.0).fit(X, y).coef_stderr()
    monkeypatch.setattr(uncertainty, "_QUICK_FLOPS", 0)
    fit = BilinearRegressor(2, alpha=1.0).fit(X, y)
    with pytest.raises(InputError, match="training data"):
        pickle.loads(pickle.dumps(fit)).coef_stderr()
    assert_allclose(fit.coef_stderr(), expected)


def test_large_offsets_leave_penalised_errors_alone():
    X, y = sample(200)
    Z = np.random.default_rng(1).standard_normal((200, 1))
    plain = BilinearRegressor(2, alpha=3.0).fit(X, y, covariates=Z)
    moved = BilinearRegressor(2, alpha=3.0).fit(X + 1e5, y, covariates=Z + 1e7)
    assert_allclose(moved.coef_stderr(), plain.coef_stderr(), rtol=1e-4)
    assert_allclose(moved.conditioning().covariate_stderr, plain.conditioning().covariate_stderr, rtol=1e-4)
    widths = np.ptp(moved.predict_interval(X + 1e5, covariates=Z + 1e7 + 4), axis=0)
    assert_allclose(widths, np.ptp(plain.predict_interval(X, covariates=Z + 4), axis=0), rtol=1e-4)


def test_errors_allow_for_class_weights():
    """A rare class, weighted up, has no more samples for that."""
    estimates, errors = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((1500, 3, 3))
        y = rng.random(1500) < 1 / (1 + np.exp(3 - X @ [0.6, 0.3, 0.2] @ [1, 0.5, -0.5]))
        model = BilinearClassifier(1, alpha=0, class_weight="balanced").fit(X, y)
        estimates.append(model.coef_)
        errors.append(model.coef_stderr())
    assert np.mean(errors) / np.std(estimates, axis=0).mean() == pytest.approx(1, abs=0.2)
