"""Figures show the numbers of their results."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bilinls
from studies.problems import hammerstein
from tests.hammerstein.support import KNOWN, record, two_by_two
from tests.regression.support import simulated


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_models_report_shows_its_own_numbers(tmp_path):
    u, y = record(noise=0.1)
    model = bilinls.identify(u, y, **KNOWN)
    axes = {a.get_title().partition(" ")[0]: a for a in bilinls.plot(model, u, y, path=tmp_path / "report.svg").axes}
    measured, simulated = (line.get_ydata() for line in axes["Simulation"].lines)
    assert np.array_equal(measured, y)
    assert np.array_equal(simulated, model.simulate(u, y_start=y[:50]))
    assert np.array_equal(axes[""].lines[0].get_ydata(), u)
    grid, values = axes["Static"].lines[0].get_data()
    np.testing.assert_allclose(values, model.static_response(grid))
    assert "<svg" in (tmp_path / "report.svg").read_text()
    assert len(bilinls.plot(model).axes) == 2 + 4


def test_several_channels_get_a_grid_of_step_responses():
    u, y = two_by_two(noise=0.1)
    model = bilinls.identify(u, y, **KNOWN)
    figure = bilinls.plot(model, u, y)
    steps = [axes for axes in figure.axes if axes.get_title().startswith("gain")]
    ends = [max((line.get_ydata() for line in axes.lines), key=len)[-1] for axes in steps]
    assert sorted(ends) == pytest.approx(sorted(model.gain_matrix().flat), rel=0.03)
    assert (figure.get_size_inches() * figure.dpi <= (1920, 1080)).all()


@pytest.mark.parametrize("size", [0, 1])
def test_a_fits_history(size, tmp_path):
    A, b, *_ = hammerstein(noise=0.1)
    fit = bilinls.solve(A, size * b)
    costs = bilinls.plot(fit, path=tmp_path / "history.png").axes[0].lines[0].get_ydata()
    labels = [label for axes in plt.gcf().axes for label in axes.get_yticklabels()]
    assert all(label.get_parse_math() for label in labels)
    assert list(costs) == [step.cost for step in fit.history]


def test_a_worst_case_shows_the_digits_of_each_component():
    A = np.eye(4).reshape(4, 2, 2)[[0, 2, 1]]
    conditioning = bilinls.solve(A, [2.0, 6.0, 5e-3], constraint=("x", 0)).conditioning()
    figure = bilinls.plot(conditioning.worst_case(rhs_error=1e-5))
    assert [[label.get_text() for label in axes.texts] for axes in figure.axes] == [["held", "5"], ["5", "2"]]
    assert "x [held, 5]" in bilinls.plot(conditioning).get_suptitle()


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(bilinls.InputError, match="not a list"):
        bilinls.plot([1, 2])
    assert not plt.get_fignums()


def test_a_regressors_coefficients(tmp_path):
    X, y, _ = simulated(2)
    fitted = bilinls.BilinearRegressor(2, alpha=1.0).fit(X, y)
    images = [image for axes in bilinls.plot(fitted, path=tmp_path / "coef.png").axes for image in axes.images]
    assert np.array_equal(images[0].get_array(), fitted.coef_)


def test_the_histories_of_several_fits_are_overlaid():
    A, b, *_ = hammerstein(noise=0.1)
    fits = [bilinls.solve(A, b, method=method) for method in ("gn", "vpx")]
    for given, labels in (fits, ["gn", "vpx"]), (dict(zip("ab", fits, strict=True)), ["a", "b"]):
        lines = bilinls.plot(given).axes[1].get_lines()
        assert [line.get_label() for line in lines] == labels
        assert [list(line.get_ydata()) for line in lines] == [[step.gradient for step in fit.history] for fit in fits]
