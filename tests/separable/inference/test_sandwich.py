"""Standard errors that suit the noise. All is simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls.models import Exponentials
from studies import noise_study


@pytest.mark.parametrize("study", [noise_study.bilinear, noise_study.curve])
@pytest.mark.parametrize(("kind", "sandwich"), [("white", False), ("unequal", True), (0.8, "serial")])
def test_default_intervals_hold_and_name_their_estimator(study, kind, sandwich):
    scores, used = zip(*(study(kind, 300, seed) for seed in range(100)), strict=True)
    assert 0.89 < np.mean(np.abs(scores) < 1.96) < 0.985
    assert used.count(sandwich) >= (50 if kind == "unequal" else 95)  # a mild inequality may go unseen


def decays(outputs, seed=0):
    t = np.linspace(0, 5, 150)
    clean = np.exp(-np.outer(t, [0.4, 3])) @ np.random.default_rng(0).uniform(1, 2, (2, outputs))
    return t, clean * (1 + 0.01 * np.random.default_rng(seed).standard_normal(clean.shape))


@pytest.mark.parametrize("outputs", [1, 3])
def test_a_curves_sandwich_is_the_hc3_estimator_of_the_whole_problem(outputs):
    t, y = decays(outputs)
    fit = bilinls.fit_separable(Exponentials(2), t, y, sandwich=True)
    basis = np.exp(-np.outer(t, fit.theta))
    J = np.hstack([np.vstack([-t[:, None] * basis * c for c in fit.coef.T]), np.kron(np.eye(outputs), basis)])
    influence = np.linalg.pinv(J)
    left_out = fit.residual.T.ravel() / (1 - np.diag(J @ influence))
    assert_allclose(np.append(fit.theta_stderr, fit.coef_stderr.T), np.sqrt(influence**2 @ left_out**2), rtol=1e-7)


def test_the_choice_is_free_of_units_and_is_reported():
    t, y = decays(1, seed=1)
    fit, scaled = (bilinls.fit_separable(Exponentials(2), a * t, b * y[:, 0]) for a, b in ((1, 1), (1e-6, 1e9)))
    assert fit.sandwich is scaled.sandwich is True
    assert_allclose(1e-6 * scaled.theta_stderr, fit.theta_stderr, rtol=1e-5)


def test_a_noise_that_is_known_is_not_estimated():
    t, y = decays(1)
    assert bilinls.fit_separable(Exponentials(2), t, y, sigma=0.01, absolute_sigma=True).sandwich is False
    with pytest.raises(bilinls.InputError, match="absolute_sigma"):
        bilinls.fit_separable(Exponentials(2), t, y, sigma=0.01, absolute_sigma=True, sandwich=True)


def test_rows_that_are_sorted_by_b_are_no_series():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 3, 2))
    b = A @ [1, 2] @ [1, 0, -1] + 3 * rng.standard_normal(500)
    order = np.argsort(b)
    assert bilinls.solve(A[order], b[order]).conditioning().sandwich is False
