"""Several inputs, outputs and records, and missing samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import CURVES, KNOWN, B, F, record, two_by_two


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
