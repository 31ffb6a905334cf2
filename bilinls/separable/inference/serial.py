"""Samples that depend on their neighbours, as those of a time series do."""

import numpy as np

from ..._core import Array, checks
from ..._core.linalg import cholesky, orthonormalize, r_factor

# The highest order of a fitted autoregression, and the samples that each of its coefficients must have.
MAX_ORDER = 20
_SAMPLES_PER_COEFFICIENT = 10
# The least share of the power that is left unexplained: what lies under it is rounding.
_LEAST_UNEXPLAINED = 1e-12
# Neighbours are alike if they correlate by so many standard errors, which is a chance of 1 in 2,000, and by this much.
BEYOND_CHANCE = 3.3
_LEAST_CORRELATION = 0.1
# A row that a fit meets almost exactly says nothing of its noise, so its residual is raised tenfold at most.
_LEAST_INDEPENDENT_SHARE = 0.1


def burg(v: Array, freedom: int | None = None, order: int | None = None) -> tuple[Array, float]:
    """The D for which D(q) v is white, with its leading 1; and the deviation of that. Burg's method keeps D stable.

    Unless it is given, the order is the best by Akaike's criterion. `freedom` is the number of degrees of freedom in
    `v`, if a fit has used some up.
    """
    n = max(len(v) if freedom is None else freedom, 1)
    highest = min(MAX_ORDER, n // _SAMPLES_PER_COEFFICIENT) if order is None else order
    variance = float(v @ v) / n
    least_variance = _LEAST_UNEXPLAINED * variance
    d = np.ones(1)
    fits = [(d, variance**0.5)]
    forward = backward = v
    for _ in range(highest):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        reflection = -2 * (forward @ backward) / energy if energy > 0 and variance > least_variance else 0.0
        forward, backward = forward + reflection * backward, backward + reflection * forward
        d = np.append(d, 0.0)
        d = d + reflection * d[::-1]
        variance = max(variance * (1 - reflection**2), least_variance)
        fits.append((d, variance**0.5))
    if order is not None:
        return fits[-1]
    return min(fits, key=lambda fit: fit[1] * np.exp(len(fit[0]) / n))


def autocorrelation(signals: Array, lag: int = 1) -> float:
    """Of a signal, or pooled over its columns."""
    centred = signals - signals.mean(axis=0)
    centred = centred / (np.abs(centred).max() or 1.0)
    return float(np.sum(centred[lag:] * centred[:-lag]) / (np.sum(centred**2) or 1.0))


def neighbours_are_alike(signals: Array) -> bool:
    least = max(_LEAST_CORRELATION, BEYOND_CHANCE / len(signals) ** 0.5)
    return least < 1 and autocorrelation(signals) > least


def is_sorted(y: Array, *, of_classes: bool) -> bool:
    """Whether the samples stand in the order of their responses. That makes neighbours alike, and is no series."""
    changes = np.diff(y)
    if of_classes:
        return bool(np.count_nonzero(changes) < len(np.unique(y)))
    return bool((changes >= 0).all() or (changes <= 0).all())


def left_out(residual: Array, leverage: Array) -> Array:
    """Each residual as a fit without its row would leave it, which the HC3 estimator takes for the noise."""
    return residual / np.maximum(1 - leverage, _LEAST_INDEPENDENT_SHARE)


def _whitening(J: Array, residual: Array) -> Array:
    """The noise's D. A fit takes up the slow part of the noise, so its residual alone would show too little of that.

    The first factor of D is therefore that of greatest restricted likelihood (REML), and Burg's method finds the rest.
    """
    from scipy.optimize import minimize_scalar

    Q, _ = orthonormalize(J.reshape(residual.size, -1))
    signals = np.column_stack([Q[:, Q.any(axis=0)], residual.ravel()])
    rows = residual.shape[1]
    inner, lagged = signals[rows:-rows], signals[rows:].T @ signals[:-rows]
    by_power = signals.T @ signals, -lagged - lagged.T, inner.T @ inner  # of the whitened signals' Gram matrix

    def minus_log_likelihood(pole: float) -> float:
        R = cholesky(by_power[0] + pole * by_power[1] + pole**2 * by_power[2])
        if R is None:
            return checks.LARGEST
        *of_jacobian, of_residual = np.log(R.diagonal())
        return float(
            (len(signals) - len(of_jacobian)) * of_residual + sum(of_jacobian) - rows * np.log1p(-(pole**2)) / 2
        )

    limit = 1 - 2 / max(len(residual), 4)  # a record cannot show a slower one
    pole = minimize_scalar(minus_log_likelihood, bounds=(-limit, limit), method="bounded").x
    rest, _ = burg((residual[1:] - pole * residual[:-1]).T.ravel())
    return np.convolve([1.0, -pole], rest)


def serial_scores(J: Array, residual: Array) -> Array:
    """The R factor of the middle of a sandwich, for noise of any level that is correlated from sample to sample.

    `J` has shape (samples, rows of a sample, parameters), and `residual` its first two axes. If e = D(q) r is white,
    then Jᵀr = Σₖ e(k) J̃(k), where J̃ is J filtered backwards by 1/D. Those terms are nearly uncorrelated, and what
    correlation is left is taken up by summing them over a short window, as Newey and West's estimator does.
    """
    from scipy.signal import lfilter

    d = _whitening(J, residual / (np.abs(residual).max() or 1.0))
    filtered = lfilter([1.0], d, J[::-1], axis=0)[::-1]
    Q, _ = orthonormalize(filtered.reshape(residual.size, -1))
    innovations = left_out(lfilter(d, [1.0], residual, axis=0), np.vecdot(Q, Q).reshape(residual.shape))
    scores = np.einsum("ij,ijk->ik", innovations, filtered)
    window = max(round(len(J) ** (1 / 3) / 2), 1)
    sums = np.cumsum(np.pad(scores, [(window, window - 1), (0, 0)]), axis=0)
    return r_factor((sums[window:] - sums[:-window]) / window**0.5)
