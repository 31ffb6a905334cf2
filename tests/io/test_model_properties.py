"""Any model survives saving, and no damaged file crashes the reader."""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import bilinls
from bilinls.hammerstein import DeadZone, PiecewiseLinear, Polynomial, Saturation, Spline
from tests.hammerstein.support import record
from tests.support import seeded, seeds

FIXTURES = [(Path(__file__).parents[1] / f"fixtures/model_v{version}.json").read_bytes() for version in (1, 2)]


@seeded(25)
@given(
    st.sampled_from([Polynomial(1), Polynomial(4), PiecewiseLinear(4), Spline(4), Saturation(), DeadZone()]),
    st.tuples(st.integers(1, 4), st.integers(0, 2), st.integers(0, 3)),
    st.integers(-9, 9),
    seeds,
)
def test_save_and_load_round_trip(tmp_path_factory, basis, orders, exponent, seed):
    path, (u, y) = tmp_path_factory.getbasetemp() / "round.json", record(seed, 200, 0.1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = bilinls.identify(
            u * 10.0**exponent, y, basis=basis, **dict(zip(("nb", "nf", "nk"), orders, strict=True))
        )
    bilinls.save(model, path)
    assert np.array_equal(bilinls.load(path).simulate(u * 10.0**exponent), model.simulate(u * 10.0**exponent))


def load_and_use(path, content):
    """Returns whether the file was taken. A model that loads must also work."""
    path.write_bytes(content)
    with suppress(bilinls.InputError), warnings.catch_warnings(action="ignore"):
        model = bilinls.load(path)
        assert len(model.simulate(np.zeros((4, len(model.input_names))))) == 4
        assert model.summary()
        return True
    return False


@seeded(300)
@given(st.sampled_from(FIXTURES), st.floats(0, 1), st.integers(0, 50), st.binary(max_size=20))
def test_any_bytes_give_a_model_or_our_error(tmp_path_factory, fixture, share, removed, inserted):
    place = int(share * len(fixture))
    path = tmp_path_factory.getbasetemp() / "bytes.json"
    assert not load_and_use(path, inserted)
    assert load_and_use(path, fixture[:place] + inserted + fixture[place + removed :]) or removed or inserted


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@seeded(500)
@given(st.sampled_from(FIXTURES), st.lists(st.integers(0, 99), min_size=1, max_size=6), values)
def test_any_value_in_any_field_gives_a_model_or_our_error(tmp_path_factory, fixture, route, value):
    node = document = json.loads(fixture)
    for turn in route:
        if isinstance(node, dict | list) and node:
            parent, key = node, (list(node) if isinstance(node, dict) else range(len(node)))[turn % len(node)]
            node = parent[key]
    parent[key] = value
    taken = load_and_use(tmp_path_factory.getbasetemp() / "field.json", json.dumps(document).encode())
    assert not (taken and ((value is None and key != "start_level") or isinstance(value, dict)))
