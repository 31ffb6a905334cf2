"""The static response, the inverse, predictions and the stepper."""

import copy
import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import DeadZone, Polynomial, Saturation, Spline
from bilinls.hammerstein.model.model import plant_of
from studies import plant_tests
from tests.hammerstein.support import (
    ALL_BLOCKS,
    ALL_OPTIONS,
    CURVES,
    KNOWN,
    B,
    F,
    cubic,
    extended_record,
    record,
    two_by_two,
)

ORDERS = {"nb": 2, "nf": 2, "nk": 1}
NOISE = lfilter([1], [1, -1.2, 0.4], 0.01 * np.random.default_rng(5).standard_normal(600))


def stepped(model, u):
    stepper = model.stepper(u[0])
    return np.array([stepper.step(sample) for sample in u])


@pytest.fixture(scope="module")
def extended():
    u, y = extended_record(**ALL_BLOCKS)
    return bilinls.identify(u, y + NOISE, **KNOWN, **ALL_OPTIONS, noise=2), u, y + NOISE


def test_the_static_response_is_the_plants():
    model = bilinls.identify(*record(), **KNOWN)
    u = np.linspace(-0.9, 0.9, 5)
    np.testing.assert_allclose(model.static_response(u), 3 + np.sum(B) / np.sum(F) * cubic(u), atol=1e-8)
    assert np.ndim(model.static_response(0.5)) == 0


def test_the_static_response_is_where_a_simulation_settles(extended):
    model, _, _ = extended
    assert model.static_response(0.4) == pytest.approx(model.simulate(np.repeat([-0.5, 0.4], 200))[-1])
    model = bilinls.identify(*two_by_two(), **KNOWN)
    settled = model.simulate(np.repeat([[0, 0], [0.3, -0.6]], 200, axis=0))[-1]
    np.testing.assert_allclose(model.static_response([0.3, -0.6]), settled)


@pytest.mark.parametrize(
    ("basis", "curve"),
    [
        (Polynomial(3), lambda u: -u - u**3),
        (Spline(6), lambda u: np.tanh(2 * u)),
        (Saturation(), lambda u: np.clip(u, -0.4, 0.6)),
        (DeadZone(), lambda u: u - np.clip(u, -0.3, 0.2)),
    ],
)
def test_the_inverse(basis, curve):
    model = bilinls.identify(*record(curve=curve), basis=basis, **ORDERS)
    w = model.nonlinearity(np.linspace(-1.05, 1.05, 2001))
    np.testing.assert_allclose(model.nonlinearity(model.inverse(w)), w, atol=1e-12)
    assert model.inverse(model.nonlinearity(0.5)) == pytest.approx(0.5, abs=1e-12)


def test_a_saturation_is_inverted_up_to_its_limit_and_a_fold_not_at_all():
    model = bilinls.identify(*record(curve=lambda u: np.clip(u, -0.4, 0.6)), basis=Saturation(), **ORDERS)
    assert model.inverse(model.nonlinearity(0.9)) == pytest.approx(0.6)
    with pytest.raises(bilinls.InputError, match="no u gives 5"):
        model.inverse(5)
    with pytest.raises(bilinls.InputError, match="not monotone"):
        bilinls.identify(*record(curve=lambda u: u + u**2), **KNOWN).inverse(0.5)


def plain_prediction(simulated, y, d, steps):
    predicted = simulated.copy()
    for k in range(steps, len(y)):
        v = [0.0, 0.0]
        for j in range(k + 1):
            known = j <= k - steps and not np.isnan(y[j])
            v.append(y[j] - simulated[j] if known else -d[1] * v[-1] - d[2] * v[-2])
        predicted[k] += v[-1]
    return predicted


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("kind", ["Hammerstein", "extended"])
def test_predictions_are_those_of_a_plain_loop(kind, steps, extended):
    model, u, y = extended
    if kind == "Hammerstein":
        u, y = record(n=600)
        y = y + NOISE
        model = bilinls.identify(u, y, **KNOWN, noise=2)
    u, y = u[:200], y[:200].copy()
    y[[0, 20, 120, 121]] = np.nan
    d = plant_of(model).disturbances[0].noise.d
    early = plain_prediction(model.simulate(u), y, d, steps)
    late = plain_prediction(model.simulate(u, y_start=y[:50]), y, d, steps)
    np.testing.assert_allclose(model.predict(u, y, steps), np.where(np.arange(200) < 49 + steps, early, late))


def test_one_step_ahead_the_error_is_the_innovation(extended):
    model, u, y = extended
    assert np.std((model.predict(u, y) - y)[50:]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("k", [0, 10, 49, 50, 300])
def test_a_prediction_reads_no_later_output(k):
    u, y = record(n=600)
    y = y + NOISE + 0.01 * np.arange(600)
    model = bilinls.identify(u, y, **KNOWN, noise=2, trend=True)
    changed = np.where(np.arange(600) < k, y, y + 1)
    before, after = model.predict(u, y, 3), model.predict(u, changed, 3)
    np.testing.assert_array_equal(before[: k + 3], after[: k + 3])
    assert before[k + 3] != after[k + 3]
    assert np.std((model.predict(u, y + 40) - y - 40)[50:]) < 0.012  # at a later time, the drift has gone on


@pytest.mark.parametrize(("basis", "curve"), CURVES)
def test_the_stepper_repeats_the_simulation_with_every_basis(basis, curve):
    u, y = record(curve=curve)
    model = bilinls.identify(u, y, basis=basis, **ORDERS)
    with pytest.warns(bilinls.DataWarning, match="outside") as caught:
        np.testing.assert_allclose(stepped(model, 3 * u), model.simulate(3 * u), atol=1e-11)
    assert len(caught) <= 3


@pytest.mark.parametrize("orders", [(1, 0, 0), (4, 0, 2), (1, 3, 0), (3, 1, 5)])
@pytest.mark.parametrize("blocks", [{}, {"output_basis": Spline(4)}])
def test_the_stepper_at_any_orders(orders, blocks, recwarn):
    u, y = record(noise=0.1)
    model = bilinls.identify(u, y, basis=Polynomial(2), **dict(zip(ORDERS, orders, strict=True)), **blocks)
    np.testing.assert_allclose(stepped(model, u), model.simulate(u), atol=1e-9)


def test_the_stepper_of_larger_models(extended):
    model, u, _ = extended
    np.testing.assert_allclose(stepped(model, u), model.simulate(u), atol=1e-11)
    u, y = extended_record(inputs=2, **ALL_BLOCKS)
    model = bilinls.identify(u, np.column_stack([y, -y]), basis=[Polynomial(3), Polynomial(1)], **ORDERS, **ALL_OPTIONS)
    np.testing.assert_allclose(stepped(model, u), model.simulate(u), atol=1e-11)
    u, y = two_by_two()
    model = bilinls.identify(u, y, **KNOWN)
    np.testing.assert_allclose(stepped(model, u.to_numpy()), model.simulate(u))
    assert model.stepper(u.iloc[0]).step(u.iloc[0][::-1]) == pytest.approx(model.simulate(u).to_numpy()[0])


def test_an_integrator_is_stepped_and_predicted_at_any_level():
    u, y = plant_tests.tank(0)[:2]
    with pytest.warns(bilinls.DataWarning, match="integrates"):
        model = bilinls.identify(u, y)
    np.testing.assert_allclose(stepped(model, u), model.simulate(u))
    np.testing.assert_allclose(model.predict(u, y + 100)[1:], model.predict(u, y)[1:] + 100)


def test_a_copy_runs_on_alone_and_bad_input_leaves_the_state(extended):
    model, u, _ = extended
    stepper = model.stepper(u[0])
    stepper.step(u[0])
    for twin in copy.deepcopy(stepper), pickle.loads(pickle.dumps(stepper)):
        assert [twin.step(value) for value in u[1:9]] == pytest.approx(model.simulate(u)[1:9])
    for bad in np.nan, [1, 2], "1":
        with pytest.raises(bilinls.InputError):
            stepper.step(bad)
    assert [stepper.step(value) for value in u[1:9]] == pytest.approx(model.simulate(u)[1:9])
