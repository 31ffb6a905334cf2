"""Matrix regression with its tuning: python -m benchmarks.regression [--against COMMIT] [set ...].

Classes are compared with scikit-learn on the flattened matrices, and the public records with any earlier commit,
which runs in a fresh process. It needs BILINLS_DATA, and git for a commit.
"""

import argparse
import os
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold, PredefinedSplit, StratifiedKFold

import bilinls
from studies import regression

from .earlier import checked_out, run
from .harness import on_one_thread, table_header


def digits():
    X, y = load_digits(return_X_y=True)
    return X.reshape(-1, 8, 8), y, list(StratifiedKFold(3, shuffle=True, random_state=0).split(X, y))


def evoked(samples, channels, times, size):
    """Simulated trials: one class has a weak response of rank 2, in noise that is smooth over channels and time."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.cholesky(0.7 ** abs(np.subtract.outer(range(k), range(k)))) for k in (channels, times))
    pattern = left @ rng.standard_normal((channels, 2)) @ rng.standard_normal((2, times)) @ right.T
    y = rng.integers(0, 2, samples + 1000)
    X = left @ rng.standard_normal((len(y), channels, times)) @ right.T + size * y[:, None, None] * pattern
    return X, y, [(np.arange(samples), np.arange(samples, len(y)))]


def bike(folder):
    """The root of the count at hour 8, from those of the 14 days before."""
    table = pd.read_csv(folder / "regression/bike.csv", index_col=0)
    roots = np.sqrt(table.set_axis(pd.to_datetime(table.index, format="%m/%d/%y")).sort_index().fillna(0).to_numpy())
    X, y = sliding_window_view(roots[:-1], 14, axis=0), roots[14:, 8]
    return X, y, None, list(KFold(4).split(y))


def sugar(folder):
    X, y = regression.sugar(folder)
    return X, y, None, list(PredefinedSplit(np.arange(len(y)) % 5).split())


def chicago(folder):
    """Deaths, from 22 lags of 6 splines of the temperature, beside the weekday, the season and a trend."""
    _, deaths, temperature = np.loadtxt(folder / "regression/chicago.csv", delimiter=",", skiprows=1).T
    knots = np.pad(np.linspace(temperature.min(), temperature.max(), 5), 3, "edge")
    X = sliding_window_view(BSpline.design_matrix(temperature, knots, 3).toarray()[:, 1:], 22, axis=0)
    day = np.arange(len(X))
    seasons = [wave(2 * np.pi * k * day / 365.25) for k in (1, 2) for wave in (np.sin, np.cos)]
    covariates = np.column_stack([np.eye(7)[day % 7, 1:], *seasons, day / len(day)])
    return X, deaths[21:], covariates, [np.split(day, [2 * len(day) // 3])]


CLASSES = {
    "digits": digits,
    "6 × 50, 1,000 trials": lambda: evoked(1000, 6, 50, 0.1),
    "64 × 64, 60 trials": lambda: evoked(60, 64, 64, 0.15),
}
RECORDS = {"bike": bike, "sugar": sugar, "chicago": chicago}


def classified(estimator, X, y, splits):
    """The seconds of a fit, and the share of the held-out samples that it gets wrong."""
    results = []
    for train, test in splits:
        start = time.perf_counter()
        estimator.fit(X[train], y[train])
        results.append([time.perf_counter() - start, np.mean(estimator.predict(X[test]) != y[test])])
    return np.mean(results, axis=0)


def class_row(name):
    """The peer has the better of one thread and all, and chooses by the deviance as we do."""
    X, y, splits = CLASSES[name]()
    peer, flat = LogisticRegressionCV(scoring="neg_log_loss"), X.reshape(len(X), -1)
    theirs = min(
        [classified(peer, flat, y, splits), on_one_thread(lambda: classified(peer, flat, y, splits))],
        key=lambda scored: scored[0],
    )
    ours = [classified(bilinls.BilinearClassifier(rank), X, y, splits) for rank in ("auto", 1)]
    cells = [f"{seconds:.2f} s ({seconds / theirs[0]:.1f}), {wrong:.1%}" for seconds, wrong in ours]
    return f"| {name} | {' | '.join(cells)} | {theirs[0]:.2f} s, {theirs[1]:.1%} |"


def record_figures(name):
    """The seconds of a fit, and the held-out RMSE or Poisson deviance."""
    X, y, covariates, splits = RECORDS[name](Path(os.environ["BILINLS_DATA"]))
    estimator = bilinls.BilinearRegressor("auto", loss="squared" if covariates is None else "poisson")
    seconds, errors = [], []
    for train, test in splits:
        known, new = ({} if covariates is None else {"covariates": covariates[rows]} for rows in (train, test))
        start = time.perf_counter()
        estimator.fit(X[train], y[train], **known)
        seconds.append(time.perf_counter() - start)
        predicted = estimator.predict(X[test], **new)
        errors.append(
            np.mean((predicted - y[test]) ** 2) if covariates is None else mean_poisson_deviance(y[test], predicted)
        )
    return np.mean(seconds), np.mean(errors) ** (0.5 if covariates is None else 1)


def cross(rng):
    W = np.zeros((64, 64))
    W[28:36, 16:48] = W[16:48, 28:36] = 1
    return W, 1000


IMAGES = {
    "a cross of 64 × 64, 1,000 samples": cross,
    "rank 1 of 100 × 100, 500 samples": lambda rng: (np.outer(*rng.standard_normal((2, 100))), 500),
}


def image_row(name):
    """The default, the search at the right rank, one fit with no search, and ridge regression; with their errors."""
    rng = np.random.default_rng(0)
    W, samples = IMAGES[name](rng)
    X, size, rank = rng.standard_normal((samples, *W.shape)), np.linalg.norm(W), np.linalg.matrix_rank(W)
    y, cells = np.tensordot(X, W) + 0.1 * size * rng.standard_normal(samples), [name]
    ours = [bilinls.BilinearRegressor(), bilinls.BilinearRegressor(rank), bilinls.BilinearRegressor(rank, alpha=0)]
    for estimator, samples in (
        *((regressor, X) for regressor in ours),
        (RidgeCV(np.logspace(-2, 6, 17)), X.reshape(len(X), -1)),
    ):
        start = time.perf_counter()
        error = np.linalg.norm(estimator.fit(samples, y).coef_.ravel() - W.ravel()) / size
        cells.append(f"{time.perf_counter() - start:.2f} s, {error:.1%}")
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*CLASSES, *IMAGES, *RECORDS])
    parser.add_argument("--against", metavar="COMMIT", help="whose figures follow ours")
    parser.add_argument("--figures", action="store_true", help="print those of one record, with this bilinls")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    X, y, _ = evoked(100, 4, 5, 1.0)
    bilinls.BilinearClassifier("auto").fit(X[:100], y[:100])  # the warm-up
    bilinls.BilinearRegressor("auto").fit(X, y)
    if args.figures:
        print(*record_figures(args.sets[0]))
        return
    print(table_header("classes", "default", "rank 1", "`LogisticRegressionCV`"))
    for name in filter(CLASSES.__contains__, args.sets):
        print(class_row(name), flush=True)
    print("\n" + table_header("image", "default", "rank given", "rank given, `alpha=0`", "`RidgeCV`"))
    for name in filter(IMAGES.__contains__, args.sets):
        print(image_row(name), flush=True)
    print("\n" + table_header("record", "seconds", "held-out error"))
    with TemporaryDirectory() as folder:
        for name in filter(RECORDS.__contains__, args.sets):
            figures = [record_figures(name)]
            if args.against:
                earlier = run(checked_out(args.against, folder), ["benchmarks.regression", name, "--figures"])
                figures.append([*map(float, earlier.split())])
            cells = (", ".join(f"{value:.4g}" for value in column) for column in zip(*figures, strict=True))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
