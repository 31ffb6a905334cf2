"""Blocks with integrators and disturbances, `integrating`, and `structure`."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import PiecewiseLinear, Polynomial, Saturation, Spline
from bilinls.hammerstein.model.model import plant_of
from studies import plant_tests
from tests.hammerstein.support import ALL_BLOCKS, ALL_OPTIONS, KNOWN, extended_record, parts_of, record, two_by_two

LAG = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
BLOCKS = {"output_basis": Polynomial(2), "coupling": True, "feedback": Polynomial(3)}


def tank(seed, blocks, n=900):
    """A simulated level that integrates. It is stirred about zero, so that records cover the same range."""
    u = np.repeat(np.random.default_rng(seed).uniform(0.3, 1, n // 15) * np.resize([1, -1], n // 15), 15)
    x = np.zeros(n)
    for k in range(1, n):
        x[k] = x[k - 1] + 0.1 * u[k - 1] * (1 + 0.2 * x[k - 1] * ("coupling" in blocks))
    return u, 3 + x + 0.05 * x**2 * ("output_basis" in blocks)


@pytest.mark.parametrize("initial", ["free", "steady"])
@pytest.mark.parametrize("blocks", [[], ["output_basis"], ["coupling"], ["feedback"], list(BLOCKS)], ids=str)
def test_blocks_go_with_an_integrator(blocks, initial, tmp_path):
    u, y = tank(0, blocks)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a filter's coefficients")
        model = identify(u, y, **LAG, integrating=True, initial=initial, **{name: BLOCKS[name] for name in blocks})
    assert model.training_rmse < 1e-6
    assert model.characteristics().integrating
    assert_allclose(model.simulate(u[300:], y_start=y[300:310]), y[300:], atol=1e-4)
    assert_allclose(model.simulate(u), y, atol=0.05)
    stepper = model.stepper(u[0])
    assert_allclose([stepper.step(value) for value in u], model.simulate(u))
    bilinls.save(model, tmp_path / "tank.json")
    assert np.array_equal(bilinls.load(tmp_path / "tank.json").simulate(u), model.simulate(u))
    with pytest.raises(bilinls.InputError, match="integrates"):
        model.static_response(0.5)


@pytest.mark.filterwarnings("ignore:a filter's coefficients")
def test_everything_at_once():
    rng = np.random.default_rng(0)
    us, clean = zip(*(tank(seed, BLOCKS) for seed in range(2)), strict=True)
    ys = [y + lfilter([0.003], [1, -0.7], rng.standard_normal(len(y))) + 1e-4 * np.arange(len(y)) for y in clean]
    for y in ys:
        y[rng.random(len(y)) < 0.01] += 5
        y[rng.random(len(y)) < 0.03] = np.nan
    options = {"integrating": True, "noise": "auto", "trend": True, "loss": "huber"}
    model = identify(list(us), ys, **LAG, output_basis=Polynomial(2), coupling=True, **options)
    assert parts_of(model, "integrating", "noise", "trend") == (True, 1, True)
    assert np.std(model.simulate(us[0], y_start=clean[0][:20]) - clean[0]) < 0.05


def test_a_block_is_selected_for_a_plant_that_integrates():
    u, y = tank(0, ["output_basis"])
    y = y + 0.002 * np.random.default_rng(1).standard_normal(len(y))
    with warnings.catch_warnings(action="ignore"):
        plain, model = (identify(u, y, integrating=True, extend=extend) for extend in (False, True))
    assert any(parts_of(model, "output_basis", "feedback", "coupling", "friction"))
    assert model.training_rmse < 0.003 < plain.training_rmse


@pytest.mark.parametrize(
    ("name", "value", "disturbance"),
    [
        ("noise", 1, lambda rng, n: lfilter([0.02], [1, -0.9], rng.standard_normal(n))),
        ("noise", 0, lambda rng, n: 0.02 * rng.standard_normal(n)),
        ("trend", True, lambda rng, n: 0.02 * rng.standard_normal(n) + np.arange(n) / n),
    ],
)
def test_a_disturbance_is_selected_beside_a_block(name, value, disturbance):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(0, 2, 150), 10)
    x = lfilter([0, 0.2], [1, -0.8], u)
    model = identify(u, x + 0.5 * x**2 + disturbance(rng, 1500), **LAG, output_basis=Polynomial(2), **{name: "auto"})
    assert model.structure[name] == value


@pytest.mark.parametrize("options", [{}, LAG], ids=["selected", "given"])
def test_an_integrator_can_be_asked_for_and_ruled_out(options):
    test = plant_tests.tank(0)
    options = options and options | {"nk": test.nk}
    facts = identify(test.u, test.y, integrating=True, **options).characteristics()  # with no warning
    assert (facts.integrating, facts.gain) == (True, pytest.approx(test.gain, rel=0.01))
    with pytest.warns(bilinls.DataWarning):
        model = identify(test.u, test.y, integrating=False, **options)
    assert np.isfinite(model.filter().gain)
    assert not model.characteristics().integrating


def test_one_path_of_several_integrates():
    u = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    y = lfilter([0, 0.1], [1, -1], u[:, 0]) + lfilter([0, 1], [1, -0.5], u[:, 1])
    model = identify(u, y, **LAG, integrating=[True, False])
    assert_allclose([path.gain for path in model.filters[0]], [np.inf, 2])
    assert model.structure["integrating"] == [[True, False]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrating": True, "nf": 0}, "nf must be at least 1"),
        ({"integrating": "yes"}, "integrating must be True or False"),
        ({"integrating": [True] * 3}, "one for each of 2 inputs"),
        ({"integrating": [True, False], "coupling": True}, "all of them or none"),
    ],
)
def test_bad_integrators_are_refused(options, message):
    with pytest.raises(bilinls.InputError, match=message):
        identify(*extended_record(inputs=2), **options)


CASES = {
    "selected": (lambda seed: record(seed, noise=0.05), {}),
    "drift": (lambda seed: plant_tests.drift(0)[:2], {}),
    "early step": (lambda seed: plant_tests.early_step(0)[:2], {}),
    "tank": (lambda seed: plant_tests.tank(0)[:2], {}),
    "slow pole": (lambda seed: plant_tests.tank(0)[:2], LAG),
    "channels": (lambda seed: two_by_two(seed, noise=0.05), KNOWN | {"basis": [Spline([0.1]), PiecewiseLinear(5)]}),
    "blocks": (lambda seed: extended_record(seed, noise=0.01, **ALL_BLOCKS), KNOWN | ALL_OPTIONS | {"noise": 1}),
    "saturation": (lambda seed: record(seed, noise=0.05, curve=np.tanh), KNOWN | {"basis": Saturation()}),
}


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize(("make", "options"), CASES.values(), ids=CASES)
def test_the_structure_refits_a_model_and_survives_saving(make, options, tmp_path):
    model = identify(*make(0), **options)
    again = identify(*make(0), **model.structure)
    assert again.training_rmse == pytest.approx(model.training_rmse, rel=1e-3)
    other = identify(*make(1), **model.structure)
    assert (repr(other), other.ranking, other.structure) == (repr(model), (), model.structure)
    bilinls.save(model, tmp_path / "model.json")
    assert bilinls.load(tmp_path / "model.json").structure == model.structure


@pytest.mark.filterwarnings("ignore:a filter's coefficients")
def test_every_record_of_one_run_starts_at_the_integrators_level():
    """As the figure's static curve and the test for running away need."""
    u, y = tank(0, ["coupling"])
    model = identify(u, y, **LAG, integrating=True, coupling=True)
    run = plant_of(model).program.run(np.tile(u[:5], (1, 50)), 5 * np.arange(51))
    assert_allclose(run.y.reshape(50, 5), np.tile(model.simulate(u[:5]), (50, 1)))
