"""Simulated plants that the tests share."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bilinls.hammerstein import DeadZone, Functions, PiecewiseLinear, Polynomial, Saturation, Spline

B, F = [0, 1.0, 0.5], [1, -1.3, 0.6]


KNOWN = {"basis": Polynomial(3), "nb": 2, "nf": 2, "nk": 1}


def cubic(u):
    return u + 0.5 * u**2 - 0.3 * u**3


CURVES = [
    (Polynomial(3), cubic),
    (PiecewiseLinear([-0.2, 0.5]), lambda u: abs(u + 0.2) - 2 * abs(u - 0.5)),
    (Spline([0.1]), lambda u: abs(u - 0.1) ** 3 + u),
    (Spline(5), cubic),
    (Saturation(), lambda u: np.clip(u, -0.4, 0.6)),
    (DeadZone(), lambda u: u - np.clip(u, -0.3, 0.2)),
    (Functions([np.sin, np.abs]), lambda u: np.sin(u) - 2 * abs(u)),
]


def record(seed=0, n=500, noise=0.0, curve=cubic, b=B, f=F, cut=100):
    """A simulated record, cut from the middle of a run."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, n + cut)
    return u[cut:], (3 + lfilter(b, f, curve(u)) + noise * rng.standard_normal(n + cut))[cut:]


def steady(b, f, w):
    return lfilter(b, f, w - w[0]) + np.sum(b) / np.sum(f) * w[0]


def two_by_two(seed=0, n=600, noise=0.0):
    paths = [[(B, F), ([0, 2, 1], [1, -0.9, 0.2])], [([0, 1, -2], [1, 0.3, 0.4]), ([0, 3, 1], [1, -1.1, 0.3])]]
    u = np.column_stack([record(seed + i, n)[0] for i in range(2)])
    curves = cubic, np.square
    y = [sum(record(seed + i, n, 0, curves[i], *row[i])[1] for i in range(2)) for row in paths]
    y = np.transpose(y) + noise * np.random.default_rng(seed + 9).standard_normal((n, 2))
    return pd.DataFrame(u, columns=["a", "b"]), pd.DataFrame(y * [1, 1e6], columns=["p", "q"])


def lagging(w, delay, pole=0.8, seed=0):
    noise = 0.01 * np.random.default_rng(seed + 77).standard_normal(len(w))
    return lfilter([0] * delay + [1 - pole], [1, -pole], w) + noise


def extended_plant(u, feedback=False, coupling=False, output=None):
    """A simulated plant of second order with these blocks, from rest at zero. `u` may have two columns."""
    u = np.reshape(u, (len(u), -1))
    w = cubic(u[:, 0]) - 0.7 * u[:, 1:].sum(axis=1)
    x = np.zeros(len(u))
    for k in range(2, len(u)):
        x[k] = 0.9 * x[k - 1] - 0.4 * x[k - 2] + 0.5 * w[k - 1] + 0.2 * w[k - 2]
        if feedback:
            x[k] += 0.08 * x[k - 2] ** 2 - 0.1 * x[k - 1] ** 3
        if coupling:
            x[k] -= 0.25 * u[k - 1, 0] * x[k - 1]
    return x if output is None else output(x)


def extended_record(seed=0, n=600, noise=0.0, inputs=1, **blocks):
    """Cut from the middle of a run."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, (n + 100, inputs))
    y = extended_plant(u, **blocks) + noise * rng.standard_normal(n + 100)
    return u[100:].squeeze(), y[100:]


def bent(x):
    return 5 + x + 0.3 * x**2 + 0.1 * x**3


ALL_BLOCKS = {"feedback": True, "coupling": True, "output": bent}
ALL_OPTIONS = {"feedback": Polynomial(3), "coupling": True, "output_basis": Polynomial(3)}


C_FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-O2"]


def fault_kinds(report):
    return [fault.kind for fault in report.faults]


def parts_of(model, *names):
    """Those entries of its structure. A block that it lacks is False."""
    return tuple(model.structure.get(name, False) for name in names)
