"""Plants that integrate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from studies import plant_tests
from tests.hammerstein.support import record, steady


def test_an_integrator_is_kept_stable_and_reported():
    with pytest.warns(bilinls.DataWarning, match="limit of stability"):
        model = identify(*record(b=[1], f=[1, -1.002], curve=lambda u: u), basis=Polynomial(1), nb=1, nf=1, nk=0)
    assert 0.999 < model.filter().poles[0] < 1


def fit(u, y, **options):
    with pytest.warns(bilinls.DataWarning, match="integrat"):
        return identify(u, y, **options)


def level(u, slope=0.01, balance=50, f=(1,)):
    """A tank that starts at 30, behind a lag that has settled."""
    flow = steady([0, slope * np.sum(f)], f, u - balance)
    return 30 + np.cumsum(flow) - flow[0]


def inflow(seed, n=800):
    return np.repeat(np.random.default_rng(seed).uniform(30, 70, n // 20), 20)


@pytest.mark.parametrize("f", [(1,), (1, -0.8)], ids=["pure", "with a lag"])
def test_a_noise_free_integrator_is_recovered_and_exported(f):
    control = pytest.importorskip("control")
    model = fit(inflow(0), level(inflow(0), f=f))
    u = inflow(1, 200).clip(32, 68)
    assert model.filter().gain == np.inf
    assert model.nonlinearity(50) == pytest.approx(0, abs=1e-7)
    assert_allclose(model.simulate(u), level(u, f=f), atol=1e-7)
    assert_allclose(model.simulate(u[60:], y_start=level(u, f=f)[60:70]), level(u, f=f)[60:], atol=1e-6)
    response = control.input_output_response(model.to_control(), np.arange(200), u, model.steady_state(u[0]))
    assert_allclose(response.outputs, model.simulate(u))


def test_outputs_that_integrate_at_other_balances_or_not_at_all(tmp_path):
    control = pytest.importorskip("control")

    def outputs(u):
        return np.column_stack([level(u), level(u, -0.02, 45), steady([0, 0.2], [1, -0.9], u)])

    bilinls.save(fit(inflow(0), outputs(inflow(0)), basis=Polynomial(1)), tmp_path / "tanks.json")
    model = bilinls.load(tmp_path / "tanks.json")
    u = inflow(1, 200).clip(32, 68)
    assert_allclose([row[0].gain for row in model.filters], [np.inf, -np.inf, 2])
    assert_allclose(model.simulate(u), outputs(u), atol=1e-6)
    response = control.input_output_response(model.to_control(), np.arange(200), u, model.steady_state(u[0]))
    assert_allclose(response.outputs.T, model.simulate(u))


@pytest.mark.parametrize("seed", range(20))
def test_with_given_orders_a_tank_starts_at_its_level(seed):
    test = plant_tests.tank(seed)
    model = fit(test.u, test.y, basis=Polynomial(1), nb=1, nf=1, nk=test.nk)
    assert_allclose(model.simulate(test.u)[:200], test.y[:200], atol=1.5)


def test_the_band_of_the_curve_holds_the_balance_point():
    hits = []
    for seed in range(40):
        y = level(inflow(seed)) + 0.2 * np.random.default_rng(seed + 50).standard_normal(800)
        low, high = fit(inflow(seed), y, basis=Polynomial(1), nb=1, nf=1, nk=1, noise="auto").band("nonlinearity", [50])
        hits.append(low[0] <= 0 <= high[0])
    assert np.mean(hits) >= 0.85
