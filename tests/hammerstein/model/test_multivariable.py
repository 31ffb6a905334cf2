"""What the designer of a multivariable controller takes from a model. All plants are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import dlsim, lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.model.model import gains_of
from studies.paths_study import WOOD_BERRY, column
from tests.hammerstein.support import KNOWN, two_by_two

pytestmark = pytest.mark.filterwarnings("ignore:.*takes only 3 levels")


def wood_berry(noise, seed=0, inputs=(0, 1), sizes=(1, 1)):
    u, y = column(WOOD_BERRY, noise, seed)
    nk = (WOOD_BERRY[2] + 1)[:, inputs].tolist()
    return identify(u[:, inputs] * sizes, y, basis=Polynomial(1), nb=1, nf=1, nk=nk, initial="steady")


def test_the_gains_are_the_slopes_of_the_settled_outputs():
    model = identify(*two_by_two(), **KNOWN)
    point = np.array([0.3, -0.5])

    def settled(u):
        return np.asarray(model.simulate(np.tile(u, (3, 1))))[-1]

    slopes = [(settled(point + step) - settled(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert_allclose(model.gain_matrix(point), np.transpose(slopes), rtol=1e-5)


def test_the_relative_gain_of_wood_and_berrys_column_is_2_in_any_units():
    for sizes in (1, 1), (1e3, -1e-2):
        assert_allclose(wood_berry(0, sizes=sizes).relative_gains(), [[2.01, -1.01], [-1.01, 2.01]], atol=0.005)


def test_the_pairing_follows_the_inputs():
    assert gains_of(wood_berry(0)).pairing == [(0, 0), (1, 1)]
    assert gains_of(wood_berry(0, inputs=(1, 0))).pairing == [(0, 1), (1, 0)]


def test_the_intervals_of_the_gains_hold_the_truth():
    bands = np.array([wood_berry(0.5, seed).band("gain") for seed in range(15)])
    assert np.mean((bands[:, 0] < WOOD_BERRY[0]) & (WOOD_BERRY[0] < bands[:, 1])) > 0.85
    assert (bands[:, 1] - bands[:, 0]).max() < 1


def test_all_step_responses_come_as_one_array():
    gains, lags, dead_times = WOOD_BERRY
    elapsed = np.maximum(np.arange(60)[:, None, None] - dead_times, 0)
    assert_allclose(wood_berry(0).step_response(60), gains * (1 - np.exp(-elapsed / lags)), atol=1e-6)


def test_a_reduced_model_has_at_most_so_many_states_and_nears_the_whole():
    model, u = wood_berry(0), np.random.default_rng(1).standard_normal((300, 2))
    whole = dlsim(model.to_dlti(), u)[1]
    systems = [model.to_dlti(order=order) for order in (3, 8, 100)]
    errors = [np.std(dlsim(system, u)[1] - whole) / whole.std() for system in systems]
    assert [len(system.A) for system in systems[:2]] == [3, 8]
    assert errors[0] > errors[1] > 1e-3 > 1e-6 > errors[2]


def test_paths_that_share_an_integrator_and_a_lag_reduce_to_two_states():
    u = np.random.default_rng(0).standard_normal((300, 2))
    level = lfilter([0, 1], np.poly([1, 0.7]), u @ [1, -2])
    model = identify(u, level, basis=Polynomial(1), nb=1, nf=2, nk=1, integrating=True)
    system = model.to_dlti(order="auto")
    assert_allclose(np.sort(np.linalg.eigvals(system.A)), [0.7, 1], atol=1e-6)
    assert_allclose(dlsim(system, u)[1][:, 0], level, atol=1e-4)
    assert model.gain_matrix().tolist() == [[np.inf, -np.inf]]


def test_an_order_must_be_a_positive_number_or_auto():
    with pytest.raises(bilinls.InputError, match="order"):
        wood_berry(0).to_dlti(order=0)
