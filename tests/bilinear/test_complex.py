"""Complex problems, against complex ALS and against NumPy."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

import bilinls

STORES = {
    "dense": lambda A: A,
    "Fortran": np.asfortranarray,
    "sparse": coo_array,
    "dask": lambda A: da.from_array(A, (len(A) // 2 + 1, -1, 2)),
}


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def problem(seed=0, shape=(60, 5, 4), noise=0.0):
    rng = np.random.default_rng(seed)
    A, x, y, Z = normal(rng, *shape), normal(rng, shape[1]), normal(rng, shape[2]), normal(rng, shape[0], 2)
    return A, A @ y @ x + Z @ [1j, 2] + noise * normal(rng, shape[0]), Z, x, y


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("shape", [(40, 5, 4), (600, 3, 4), (30, 1, 4)])
@pytest.mark.parametrize("method", ["auto", "als"])
def test_recovery(method, shape, store):
    A, b, Z, x, y = problem(shape=shape)
    fit = bilinls.solve(STORES[store](A), b, covariates=Z, method=method)
    assert_allclose(np.outer(fit.x, fit.y), np.outer(x, y), atol=1e-9)
    assert_allclose(fit.coef, [1j, 2], atol=1e-9)
    assert getattr(fit, fit.constraint[0])[fit.constraint[1]] == 1


@pytest.mark.parametrize("store", STORES)
def test_ttv(store):
    A = problem()[0]
    for axis in range(3):
        v = normal(np.random.default_rng(1), A.shape[axis])
        for tensor in A, A.real.copy():
            assert_allclose(bilinls.ttv(STORES[store](tensor), v, axis), np.tensordot(v, tensor, (0, axis)))


@pytest.mark.parametrize("rows", [60, 900])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_complex_als_at_any_phase(seed, rows):
    A, b, Z, x, y = problem(seed, (rows, 5, 4), noise=1)
    A = A.real.copy() if seed == 3 else A
    w = np.random.default_rng(seed).uniform(0.5, 2, rows)
    fit = bilinls.solve(A, b, covariates=Z, sample_weight=w**2, start=(x, y))
    x = fit.x + 0.01
    for _ in range(300):
        y = np.linalg.lstsq(np.c_[x @ A, Z] * w[:, None], b * w)[0][:4]
        x = np.linalg.lstsq(np.c_[A @ y, Z] * w[:, None], b * w)[0][:5]
    assert_allclose(np.outer(fit.x, fit.y), np.outer(x, y), atol=1e-7)
    assert_allclose(fit.residual, A @ fit.y @ fit.x + Z @ fit.coef - b, atol=1e-10)
    turned = bilinls.solve(A, np.exp(0.7j) * b, covariates=Z, sample_weight=w**2)
    assert_allclose(np.outer(turned.x, turned.y), np.exp(0.7j) * np.outer(x, y), atol=1e-7)
    assert turned.constraint == fit.constraint


def test_regions_cover():
    inside = []
    for seed in range(150):
        A, b, Z, x, y = problem(seed, (100, 4, 3), noise=0.3)
        j = int(np.abs(y).argmax())
        fit = bilinls.solve(A, b, covariates=Z, constraint=("y", j), restarts=0)
        c = fit.conditioning()
        errors = np.delete(np.r_[fit.y - y / y[j], fit.x - x * y[j], fit.coef - [1j, 2]], j)
        inside += list(
            np.abs(errors) ** 2 < -np.log(0.05) * np.delete(np.r_[c.y_stderr, c.x_stderr, c.coef_stderr], j) ** 2
        )
    assert 0.93 <= np.mean(inside) <= 0.97


def test_the_perturbation_and_its_bound():
    A, b, _, _, _ = problem(noise=0.3)
    fit = bilinls.solve(A, b)
    dA, db = (1e-6 * normal(np.random.default_rng(1), *v.shape) for v in (A, b))
    moved = bilinls.solve(A + dA, b + db, constraint=fit.constraint)
    dx, dy, dr = fit.conditioning().perturbation(dA, db)
    assert_allclose(
        np.r_[dx, dy, dr], np.r_[moved.x - fit.x, moved.y - fit.y, moved.residual - fit.residual], atol=1e-8
    )
    bounds = fit.conditioning().bounds(tensor_error=np.linalg.norm(dA), rhs_error=np.linalg.norm(db))
    assert np.linalg.norm(np.r_[dx, dy]) < bounds.solution < np.inf
    assert "does not cover complex" in fit.summary()
    A[7, 2, 3] = complex(1, np.nan)
    with pytest.raises(bilinls.InputError, match=r"A\[7, 2, 3\] is NaN"):
        bilinls.solve(A, b)
