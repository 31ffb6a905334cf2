import ast
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import dlsim, lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Functions, Polynomial, Saturation, Spline
from bilinls.hammerstein.estimator import Estimator
from bilinls.hammerstein.output_error import Orders
from bilinls.hammerstein.records import Records
from bilinls.hammerstein.structure import Structure
from bilinls.separable.linearization import Linearization
from tests.hammerstein.support import CURVES, KNOWN, B, F, cubic, lagging, record, steady, two_by_two


@pytest.mark.parametrize(("basis", "curve"), CURVES, ids=[str(basis) for basis, _ in CURVES])
@pytest.mark.parametrize("f", [F, [1]], ids=["oe", "fir"])
def test_noise_free_plants_are_recovered(basis, curve, f):
    model = identify(*record(curve=curve, f=f), basis=basis, nb=2, nf=len(f) - 1, nk=1)
    u = 0.98 * record(1)[0]
    assert_allclose(model.simulate(u), 3 + steady(B, f, curve(u)), atol=1e-9)
    assert_allclose(model.filter().f, f, atol=1e-9)


def test_an_operating_point_and_any_units():
    u, y = record(noise=0.05)
    plain = identify(u, y, **KNOWN)
    for shift, size in (1e5, 1), (0, 1e-9), (50, 1e9):
        model = identify(size * (u + shift), y / size + shift / size, **KNOWN)
        assert_allclose(model.simulate(size * (u + shift)) * size - shift, plain.simulate(u), atol=1e-7)
        assert_allclose(np.array(model.band("step", 20)) * size**2, plain.band("step", 20), atol=1e-6)


def test_five_inputs_with_their_own_parts_and_in_any_order():
    parts = [(*CURVES[0], B, F), (*CURVES[4], [2], [1, -0.8]), (*CURVES[5], [0, 0, 0, 1, -2], [1])]
    parts += [(*CURVES[1], [0, 0, 1], [1, 0.4]), (Polynomial(1), lambda u: u, [0, -1], [1, -0.5])]
    u, y = np.transpose([record(i, 900, 0, *part[1:]) for i, part in enumerate(parts)], (1, 2, 0))
    nk = np.array([1, 0, 3, 2, 1])
    options = {"basis": [p[0] for p in parts], "nb": [2, 1, 2, 1, 1], "nf": [2, 1, 0, 1, 1], "nk": nk}
    model = identify(u, y.sum(axis=1), **options)
    assert model.validate(u, y.sum(axis=1)).rmse < 1e-9
    other = identify(u[:, ::-1], y.sum(axis=1), **{name: value[::-1] for name, value in options.items()})
    for i in range(5):
        response = model.impulse_response(30, input=i)
        assert np.flatnonzero(response)[0] == nk[i]
        assert_allclose(other.impulse_response(30, input=4 - i), response, atol=1e-8)


def test_outputs_share_the_nonlinearities():
    u, y = two_by_two()
    y.iloc[40:45, 1] = np.nan
    model = identify(u, y, **KNOWN)
    u, y = two_by_two(5)
    assert np.all(model.validate(u[["b", "a"]], y).rmse < [1e-8, 1e-2])
    assert_allclose(model.filter(input="b", output="q").f, [1, -1.1, 0.3])
    with pytest.raises(bilinls.InputError, match="output must be one of 'p', 'q'"):
        model.step_response(5, input="a")


@pytest.mark.parametrize("f", [F, [1]], ids=["oe", "fir"])
def test_several_records_in_any_order(f):
    options = KNOWN | {"nf": len(f) - 1}
    us, ys = map(list, zip(*(record(seed, n, f=f) for seed, n in enumerate([300, 40, 150])), strict=True))
    assert identify(us, ys, **options).training_rmse < 1e-12
    ys = [y + 0.1 * np.cos(np.arange(len(y)) ** 2) for y in ys]
    forth, back = identify(us, ys, **options), identify(us[::-1], ys[::-1], **options)
    assert_allclose(np.concatenate(forth.simulate(us)), np.concatenate(back.simulate(us)), atol=1e-8)


@pytest.mark.parametrize("f", [F, [1]], ids=["oe", "fir"])
def test_a_missing_output_sample_does_not_shift_time(f):
    u, y = record(f=f)
    y[[0, 77, 78, 300]] = np.nan
    assert identify(u, y, **KNOWN | {"nf": len(f) - 1}).validate(u, y).rmse < 1e-10


def test_the_minimum_is_scipys():
    u, y = record(noise=0.3)

    def residual(z):
        w = u + z[0] * u**2 + z[1] * u**3
        return z[2] + lfilter([1], [1, *z[3:5]], np.convolve(w, z[5:7], "valid")[:-1], zi=z[7:])[0] - y[2:]

    peer = least_squares(residual, [0.5, -0.3, 3, -1.3, 0.6, 1, 0.5, 0, 0], xtol=1e-14, ftol=1e-14)
    assert identify(u, y, **KNOWN).training_rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-10)


def test_derivatives_match_differences():
    u, y = (frame.to_numpy() for frame in two_by_two(n=120, noise=0.2))
    estimator = Estimator(Records.checked([u[:70], u[70:]], [y[:70], y[70:]]), [0, 0])
    objective = estimator.objective(Structure((Polynomial(2),) * 2, (Orders(2, 1, 1), Orders(3, 1, 0))), 2)
    point = objective.evaluate(np.random.default_rng(0).uniform(-0.7, 0.7, 8))
    lin = Linearization(point, None, mixed=True)
    C, S = (point.expansion.contract(point.coef, point.residual)[1], point.expansion.second(point.coef, point.residual))
    for j, step in enumerate(1e-6 * np.eye(8)):
        up, down = (objective.adapter.expand(point.theta + move, None) for move in (step, -step))
        slope = (up.basis - down.basis) / 2e-6
        bend = (up.contract(point.coef, None)[0] - down.contract(point.coef, None)[0]) / 2e-6
        assert_allclose(lin.jacobian[:, :, j], np.einsum("flp,fp->fl", slope, point.coef), atol=1e-7)
        assert_allclose(C[:, j], np.einsum("flp,fl->fp", slope, point.residual), atol=1e-6)
        assert_allclose(S[j], np.einsum("flq,fl->q", bend, point.residual), atol=1e-6)


@pytest.mark.parametrize("nf", range(4))
@pytest.mark.parametrize("nb", range(1, 5))
@pytest.mark.parametrize("nk", range(4))
def test_exports_reproduce_simulate(nf, nb, nk):
    control = pytest.importorskip("control")
    b, f = np.r_[np.zeros(nk), [1, 0.7, 0.4, 0.9][:nb]], np.atleast_1d(np.poly([0.8, -0.5, 0.3][:nf]))
    u, y = record(n=200, b=b, f=f)
    model = identify(u, y, basis=Polynomial(3), nb=nb, nf=nf, nk=nk, dt=0.5)
    assert np.flatnonzero(model.impulse_response(9))[0] == nk
    u, path = u[:40], model.filter()
    expected, w = model.simulate(u), model.nonlinearity(u)
    assert_allclose(model.offset + steady(path.numerator, path.f, w), expected)
    assert_allclose(dlsim(model.to_dlti(), w - w[0])[1][:, 0] + expected[0], expected)
    response = control.input_output_response(model.to_control(), 0.5 * np.arange(40), u, model.steady_state(u[0]))
    assert_allclose(response.outputs, expected)


def test_exports_with_several_channels():
    control = pytest.importorskip("control")
    u, y = two_by_two()
    model, u = identify(u, y, **KNOWN), u.to_numpy()[:30]
    state = model.steady_state(u[0])
    assert_allclose(
        control.input_output_response(model.to_control(), np.arange(30), u.T, state).outputs.T, model.simulate(u)
    )
    assert_allclose(dlsim(model.to_dlti(), model.nonlinearity(u), x0=state)[1] + model.offset, model.simulate(u))


def test_responses_agree_with_scipy():
    model = identify(*record(), **KNOWN, dt=0.1)
    system, frequencies = model.to_dlti(), np.array([0.2, 1, 4])
    assert_allclose(model.step_response(20), system.step(n=20)[1][0][:, 0], atol=1e-12)
    assert_allclose(model.frequency_response(frequencies), system.freqresp(0.2 * np.pi * frequencies)[1])
    assert_allclose(np.sort(model.filter().poles), np.sort(np.roots(F)))
    assert_allclose(model.filter().zeros, [-0.5])
    assert model.filter().gain == pytest.approx(model.step_response(500)[-1])


def test_printed_coefficients_reproduce_simulate():
    u, y = record(noise=0.1)
    model = identify(u + 3, y, **KNOWN)
    found = re.findall(r"^  (a|b|f|nk|offset) +(\S.*)$", model.summary(), re.MULTILINE)
    a, nk, b, f, offset = (ast.literal_eval(value) for _, value in found)
    w = np.polyval(a[::-1], np.r_[np.full(9, u[0]), u] + 3)
    x = np.full(len(w), w[0] * sum(b) / sum(f))
    for k in range(9, len(w)):
        x[k] = sum(c * w[k - nk - j] for j, c in enumerate(b)) - sum(c * x[k - j] for j, c in enumerate(f) if j)
    assert_allclose(offset + x[9:], model.simulate(u + 3), atol=1e-9)


def test_first_outputs_set_the_state():
    model, (u, y) = identify(*record(), **KNOWN), record(1)
    assert_allclose(model.simulate(u, y_start=y[:10]), y, atol=1e-9)
    assert np.abs(model.simulate(u) - y).max() > 0.1


@pytest.mark.parametrize("colour", [0, 0.8])
def test_bands_cover_the_truth(colour):
    grid, hits = np.linspace(-0.9, 0.9, 7), []
    for seed in range(120):
        u, y = record(seed)
        exact = identify(u, y, **KNOWN)
        model = identify(
            u, y + lfilter([0.1], [1, -colour], np.random.default_rng(seed + 500).standard_normal(500)), **KNOWN
        )
        level = np.mean(model.nonlinearity(u) - exact.nonlinearity(u))
        truths = [
            exact.nonlinearity(grid) + level,
            exact.step_response(12)[1:],
            abs(exact.frequency_response([0.02, 0.1])),
        ]
        bands = [
            model.band("nonlinearity", grid),
            np.array(model.band("step", 12))[:, 1:],
            model.band("frequency", [0.02, 0.1]),
        ]
        hits.append(
            [np.mean((low <= truth) & (truth <= high)) for truth, (low, high) in zip(truths, bands, strict=True)]
        )
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.035)


@pytest.mark.parametrize("known", [KNOWN, {}], ids=["given", "selected"])
def test_huber_resists_outliers(known):
    u, y = record(noise=0.02)
    y[20::23] += 25
    assert identify(u, y, loss="huber", **known).validate(*record(1)).rmse < 0.015


@pytest.mark.parametrize(
    ("basis", "curve", "b", "f"),
    [(*CURVES[0], B, F), (*CURVES[4], [0] * 12 + [1], [1, -0.9]), (Polynomial(1), lambda u: 2 * u, [1, 2, -1], [1])],
    ids=["cubic", "delay", "linear"],
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_selection_finds_the_structure(basis, curve, b, f, noise, capsys):
    model = identify(*record(3, 1000, noise, curve, b, f), progress=True)
    nk = np.flatnonzero(b)[0]
    assert model.ranking[0].structure == f"{basis}, nb {len(b) - nk}, nf {len(f) - 1}, nk {nk}"
    assert model.ranking[0].score == 0 < model.ranking[-1].score
    assert "selecting" in capsys.readouterr().err


def test_selection_keeps_what_is_given_and_works_on_long_and_short_records():
    assert all("nf 1, nk 0" in c.structure for c in identify(*record(noise=0.1), nf=1, nk=0).ranking)
    assert identify(*record(n=40_000, noise=0.1), basis=Polynomial(3)).validate(*record(1)).rmse < 0.01
    assert identify(*record(n=30, b=[1], f=[1])).training_rmse < 1e-9


@pytest.mark.parametrize("basis", [Polynomial(3), Spline(6), Saturation(), None], ids=str)
@pytest.mark.parametrize("jitter", [0, 1e-3])
def test_two_levels_show_no_curvature(basis, jitter):
    rng = np.random.default_rng(0)
    u = rng.choice([2.0, 5.0], 400) + jitter * rng.standard_normal(400)
    with pytest.warns(bilinls.DataWarning, match="only 2 levels"):
        model = identify(u, lfilter(B, F, u**2), **KNOWN | {"basis": basis})
    assert_allclose(model.nonlinearity([2, 3, 5]), [2, 3, 5])
    assert "only 2 levels" in model.summary()


@pytest.mark.parametrize("basis", [Polynomial(7), Spline(6)], ids=str)
def test_outside_the_training_range_there_is_a_warning_and_no_blow_up(basis):
    model = identify(*record(noise=0.1), **KNOWN | {"basis": basis})
    with pytest.warns(bilinls.DataWarning, match="outside the training range"):
        y = model.simulate(np.repeat([10.0, 20, 30], 200))[199::200]
    assert y[2] - y[1] == pytest.approx(y[1] - y[0])


def test_an_integrator_is_kept_stable_and_reported():
    with pytest.warns(bilinls.DataWarning, match="limit of stability"):
        model = identify(*record(b=[1], f=[1, -1.002], curve=lambda u: u), basis=Polynomial(1), nb=1, nf=1, nk=0)
    assert 0.999 < model.filter().poles[0] < 1


def test_orders_that_the_data_cannot_determine_are_reported():
    assert "inf: " in identify(*record(), **KNOWN | {"nb": 3, "nf": 3}).summary()


@pytest.mark.parametrize(
    ("options", "distort", "verdict"),
    [
        ({}, lambda y: y, "is white and does not depend"),
        ({}, lambda y: y + lfilter([0.1], [1, -0.9], np.random.default_rng(7).standard_normal(len(y))), "coloured but"),
        ({"nf": 1}, lambda y: y, "other orders"),
        ({"basis": Polynomial(1)}, lambda y: y, "richer basis"),
        ({}, lambda y: y + 0.1 * y**2, "not a Hammerstein"),
    ],
)
def test_verdicts(options, distort, verdict):
    (u, y), (v, z) = record(0, 1000, 0.05), record(1, 1000, 0.05)
    model = identify(u, distort(y), **KNOWN | options)
    report = model.validate(v, distort(z))
    assert verdict in report.verdict
    assert report.rmse == pytest.approx(
        np.sqrt(np.mean((model.simulate(v, y_start=distort(z)[:50]) - distort(z))[50:] ** 2))
    )
    assert report.fit_percent == pytest.approx(100 * (1 - report.rmse / distort(z)[50:].std()))
    assert "Simulation error on 950 samples of held-out" in report.summary()
    assert "of the training data" in model.validate(u, distort(y)).summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.ones(500)}, "u is constant at 1"),
        ({"y": np.full(500, np.nan)}, "missing in every sample"),
        ({"u": np.r_[np.nan, np.arange(499)]}, r"u\[0\] is NaN"),
        ({"u": np.arange(1000).reshape(2, 500)}, r"\(2, 500\) and looks transposed"),
        ({"u": np.arange(499)}, "rows must match"),
        ({"u": [np.arange(500), np.arange(500)]}, r"2 record\(s\) and y 1"),
        ({"nb": 0}, "nb must be an integer from 1"),
        ({"nb": 300}, "too few samples"),
        ({"nk": 600}, "too few samples"),
        ({"nk": [1, 2]}, "one for each of 1 inputs"),
        ({"basis": "cubic"}, "basis must come from"),
        ({"basis": Functions(np.log)}, "function 0 is not finite"),
        ({"dt": 0}, "dt"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(bilinls.InputError, match=message):
        identify(**dict(zip("uy", record(), strict=True)) | KNOWN | change)


@pytest.mark.filterwarnings("ignore:u takes only 2 levels")
@pytest.mark.parametrize(("before", "delay", "after"), [(20, 3, 600), (5, 2, 300), (3, 0, 150), (50, 30, 150)])
@pytest.mark.parametrize("seed", range(2))
def test_a_step_test(before, delay, after, seed):
    u = np.repeat([0.0, 1], [before, after])
    model = identify(u, y := lagging(2 * u, delay, 0.9, seed))
    assert model.filter().gain == pytest.approx(2, rel=0.03)
    assert model.filter().nk == delay
    assert "cannot be tested" in model.validate(u[-100:], y[-100:]).verdict


@pytest.mark.parametrize(("samples", "delay", "hold"), [(2000, 120, 1), (500, 60, 5)])
def test_a_long_delay_is_found_and_scored_fairly(samples, delay, hold):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, samples + 500), hold)[: samples + 500]
    y = lagging(cubic(u), delay)
    model = identify(u[:samples], y[:samples])
    assert model.filter().nk == delay
    assert model.validate(u[samples:], y[samples:]).rmse < 0.012


def test_a_useless_model_never_passes():
    u = np.random.default_rng(0).uniform(-1, 1, 2000)
    y, options = lagging(u, 1), {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    model = identify(u, y, **options)
    assert "off by -5" in model.validate(u, y + 5).verdict
    assert "no better" in model.validate(u, lagging(u, 120)).verdict
    assert "another delay" in model.validate(u, y + 0.1 * lagging(u, 80)).verdict
    y[500] = -9999
    assert "Sample 500" in model.validate(u, y).verdict
    with pytest.warns(bilinls.DataWarning, match="Huber"):
        identify(u, y, **options | {"nf": 0})


def test_a_limit_that_was_never_reached_is_left_open():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 200), 5)
    model = identify(u, lagging(np.minimum(u, 0.4), 1), basis=Saturation(), nb=1, nf=1, nk=1)
    assert_allclose(model.nonlinearity([-1.15, 1]), [-1.15, 0.4], atol=0.01)
    assert "none within the data" in model.summary()


def test_three_levels_show_a_plain_curve():
    u = np.repeat(np.random.default_rng(0).integers(-1, 2, 200), 5)
    with pytest.warns(bilinls.DataWarning, match="only 3 levels"):
        assert identify(u, lagging(u**2 + 0.2 * u, 1)).training_rmse < 0.011


def test_labels_that_disagree_are_not_ignored():
    u, y = two_by_two()
    model = identify(u, y, **KNOWN)
    with pytest.raises(bilinls.InputError, match="in another order"):
        model.simulate(u[["b", "a"]].rename(columns={"a": "A"}))
    with pytest.warns(bilinls.DataWarning, match="different indexes"):
        model.validate(u[:-10], y[10:])


def test_a_tiny_gain_survives_export():
    u, y = record()
    model = identify(1e9 * u, 1e-9 * y, **KNOWN)
    assert_allclose(model.to_dlti().impulse(n=9)[1][0][:, 0], model.impulse_response(9))
