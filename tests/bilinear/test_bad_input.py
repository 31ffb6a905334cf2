"""`solve` names what is wrong with its arguments."""

import numpy as np
import pytest

import bilinls


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda A, b: {"A": spoiled(A, (7, 2, 1), np.nan)}, r"A\[7, 2, 1\] is NaN"),
        (lambda A, b: {"A": spoiled(A, (7, 2, 1), 1e200)}, r"A\[7, 2, 1\] is 1e\+200, too large"),
        (lambda A, b: {"b": spoiled(b, 3, np.inf)}, r"b\[3\] is inf"),
        (lambda A, b: {"A": A + 1j, "method": "vpx"}, "'vpx' does not take complex"),
        (lambda A, b: {"b": np.ma.masked_array(b)}, "b is a masked array"),
        (lambda A, b: {"b": ["a"] * 60}, "not text"),
        (lambda A, b: {"A": A.T}, r"\(4, 5, 60\).*transposed"),
        (lambda A, b: {"A": A[:, 0]}, r"shape is \(60, 4\)"),
        (lambda A, b: {"A": 0 * A}, "A is zero"),
        (lambda A, b: {"A": A[:7], "b": b[:7]}, r"fewer samples \(7\) than unknowns \(8"),
        (lambda A, b: {"sample_weight": -np.ones(60)}, "must not be negative"),
        (lambda A, b: {"covariates": np.ones((2, 60))}, "transposed"),
        (lambda A, b: {"method": "lm"}, "method must be one of 'auto'"),
        (lambda A, b: {"method": bilinls.Method("gn", switch=0.1)}, "no setting 'switch'"),
        (lambda A, b: {"constraint": ("y", 4)}, "from 0 to 3, not 4"),
        (lambda A, b: {"start": (np.ones(4), np.ones(5))}, "x0 must have length 5"),
        (lambda A, b: {"restarts": -1}, "restarts"),
        (lambda A, b: {"tol": np.nan}, "tol"),
    ],
)
def test_bad_input_is_named(change, message, problem):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.solve(**{"A": problem.A, "b": problem.b} | change(problem.A, problem.b))


@pytest.mark.parametrize("scale", [1e-157, 1e-200])
def test_data_whose_squares_underflow_are_refused(scale):
    rng = np.random.default_rng(0)
    A, b = rng.random((30, 3, 2)), rng.random(30)
    for call in (
        lambda: bilinls.solve(scale * A, b),
        lambda: bilinls.solve(A, scale * b),
        lambda: bilinls.solve(A, 1j * scale * b),
        lambda: bilinls.fit_separable(bilinls.models.Exponentials(1), np.arange(30), scale * b),
        lambda: bilinls.identify(scale * b, A[:, 0, 0]),
        lambda: bilinls.identify(A[:, 0, 0], scale * b),
    ):
        with pytest.raises(bilinls.InputError, match="too small to square"):
            call()
