"""Models of complex signals."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.signal import lfilter

import bilinls
from bilinls.cli import main
from bilinls.hammerstein import Envelope
from studies.amplifier import measured

U = 0.25 * np.random.default_rng(0).standard_normal(6000).view(complex)
A, B = np.array([1, 0.1j, -0.2 + 0.1j]), np.array([0.5j, 2, -0.3 + 0.2j, 0.1])
Y = lfilter(np.r_[0, 0, 0, B], 1, U * np.polyval(A[::-1], np.abs(U)))
NOISY = Y + 0.005 * np.random.default_rng(1).standard_normal(6000).view(complex)


def test_recovery_from_records_with_a_gap():
    y = np.where(np.arange(3000) == 100, np.nan, Y)
    model = bilinls.identify([U[:900], U[1000:]], [y[:900], y[1000:]], basis=Envelope(3), nb=4, nf=0, nk=3)
    assert_allclose(np.outer(model.a, model.filter().b), np.outer(A, B), atol=1e-9)
    assert_allclose(model.simulate(U)[6:], Y[6:], atol=1e-9)
    assert_allclose(model.inverse(model.nonlinearity(U)), U, atol=1e-10)
    with pytest.raises(bilinls.InputError, match="lower the level"):
        model.inverse(10)


@pytest.mark.parametrize("y", [Y, NOISY])
@pytest.mark.parametrize("given", [{}, {"nb": 4}, {"nk": 3}, {"basis": Envelope(3)}])
def test_selection(y, given):
    model = bilinls.identify(U, y, **given)
    assert (len(model.a), len(model.filter().b), model.filter().nk) == (3, 4, 3)
    assert model.ranking[0].score == 0 < model.ranking[-1].score
    assert model.findings == ()


def test_it_is_saved_whole(tmp_path):
    model = bilinls.identify(U, NOISY)
    bilinls.save(model, tmp_path / "model.json")
    loaded = bilinls.load(tmp_path / "model.json")
    assert (loaded.summary(), loaded.validate(U, NOISY).on_training_data) == (model.summary(), True)
    assert_array_equal(loaded.simulate(U), model.simulate(U))


@pytest.mark.parametrize(
    "option", [{"nf": 2}, {"extend": True}, {"loss": "huber"}, {"basis": bilinls.hammerstein.Spline()}]
)
def test_what_does_not_apply_is_refused_by_name(option):
    with pytest.raises(bilinls.InputError, match=next(iter(option))):
        bilinls.identify(U, Y, **option)


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, signal in ("in.csv", U), ("out.csv", NOISY):
        np.savetxt(name, signal.view(float).reshape(-1, 2), delimiter=",", header="I,Q", comments="")
    savemat("both.mat", {"u": U, "y": NOISY})
    scores = []
    for files in "both.mat --input u --output y", "in.csv out.csv --input I,Q --output I,Q":
        assert main(f"identify {files} --size 3 --nb 4 --nk 3 --save m.json --plot p.png --json".split()) == 0
        scores.append(json.loads(capsys.readouterr().out)["validation"]["nmse_db"])
    assert scores[0] == scores[1] < -39
    assert main(["simulate", "m.json", "in.csv", "--to", "sim.csv"]) == 0
    table = bilinls.read_table("sim.csv")
    assert_array_equal(table["I"] + 1j * table["Q"], bilinls.load("m.json").simulate(U))


def test_the_amplifier(data):
    training, test = measured(data)
    given = bilinls.identify(*training, basis=Envelope(7), nb=15, nf=0, nk=0)
    assert given.training_rmse == pytest.approx(0.0249447, abs=5e-8)
    assert given.validate(*test).nmse_db == pytest.approx(-32.80, abs=0.005)
    assert bilinls.identify(*training).validate(*test).nmse_db <= -32.80
