"""Exports and printed coefficients reproduce the simulation."""

import ast
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import dlsim

from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import KNOWN, F, record, steady, two_by_two


@pytest.mark.parametrize("nf", range(4))
@pytest.mark.parametrize("nb", range(1, 5))
@pytest.mark.parametrize("nk", range(4))
def test_exports_reproduce_simulate(nf, nb, nk):
    control = pytest.importorskip("control")
    b, f = np.r_[np.zeros(nk), [1, 0.7, 0.4, 0.9][:nb]], np.atleast_1d(np.poly([0.8, -0.5, 0.3][:nf]))
    u, y = record(n=200, b=b, f=f)
    model = identify(u, y, basis=Polynomial(3), nb=nb, nf=nf, nk=nk, dt=0.5)
    assert np.flatnonzero(model.impulse_response(9))[0] == nk
    u, path = u[:40], model.filter()
    expected, w = model.simulate(u), model.nonlinearity(u)
    assert_allclose(model.offset + steady(path.numerator, path.f, w), expected)
    assert_allclose(dlsim(model.to_dlti(), w - w[0])[1][:, 0] + expected[0], expected)
    response = control.input_output_response(model.to_control(), 0.5 * np.arange(40), u, model.steady_state(u[0]))
    assert_allclose(response.outputs, expected)


def test_a_loop_in_python_control_gives_no_warning_of_its_trial_inputs():
    control = pytest.importorskip("control")
    u, y = record()
    model = identify(u + 100, y, **KNOWN)
    constant = control.nlsys(None, lambda t, x, u, params: 100 + 0 * u[0], inputs=["r", "y"], outputs="u", dt=1)
    loop = control.interconnect([model.to_control(), constant], inputs="r", outputs="y")
    response = control.input_output_response(loop, np.arange(10), 0, model.steady_state(100))
    assert_allclose(response.outputs, model.static_response(100))


def test_exports_with_several_channels():
    control = pytest.importorskip("control")
    u, y = two_by_two()
    model, u = identify(u, y, **KNOWN), u.to_numpy()[:30]
    state = model.steady_state(u[0])
    assert_allclose(
        control.input_output_response(model.to_control(), np.arange(30), u.T, state).outputs.T, model.simulate(u)
    )
    assert_allclose(dlsim(model.to_dlti(), model.nonlinearity(u), x0=state)[1] + model.offset, model.simulate(u))


def test_responses_agree_with_scipy():
    model = identify(*record(), **KNOWN, dt=0.1)
    system, frequencies = model.to_dlti(), np.array([0.2, 1, 4])
    assert_allclose(model.step_response(20), system.step(n=20)[1][0][:, 0], atol=1e-12)
    assert_allclose(model.frequency_response(frequencies), system.freqresp(0.2 * np.pi * frequencies)[1])
    assert_allclose(np.sort(model.filter().poles), np.sort(np.roots(F)))
    assert_allclose(model.filter().zeros, [-0.5])
    assert model.filter().gain == pytest.approx(model.step_response(500)[-1])


def test_printed_coefficients_reproduce_simulate():
    u, y = record(noise=0.1)
    model = identify(u + 3, y, **KNOWN)
    found = re.findall(r"^  (a|b|f|nk|offset) +(\S.*)$", model.summary(), re.MULTILINE)
    a, nk, b, f, offset = (ast.literal_eval(value) for _, value in found)
    w = np.polyval(a[::-1], np.r_[np.full(9, u[0]), u] + 3)
    x = np.full(len(w), w[0] * sum(b) / sum(f))
    for k in range(9, len(w)):
        x[k] = sum(c * w[k - nk - j] for j, c in enumerate(b)) - sum(c * x[k - j] for j, c in enumerate(f) if j)
    assert_allclose(offset + x[9:], model.simulate(u + 3), atol=1e-9)


def test_a_tiny_gain_survives_export():
    u, y = record()
    model = identify(1e9 * u, 1e-9 * y, **KNOWN)
    assert_allclose(model.to_dlti().impulse(n=9)[1][0][:, 0], model.impulse_response(9))
