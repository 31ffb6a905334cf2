"""Matrix responses, more modes, shared factors, smoothing and gaps: python -m studies.forms [name ...].

The rows on public data need BILINLS_DATA.
"""

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tensorly
from scipy.io import loadmat
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from tensorly.regression import CPRegressor

from benchmarks.harness import in_fresh_process, race
from bilinls import BilinearRegressor, DataWarning, MatrixRegressor

from . import regression

SEEDS = 20
# These samples of dorrit saturate the detector in over 300 cells each.
DORRIT_SATURATED = 300
LARGE = """
import resource, time, bilinls
from studies.forms import autoregression
from studies.problems import blind_deconvolution
{setup}
began = time.perf_counter()
bilinls.{fit}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
"""


def autoregression(size, samples, seed=0):
    """Simulated matrices, and the next of each."""
    rng = np.random.default_rng(seed)
    L, R = (0.9 * np.linalg.qr(rng.standard_normal((size, size))).Q for _ in range(2))
    series = rng.standard_normal((samples + 1, size, size))
    for t in range(samples):
        series[t + 1] += L @ series[t] @ R.T
    return series[:-1], series[1:]


def alternating_least_squares(X, Y, R, sweeps=30):
    """The cost that it reaches from this R."""
    for _ in range(sweeps):
        L = np.linalg.lstsq((X @ R.T).mT.reshape(-1, X.shape[1]), Y.mT.reshape(-1, Y.shape[1]))[0].T
        R = np.linalg.lstsq((L @ X).reshape(-1, X.shape[2]), Y.reshape(-1, Y.shape[2]))[0].T
    return np.sum((L @ X @ R.T - Y) ** 2) / 2


def cp_problem(samples, shape, rank, noise=0.0, seed=0):
    """Simulated X, y and the true coefficients."""
    rng = np.random.default_rng(seed)
    W = tensorly.cp_to_tensor((None, [rng.standard_normal((length, rank)) for length in shape]))
    X = rng.standard_normal((samples, *shape))
    y = X.reshape(samples, -1) @ W.ravel()
    return X, y + noise * y.std() * rng.standard_normal(samples), W


def cp_cost(X, y, alpha, coefficients):
    """With each term's factors at one length, which is their least penalty."""
    residual = X.reshape(len(y), -1) @ tensorly.cp_to_tensor(coefficients).ravel() - y
    weights, factors = coefficients
    sizes = np.abs(weights) * np.prod([np.linalg.norm(factor, axis=0) for factor in factors], axis=0)
    return residual @ residual + alpha * len(factors) * np.sum(sizes ** (2 / len(factors)))


def field_problem(samples, shape, *, smooth, seed=0):
    """A simulated receptive field of unit norm, under noise of half that."""
    rng = np.random.default_rng(seed)
    m, n = shape
    bump = np.exp(-((np.arange(m) - rng.uniform(0.25, 0.75) * m) ** 2) / (0.05 * m**2))
    wave = np.sin(6 * np.arange(n) / n + rng.uniform(0, 3))
    W = np.outer(bump, wave) if smooth else np.outer(rng.standard_normal(m), rng.standard_normal(n))
    W /= np.linalg.norm(W)
    X = rng.standard_normal((samples, m, n))
    return X, np.tensordot(X, W) + 0.5 * rng.standard_normal(samples), W


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def matrices():
    X, Y = autoregression(10, 100)
    fit = partial(MatrixRegressor(alpha=0, fit_intercept=False).fit, X, Y)
    (ours, theirs), (model, cost) = race(fit, partial(alternating_least_squares, X, Y, np.eye(10)))
    ratio = np.sum((model.predict(X) - Y) ** 2) / 2 / cost
    print(f"10 × 10, 100 samples: {ours / theirs:.2f} times NumPy's time, at {ratio:.9f} times its cost")


def large():
    """Each in a process of its own, whose peak memory includes the data."""
    for name, setup, fit in (
        ("100 × 100, 500 samples, alpha=0", "X, Y = autoregression(100, 500)", "MatrixRegressor(0).fit(X, Y)"),
        ("the same, alpha='auto'", "X, Y = autoregression(100, 500)", "MatrixRegressor().fit(X, Y)"),
        ("deconvolution, 10,000 unknowns", "A, b, *_ = blind_deconvolution(40_000, 5000, 5000)", "solve(A, b)"),
    ):
        seconds, megabytes = in_fresh_process(LARGE.format(setup=setup, fit=fit))
        print(f"{name}: {seconds:.1f} s, {megabytes:.0f} MB")


def modes():
    for samples, shape, rank, noise, alpha in (
        (150, (8, 7, 6), 3, 0, 0),
        (300, (6, 5, 4), 2, 0.1, 0),
        (300, (8, 7, 6), 3, 0.5, 1.0),
        (1000, (16, 12, 10), 3, 0.1, 1.0),
    ):
        recovered, no_higher, ratios = 0, 0, []
        for seed in range(SEEDS):
            X, y, W = cp_problem(samples, shape, rank, noise, seed)
            model, ours = timed(partial(BilinearRegressor(rank, alpha=alpha, fit_intercept=False).fit, X, y))
            peers = [CPRegressor(rank, reg_W=alpha, random_state=state, verbose=0) for state in range(3)]
            peers, seconds = zip(*(timed(partial(peer.fit, X, y)) for peer in peers), strict=True)
            least = min(cp_cost(X, y, alpha, peer.cp_weight_) for peer in peers)
            no_higher += cp_cost(X, y, alpha, model.cp_weight_) <= least * (1 + 1e-9) + 1e-18
            recovered += np.linalg.norm(model.coef_ - W) <= max(noise, 1e-6) * np.linalg.norm(W)
            ratios.append(ours / sum(seconds))
        print(
            f"{samples} × {shape}, rank {rank}, noise {noise}, alpha {alpha}: recovered {recovered} and no higher on "
            f"{no_higher} of {SEEDS}; time over TensorLy's {np.median(ratios):.2f}, at most {max(ratios):.2f}, "
            f"above 1 on {sum(ratio > 1 for ratio in ratios)}"
        )


def fields():
    for smooth in True, False:
        ratios = []
        for seed in range(SEEDS):
            X, y, W = field_problem(150, (20, 16), smooth=smooth, seed=seed)
            models = (BilinearRegressor(1, smooth=option).fit(X, y) for option in ("both", None))
            ours, plain = (np.sqrt(np.sum((model.coef_ - W) ** 2) + model.intercept_**2 + 0.25) for model in models)
            ratios.append(ours / plain)
        print(f"{smooth=}: {np.mean(ratios):.3f} of the plain error, at worst {max(ratios):.3f}")


def chicago():
    from benchmarks.regression import chicago as load

    X, y, Z, [(train, test)] = load(Path(os.environ["BILINLS_DATA"]))
    for rank in 1, "auto":
        for smooth in None, "columns":
            fit = partial(BilinearRegressor(rank, loss="poisson", smooth=smooth).fit, covariates=Z[train])
            model, seconds = timed(partial(fit, X[train], y[train]))
            deviance = mean_poisson_deviance(y[test], model.predict(X[test], covariates=Z[test]))
            print(f"chicago, rank {model.rank_}, {smooth=}: deviance {deviance:.4f}, {model.smooth_}, {seconds:.1f} s")


def held_out_errors(model, X, y, folds):
    predicted, seconds = timed(partial(cross_val_predict, model, X, y, cv=PredefinedSplit(np.arange(len(y)) % folds)))
    return np.sqrt(np.mean((predicted - y) ** 2, axis=0)), seconds / folds


def sugar():
    X, y = regression.sugar(os.environ["BILINLS_DATA"])
    for share in 0, 0.1, 0.3:
        gapped = np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)
        error, seconds = held_out_errors(BilinearRegressor("auto", missing="impute"), gapped, y, 5)
        print(f"sugar, {share:.0%} missing: RMSE {error:.3f}, {seconds:.1f} s")


def dorrit():
    contents = loadmat(Path(os.environ["BILINLS_DATA"]) / "regression/dorrit.mat", squeeze_me=True)
    X, Y = (contents[name]["data"].item().astype(float) for name in ("EEM", "Y"))
    is_sound = np.isnan(X).sum(axis=(1, 2)) < DORRIT_SATURATED
    for name, rows in ("all", slice(None)), ("unsaturated", is_sound):
        for rank, shared in (1, False), (4, True):
            model = BilinearRegressor(rank, shared=shared, missing="impute")
            errors, seconds = held_out_errors(model, X[rows], Y[rows], 4)
            print(
                f"dorrit, {name}, {shared=}: relative RMSE {(errors / Y[rows].std(axis=0)).round(2)}, {seconds:.0f} s"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    studies = {study.__name__: study for study in (matrices, large, modes, fields, chicago, sugar, dorrit)}
    for name in sys.argv[1:] or studies:
        studies[name]()
