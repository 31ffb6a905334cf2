"""Whether a default regressor's significant cells, and its test against the zero model, can be believed.

Each simulated problem has 200 samples of 8 × 6 cells.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import bilinls

TRUTHS = ("a block", "scattered cells", "a block, with correlated cells", "no effect")


def fitted(truth, seed):
    rng = np.random.default_rng(seed)
    X, W = rng.standard_normal((200, 8, 6)), np.zeros((8, 6))
    if truth.startswith("a block"):
        W[1:4, 2:5] = 0.3
    if truth == "scattered cells":
        W.flat[rng.choice(W.size, 6, replace=False)] = 0.4
    if truth.endswith("correlated cells"):
        X = X.cumsum(axis=1)
    return bilinls.BilinearRegressor().fit(X, np.tensordot(X, W) + rng.standard_normal(200)), W


def discoveries(truth, seed):
    """The share of the significant cells that are zero in truth, and the share of the others that are found."""
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        fit, W = fitted(truth, seed)
        significant = fit.significant()
    return np.sum(significant[W == 0]) / max(significant.sum(), 1), np.sum(significant[W != 0]) / max(np.sum(W != 0), 1)


def rejects_the_zero_model(seed):
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        return float(fitted("no effect", seed)[0].summary().split("p = ")[1].split()[0]) < 0.05


def main(seeds):
    print("| truth | false discovery rate | true cells found |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for truth in TRUTHS:
            false_share, found = np.mean(list(pool.map(partial(discoveries, truth), seeds)), axis=0)
            print(f"| {truth} | {false_share:.1%} | {found:.0%} |", flush=True)
        print(f"With no effect, p is under 0.05 in {np.mean(list(pool.map(rejects_the_zero_model, seeds))):.0%}")


if __name__ == "__main__":
    main(range(100, 200))
