"""Plants with several paths, each with its own delay and orders. All are simulated."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from studies.paths_study import OGUNNAIKE, WOOD_BERRY, five_modes, right_paths
from tests.hammerstein.support import extended_record, lagging


@pytest.mark.parametrize(("plant", "noise"), [(WOOD_BERRY, 0.5), (OGUNNAIKE, 0.02)], ids=["2x2", "3x3"])
def test_a_column_gets_every_gain_and_dead_time(plant, noise):
    assert all(right_paths(plant, noise, seed=0))


def triangular(seed=0):
    """The second input does not reach the first output."""
    u = np.repeat(np.random.default_rng(seed).uniform(-1, 1, (100, 2)), 6, axis=0)
    return u, np.column_stack([lagging(u[:, 0], 2), lagging(u[:, 0], 5, 0.6, 1) - 2 * lagging(u[:, 1], 1, 0.9, 2)])


def test_a_path_may_be_absent_and_its_interval_says_how_surely(tmp_path):
    u, y = triangular()
    bilinls.save(identify(u, y), tmp_path / "model.json")
    model = bilinls.load(tmp_path / "model.json")
    assert model.structure["nb"][0] == [1, 0]
    assert not model.step_response(50)[:, 0, 1].any()
    low, high = model.characteristics(input=1, output=0).gain_interval
    assert -0.02 < low < 0 < high < 0.02

    again = identify(u, y, **model.structure)
    assert again.structure == model.structure
    np.testing.assert_allclose(again.gain_matrix(), [[1, 0], [1, -2]], atol=0.02)


@pytest.mark.filterwarnings("ignore:the gain from u2 to y1 is undetermined")
def test_an_order_may_be_given_for_each_input_or_for_each_path():
    u, y = triangular()
    by_path = identify(u, y, basis=Polynomial(1), nb=[[1, 0], [1, 1]], nf=1, nk=[[2, 0], [5, 1]])
    assert [by_path.filter(input=i, output=o).nk for o, i in [(0, 0), (1, 0), (1, 1)]] == [2, 5, 1]
    by_input = identify(u, y, basis=Polynomial(1), nb=[4, 1], nf=1, nk=[2, 1])
    assert [[path.nk for path in row] for row in by_input.filters] == [[2, 1], [2, 1]]
    with pytest.raises(bilinls.InputError, match="at least 1 for some input of each output"):
        identify(u, y, nb=[[0, 0], [1, 1]])


def test_one_output_may_have_blocks_beside_one_that_has_none(tmp_path):
    u, plain = extended_record()
    y = np.column_stack([plain, extended_record(feedback=True)[1]])
    fitted = identify(u, y, basis=Polynomial(3), nb=2, nf=2, nk=1, feedback=[False, Polynomial(3)])
    bilinls.save(fitted, tmp_path / "model.json")
    model = bilinls.load(tmp_path / "model.json")
    assert model.structure["feedback"] == [False, Polynomial(3)]
    np.testing.assert_allclose(model.simulate(u)[100:], y[100:], atol=1e-3)


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_log_that_begins_at_its_first_step(seed):
    """The plant was at rest under zero, and never settles in the record."""
    u = np.repeat([70, 97, 41, 92, 30, 96, 1, 96, 1, 72.0], 20)
    f = np.poly(np.exp(-3 / np.array([165, 18])))
    y = 21 + lfilter([0, 0.6 * f.sum()], f, u) + 0.1 * np.random.default_rng(seed).standard_normal(len(u))
    model = identify(u, y, dt=3)
    low, high = model.characteristics().gain_interval
    assert model.structure["initial"] == "step"
    assert 0.3 < low < 0.6 < high < 0.9


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("seed", [0, 2])
def test_a_weak_path_is_found_in_a_log_that_begins_at_a_step(seed):
    """The second heater is off at first, so only the first one can warm the second sensor."""
    first = np.repeat([70, 97, 41, 92, 30, 96, 1, 96, 1, 72.0], 20)
    u = np.column_stack([first, np.repeat([0, 76, 49, 77, 53, 15, 0], [50, 20, 20, 20, 20, 20, 50])])
    gains, lags = np.array([[0.6, 0.1], [0.12, 0.32]]), np.array([[(165, 18), (200, 90)], [(200, 90), (180, 15)]])
    y = 21 + 0.1 * np.random.default_rng(seed).standard_normal(u.shape)
    for o, i in np.ndindex(2, 2):
        f = np.poly(np.exp(-3 / lags[o, i]))
        y[:, o] += lfilter([0, gains[o, i] * f.sum()], f, u[:, i])
    np.testing.assert_allclose(identify(u, y, dt=3).gain_matrix(), gains, atol=0.05)


def test_five_modes_are_all_found_and_saved(tmp_path):
    u, y, frequencies = five_modes(0)
    bilinls.save(identify(u, y), tmp_path / "model.json")
    found, dampings = np.transpose(sorted(bilinls.load(tmp_path / "model.json").characteristics().resonances))
    np.testing.assert_allclose(found, frequencies, rtol=0.01)
    np.testing.assert_allclose(dampings, 0.03, rtol=0.15)


def test_no_curve_swings_in_the_gaps_between_clustered_levels():
    """A slow disturbance gives each hold an offset, which a curve through all levels would take up."""
    rng = np.random.default_rng(0)
    u = np.repeat([70, 97, 41, 92, 30, 96.4, 0.9, 96.1, 1.5, 72, 85, 40], 30)
    y = lagging(u + np.repeat(rng.standard_normal(12), 30), 1, 0.5)
    slopes = [identify(u, y, nb=1, nf=1, nk=1, noise=0).gain_matrix([at]).item() for at in (15, 55)]
    assert slopes == pytest.approx([1, 1], abs=0.2)
