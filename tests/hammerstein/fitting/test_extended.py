"""Extended models with a given structure."""

import numpy as np
import pytest

import bilinls
from bilinls.hammerstein import DeadZone, Functions, PiecewiseLinear, Polynomial, Saturation, Spline
from tests.hammerstein.support import ALL_BLOCKS, ALL_OPTIONS, KNOWN, bent, extended_plant, extended_record

pytestmark = pytest.mark.filterwarnings("ignore:a filter's coefficients are undetermined")

PLANTS = {
    "feedback": ({"feedback": True}, {"feedback": Polynomial(3)}),
    "spline feedback": ({"feedback": True}, {"feedback": Spline(4)}),
    "coupling": ({"coupling": True}, {"coupling": True}),
    "polynomial": ({"output": bent}, {"output_basis": Polynomial(3)}),
    "spline": ({"output": bent}, {"output_basis": Spline(5)}),
    "saturation": ({"output": lambda x: 2 + np.clip(x, -0.3, 0.6)}, {"output_basis": Saturation()}),
    "dead zone": ({"output": lambda x: x - np.clip(x, -0.1, 0.3)}, {"output_basis": DeadZone()}),
    "square": ({"output": lambda x: (x - 0.2) ** 2}, {"output_basis": Polynomial(2)}),
    "fold": ({"output": lambda x: abs(x - 0.1)}, {"output_basis": PiecewiseLinear(3)}),
    "functions": ({"output": np.tanh}, {"output_basis": Functions([np.tanh])}),
    "all": (ALL_BLOCKS, ALL_OPTIONS),
}


def error_on_new_data(model, **plant):
    u, y = extended_record(seed=99, n=300, **plant)
    return model.validate(u, y).rmse


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PLANTS)
def test_a_noise_free_plant_is_recovered(name, seed):
    plant, options = PLANTS[name]
    model = bilinls.identify(*extended_record(seed, **plant), **KNOWN, **options)
    u = np.random.default_rng(5).uniform(-0.5, 0.5, 300)  # which keeps x within its training range
    assert model.converged
    assert np.abs(model.simulate(u) - extended_plant(u, **plant))[100:].max() < 1e-7


def test_several_inputs_and_records_with_missing_samples():
    records = [extended_record(seed, n=300, inputs=2, **ALL_BLOCKS) for seed in range(2)]
    for _, y in records:
        y[np.r_[0, 40:60, 100:300:7]] = np.nan
    u, y = map(list, zip(*records, strict=True))
    model = bilinls.identify(u, y, **KNOWN | {"basis": [Polynomial(3), Polynomial(1)]}, **ALL_OPTIONS)
    assert model.training_rmse < 1e-7
    assert error_on_new_data(model, inputs=2, **ALL_BLOCKS) < 1e-6


def test_each_output_has_its_own_blocks():
    u = np.random.default_rng(0).uniform(-1, 1, 600)
    y = np.column_stack([extended_plant(u, feedback=True), extended_plant(u, output=bent)])[100:]
    model = bilinls.identify(u[100:], y, **KNOWN, feedback=[Polynomial(3), None], output_basis=[None, Polynomial(3)])
    assert model.training_rmse.max() < 1e-7


def test_hubers_loss_resists_outliers():
    u, y = extended_record(noise=0.01, **ALL_BLOCKS)
    y[30::25] += 3
    robust = bilinls.identify(u, y, **KNOWN, **ALL_OPTIONS, loss="huber")
    assert error_on_new_data(robust, **ALL_BLOCKS) < 0.01


@pytest.mark.parametrize("options", [{"noise": 1}, {"trend": True}, {"initial": "steady"}])
def test_disturbance_models_go_with_blocks(options):
    rng = np.random.default_rng(0)
    u = np.append(np.zeros(5), rng.uniform(-1, 1, 600))
    drift = 0.001 * np.arange(-605, 0) if "trend" in options else 0
    y = extended_plant(u, **ALL_BLOCKS) + drift + 0.01 * rng.standard_normal(605)
    assert error_on_new_data(bilinls.identify(u, y, **KNOWN, **ALL_OPTIONS, **options), **ALL_BLOCKS) < 0.01


def test_the_fit_does_not_depend_on_units():
    u, y = extended_record(noise=0.01, **ALL_BLOCKS)
    plain = bilinls.identify(u, y, **KNOWN, **ALL_OPTIONS)
    scaled = bilinls.identify(1e4 * u + 3e4, 1e-6 * y - 1e-3, **KNOWN, **ALL_OPTIONS)
    assert scaled.training_rmse == pytest.approx(1e-6 * plain.training_rmse, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feedback": Saturation()}, "feedback must be a Polynomial"),
        ({"feedback": Polynomial(1)}, "degree from 2"),
        ({"output_basis": 3}, "output_basis must come from"),
        ({"coupling": True, "nf": 0}, "nf must be at least 1"),
        ({"coupling": [True, True]}, "one for each of 1 outputs"),
        ({"extend": "yes"}, "extend"),
    ],
)
def test_bad_blocks_are_refused(options, words):
    with pytest.raises(bilinls.InputError, match=words):
        bilinls.identify(*extended_record(), **options)
