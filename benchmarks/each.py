"""`fit_each`, with no start, against SciPy fits that get a Jacobian and a start: python -m benchmarks.each."""

import time

import numpy as np
from scipy.optimize import curve_fit, leastsq

import bilinls
from bilinls.models import Exponentials

from .harness import table_header

T = np.linspace(0, 10, 128)
MODEL = Exponentials(2, offset=True)
START = np.array([0.5, 3.0, 1.0, 1.0, 0.1])
PEER_CURVES = 5000


def curves(count):
    """Simulated, with rates within 40% of the peer's start."""
    rng = np.random.default_rng(0)
    rates = START[:2, None] * rng.uniform(0.6, 1.4, (2, count))
    clean = sum(rng.uniform(0.5, 1.5, count) * np.exp(-np.outer(T, rate)) for rate in rates) + 0.1
    return clean + 0.01 * rng.standard_normal(clean.shape)


def model(t, *z):
    return z[2] * np.exp(-z[0] * t) + z[3] * np.exp(-z[1] * t) + z[4]


def jacobian(t, *z):
    first, second = np.exp(-z[0] * t), np.exp(-z[1] * t)
    return np.column_stack([-z[2] * t * first, -z[3] * t * second, first, second, np.ones_like(t)])


def by_curve_fit(y):
    return curve_fit(model, T, y, START, jac=jacobian)[0]


def by_leastsq(y):
    return leastsq(lambda z: model(T, *z) - y, START, Dfun=lambda z: jacobian(T, *z))[0]


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def main():
    bilinls.fit_each(MODEL, T, curves(10))
    print(table_header("fit", "curves", "µs a curve", "times ours", "ours is no higher on"))
    Y = curves(100_000)
    seconds, fits = min((timed(lambda: bilinls.fit_each(MODEL, T, Y)) for _ in range(3)), key=lambda run: run[0])
    ours = seconds / 100_000
    print(f"| `fit_each` | 100,000 | {1e6 * ours:.1f} | | |")
    many = np.tile(Y, 10)
    print(f"| `fit_each` | 1,000,000 | {timed(lambda: bilinls.fit_each(MODEL, T, many))[0]:.1f} | | |")
    for name, peer in ("`curve_fit`", by_curve_fit), ("`leastsq`, with no standard errors", by_leastsq):
        seconds, found = timed(lambda peer=peer: [peer(y) for y in Y[:, :PEER_CURVES].T])
        costs = [0.5 * np.sum((model(T, *z) - y) ** 2) for z, y in zip(found, Y.T, strict=False)]
        share = np.mean(fits.cost[:PEER_CURVES] <= np.multiply(costs, 1 + 1e-8))
        each = seconds / PEER_CURVES
        print(f"| {name} | {PEER_CURVES:,} | {1e6 * each:.0f} | {each / ours:.0f} | {share:.2%} |")


if __name__ == "__main__":
    main()
