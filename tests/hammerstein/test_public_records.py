"""Public records of real plants."""

import warnings

import numpy as np
import pytest
from scipy.signal import dlsim

import bilinls
from studies import nonlinear_benchmarks as benchmarks
from studies import paths_study, plants, selection_study


@pytest.mark.parametrize(("name", "structure", "reference"), plants.TABULATED)
def test_tabulated_structures(name, structure, reference, data):
    model, validation, _ = plants.run(data, name, structure)
    assert model.converged
    assert validation.rmse <= 1.03 * reference


@pytest.mark.parametrize(("name", "most"), [("exchanger", 0.36), ("tanks", 0.62), ("dryer", 0.095), ("heating", 14)])
def test_selected_structures(name, most, data):
    """The tanks overflow, and the published error counts those rows."""
    assert plants.run(data, name, mend=False)[1].rmse <= most


LINEAR = {name: errors[0] for name, errors in plants.LINEAR.items()} | plants.MORE_LINEAR
SLOW = ("emps", "wiener_hammerstein", "winding", "disc", "evaporator", "fulda")


@pytest.mark.parametrize(
    ("name", "linear"), [pytest.param(*case, marks=[pytest.mark.study] * (case[0] in SLOW)) for case in LINEAR.items()]
)
def test_the_default_is_never_far_behind_a_linear_model(name, linear, data):
    assert plants.run(data, name)[1].rmse <= 1.25 * linear


def test_the_exchangers_fir_model_is_that_of_plain_alternating_least_squares(data):
    model, validation, _ = plants.run(data, "exchanger", (4, 30, 0, 0))
    (u, y), (v, z) = plants.load(data, "exchanger")
    A, B = (np.lib.stride_tricks.sliding_window_view((s[:, None] - 0.4) ** np.arange(1, 5), 30, axis=0) for s in (u, v))
    x = np.eye(4)[0]
    for _ in range(30):
        taps = np.linalg.lstsq(np.column_stack([x @ A, np.ones(len(A))]), y[29:])[0][:-1]
        *x, offset = np.linalg.lstsq(np.column_stack([A @ taps, np.ones(len(A))]), y[29:])[0]
    assert model.training_rmse == pytest.approx(0.33289647, abs=5e-9)
    assert validation.rmse == pytest.approx(np.sqrt(np.mean((B @ taps @ x + offset - z[29:])[21:] ** 2)), rel=1e-8)
    assert "proven global" in model.summary()
    assert not validation.is_hammerstein


@pytest.mark.study
def test_selection_against_a_plain_linear_model(data):
    ratios = np.array(
        [
            plants.run(data, name, length=length)[1].rmse / linear
            for name, errors in plants.LINEAR.items()
            for length, linear in zip(plants.LENGTHS, errors, strict=True)
        ]
    )
    assert np.exp(np.log(ratios).mean()) <= 0.9
    assert np.sum(ratios > 1.25) <= 3
    assert ratios.max() <= 2


def test_a_curve_and_a_trend_through_three_levels_are_not_trusted(data):
    """Without its first row, the search proposes both for the heating system, and they pass the residual tests."""
    assert selection_study.error_after(data, "heating", rows=slice(1, None)) <= 2.5 * selection_study.SIMPLE["heating"]


def test_the_tanks_keep_their_blocks_without_their_first_row(data):
    (u, y), test = plants.load(data, "tanks")
    with warnings.catch_warnings(action="ignore"):
        assert bilinls.identify(u[1:], y[1:], extend=True).validate(*test, warmup=50, mend=False).rmse <= 0.42


@pytest.mark.study
@pytest.mark.parametrize("name", ["two_tanks", "emps"])
def test_blocks_are_kept_though_a_run_on_fewer_rows_prefers_another_model(data, name):
    """Without one end, the two tanks get a large input filter, and the drive gets a hysteresis and no block."""
    _, validation, _ = selection_study.run(data, name, extend=True)
    assert validation.rmse <= 0.6 * selection_study.SIMPLE[name]


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
def test_a_mirror_with_many_modes(data):
    model, error = paths_study.mirror(data)
    assert model.converged
    assert error < 0.2


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
def test_the_furnace_loses_little_with_twelve_states(data):
    (u, y), test = plants.load(data, "glass_furnace")
    model = bilinls.identify(u, y)
    assert model.validate(*test).fit_percent.mean() > 40
    whole, reduced = (dlsim(model.to_dlti(order=order), test[0])[1] for order in (None, 12))
    assert np.std(reduced - whole) < 0.03 * np.std(whole)


def test_the_heater_has_real_poles_and_its_gain(data):
    path = plants.run(data, "tclab_step")[0].filter()
    assert not path.poles.imag.any()
    assert path.gain == pytest.approx(0.36, abs=0.02)


def test_the_buck_converters_input_has_two_levels(data):
    assert "only 2 levels" in plants.run(data, "buck")[0].summary()


@pytest.mark.study
def test_the_positioning_system_integrates_in_closed_loop(data):
    model, validation, _ = plants.run(data, "emps")
    assert model.filter().gain == np.inf
    assert validation.closed_loop
    assert validation.rmse < 0.0155  # that of the best linear model of order 2
    (u, y), _ = plants.load(data, "emps")
    assert model.simulate(u)[0] == pytest.approx(y[0], abs=0.01)


@pytest.mark.parametrize(
    ("name", "most"),
    [
        # Its course repeats, and a fit with a second integrator can learn it by heart.
        pytest.param("emps", [8], marks=pytest.mark.study),
        pytest.param("wiener_hammerstein", [0.30], marks=pytest.mark.study),
        pytest.param("battery", [0.032], marks=pytest.mark.study),
        pytest.param("silverbox", [0.27, 0.45, 0.26], marks=pytest.mark.study),
    ],
)
def test_the_benchmarks(name, most, data):
    errors = list(benchmarks.run(data, name)[1].values())
    assert np.all(np.less_equal(errors, most))


@pytest.mark.study
def test_a_pole_that_begins_in_the_wrong_filter_is_moved(data):
    """No split of this length's best linear model gives the first filter its real pole."""
    (error,) = benchmarks.run(data, "wiener_hammerstein", 0.55)[1].values()
    assert error < 0.30


@pytest.mark.parametrize("seed", range(1, 5))
def test_rounding_does_not_hide_that_two_heaters_begin_at_a_step(seed, data):
    table = bilinls.read_table(data / "plants/tclab.txt")
    u, y = np.column_stack([table[2], table[3]]), np.column_stack([table[4], table[5]])
    y *= 1 + 1e-13 * np.random.default_rng(seed).standard_normal(y.shape)
    with pytest.warns(bilinls.DataWarning):
        gains = bilinls.identify(u, y, dt=3).gain_matrix()
    assert ((gains.diagonal() > 0.2) & (gains.diagonal() < 0.8)).all()
    assert (np.abs(gains[::-1].diagonal()) < 0.15).all()
