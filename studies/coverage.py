"""How often 95% intervals hold the true value, on simulated data.

Run as: python -m studies.coverage
"""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import expit

import bilinls

NORMAL_QUANTILE = 1.96
U = np.array([[1.0, -0.6, 0.4, 0.8], [0.3, 0.9, -0.7, 0.1]])
V = np.array([[0.7, -0.5, 0.4], [0.4, 0.6, -0.2]])
RANK_ONE = np.outer(U[0], V[0])


def covered(estimate, truth, stderr):
    return np.mean(np.abs(estimate - truth) <= NORMAL_QUANTILE * stderr)


def inside(interval, truth):
    low, high = interval
    return np.mean((low <= truth) & (truth <= high))


def rank_two(rng):
    """Each study gives the shares covered: of the coefficients, and then of the predictions if it makes any."""
    X = rng.standard_normal((400, 4, 3))
    mean = np.tensordot(X, U.T @ V) + 2
    fit = bilinls.BilinearRegressor(2, alpha=0).fit(X[:200], mean[:200] + 0.5 * rng.standard_normal(200))
    return covered(fit.coef_, U.T @ V, fit.coef_stderr()), inside(fit.predict_interval(X[200:]), mean[200:])


def logistic(rng):
    X = rng.standard_normal((1000, 4, 3))
    p = expit(np.tensordot(X, RANK_ONE))
    fit = bilinls.BilinearClassifier(1, alpha=0).fit(X[:800], rng.random(800) < p[:800])
    truth = np.column_stack([1 - p, p])[800:]
    return covered(fit.coef_, RANK_ONE, fit.coef_stderr()), inside(fit.predict_interval(X[800:]), truth)


def poisson(rng):
    X = 0.5 * rng.standard_normal((500, 4, 3))
    mean = np.exp(np.tensordot(X, RANK_ONE) + 1)
    fit = bilinls.BilinearRegressor(1, alpha=0, loss="poisson").fit(X[:300], rng.poisson(mean[:300]))
    return covered(fit.coef_, RANK_ONE, fit.coef_stderr()), inside(fit.predict_interval(X[300:]), mean[300:])


def unequal_noise(rng, sandwich=True):
    X = rng.standard_normal((800, 4, 3)) * rng.choice([0.5, 2.0], (800, 1, 1))
    mean = np.tensordot(X, RANK_ONE)
    noise = 0.1 * np.linalg.norm(X, axis=(1, 2)) * rng.standard_normal(800)
    fit = bilinls.BilinearRegressor(1, alpha=0).fit(X[:600], (mean + noise)[:600])
    interval = fit.predict_interval(X[600:], sandwich=sandwich)
    return covered(fit.coef_, RANK_ONE, fit.coef_stderr(sandwich=sandwich)), inside(interval, mean[600:])


def lee_carter_fit(table):
    """log rate = coef[age] + x[age] y[year]."""
    cells = np.arange(table.size)
    age, year = np.indices(table.shape).reshape(2, -1)
    A = coo_array((np.ones(table.size), (cells, age, year)), shape=(table.size, *table.shape))
    return bilinls.solve(A, table.ravel(), covariates=csr_array((np.ones(table.size), (cells, age))))


def lee_carter(rng):
    level, x, y = np.linspace(-8, -1, 12), np.linspace(1, 3, 12) / 24, np.linspace(8, -8, 15)
    table = level[:, None] + np.outer(x, y) + 0.08 * rng.standard_normal((12, 15))
    fit = lee_carter_fit(table).constrained(("x", 1, 1), ("y", 1, 0))
    return (covered(np.r_[fit.x, fit.y, fit.coef], np.r_[x, y, level], np.sqrt(fit.covariance.diagonal())),)


STUDIES = [rank_two, logistic, poisson, unequal_noise, lee_carter]


def coverage(study, repeats, **options):
    return np.mean([study(np.random.default_rng(seed), **options) for seed in range(repeats)], axis=0)


if __name__ == "__main__":
    for study in STUDIES:
        print(study.__name__, coverage(study, 500).round(3))
    print("unequal_noise, with no sandwich", coverage(unequal_noise, 500, sandwich=False).round(3))
