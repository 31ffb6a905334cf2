"""Complex y in `fit_separable`, against SciPy on its real and imaginary parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import bilinls
from bilinls.models import Baseline, Custom, DampedSinusoids, Exponentials

T = np.linspace(0, 4, 200)
THETA, COEF = np.array([-7.3, 0.8, 2.1, 0.3, 7.0, 1.5]), np.array([1 + 1j, -0.5j, 2])


def lines(theta, t):
    return np.exp(np.outer(t, 2j * np.pi * theta[::2] - theta[1::2]))


@pytest.mark.parametrize("seed", range(6))
def test_signed_frequencies_with_their_errors(seed):
    y = lines(THETA, T) @ COEF + 0.1 * np.random.default_rng(seed).standard_normal(400).view(complex)
    peer = least_squares(
        lambda z: (lines(z[:6], T) @ z[6:].view(complex) - y).view(float),
        np.r_[THETA, COEF.view(float)],
        xtol=1e-14,
        ftol=1e-14,
    )
    covariance = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / (400 - 12)
    for fit in (
        bilinls.fit_separable(DampedSinusoids(3), T, y),
        bilinls.fit_separable(Custom(lines), T, y, start=THETA + 0.02),
    ):
        assert_allclose(np.r_[fit.theta, fit.coef.view(float)], peer.x, atol=1e-6)
        assert_allclose(fit.covariance, covariance, atol=1e-8)
        assert_allclose(fit.coef_stderr**2, covariance.diagonal()[6:].reshape(3, 2).sum(axis=1), rtol=1e-4)


def test_sums_several_outputs_and_reports(tmp_path):
    y = lines(THETA[:2], T)[:, 0] + 3j * np.exp(-2 * T) + 1 - 1j
    model = DampedSinusoids(1) + Exponentials(1) + Baseline(0)
    fit = bilinls.fit_separable(model, T, y)
    assert_allclose(np.r_[fit.theta, fit.coef], [-7.3, 0.8, 2, 1, 3j, 1 - 1j], atol=1e-9)
    assert_allclose(fit.band(T), [y, y], atol=1e-8)
    assert "amplitude_2" in fit.coef_names
    bilinls.plot(fit, T, y, path=tmp_path / "fit.png")
    assert_allclose(bilinls.fit_separable(model, T, np.outer(y, 1j ** np.arange(9))).theta, fit.theta)
