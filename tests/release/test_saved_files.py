"""The files that each release saved. Neither they nor their expected outputs ever change."""

import hashlib
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls

FIXTURES = Path(__file__).parents[1] / "fixtures"


def digest(name):
    """Of a fixture's lines, whatever ends them in this checkout."""
    return hashlib.sha256(b"\n".join((FIXTURES / name).read_bytes().splitlines())).hexdigest()[:16]


def holds(new, old):
    """Whether the JSON value `new` has all that `old` has."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_the_version_1_fixtures_are_unchanged():
    assert digest("model_v1.json") == "988787a2a03ff8b0"
    assert digest("model_v1.csv") == "1ddb53533da505c5"


def test_a_version_1_file_simulates_as_it_did():
    """The fixture holds every kind of nonlinearity."""
    model = bilinls.load(FIXTURES / "model_v1.json")
    table = np.loadtxt(FIXTURES / "model_v1.csv", delimiter=",")
    assert_allclose(model.simulate(table[:, :5]), table[:, 5:], rtol=1e-12)


def test_a_version_1_file_loses_nothing_when_saved_again(tmp_path):
    bilinls.save(bilinls.load(FIXTURES / "model_v1.json"), tmp_path / "again.json")
    original = json.loads((FIXTURES / "model_v1.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


def test_the_version_2_fixtures_are_unchanged():
    assert digest("model_v2.json") == "7bb8e2e76f19531d"
    assert digest("model_v2.csv") == "786e2317123da55b"


def test_a_version_2_file_simulates_as_it_did_and_loses_nothing(tmp_path):
    """The fixture holds two integrators that rest at different inputs, a trend and a noise model."""
    model = bilinls.load(FIXTURES / "model_v2.json")
    table = np.loadtxt(FIXTURES / "model_v2.csv", delimiter=",")
    assert_allclose(model.simulate(table[:, 0]), table[:, 1:], rtol=1e-10)
    bilinls.save(model, tmp_path / "again.json")
    original = json.loads((FIXTURES / "model_v2.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


def test_a_version_2_file_with_blocks_runs_as_it_did_and_loses_nothing(tmp_path):
    """Its four outputs have all three blocks, a spline in the feedback, a saturation at the output, and no block."""
    assert (digest("model_v2_blocks.json"), digest("model_v2_blocks.csv")) == ("3b10e0c455419b82", "94bb406086c0cfc0")
    table = np.loadtxt(FIXTURES / "model_v2_blocks.csv", delimiter=",")
    u, y, from_rest, from_outputs, predicted = np.split(table, [2, 6, 10, 14], axis=1)
    bilinls.save(bilinls.load(FIXTURES / "model_v2_blocks.json"), tmp_path / "again.json")
    for model in map(bilinls.load, [FIXTURES / "model_v2_blocks.json", tmp_path / "again.json"]):
        assert_allclose(model.simulate(u), from_rest, atol=1e-11)
        assert_allclose(model.simulate(u, y_start=y[:20]), from_outputs, atol=1e-6)
        assert_allclose(model.predict(u, y, 2), predicted, atol=1e-6)
    original = json.loads((FIXTURES / "model_v2_blocks.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


def test_a_version_2_file_of_complex_signals_simulates_as_it_did():
    assert (digest("model_v2_envelope.json"), digest("model_v2_envelope.csv")) == (
        "508aaa3e4b4ce5bb",
        "3e3c5a7b54c07b85",
    )
    u, y = np.loadtxt(FIXTURES / "model_v2_envelope.csv", delimiter=",").view(complex).T
    assert_allclose(bilinls.load(FIXTURES / "model_v2_envelope.json").simulate(u), y, rtol=1e-12)


def test_a_version_3_file_simulates_as_it_did_and_loses_nothing(tmp_path):
    """The fixture integrates behind a coupling and before an output curve, and has knots that the caller gave."""
    assert (digest("model_v3.json"), digest("model_v3.csv")) == ("2597bf35af1e9d04", "b42ad349c4dc008c")
    model = bilinls.load(FIXTURES / "model_v3.json")
    u, y = np.loadtxt(FIXTURES / "model_v3.csv", delimiter=",").T
    assert_allclose(model.simulate(u), y, rtol=1e-10)
    assert (model.structure["integrating"], model.structure["initial"]) == (True, "steady")
    bilinls.save(model, tmp_path / "again.json")
    original = json.loads((FIXTURES / "model_v3.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


def test_a_version_3_file_with_memory_and_findings_simulates_as_it_did_and_loses_nothing(tmp_path):
    """The fixture has an input filter, a backlash, a hysteresis, friction, a limit, a cycle and a spike."""
    assert (digest("model_v3_blocks.json"), digest("model_v3_blocks.csv")) == ("c1aafa939d8e3aac", "827c1c484ec03445")
    model = bilinls.load(FIXTURES / "model_v3_blocks.json")
    table = np.loadtxt(FIXTURES / "model_v3_blocks.csv", delimiter=",")
    assert_allclose(model.simulate(table[:, :3]), table[:, 3], atol=1e-10)
    assert [(finding.kind, finding.rows.tolist()) for finding in model.findings] == [("spike", [400]), ("periodic", [])]
    bilinls.save(model, tmp_path / "again.json")
    original = json.loads((FIXTURES / "model_v3_blocks.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


def test_a_version_3_file_with_process_models_simulates_as_it_did_and_loses_nothing(tmp_path):
    """The fixture has a pair, a zero, an integrator and a monotone curve."""
    assert (digest("model_v3_process.json"), digest("model_v3_process.csv")) == ("8a71fef16aa02a80", "80b2618fc3dcb764")
    model = bilinls.load(FIXTURES / "model_v3_process.json")
    table = np.loadtxt(FIXTURES / "model_v3_process.csv", delimiter=",")
    assert_allclose(model.simulate(table[:, :2]), table[:, 2], atol=1e-9)
    assert model.structure["process"] == ["P3DZU", "P1ID"]
    bilinls.save(model, tmp_path / "again.json")
    original, again = (
        json.loads(path.read_text()) for path in (FIXTURES / "model_v3_process.json", tmp_path / "again.json")
    )
    del original["version"]
    for path in original["outputs"][0]["filters"]:
        del path["b"], path["f"]  # which are computed afresh, with this processor's rounding
    assert holds(again, original)


def test_a_version_4_file_simulates_as_it_did_and_loses_nothing(tmp_path):
    """The fixture has an absent path, a delay for each path, a start at a step, and blocks at one output of two."""
    assert (digest("model_v4.json"), digest("model_v4.csv")) == ("129b59f367344071", "242e5c0e2c7e0ed6")
    model = bilinls.load(FIXTURES / "model_v4.json")
    u, y = np.split(np.loadtxt(FIXTURES / "model_v4.csv", delimiter=","), 2, axis=1)
    assert_allclose(model.simulate(u), y, atol=1e-10)
    assert (model.structure["nb"], model.structure["initial"]) == ([[1, 0], [1, 1]], "step")
    bilinls.save(model, tmp_path / "again.json")
    original = json.loads((FIXTURES / "model_v4.json").read_text())
    del original["version"]
    assert holds(json.loads((tmp_path / "again.json").read_text()), original)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("model_*.json")), ids=lambda path: path.stem)
def test_a_models_pickle_holds_its_saved_format_and_names_no_internals(path):
    model = bilinls.load(path)
    stored = pickle.dumps(model, 0)
    assert re.findall(rb"^c(.+)\n(.+)", stored, re.MULTILINE) == [(b"bilinls.hammerstein", b"_unpickle")]
    assert pickle.loads(stored).summary() == model.summary()


def test_a_pickle_that_holds_an_earlier_format_opens():
    text = json.dumps(json.loads((FIXTURES / "model_v1.json").read_text()))
    model = pickle.loads(b"cbilinls.hammerstein\n_unpickle\n(V" + text.replace("\\", "\\u005c").encode() + b"\ntR.")
    table = np.loadtxt(FIXTURES / "model_v1.csv", delimiter=",")
    assert_allclose(model.simulate(table[:, :5]), table[:, 5:], rtol=1e-12)


def test_a_model_with_the_callers_functions_pickles_too():
    u = np.random.default_rng(0).uniform(-1, 1, 100)
    model = bilinls.identify(u, np.sin(u), basis=bilinls.hammerstein.Functions(np.sin, np.cos), nb=1, nf=0, nk=0)
    assert_allclose(pickle.loads(pickle.dumps(model)).simulate(u), np.sin(u), atol=1e-12)
