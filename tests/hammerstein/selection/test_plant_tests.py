"""Ordinary plant tests with everything selected. Each seed has another gain, time constant, delay and noise."""

import numpy as np
import pytest

from bilinls.hammerstein import Polynomial
from studies import plant_tests
from studies.gain_study import trial
from tests.hammerstein.support import fault_kinds

SEEDS = range(20)


def trials(situation):
    results = [trial(situation, seed) for seed in SEEDS]
    # A band that holds 95% of the time misses four of twenty in under 2% of such sets.
    assert sum(not (result.covered or result.undetermined) for result in results) <= 3
    return results


def gain_errors(results):
    return np.array([abs(result.gain / result.test.gain - 1) for result in results])


def right_delays(results):
    return sum(result.model.filter().nk == result.test.nk for result in results)


def test_linear_drift():
    results = trials(plant_tests.drift)
    assert gain_errors(results).max() < 0.02
    assert not any(result.warned for result in results)
    assert all(result.model.structure["trend"] for result in results)
    assert all(result.model.validate(result.test.u[-500:], result.test.y[-500:]).passes for result in results)


def test_a_random_walk():
    errors = gain_errors(trials(plant_tests.random_walk))
    assert np.median(errors) < 0.03
    assert errors.max() < 0.15


def test_a_step_with_few_rows_before_it():
    results = trials(plant_tests.early_step)
    assert gain_errors(results).max() < 0.02
    assert not any(result.undetermined for result in results)
    assert right_delays(results) >= 18


def test_pi_control_with_a_constant_set_point():
    for result in trials(plant_tests.regulated):
        assert "closed-loop" in result.warned
        assert result.undetermined
        assert result.model.filter().nk >= 1
        assert fault_kinds(result.model.validate(result.test.u, result.test.y)) == ["closed_loop"]


def test_pi_control_with_set_point_steps():
    results = trials(plant_tests.set_point_steps)
    assert all("closed-loop" in result.warned for result in results)
    assert np.median(gain_errors(results)) < 0.06
    assert gain_errors(results).max() < 0.25
    assert right_delays(results) >= 18


def test_two_levels_with_noise_and_slow_edges():
    results = trials(plant_tests.noisy_levels)
    assert all("only 2 levels" in result.warned for result in results)
    assert {result.model.structure["basis"] for result in results} == {Polynomial(1)}
    assert gain_errors(results).max() < 0.02


@pytest.mark.study
def test_a_slow_heater_with_a_wander():
    results = trials(plant_tests.wander)
    assert gain_errors(results).max() < 0.1
    assert not any(result.model.filter().poles.imag.any() for result in results)


@pytest.mark.study
def test_a_beam_that_rings():
    for result in trials(plant_tests.beam):
        angles = np.angle(result.model.filter().poles)
        assert np.abs(angles - result.test.angle).min() < 1e-3


@pytest.mark.study
def test_a_tank_level():
    results = trials(plant_tests.tank)
    assert gain_errors(results).max() < 0.01
    for test, model, warned in results:
        assert "integrates" in warned
        assert model.filter().gain == np.copysign(np.inf, test.gain)
        # The tank stood still before the record, where the model takes the first inflow to have been running.
        assert model.simulate(test.u)[0] == pytest.approx(50, abs=0.3 + 20 * abs(test.gain) * test.nk)
