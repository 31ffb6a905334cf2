"""Gains, times and the continuous export, against simulated continuous plants."""

import numpy as np
import pytest
from scipy import signal

import bilinls
from bilinls.hammerstein import Polynomial
from studies import make_plant
from tests.hammerstein.support import ALL_BLOCKS, ALL_OPTIONS, KNOWN, extended_record, two_by_two

DT, FINE = 0.5, 10
U = np.repeat(np.random.default_rng(0).uniform(1, 3, 150), 8)


def sampled(numerator, denominator, dead_time, noise=0.0, seed=0):
    """From rest at U[0], on a grid that is fine enough to hold the dead time."""
    b, a, _ = signal.cont2discrete((numerator, denominator), DT / FINE)
    delayed = np.pad(b[0], (round(dead_time / DT * FINE), 0))
    y = signal.lfilter(delayed, a, np.repeat(U - U[0], FINE))[::FINE]
    return 7 + y + noise * np.random.default_rng(seed).standard_normal(len(U))


def fit(y, nb, nf, nk):
    return bilinls.identify(U, y, basis=Polynomial(1), nb=nb, nf=nf, nk=nk, dt=DT)


@pytest.mark.parametrize(
    ("numerator", "lags", "dead_time", "orders"),
    [
        ([2], [4], 0, (1, 1, 1)),
        ([2], [4], 1.5, (1, 1, 4)),
        ([-2e-9], [4], 1.2, (2, 1, 3)),
        ([2], [6, 1.5], 1, (2, 2, 3)),
        ([2], [6, 1.5], 1.35, (3, 2, 3)),
        ([2], [3, 3], 0.5, (2, 2, 2)),
        ([12, 2], [4], 1, (2, 1, 2)),
    ],
)
def test_a_known_plant_is_recovered_and_exported(numerator, lags, dead_time, orders):
    denominator = np.prod(lags) * np.poly(-1 / np.array(lags))
    gain = numerator[-1]
    model = fit(gain * sampled(np.divide(numerator, gain), denominator, dead_time), *orders)
    facts = model.characteristics()
    assert facts.gain == pytest.approx(gain, rel=1e-6)
    assert facts.dead_time == pytest.approx(dead_time, abs=1e-3)
    assert facts.time_constants == pytest.approx(lags, rel=1e-3)
    assert (facts.resonances, facts.integrating) == ((), False)
    system, delay = model.to_lti()
    w = np.geomspace(0.01, 5, 9)
    exported = system.freqresp(w)[1] * np.exp(-1j * w * delay)
    true = signal.freqs(numerator, denominator, w)[1] * np.exp(-1j * w * dead_time)
    np.testing.assert_allclose(exported, true, rtol=1e-4)


def test_a_selected_model_of_a_noisy_plant():
    facts = bilinls.identify(U, sampled([2], [4, 1], 1.2, noise=0.02), dt=DT).characteristics()
    assert facts.gain_interval[0] < 2 < facts.gain_interval[1] < 2.05
    assert (facts.dead_time, facts.time_constants[0]) == pytest.approx((1.2, 4), abs=0.08)


def test_coefficients_that_show_no_response_belong_to_the_dead_time():
    assert fit(sampled([2], [1, 1], 2, noise=0.02), 20, 0, 0).characteristics().dead_time == 2


def test_a_resonance():
    facts = fit(sampled([4], [1, 2 * 0.15 * 2, 4], 0), 2, 2, 1).characteristics()
    assert facts.resonances[0] == pytest.approx((2 / (2 * np.pi), 0.15))
    assert "0.318 cycles per unit of time, damping ratio 0.15" in str(facts)


@pytest.mark.parametrize("orders", [{}, {"basis": Polynomial(1), "nb": 2, "nf": 2, "nk": 3}])
def test_an_integrator_gives_its_rate(orders):
    with pytest.warns(bilinls.DataWarning):
        model = bilinls.identify(U, sampled([0.3], [2, 1, 0], 1, noise=0.002), dt=DT, **orders)
    facts = model.characteristics()
    assert facts.integrating
    assert (facts.gain, facts.time_constants[0]) == pytest.approx((0.3, 2), rel=0.02)
    with pytest.raises(bilinls.InputError, match="integrates"):
        model.static_response(2)


def test_the_interval_covers_the_gain():
    intervals = [
        fit(sampled([2], [4, 1], 0, 0.3, seed), 1, 1, 1).characteristics().gain_interval for seed in range(100)
    ]
    assert 88 <= sum(low < 2 < high for low, high in intervals) <= 99


@pytest.mark.parametrize(("pole", "nb", "message"), [(0.8, 3, "nb is 3"), (-0.5, 1, "negative real axis")])
def test_a_filter_that_no_continuous_system_gives(pole, nb, message):
    y = signal.lfilter([0, 1, 0.5, 0.3][: nb + 1], [1, -pole], U)
    with pytest.raises(bilinls.InputError, match=message):
        fit(y, nb, 1, 1).to_lti()


def test_each_path_has_its_own():
    model = bilinls.identify(*two_by_two(), **KNOWN)
    assert model.characteristics("b", "q").gain == pytest.approx(model.filter(input="b", output="q").gain)
    assert model.characteristics("b", "q").time_constants == pytest.approx(-1 / np.log([0.6, 0.5]))


def test_an_extended_model_is_linearised():
    model = bilinls.identify(*extended_record(**ALL_BLOCKS), **KNOWN, **ALL_OPTIONS)
    facts = model.characteristics()
    (u0,) = facts.operating_point
    assert facts.gain == pytest.approx(np.diff(model.static_response([u0 - 1e-5, u0 + 1e-5]))[0] / 2e-5, rel=1e-6)
    pulse = model.simulate(u0 + 1e-7 * np.eye(1, 20, 1)[0]) - model.static_response(u0)
    f1, f2 = -np.linalg.lstsq(np.column_stack([pulse[4:-1], pulse[3:-2]]), pulse[5:])[0]
    rate = np.log(np.roots([1, f1, f2])[0])
    assert facts.resonances[0] == pytest.approx((abs(rate) / (2 * np.pi), -rate.real / abs(rate)), rel=1e-4)


@pytest.mark.parametrize("zero", [-3, None, 2.5, 12])
@pytest.mark.parametrize("dead_time", [1, 1.35])
def test_the_zero_of_a_selected_difference_equation(zero, dead_time):
    y = sampled([2 * zero, 2] if zero else [2], [6, 7, 1], dead_time, noise=0.002)
    assert bilinls.identify(U, y, dt=DT).characteristics().zero == (zero and pytest.approx(zero, rel=0.05))


def test_noise_that_is_fitted_a_sample_early_is_no_inverse_response():
    """The example's heater has two lags and no zero."""
    _, valve, temperature = make_plant.record()
    model = bilinls.identify(valve, temperature, dt=make_plant.DT, basis=Polynomial(7), nb=3, nf=2, nk=3)
    b = model.filter().b
    assert b[0] < 0 < b.sum()
    assert model.characteristics().zero is None
