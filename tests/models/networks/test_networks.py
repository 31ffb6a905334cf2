"""Fitting networks: weight decay, units and methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import Method, fit_separable
from bilinls.models import MLP, RBF
from studies import parity


def teacher(rows, noise, seed):
    """A simulated 5-4-3 network."""
    rng = np.random.default_rng(seed)
    weights = np.random.default_rng(99)  # the same network for every seed
    t = rng.standard_normal((rows, 5))
    y = np.tanh(t @ weights.standard_normal((5, 4)) / 2) @ weights.standard_normal((4, 3))
    return t, y + noise * rng.standard_normal(y.shape)


@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_the_default_generalises_where_plain_projection_overfits():
    t, outputs = teacher(100, 0.1, 0)
    new, true_outputs = teacher(2000, 0, 1)
    y = outputs[:, 0]
    truth = true_outputs[:, 0]
    default = fit_separable(MLP((10,)), t, y)
    plain = fit_separable(MLP((10,)), t, y, method="tr-gpk", max_iter=100)
    assert default.converged
    assert np.std(default.predict(new) - truth) < 0.7 * np.std(plain.predict(new) - truth)
    assert np.abs(default.coef).max() < 10 < np.abs(plain.coef).max()
    assert np.isfinite(default.band(new[:5])).all()
    assert "more parameters" in default.summary()


@pytest.mark.parametrize("model", [MLP((4,)), MLP((3, 3), "logistic"), RBF(6)], ids=repr)
def test_units_do_not_matter(model):
    t = np.random.default_rng(1).uniform(-2, 2, 120)
    y = np.sin(2 * t) + 0.05 * np.random.default_rng(0).standard_normal(120)
    plain = fit_separable(model, t, y)
    scaled = fit_separable(model, 1e-9 * (t + 7), 1e9 * (y + 3))
    assert np.abs(plain.predict(t) - np.sin(2 * t)).max() < 0.1
    assert_allclose(scaled.predict(1e-9 * (t + 7)) / 1e9 - 3, plain.predict(t), atol=1e-4)


def test_layers_are_in_the_inputs_own_units():
    t, y = teacher(100, 0.1, 0)
    inputs = 5 * t + 3
    fit = fit_separable(MLP((3, 2), decay=0.1), inputs, y)
    a = inputs
    for weights, biases in fit.model.layers(fit.theta):
        a = np.tanh(a @ weights.T + biases)
    assert_allclose(a @ fit.coef[:-1] + fit.coef[-1], fit.predict(inputs))
    penalty = 0.1 * (np.sum(fit.coef[:-1] ** 2) + y.var(axis=0).mean() * np.sum(fit.theta**2))
    assert fit.cost == pytest.approx(0.5 * (np.sum(fit.residual**2) + penalty))


@pytest.mark.parametrize("method", ["krylov", "ba", "newton"])
def test_methods_agree_on_a_network_with_decay(method):
    t, y = teacher(150, 0.05, 0)
    reference = fit_separable(MLP((4,), decay=0.01), t, y, tol=1e-10)
    fit = fit_separable(MLP((4,), decay=0.01), t, y, start=1.05 * reference.theta, method=method, tol=1e-8)
    assert fit.cost == pytest.approx(reference.cost, rel=1e-10)


def test_krylov_stores_no_jacobian():
    fit, _, peak_mb = parity.measured(14, "krylov", 5)
    jacobian_bytes = 8 * 2**14 * 209  # a 14-13-1 network has 209 weights
    assert 1e6 * peak_mb < jacobian_bytes / 1.5
    assert fit.history[-1].cost < fit.history[0].cost
    with pytest.raises(bilinls.InputError, match="takes neither bounds"):
        fit_separable(MLP((2,)), *teacher(20, 0, 0), method=Method("krylov"), bounds=(-1, 1))


def test_a_fitted_network_can_be_pickled():
    t = np.linspace(0, 3, 30)
    fit = bilinls.fit_separable(
        bilinls.models.MLP((2,)), t, np.sin(t) + 0.05 * np.random.default_rng(0).standard_normal(30)
    )
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).predict(t), fit.predict(t))


def test_columns_are_matched_by_name():
    gas = pd.DataFrame(np.random.default_rng(0).uniform([300, 1e5], [400, 9e5], (100, 2)), columns=["T", "p"])
    fit = bilinls.fit_separable(
        bilinls.models.MLP(hidden=(2,)), gas, gas["p"] + 1000 * gas["T"] * np.sin(gas["T"] / 30)
    )
    assert_allclose(fit.predict(gas[["p", "T"]]), fit.predict(gas.to_numpy()))
