"""alpha="auto" against the best fixed penalty, on a grid of simulated problems: python -m studies.penalty_study."""

import warnings
from itertools import product

import numpy as np

import bilinls

M, N = 6, 5
UNITS = ("equal", "one large row", "spread over four decades")
WEIGHTS = ("equal", "three heavy", "spread")
NOISES = (0.01, 0.3, 1.0)
SAMPLES = (30, 100, 400)
GRID = list(product(UNITS, WEIGHTS, NOISES, SAMPLES))


def error_ratio(units, weights, noise, samples, seed):
    """The expected RMSE on new samples with "auto", over that with the best of 33 penalties."""
    rng = np.random.default_rng([seed, GRID.index((units, weights, noise, samples))])
    rows = {"equal": np.ones(M), "one large row": np.r_[1000, np.ones(M - 1)]}.get(units, 10 ** rng.uniform(-2, 2, M))
    deviations = {"equal": np.ones(samples), "three heavy": np.r_[[0.01] * 3, np.ones(samples - 3)]}
    deviation = noise * deviations.get(weights, 10 ** rng.uniform(-0.5, 0.5, samples))
    W = np.outer(rng.standard_normal(M), rng.standard_normal(N))
    W /= np.linalg.norm(W)
    X = rng.standard_normal((samples, M, N))
    y = np.tensordot(X, W) + 2 + deviation * rng.standard_normal(samples)

    def fit(alpha):
        with warnings.catch_warnings(action="ignore"):
            return bilinls.BilinearRegressor(1, alpha=alpha).fit(X * rows[:, None], y, (noise / deviation) ** 2)

    def rmse(model):
        return np.sqrt(np.sum((model.coef_ * rows[:, None] - W) ** 2) + (model.intercept_ - 2) ** 2 + noise**2)

    auto = fit("auto")
    alphas = auto.cv_results_["alpha"].max() * np.logspace(0, -12.8, 33)
    return rmse(auto) / min(rmse(fit(alpha)) for alpha in alphas)


def main(seeds=3):
    print("| samples | cases | within 10% | worst |\n|---|---|---|---|")
    everything = []
    for samples in SAMPLES:
        ratios = [error_ratio(*case, seed) for case in GRID if case[-1] == samples for seed in range(seeds)]
        everything += ratios
        print(f"| {samples} | {len(ratios)} | {np.mean(np.less(ratios, 1.1)):.0%} | {max(ratios):.2f} |", flush=True)
    print(f"| all | {len(everything)} | {np.mean(np.less(everything, 1.1)):.0%} | {max(everything):.2f} |")


if __name__ == "__main__":
    main()
