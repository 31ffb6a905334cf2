"""`Custom` models: the check of a given derivative, and numerical ones at awkward scales."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import fit_separable, models
from tests.separable.support import T, decay_basis, parameters_of


def test_a_wrong_derivative_is_named():
    def wrong(theta, t):
        return np.einsum("i,ik,jk->ijk", -t, decay_basis(theta, t), np.eye(2, 3) * [1, 1.001, 0])

    with pytest.raises(bilinls.InputError, match=r"derivative\[:, 1, 1\]"):
        models.Custom(decay_basis, derivative=wrong).check_derivative([1, 2], T)


def test_a_position_far_from_zero_and_a_true_value_of_zero():
    model = models.Custom(lambda b, t: np.exp(-(((t - b[0]) / b[1]) ** 2)))
    for center in 1e7, 0.0:
        fit = fit_separable(model, T - 2 + center, 2 * np.exp(-((T - 2) ** 2)), start=[center + 0.3, 1.4])
        assert_allclose(parameters_of(fit) - [center, 0, 0], [0, 1, 2], atol=1e-8)


def waves(theta, t):
    return np.column_stack([np.exp(-theta[0] * t) * np.cos(theta[1] * t), np.sin(theta[1] * t)])


def waves_derivative(theta, t):
    decay, cos, sin = np.exp(-theta[0] * t), np.cos(theta[1] * t), np.sin(theta[1] * t)
    return np.array([[-t * decay * cos, 0 * t], [-t * decay * sin, t * cos]]).transpose(2, 0, 1)


def with_coef(theta, t, c):
    return waves_derivative(theta, t) @ c


def with_residual(theta, t, r):
    return np.tensordot(r, waves_derivative(theta, t), 1)


@pytest.mark.parametrize("offset", [None, lambda theta, t: theta[0] * t])
@pytest.mark.parametrize("coef", [[2, 1], [[2, 1], [1, -1]], [2 + 1j, 1j]], ids=["one", "two", "complex"])
def test_contractions_give_the_fit_of_the_whole_derivative(offset, coef):
    t = np.linspace(0, 5, 80)
    y = waves([0.5, 3], t) @ coef
    y = (y.T + (0.5 * t if offset else 0)).T + 0.3 * np.random.default_rng(0).standard_normal(y.shape)
    whole, contracted = (
        bilinls.fit_separable(models.Custom(waves, offset=offset, **given), t, y, start=[0.4, 2.9])
        for given in ({"derivative": waves_derivative}, {"contractions": (with_coef, with_residual)})
    )
    assert contracted.converged
    assert contracted.theta == pytest.approx(whole.theta, rel=1e-7)
    assert contracted.theta_stderr == pytest.approx(whole.theta_stderr, rel=1e-6)


def test_each_contraction_is_checked():
    def check(*contractions):
        return models.Custom(waves, contractions=contractions).check_derivative([0.5, 3], np.linspace(0, 5, 80))

    assert check(with_coef, with_residual) < 1e-8
    with pytest.raises(bilinls.InputError, match="with_coef's column 1"):
        check(lambda *arguments: with_coef(*arguments) * [1, 1.001], with_residual)
    with pytest.raises(bilinls.InputError, match="with_residual's row 0"):
        check(with_coef, lambda *arguments: with_residual(*arguments).T)
    with pytest.raises(bilinls.InputError, match=r"with_coef must return shape \(l, q\)"):
        check(lambda *arguments: with_coef(*arguments).T, with_residual)
    with pytest.raises(bilinls.InputError, match="two functions"):
        check(with_coef)
