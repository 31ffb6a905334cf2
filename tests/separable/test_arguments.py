"""`fit_separable` names what is wrong with its arguments."""

import numpy as np
import pytest

import bilinls
from bilinls import Ball, fit_separable, models
from tests.separable.support import TWO_DECAYS, T, decay_basis, noisy


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.where(T == 0, np.nan, T)}, r"y\[0\] is NaN"),
        ({"y": np.ones((3, 80))}, "transposed"),
        ({"t": T[:4], "y": T[:4]}, r"fewer data \(4\) than parameters \(5\)"),
        ({"t": T + 1e9}, "pass t - min"),
        ({"t": 0 * T}, "t is constant"),
        ({"start": [1]}, "the 2 nonlinear parameters"),
        ({"start": [-1e3, 1]}, "at start"),
        ({"start": [1, 2], "bounds": (1.5, 3)}, r"start\[0\] is 1, outside"),
        ({"bounds": (2, 1)}, "leave no value"),
        ({"sigma": 0}, "above 0"),
        ({"model": decay_basis}, "Custom"),
        ({"model": models.Custom(decay_basis)}, "pass start="),
        ({"model": models.Custom(lambda b, t: decay_basis(b, t).T), "start": [1, 2]}, "transposed"),
        ({"model": models.Custom(lambda b, t: decay_basis(b, t) + 0j), "start": [1, 2]}, "complex"),
        ({"ball": Ball(1), "method": "kaufman"}, "cannot keep to a ball"),
        ({"huber_threshold": 1}, "unless loss='huber'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(bilinls.InputError, match=message):
        fit_separable(**{"model": TWO_DECAYS, "t": T, "y": noisy()} | change)
