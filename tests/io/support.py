"""A simulated historian."""

import numpy as np
from scipy.signal import lfilter


def historian(heartbeat=60, samples=8000):
    """A lag with a gain of 2, a time constant of 60 s and a dead time of 10 s. A row is stored when something moves."""
    rng = np.random.default_rng(1)
    pole = np.exp(-1 / 60)
    u = np.repeat(rng.uniform(30, 70, samples // 400), 400)
    y = 2 * u[0] + lfilter([0] * 11 + [2 * (1 - pole)], [1, -pole], u - u[0]) + 0.03 * rng.standard_normal(samples)
    stored = [0]
    for k in range(1, samples):
        last = stored[-1]
        if abs(y[k] - y[last]) > 0.5 or u[k] != u[last] or k - last >= heartbeat:
            stored.append(k)
    return np.array(stored, float), u[stored], y[stored]
