"""A fit does not depend on units, an offset or the layout of the arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from tests.bilinear.support import every_method, matrix, same_model


@every_method
@pytest.mark.parametrize(("a", "c"), [(1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e-9, 1e9)])
def test_units(method, a, c, problem):
    A, b, *_ = problem
    sx, sy = np.logspace(-9, 9, 5), np.logspace(6, -9, 4)
    plain = bilinls.solve(A, b, method=method)
    same_model(bilinls.solve(a * A, c * b, method=method), matrix(plain) * c / a)
    fit = bilinls.solve(a * A * np.outer(sx, sy), c * b, method=method)
    assert_allclose(matrix(fit) * np.outer(sx, sy) * a / c, matrix(plain), rtol=1e-7)
    assert fit.constraint == plain.constraint


@pytest.mark.parametrize("offset", [1e11, 1e13])
def test_a_huge_offset_does_not_pass_for_rounding(offset):
    rng = np.random.default_rng(15)
    A, b = rng.standard_normal((20, 3, 3)), rng.standard_normal(20) + offset
    fit, plain = (bilinls.solve(A, v, covariates=np.ones(20)) for v in (b, b - offset))
    same_model(fit, matrix(plain))
    assert fit.coef - offset == pytest.approx(plain.coef, abs=0.01)
    assert fit.certificate().lower_bound == pytest.approx(plain.certificate().lower_bound)


def test_any_layout_gives_the_same_fit_and_is_left_untouched(tmp_path):
    import pandas as pd

    rng = np.random.default_rng(0)
    A, b = rng.integers(-5, 6, (40, 4, 3)).astype(float), rng.integers(-9, 9, 40).astype(float)
    A.flags.writeable = b.flags.writeable = False
    np.save(tmp_path / "A.npy", A)
    expected = matrix(bilinls.solve(A, b))
    for other in [
        *((A.astype(t), b.astype(t)) for t in ("f4", ">f8", int)),
        (A.tolist(), b.tolist()),
        (np.asfortranarray(A), pd.Series(b, dtype="Float64")),
        (np.repeat(A, 2, 0)[::2], np.repeat(b, 2)[::2]),
        (np.load(tmp_path / "A.npy", mmap_mode="r"), b),
    ]:
        assert np.array_equal(matrix(bilinls.solve(*other)), expected)
