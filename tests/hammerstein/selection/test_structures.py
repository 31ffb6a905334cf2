"""Selection on simulated plants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from studies import plant_tests
from tests.hammerstein.support import CURVES, B, F, cubic, fault_kinds, lagging, record


@pytest.mark.parametrize(
    ("basis", "curve", "b", "f"),
    [(*CURVES[0], B, F), (*CURVES[4], [0] * 12 + [1], [1, -0.9]), (Polynomial(1), lambda u: 2 * u, [1, 2, -1], [1])],
    ids=["cubic", "delay", "linear"],
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_selection_finds_the_structure(basis, curve, b, f, noise, capsys):
    model = identify(*record(3, 1000, noise, curve, b, f), progress=True)
    nk = np.flatnonzero(b)[0]
    assert (
        model.ranking[0].structure.removesuffix(", steady start")
        == f"{basis}, nb {len(b) - nk}, nf {len(f) - 1}, nk {nk}"
    )
    assert model.ranking[0].score == 0 < model.ranking[-1].score
    assert "selecting" in capsys.readouterr().err


def test_selection_keeps_what_is_given_and_works_on_long_and_short_records():
    assert all("nf 1, nk 0" in c.structure for c in identify(*record(noise=0.1), nf=1, nk=0).ranking)
    assert identify(*record(n=40_000, noise=0.1), basis=Polynomial(3)).validate(*record(1)).rmse < 0.01
    assert identify(*record(n=30, b=[1], f=[1])).training_rmse < 1e-9


@pytest.mark.filterwarnings("ignore:u takes only 2 levels")
@pytest.mark.parametrize(("before", "delay", "after"), [(20, 3, 600), (5, 2, 300), (3, 0, 150), (50, 30, 150)])
@pytest.mark.parametrize("seed", range(2))
def test_a_step_test(before, delay, after, seed):
    u = np.repeat([0.0, 1], [before, after])
    model = identify(u, y := lagging(2 * u, delay, 0.9, seed))
    assert model.filter().gain == pytest.approx(2, rel=0.03)
    assert model.filter().nk == delay
    assert fault_kinds(model.validate(u[-100:], y[-100:])) == ["untestable"]


@pytest.mark.parametrize(("samples", "delay", "hold"), [(2000, 120, 1), (500, 60, 5)])
def test_a_long_delay_is_found_and_scored_fairly(samples, delay, hold):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, samples + 500), hold)[: samples + 500]
    y = lagging(cubic(u), delay)
    model = identify(u[:samples], y[:samples])
    assert model.filter().nk == delay
    assert model.validate(u[samples:], y[samples:]).rmse < 0.012


def test_nf_rises_as_far_as_the_data_ask():
    f = np.poly(0.97 * np.exp(1j * np.array([0.3, -0.3, 1, -1, 2, -2]))).real
    model = identify(*record(n=1500, noise=0.05, curve=lambda u: u, b=[0, 1], f=f))
    assert_allclose(model.filter().f, f, atol=0.01)


def test_a_result_at_a_limit_of_the_search_says_so():
    taps = np.random.default_rng(1).standard_normal(60)
    with pytest.warns(bilinls.DataWarning, match="limit of the search|limit of fits|undetermined") as caught:
        identify(*record(n=1500, noise=0.01, curve=lambda u: u, b=taps, f=[1]), basis=Polynomial(1), nf=0, nk=0)
    assert any("the limit of the search is 40" in str(warning.message) for warning in caught)


def test_the_simple_linear_models_are_always_ranked():
    structures = [candidate.structure for candidate in identify(*record(noise=0.1)).ranking]
    for order in 1, 2:
        assert any(f"degree=1), nb {order}, nf {order}" in structure for structure in structures)


@pytest.mark.filterwarnings("ignore:u takes only")
def test_one_staircase_shows_a_strong_curve():
    u = np.repeat([0.0, 50, 100], [30, 150, 150])
    model = identify(u, lagging((u / 50) ** 2, 2, 0.9))
    assert_allclose(model.simulate(u)[[179, 329]], [1, 4], atol=0.02)


def test_selection_with_gaps_outliers_and_a_wander():
    test = plant_tests.random_walk(3)
    rng = np.random.default_rng(0)
    y = test.y + 20 * (rng.random(len(test.y)) < 0.02)
    y[rng.random(len(y)) < 0.05] = np.nan
    assert identify(test.u, y, loss="huber").filter().gain == pytest.approx(test.gain, rel=0.1)


@pytest.mark.filterwarnings("ignore:u takes only")
@pytest.mark.parametrize("seed", range(3))
def test_spikes_around_a_single_step_do_not_pass_for_its_response(seed):
    u = np.repeat([0.0, 1], [50, 250])
    y = lagging(2 * u, 6, 0.95, seed)
    y[[20, 90, 150, 220]] += 15
    path = identify(u, y, loss="huber").filter()
    assert (path.nk, path.gain) == (6, pytest.approx(2, rel=0.01))


@pytest.mark.filterwarnings("ignore:u takes only")
def test_a_coarsely_logged_step_gets_a_small_model():
    u = np.repeat([0.0, 1], [30, 300])
    path = identify(u, (lfilter([0, 0, 0, 0.02], [1, -0.98], u) / 0.1).round() * 0.1).filter()
    assert len(path.b) + len(path.f) <= 4
    assert path.gain == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:u. takes only")
def test_inputs_that_step_together_have_undetermined_gains():
    u = np.repeat([0.0, 1], [30, 300])
    with pytest.warns(bilinls.DataWarning, match="the inputs move together"):
        identify(np.column_stack([u, 0.2 * u]), lagging(2 * u, 3, 0.9))


def test_a_plant_with_no_dynamics_may_be_a_controller():
    u = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(300))
    with pytest.warns(bilinls.DataWarning, match="may be closed-loop|under feedback"):
        assert np.isinf(identify(u, 2 * u).characteristics().gain_interval).all()
    assert identify(u, 2 * u, setpoint=False).validate(u, 2 * u, setpoint=False).passes


@pytest.mark.parametrize("seed", range(2))
def test_cutting_hopeless_fits_short_changes_neither_the_choice_nor_its_error(seed, monkeypatch):
    data = record(seed, noise=0.1)
    quick = identify(*data)
    monkeypatch.setattr("bilinls.hammerstein.selection.plant_search._FAR_BEHIND", np.inf)
    thorough = identify(*data)
    assert quick.ranking[0].structure == thorough.ranking[0].structure
    assert_allclose(quick.characteristics().gain_interval, thorough.characteristics().gain_interval, rtol=1e-4)
    assert quick.ranking != thorough.ranking
