"""Covariances, bands, and parameters that the data cannot determine."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit, least_squares

from bilinls import DataWarning, fit_separable, models
from tests.separable.support import TIGHT, TWO_DECAYS, T, decay_basis, noisy, parameters_of, two_decays


@pytest.mark.parametrize("absolute", [False, True])
def test_covariance_and_band_agree_with_curve_fit(absolute):
    y, sigma = noisy(), np.linspace(0.01, 0.03, 80)
    fit = fit_separable(TWO_DECAYS, T, y, sigma=sigma, absolute_sigma=absolute)
    z, covariance = curve_fit(two_decays, T, y, parameters_of(fit), sigma, absolute, method="trf", **TIGHT)
    assert_allclose(parameters_of(fit), z, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    assert_allclose(np.r_[fit.theta_stderr, fit.coef_stderr] ** 2, covariance.diagonal(), rtol=1e-5)
    J = least_squares(lambda z: two_decays(T, *z), z, jac="3-point", max_nfev=1).jac
    half = (1.959964 if absolute else 1.992102) * np.sqrt(np.sum(J @ covariance * J, axis=1))
    assert_allclose(np.diff(fit.band(T), axis=0)[0] / 2, half, rtol=1e-4)
    J /= sigma[:, None]
    assert 0.5 < fit.condition / np.linalg.cond(J / np.linalg.norm(J, axis=0)) < 2


@pytest.mark.parametrize("each_sigma", [False, True])
def test_several_outputs_have_the_covariance_of_the_full_problem(each_sigma):
    y = np.column_stack([noisy(1), noisy(2, truth=(0.8, 3.2, -2, 1, 0))])
    sigma = np.random.default_rng(0).uniform(1, 2, y.shape) if each_sigma else np.ones_like(y)
    fit = fit_separable(TWO_DECAYS, T, y, sigma=sigma)
    z = np.r_[fit.theta, fit.coef.ravel()]
    peer = least_squares(lambda z: ((decay_basis(z[:2], T) @ z[2:].reshape(3, 2) - y) / sigma).ravel(), z, **TIGHT)
    assert_allclose(z, peer.x, atol=1e-7)
    assert_allclose(fit.covariance, 2 * peer.cost / 152 * np.linalg.inv(peer.jac.T @ peer.jac), rtol=1e-5)
    assert_allclose(fit.coef_stderr.ravel() ** 2, fit.covariance.diagonal()[2:])


def test_intervals_and_bands_cover_95_percent():
    truth, hits, inside = np.array([0.8, 3.2, 1, 1.5, 0.3]), [], []
    for seed in range(300):
        fit = fit_separable(TWO_DECAYS, T, noisy(seed, 0.002), start=truth[:2])
        hits.append(np.abs(parameters_of(fit) - truth) <= 1.99 * np.sqrt(fit.covariance.diagonal()))
        (low, high), new = fit.band(T, sigma=1), noisy(seed + 1000, 0.002)
        inside.append((low < new) & (new < high))
    assert 0.93 <= np.mean(hits) <= 0.97
    assert 0.93 <= np.mean(inside) <= 0.97


def test_memory_is_linear_in_the_outputs():
    rng = np.random.default_rng(0)
    y = np.exp(-np.outer(T, [0.4, 2, 9])) @ rng.random((3, 1000)) + 0.01 * rng.standard_normal((80, 1000))
    fit_separable(models.Exponentials(3), T, y[:, :9]).summary()
    tracemalloc.start()
    fit = fit_separable(models.Exponentials(3), T, y)
    assert "2963 more parameters" in fit.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * y.nbytes
    assert np.all(np.abs(fit.theta - [0.4, 2, 9]) < 4 * fit.theta_stderr)


@pytest.mark.parametrize(
    ("basis", "lost"),
    [
        (lambda b, t: np.column_stack([np.exp(-b[0] * t), t**0]), ("theta[1]",)),
        (lambda b, t: np.column_stack([np.exp(-(b[0] + b[1]) * t), t**0]), ("theta[0]", "theta[1]")),
        (lambda b, t: np.column_stack([np.exp(-b[0] * t + b[1]), t**0]), ("theta[1]", "coef[0]")),
        (lambda b, t: np.column_stack([decay_basis(b, t), 2 * t**0]), ("coef[2]", "coef[3]")),
    ],
)
def test_what_the_data_cannot_determine_has_infinite_error(basis, lost):
    fit = fit_separable(models.Custom(basis), T, noisy(), start=[1, 2])
    errors = dict(zip(fit.theta_names + fit.coef_names, np.r_[fit.theta_stderr, fit.coef_stderr], strict=True))
    assert fit.undetermined == lost == tuple(name for name, error in errors.items() if not 0 < error < np.inf)


def test_absent_and_merged_components_are_undetermined():
    with pytest.warns(DataWarning, match="surplus"):
        assert np.isinf(fit_separable(TWO_DECAYS, T, 0 * T + 3).theta_stderr).all()
    merged = fit_separable(models.Exponentials(2), T, T * np.exp(-T), start=[1, 1 + 1e-7], restarts=0, tol=1e9)
    assert "amplitude_1" in merged.undetermined
