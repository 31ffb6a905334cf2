"""Simulated regression data."""

import numpy as np


def simulated(rank=1, shape=(300, 8, 6), noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    X, W = rng.standard_normal(shape), rng.standard_normal((shape[1], rank)) @ rng.standard_normal((rank, shape[2]))
    return X, np.tensordot(X, W) + 2 + noise * rng.standard_normal(shape[0]), W
