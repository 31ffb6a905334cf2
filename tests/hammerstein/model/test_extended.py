"""What an extended model offers once it is fitted."""

import json
import re
from dataclasses import replace

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import dlsim

import bilinls
from bilinls.cli import main
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.blocks.filters import Filter
from bilinls.hammerstein.model.model import plant_of
from bilinls.hammerstein.model.safety import runs_away
from tests.hammerstein.support import ALL_BLOCKS, ALL_OPTIONS, KNOWN, bent, extended_record

U, Y = extended_record(noise=0.01, **ALL_BLOCKS)
X = np.linspace(4.8, 5.8, 5)


@pytest.fixture(scope="module")
def model():
    return bilinls.identify(U, Y, **KNOWN, **ALL_OPTIONS)


def printed(summary, label):
    """The numbers of each line with this label."""
    lines = re.findall(rf"^ +{re.escape(label)}  +(.*)$", summary, re.MULTILINE)
    return [np.array(re.findall(r"-?\d[\d.e+-]*", line), float) for line in lines]


def test_the_printed_coefficients_reproduce_the_simulation(model):
    summary = model.summary()
    f_of_u, h1, h2, g = (np.polynomial.Polynomial(a) for a in printed(summary, "a"))
    labels = "b", "f", "constant", "offset", "mean", "d[0]", "d[1]", "c is x clipped to", "s"
    b, f, (constant,), (offset,), (mean,), d0, d1, limits, (s,) = (printed(summary, label)[0] for label in labels)
    w, v = f_of_u(U), U - mean
    x = np.full(len(U), Y.mean())
    for k in range(2, len(U)):
        past = x[[k - 1, k - 2]]
        z = np.clip(past, *limits) + s * np.tanh((past - np.clip(past, *limits)) / s)
        x[k] = constant + b @ w[[k - 1, k - 2]] - f[1:] @ past + h1(z[0]) + h2(z[1])
        x[k] += v[k - 1] * (d0[0] + d0[1:] @ z) + v[k - 2] * (d1[0] + d1[1:] @ z)
    np.testing.assert_allclose((offset + g(x))[100:], model.simulate(U)[100:], atol=1e-8)


def test_python_control_simulates_it_alike(model):
    response = control.input_output_response(model.to_control(), np.arange(80), U[:80], model.steady_state(U[0]))
    np.testing.assert_allclose(response.outputs, model.simulate(U[:80]), atol=1e-10)


def test_it_starts_at_rest(model):
    assert np.ptp(model.simulate(np.full(50, 0.5))) < 1e-10


def test_it_is_saved_whole(model, tmp_path):
    bilinls.save(model, tmp_path / "model.json")
    loaded = bilinls.load(tmp_path / "model.json")
    assert loaded.summary() == model.summary()
    np.testing.assert_array_equal(loaded.simulate(U, y_start=Y[:20]), model.simulate(U, y_start=Y[:20]))
    for block in "output", "feedback", "coupling":
        np.testing.assert_array_equal(loaded.band(block, X), model.band(block, X))


@pytest.mark.parametrize(
    "damage",
    [
        lambda e: e.update(limits=[1, 1]),
        lambda e: e["feedback"]["curves"].pop(),
        lambda e: e["feedback"]["curves"][1].update(range=[0, 1]),
        lambda e: e["coupling"][0]["d"][0].pop(),
        lambda e: e["coupling"].clear(),
        lambda e: e["output"].pop("covariance"),
    ],
)
def test_a_damaged_block_is_refused(model, damage, tmp_path):
    path = tmp_path / "model.json"
    bilinls.save(model, path)
    document = json.loads(path.read_text("utf-8"))
    damage(document["outputs"][0]["extension"])
    path.write_text(json.dumps(document))
    with pytest.raises(bilinls.InputError, match="extension"):
        bilinls.load(path)


def test_methods_for_a_linear_part_say_that_there_is_none(model):
    for call in model.to_dlti, lambda: model.step_response(5), lambda: model.band("frequency", [0.1]):
        with pytest.raises(bilinls.InputError, match="no linear part"):
            call()


def test_a_wiener_model_has_a_linear_part_and_no_other_block():
    wiener = bilinls.identify(*extended_record(noise=0.01, output=bent), **KNOWN, output_basis=Polynomial(3))
    np.testing.assert_allclose(dlsim(wiener.to_dlti(), np.ones(9))[1][:, 0], wiener.step_response(9), atol=1e-12)
    np.testing.assert_allclose(wiener.filter().f, [1, -0.9, 0.4], atol=0.01)
    with pytest.raises(bilinls.InputError, match="no feedback block"):
        wiener.block("feedback", X)


@pytest.mark.parametrize("block", ["output", "feedback", "coupling"])
def test_a_blocks_band_matches_its_spread_over_noise(block):
    plant, options = {block: ALL_BLOCKS[block]}, {"output_basis": Polynomial(3)}
    if block != "output":
        options = {block: ALL_OPTIONS[block]}
    u, clean = extended_record(**plant)
    x = np.quantile(clean, [0.05, 0.5, 0.95])
    noises = 0.02 * np.random.default_rng(1).standard_normal((25, len(u)))
    models = [bilinls.identify(u, clean + noise, **KNOWN, **options) for noise in noises]

    def points(model):
        """The band of an output curve is for a fixed mean and spread of x."""
        inner = plant_of(model).program.run(u[None]).inner[0, 20:]
        return inner.mean() + inner.std() * np.array([-1.5, 0, 1.5]) if block == "output" else x

    spread = np.std([model.block(block, points(model)) for model in models], axis=0, ddof=1)
    low, high = models[0].band(block, points(models[0]))
    assert (high - low) / 2 / 1.96 / spread == pytest.approx(np.ones(3), abs=0.5)


def test_far_outside_the_training_range_it_warns_and_stays_finite(model):
    with pytest.warns(bilinls.DataWarning) as caught:
        y = model.simulate(np.repeat([0, 50, -50], 500))
    assert any("blocks are extrapolated" in str(warning.message) for warning in caught)
    assert np.ptp(y[-100:]) < 1e-6


def test_a_model_that_a_step_sets_swinging_is_known(model):
    plant = plant_of(model)
    site = {site.role: site for site in plant.blocks}
    feedback, output = plant.blocks[site["feedback"]], plant.blocks[site["output"]]
    steep = replace(feedback.curves[0], parameters=np.array([-4.0, 0, 0]), constant=0.0)
    data = Y[:, None], np.array([[Y.min()], [Y.max()]])
    assert not runs_away(plant, *data)
    swinging = {site["feedback"]: replace(feedback, curves=(steep, feedback.curves[1]))}
    wild = {site["output"]: replace(output, curve=replace(output.curve, parameters=10 * output.curve.parameters))}
    for unsafe in swinging, wild:
        assert runs_away(replace(plant, blocks=plant.blocks | unsafe), *data)
    assert runs_away(replace(plant, filters=((Filter(30 * model.filter().b, model.filter().f, 1),),)), *data)


@pytest.mark.parametrize("block", ["output", "feedback", "coupling"])
def test_the_verdict_names_the_block_that_is_missing(block):
    plant = {block: ALL_BLOCKS[block]}
    plain = bilinls.identify(*extended_record(noise=0.005, n=1500, **plant), **KNOWN)
    faults = plain.validate(*extended_record(1, noise=0.005, n=1500, **plant)).faults
    assert any(fault.kind == "other_structure" and block in fault.message for fault in faults)


def test_the_right_model_passes(model):
    assert model.validate(*extended_record(1, noise=0.01, **ALL_BLOCKS)).passes


def test_each_block_has_a_panel(model):
    for figure in bilinls.plot(model), bilinls.plot(model, U, Y):
        titles = " ".join(axes.get_title() for axes in figure.axes)
        plt.close(figure)
        assert all(words in titles for words in ("Steps of", "Feedback", "Coupling", "Output curve"))


def test_the_command_line_extends(tmp_path, capsys):
    table, saved = str(tmp_path / "plant.csv"), str(tmp_path / "model.json")
    np.savetxt(table, np.transpose(extended_record(noise=0.01, coupling=True)), header="u y", comments="")
    orders = ["--size", "3", "--nb", "2", "--nf", "2", "--nk", "1"]
    assert (
        main(["identify", table, "--input", "u", "--output", "y", *orders, "--extend", "--json", "--save", saved]) == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["structure"].endswith("coupling")
    assert report["extensions"][0]["coupling"][0]["d"][0][1] == pytest.approx(-0.25, abs=0.02)
    assert main(["simulate", saved, table]) == 0


@pytest.mark.parametrize("given", [1, 3, 5])
def test_first_outputs_that_end_within_the_delay_still_set_the_start(given):
    u = np.repeat(np.random.default_rng(0).uniform(0.3, 1.5, 80), 15)
    level = np.full(len(u), 0.6)
    for k in range(1, len(u)):
        level[k] = level[k - 1] + 0.1 * (u[max(k - 6, 0)] - np.sqrt(level[k - 1]))
    tank = bilinls.identify(u, level, basis=Polynomial(1), nb=1, nf=1, nk=6, feedback=Polynomial(3))
    np.testing.assert_allclose(tank.simulate(u, y_start=level[:given])[:30], level[:30], atol=0.03)
