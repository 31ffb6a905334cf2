"""Bad input gets an error that names the cause."""

import numpy as np
import pytest

import bilinls
from bilinls import identify
from bilinls.hammerstein import Functions
from tests.hammerstein.support import KNOWN, record, two_by_two


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.ones(500)}, "u is constant at 1"),
        ({"y": np.full(500, np.nan)}, "missing in every sample"),
        ({"u": np.r_[np.nan, np.arange(499)]}, r"u\[0\] is NaN"),
        ({"u": np.arange(1000).reshape(2, 500)}, r"\(2, 500\) and looks transposed"),
        ({"u": np.arange(499)}, "rows must match"),
        ({"u": [np.arange(500), np.arange(500)]}, r"2 record\(s\) and y 1"),
        ({"nb": 0}, "nb must be at least 1 for some input"),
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


def test_labels_that_disagree_are_not_ignored():
    u, y = two_by_two()
    model = identify(u, y, **KNOWN)
    with pytest.raises(bilinls.InputError, match="in another order"):
        model.simulate(u[["b", "a"]].rename(columns={"a": "A"}))
    with pytest.warns(bilinls.DataWarning, match="different indexes"):
        model.validate(u[:-10], y[10:])
