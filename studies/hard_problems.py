"""Families of small simulated bilinear problems, many of which have wrong minima. Each takes a seed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebvander
from scipy.signal import lfilter

from .problems import with_noise


def _planted(A, rng, log_noise):
    """With normal x and y, and noise whose share lies between these powers of ten."""
    _, m, n = A.shape
    return with_noise(A, rng.standard_normal(m), rng.standard_normal(n), 10 ** rng.uniform(*log_noise), rng)


def _normal_tensor(rng, longest, most_rows):
    """`most_rows` is for each unknown."""
    m, n = rng.integers(2, longest + 1, 2)
    return rng.standard_normal((1 + int((m + n) * rng.uniform(1, most_rows)), m, n))


def normal(seed):
    rng = np.random.default_rng(seed)
    return _planted(_normal_tensor(rng, 20, 15), rng, (-3, 0.3))


def few_rows(seed):
    rng = np.random.default_rng(seed)
    return _planted(_normal_tensor(rng, 8, 2), rng, (-6, -1))


def few_rows_and_many_cells(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(11, 21, 2)
    return _planted(rng.standard_normal((int((m + n) * rng.uniform(1.5, 5)), m, n)), rng, (-3, 0))


def uneven_rows(seed):
    rng = np.random.default_rng(seed)
    A = _normal_tensor(rng, 16, 15)
    return _planted(A * np.exp(rng.uniform(0, 2.5) * rng.standard_normal((len(A), 1, 1))), rng, (-3, 0))


def hammerstein(seed):
    """Monomials of a white or a slow input, with or without an offset."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 7), rng.integers(2, 31)
    u = lfilter([1], [1, -rng.choice([0, 0.5, 0.9, 0.98])], rng.uniform(-1, 1, rng.integers(3 * (m + n), 400)))
    lagged = sliding_window_view(u / u.std() + rng.choice([0, 0, 1, 3]), n)
    return _planted(lagged[:, None, :] ** np.arange(1, m + 1)[:, None], rng, (-3, 0.3))


def mixed_cells(seed):
    """The unfolding has a condition number of up to 10¹²."""
    rng = np.random.default_rng(seed)
    A = _normal_tensor(rng, 6, 8)
    cells = A[0].size
    left, right = np.linalg.qr(rng.standard_normal((2, cells, cells))).Q
    mixing = left * np.logspace(0, -rng.uniform(1, 12), cells) @ right
    return _planted((A.reshape(-1, cells) @ mixing).reshape(A.shape), rng, (-7, -2))


def polynomials_times_exponentials(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 6, 2)
    t = np.sort(rng.uniform(0, 2, rng.integers(m * n + 3, 120)))[:, None]
    return _planted((t ** np.arange(m))[:, :, None] * np.exp(-t * rng.uniform(0, 5, n))[:, None, :], rng, (-7, -1))


def polynomials_times_waves(seed):
    """Each family is well-conditioned, but their products depend on one another."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    t = np.sort(rng.uniform(-1, 1, rng.integers(80, 300)))
    polynomials, waves = chebvander(t, 40 // n), np.cos(np.outer(t, rng.uniform(0, 30, n)))
    return _planted(polynomials[:, :, None] * waves[:, None, :], rng, (-6, -1))


FAMILIES = (
    normal,
    few_rows_and_many_cells,
    uneven_rows,
    hammerstein,
    few_rows,
    mixed_cells,
    polynomials_times_exponentials,
    polynomials_times_waves,
)
