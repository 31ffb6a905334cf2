"""The ready curve models: their formulas, their derivatives and the starts that they find."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import bilinls
from bilinls import fit_separable, models
from tests.separable.support import TWO_DECAYS, T, noisy, parameters_of, two_decays


@pytest.mark.parametrize("seed", range(60))
def test_two_exponentials_need_no_start(seed):
    rng = np.random.default_rng([seed, 1])
    rate = rng.uniform(0.5, 2)
    truth = (rate, 4 * rate, *rng.uniform(0.5, 2, 2), rng.uniform(-1, 1))
    y = noisy(seed, 0.01 * np.abs(two_decays(T, *truth)).max(), truth)
    fit = fit_separable(TWO_DECAYS, T, y)
    assert fit.cost <= least_squares(lambda z: two_decays(T, *z) - y, truth).cost * (1 + 1e-9)
    assert fit.theta[0] < fit.theta[1]


@pytest.mark.parametrize(
    ("model", "theta", "coef"),
    [
        (models.Exponentials(3), [0.3, 1.5, 9], [1, -2, 3]),
        (models.Exponentials(1, offset=True), [-0.4], [2, 5]),
        (models.DampedSinusoids(2, offset=True), [0.9, 0.3, 2.4, 1.1], [1, -0.5, 0.3, 2, 4]),
        (models.Peaks(3, offset=True), [1, 0.2, 2.5, 0.5, 3.4, 0.3], [1, 2, -1, 10]),
        (models.Peaks(2, "lorentzian"), [2, 0.4, 2.7, 0.3], [3, 1]),
    ],
    ids=str,
)
def test_ready_models(model, theta, coef):
    theta = np.array(theta, float)
    fit = fit_separable(model, T, model.basis(theta, T) @ coef)
    assert_allclose(parameters_of(fit), np.r_[theta, coef], rtol=1e-8)
    assert (len(fit.theta_names), len(fit.coef_names)) == (len(theta), len(coef))

    def derivative(theta, t):
        tensor = model.derivative(theta, t, model.basis(theta, t))
        return tensor.contract(y=np.eye(len(coef))).jx.transpose(1, 2, 0)

    assert models.Custom(model.basis, derivative=derivative).check_derivative(1.1 * theta, T) < 1e-8


def test_the_formulas_are_as_documented():
    wave = np.exp(-0.5 * T) * (2 * np.cos(3 * np.pi * T) - np.sin(3 * np.pi * T))
    assert_allclose(
        parameters_of(fit_separable(models.DampedSinusoids(1), T, wave, start=[-1.4, 0])), [1.5, 0.5, 2, -1]
    )
    bump = 3 * np.exp(-0.5 * ((T - 2) / 0.4) ** 2)
    assert_allclose(parameters_of(fit_separable(models.Peaks(1), T, bump, start=[2.2, -1])), [2, 0.4, 3])
    assert_allclose(
        parameters_of(fit_separable(models.Peaks(1, "lorentzian"), T, 1 / (1 + 4 * (T - 2) ** 2))), [2, 0.5, 1]
    )


def test_fit_each_uses_the_columns_of_a_new_kind_of_curve():
    class HalfRates(bilinls.models.Exponentials):
        def columns(self, parameters, t):
            return super().columns(parameters / 2, t)

        def slopes(self, parameters, t, columns):
            return super().slopes(parameters / 2, t, columns) / 2

    t = np.linspace(0, 5, 100)
    assert np.allclose(bilinls.fit_each(HalfRates(1), t, np.exp(-t)[:, None], start=[1.5]).theta, 2)
