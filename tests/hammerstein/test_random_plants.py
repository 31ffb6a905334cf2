"""Whatever the plant, the input and the noise are, a selection ends with a model that simulates."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial, Spline

pytestmark = pytest.mark.filterwarnings("ignore::bilinls.DataWarning", "ignore::bilinls.ConvergenceWarning")


def random_input(rng, n):
    kind, hold = rng.integers(6), int(rng.choice([3, 10, 40]))
    kinds = [
        np.repeat(rng.uniform(-1, 1, n // hold + 1), hold)[:n],
        np.repeat(rng.choice([-1.0, 1], n // hold + 1), hold)[:n],
        rng.normal(size=n),
        lfilter([0.3], [1, -0.95], rng.normal(size=n)),
        np.sin(np.arange(n) ** 2 / n * 0.3),
        rng.exponential(size=n) * (rng.random(n) < 0.15),
    ]
    return kinds[kind]


def random_path(rng, u):
    v = lfilter([0.3], [1, -0.7], u) if rng.random() < 0.3 else u
    curves = [v, np.tanh(2 * v), v**2, np.abs(v), np.clip(v, -0.4, 0.5), v - np.clip(v, -0.3, 0.3), np.exp(v)]
    w, pole = curves[rng.integers(len(curves))], rng.uniform(0.3, 0.99)
    denominators = [[1, -pole], np.poly([pole, pole * 0.7]), [1, -2 * pole * np.cos(0.4), pole**2], [1, -1], [1]]
    f = denominators[rng.integers(len(denominators))]
    x = lfilter([0] * rng.integers(6) + [1], f, w - w.mean())
    return x / (x.std() or 1)


def random_output(rng, inputs):
    x = sum(random_path(rng, u) for u in inputs)
    y = [x, x, np.tanh(x), x + 0.2 * x**2, np.clip(x, -1, 1.2), np.round(4 * x)][rng.integers(6)]
    noise = lfilter([1], [1, -rng.choice([0, 0, 0.9, 1])], rng.normal(size=len(y)))
    y = y + rng.choice([0, 0.003, 0.03, 0.3]) * noise / noise.std()
    if rng.random() < 0.2:
        y[rng.random(len(y)) < 0.05] = np.nan
    return y * 10.0 ** rng.integers(-3, 4) + rng.choice([0, 300])


def random_record(seed):
    rng = np.random.default_rng(seed)
    samples = int(rng.choice([60, 150, 400, 1200, 2500]))
    inputs, outputs = (rng.choice([1, 1, 1, 2]) for _ in range(2))
    u = [random_input(rng, samples) for _ in range(inputs)]
    y = [random_output(rng, u) for _ in range(outputs)]
    return np.column_stack(u) * 10.0 ** rng.integers(-2, 3) + rng.choice([0, 50]), np.column_stack(y)


# The first ones have switched inputs, filters that try to run away, and blocks that only some rows show.
QUICK, SLOW = (56, 98, 121, 139, 165), (5, 9, 20, 64, 215, 246, *range(300, 330))


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.study) for seed in SLOW)])
def test_a_selection_gives_a_model_that_simulates(seed):
    options = {"input_filter": 1} if seed in (98, 165, 215) else {"extend": True}
    u, y = random_record(seed)
    cut = 3 * len(u) // 4
    model = bilinls.identify(u[:cut], y[:cut], **options)
    assert np.isfinite(model.simulate(u)).all()


def test_levels_that_differ_only_by_rounding_do_not_make_knots_coincide():
    rng = np.random.default_rng(0)
    levels = np.repeat(rng.choice([0.3, 0.9], 100), 5)
    u = levels + np.spacing(levels) * rng.integers(-2, 3, len(levels))
    y = lfilter([0, 0.4], [1, -0.6], 2 * levels)
    model = bilinls.identify(u, y, basis=Spline(12), nb=1, nf=1, nk=1)
    assert model.static_response([0.3, 0.9]) == pytest.approx([0.6, 1.8], abs=1e-3)


@pytest.mark.parametrize("level", [0, 300, -1e5])
def test_a_plant_that_is_slower_than_its_record_starts_where_its_data_did_at_any_level(level):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 15), 20)
    y = level + lfilter([0, 0.002], [1, -0.9998], u) + 1e-4 * rng.standard_normal(len(u))
    model = bilinls.identify(u, y, basis=Polynomial(1), nb=1, nf=1, nk=1, integrating=False)
    assert np.abs(model.simulate(u) - y).max() < 1e-3


def test_a_trend_does_not_cancel_the_ramp_of_a_lag_that_outlasts_the_record():
    u, y = random_record(248)
    simulated = bilinls.identify(u[:300], y[:300], extend=True).simulate(u[:300], y_start=y[:50])
    assert np.nanmax(np.abs(simulated - y[:300])) < 2 * (np.nanmax(y) - np.nanmin(y))


def test_a_wiener_model_that_outlasts_its_record_asks_for_first_outputs():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 10)
    x = lfilter([0, 0.02], [1, -0.999], u)
    options = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1, "integrating": False}
    model = bilinls.identify(u, x + 0.2 * x**2, output_basis=Polynomial(2), **options)
    with pytest.warns(bilinls.DataWarning) as caught:
        model.simulate(u)
    assert any("pass y_start" in str(warning.message) for warning in caught)
