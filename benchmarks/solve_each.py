"""`solve_each`, with no start, against a loop of SciPy fits and against `solve`: python -m benchmarks.solve_each."""

import warnings
from functools import partial

import numpy as np

import bilinls
from studies.problems import hammerstein

from .harness import format_shape, race, table_header, traced
from .scipy_peer import scipy_fit

PROBLEMS = 10_000
# A loop's time is measured on the first so many.
PEER_PROBLEMS = 1000


def simulated(A, count, noise, seed=0):
    """B for a tensor or a stack, with noise of this share of each signal; and x and y within 30% as starts."""
    rng = np.random.default_rng(seed)
    _, m, n = A.shape[-3:]
    x, y = rng.standard_normal((count, m)), rng.standard_normal((count, n))
    clean = (A.reshape(*A.shape[:-2], m * n) @ (x[:, :, None] * y[:, None, :]).reshape(count, -1, 1))[:, :, 0].T
    B = clean + noise * clean.std(axis=0) * rng.standard_normal(clean.shape)
    return B, x * rng.uniform(0.7, 1.3, x.shape), y * rng.uniform(0.7, 1.3, y.shape)


def tensor_of(A, index):
    return A if A.ndim == 3 else A[index]


def scipy_loop(A, B, x, y):
    return np.array([scipy_fit(tensor_of(A, i), B[:, i], x[i], y[i], "lm").cost for i in range(PEER_PROBLEMS)])


def speed():
    print(table_header("tensor", "µs a problem", "SciPy's µs", "times faster", "our cost is no higher on", "peak MB"))
    rng = np.random.default_rng(1)
    cases = {f"{format_shape(shape)}, shared": shape for shape in [(100, 5, 3), (400, 8, 6)]}
    cases |= {f"{format_shape(shape)}, a stack": (PROBLEMS, *shape) for shape in [(100, 5, 3), (400, 8, 6)]}
    for name, shape in [*cases.items(), ("Test 1, shared", None)]:
        A = hammerstein().A if shape is None else rng.standard_normal(shape)
        B, x, y = simulated(A, PROBLEMS, noise=0.1)
        (ours, theirs), (fits, costs) = race(
            partial(bilinls.solve_each, A, B), partial(scipy_loop, A, B, x, y), rounds=3
        )
        ours, theirs = 1e6 * ours / PROBLEMS, 1e6 * theirs / PEER_PROBLEMS
        share = np.mean(fits.cost[:PEER_PROBLEMS] <= costs * (1 + 1e-8))
        _, peak = traced(partial(bilinls.solve_each, A, B))
        print(f"| {name} | {ours:.1f} | {theirs:.0f} | {theirs / ours:.0f} | {share:.1%} | {peak:.0f} |", flush=True)


def minima():
    print(table_header("tensor", "noise over signal", "cost above `solve`'s", "cost below", "not converged"))
    rng = np.random.default_rng(2)
    cases = [("Test 1 on [2, 4]", hammerstein((2, 4)).A, 0.3), ("Test 1", hammerstein().A, 1)]
    for shape, noise in ((100, 5, 3), 3), ((400, 8, 6), 10), ((20, 5, 3), 1), ((24, 8, 6), 0.3), ((40, 10, 10), 1):
        cases.append((format_shape(shape), rng.standard_normal(shape), noise))
    cases.append(("30 × 6 × 6, a stack", rng.standard_normal((PEER_PROBLEMS, 30, 6, 6)), 1))
    for name, A, noise in cases:
        B, _, _ = simulated(A, PEER_PROBLEMS, noise)
        fits = bilinls.solve_each(A, B)
        with warnings.catch_warnings(action="ignore", category=bilinls.ConvergenceWarning):
            ratios = fits.cost / [bilinls.solve(tensor_of(A, i), b).cost for i, b in enumerate(B.T)]
        counts = np.sum(ratios > 1 + 1e-8), np.sum(ratios < 1 - 1e-8), np.sum(~fits.converged)
        print(f"| {name} | {noise} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    speed()
    print()
    minima()
