"""A block that the package has never heard of: an actuator that moves no faster than some rate. It has a state."""

import copy
from dataclasses import dataclass

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.blocks.curves import CURVE_READERS, EXTENDED_BASES, Basis, Curve
from bilinls.hammerstein.composition.calls import stage, tangent


@stage
def slew(call):
    """w(k) = clip(u(k), w(k − 1) ± rate). A tangent follows u's while w does, and otherwise keeps its last value."""
    rate, constant = call.values[0], call.values[1]
    position = call.before if call.at_rest else call.state[0]
    directions = np.zeros(len(call.source))
    for k, wanted in enumerate(call.source):
        if abs(wanted - position) > rate:
            directions[k] = np.sign(wanted - position)
        position = position + rate * directions[k] if directions[k] else wanted
        call.target[k] = position + constant
    call.state[0] = position
    for row in call.carried:
        values = tangent(call, row)
        for k in range(1, len(values)):
            values[k] = values[k - 1] if directions[k] else values[k]
    if call.tangent_rows[0] >= 0:
        values = tangent(call, call.tangent_rows[0])
        for k in range(1, len(values)):
            values[k] = values[k - 1] + directions[k] if directions[k] else 0.0


@dataclass(frozen=True)
class RateLimit(Basis):
    _levels_needed = 2

    def _unfitted_curve(self, u, low, high):
        return RateLimiter(low=low, high=high, parameters=np.ones(1))


@dataclass(frozen=True, eq=False, kw_only=True)
class RateLimiter(Curve):
    routine = slew
    state_size = 1
    is_linear = False
    basis = RateLimit()

    def bounds(self):
        return np.zeros(1), np.array([self.high - self.low])

    def guesses(self, example, *, same_units):
        return [np.array([share * (self.high - self.low)]) for share in (0.01, 0.03, 0.1, 0.3)]

    def describe(self, name="f", u="u"):
        return [(f"{name}({u})", "a rate limit"), ("rate", repr(float(self.parameters[0])))]

    def coefficients(self):
        return {"rate": self.parameters[0]}

    def saved_kind(self):
        return {"kind": "rate-limit"}


def read(entry, low, high, constant):
    return RateLimiter(low=low, high=high, constant=constant, parameters=entry["parameters"].vector(1, 1))


@pytest.fixture(autouse=True)
def registered():
    CURVE_READERS["rate-limit"] = read
    EXTENDED_BASES.append(RateLimit())
    yield
    EXTENDED_BASES.remove(RateLimit())
    del CURVE_READERS["rate-limit"]


def plant(seed, noise=0.0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 60), 20)
    w = u.copy()
    for k in range(1, len(u)):
        w[k] = np.clip(u[k], w[k - 1] - 0.12, w[k - 1] + 0.12)
    return u, 1 + 2 * w[0] + lfilter([0, 0.8], [1, -0.6], w - w[0]) + noise * rng.standard_normal(len(u))


def test_it_is_fitted():
    model = bilinls.identify(*plant(0), basis=RateLimit(), nb=1, nf=1, nk=1)
    u, y = plant(1)
    assert_allclose(model.simulate(0.9 * u)[:20], 1 + 1.8 * u[0], atol=1e-8)
    assert_allclose(model.simulate(u), y, atol=1e-8)


def test_it_goes_with_the_other_blocks():
    u, x = plant(0)
    model = bilinls.identify(u, x + 0.1 * x**2, basis=RateLimit(), nb=1, nf=1, nk=1, output_basis=Polynomial(2))
    assert model.training_rmse < 1e-8


def test_it_is_selected_stepped_exported_saved_and_loaded(tmp_path):
    model = bilinls.identify(*plant(0, noise=0.01), extend=True)
    assert model.structure["basis"] == RateLimit()
    assert "rate  0.12" in model.summary() or "rate  0.119" in model.summary()
    u, y = plant(1)
    simulated = model.simulate(u)
    assert np.std(simulated - y) < 0.002

    stepper = model.stepper(u[0])
    first = [stepper.step(value) for value in u[:25]]
    twin = copy.deepcopy(stepper)
    assert_allclose(first + [twin.step(value) for value in u[25:]], simulated)
    response = control.input_output_response(model.to_control(), np.arange(99), u[:99], model.steady_state(u[0]))
    assert_allclose(response.outputs, simulated[:99])

    bilinls.save(model, tmp_path / "model.json")
    loaded = bilinls.load(tmp_path / "model.json")
    assert np.array_equal(loaded.simulate(u), simulated)
    assert loaded.summary() == model.summary()
