"""`fit_separable` under other units, awkward starts, a ridge and degenerate data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from bilinls import Method, fit_separable, models
from tests.separable.support import TIGHT, TWO_DECAYS, T, decay_basis, noisy, parameters_of, two_decays


@pytest.mark.parametrize("model", [TWO_DECAYS, models.Custom(decay_basis)], ids=str)
@pytest.mark.parametrize(("time", "size"), [(1e-12, 1), (1e9, 1e-9), (1, 1e9)])
def test_units(model, time, size):
    plain = fit_separable(TWO_DECAYS, T, noisy())
    start = None if model is TWO_DECAYS else np.array([0.5, 5]) / time
    fit = fit_separable(model, T * time, noisy() * size, start=start)
    units = [time, time, 1 / size, 1 / size, 1 / size]
    assert_allclose(parameters_of(fit) * units, parameters_of(plain), rtol=1e-7)
    assert_allclose(np.r_[fit.theta_stderr, fit.coef_stderr] * units, np.sqrt(plain.covariance.diagonal()), rtol=1e-6)


@pytest.mark.parametrize("model", [TWO_DECAYS, models.Custom(decay_basis)], ids=str)
@pytest.mark.parametrize("start", [[0, 0], [1e-9, 1e-9], [1e-9, 2e-9], [0, 1], [2, 2], [-50, 500]], ids=str)
@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_awkward_starts(model, start, bounds):
    fit = fit_separable(model, T, noisy(), start=start if bounds is None else np.abs(start), bounds=bounds)
    assert fit.cost == pytest.approx(fit_separable(TWO_DECAYS, T, noisy()).cost, rel=1e-9)


def test_ridge_agrees_with_scipy():
    fit = fit_separable(TWO_DECAYS, T, noisy(), ridge=0.01)
    peer = least_squares(lambda z: np.r_[two_decays(T, *z) - noisy(), 0.1 * z[2:]], [0.8, 3, 1, 1, 0], **TIGHT)
    assert_allclose(parameters_of(fit), peer.x, rtol=1e-6)
    assert fit.cost == pytest.approx(peer.cost)


def test_zero_data():
    fit = fit_separable(TWO_DECAYS, T, np.zeros(80))
    assert (fit.cost, fit.converged) == (0, True)
    assert np.isinf(fit.theta_stderr).all()


@pytest.mark.parametrize("step", ["trust-region", "dogleg", "lm", "line-search", "full"])
def test_a_trial_outside_the_domain_is_a_rejected_step(step):
    """The domain is θ > 10. The first step from 13 ends well below that, and the trust radius is long enough for it."""
    tried = []

    def basis(theta, t):
        tried.append(theta[0])
        return np.log(t + theta[0] - 10)

    def derivative(theta, t):  # given, so that no call of `basis` is for a finite difference
        return (1 / (t + theta[0] - 10)).reshape(-1, 1, 1)

    model = models.Custom(basis, derivative=derivative)
    fit = fit_separable(model, T, 2 * np.log(T + 0.1), start=[13.0], method=Method("kaufman", step=step))
    first_trial = next(theta for theta in tried if theta != 13)
    assert first_trial < 9
    assert fit.history[1].rejected >= 1
    assert all(iteration.parameters[0][0] > 10 for iteration in fit.history)
    assert_allclose(parameters_of(fit) - [10, 0], [0.1, 2])
