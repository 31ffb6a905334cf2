"""`factorize`: low-rank matrices with missing entries."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import factorize
from bilinls.models.low_rank.wiberg import KroneckerLinearization, LowRank, reduced_hessian
from bilinls.separable.core.linearization import Linearization
from bilinls.separable.core.objective import Objective
from bilinls.separable.methods.curvatures import kaufman, newton_term
from studies import low_rank


def simulated(shape=(20, 30), rank=3, noise=0.0):
    """A low-rank matrix, and a mask that keeps about 60% of it."""
    rng = np.random.default_rng(0)
    M = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return M + noise * rng.standard_normal(shape), rng.random(shape) < 0.6


@pytest.mark.parametrize("shape", [(20, 30), (30, 20)])
@pytest.mark.parametrize("size", [1, 1e-9, 1e9])
def test_missing_entries_are_recovered(shape, size):
    M, mask = simulated(shape)
    fit = factorize(np.where(mask, size * M, np.nan), 3)
    assert_allclose(fit.left @ fit.right.T / size, M, atol=1e-9)


def test_a_full_matrix_gives_the_truncated_svd():
    M, _ = simulated(noise=0.5)
    U, s, Vt = np.linalg.svd(M)
    fit = factorize(M, 2)
    assert_allclose(fit.left @ fit.right.T, U[:, :2] * s[:2] @ Vt[:2], atol=1e-10)
    assert fit.rms == pytest.approx(np.sqrt(np.sum(s[2:] ** 2) / M.size))
    assert factorize(0 * M, 2).rms == 0


def test_an_entry_outside_the_mask_plays_no_part():
    M, mask = simulated(noise=0.1)
    fit = factorize(M, 3, mask=mask)
    with_infinities = factorize(np.where(mask, M, np.inf), 3, mask=mask)
    from_masked_array = factorize(np.ma.masked_array(M, ~mask), 3)
    # The solver is given the very same numbers, so even the rounding is the same.
    assert np.array_equal(with_infinities.left, fit.left)
    assert np.array_equal(from_masked_array.left, fit.left)
    assert_allclose(factorize(M, 3, mask=mask, seed=5).right, fit.right, atol=1e-6)
    assert fit.rms == pytest.approx(low_rank.alternating(np.where(mask, M, 0), mask.astype(float), fit.left, 5))
    assert f"{fit.rms:.9g}" in fit.summary()


def test_the_structured_matrices_equal_the_general_ones():
    M, mask = simulated((6, 12), 2, 1.0)
    targets = np.where(mask, M, 0).T
    mask[:3] = True  # so that every column has more entries than the rank
    point = Objective(LowRank(2), targets, mask.T.astype(float)).evaluate(M[:, :2].ravel())
    general = Linearization(point, None, True)
    structured = KroneckerLinearization(point, None, True)
    V = kaufman(general).R.T @ kaufman(general).R
    assert_allclose(structured.gradient, general.gradient, atol=1e-10)
    assert_allclose(reduced_hessian(structured, newton=False), V, atol=1e-9)
    assert_allclose(reduced_hessian(structured, newton=True), V + newton_term(general), atol=1e-9)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.study] * (name == "giraffe")) for name in low_rank.BEST_KNOWN]
)
def test_the_best_known_minima(name, data):
    M, mask = low_rank.load(data, name)
    rank, best = low_rank.BEST_KNOWN[name]
    assert factorize(M, rank, mask=mask).rms == pytest.approx(best, abs=1e-6)


def test_bad_input_is_named():
    M, mask = simulated()
    mask[2:, 17] = False
    for options, message in [
        ({"mask": mask}, "column 17 of M has . observed entries, fewer than the rank 3"),
        ({"M": M.T, "mask": mask.T}, "row 17"),
        ({"mask": mask.T}, "shape of M"),
        ({"rank": 21}, "from 1 to 20"),
        ({"M": np.where(mask, M, np.inf)}, r"M\[\d+, \d+\] is inf"),
        ({"start": (M, M)}, "start must be"),
    ]:
        with pytest.raises(bilinls.InputError, match=message):
            factorize(**{"M": M, "rank": 3} | options)
    with pytest.warns(bilinls.DataWarning, match="2 unconnected blocks"):
        factorize(M, 3, mask=np.kron(np.eye(2), np.ones((10, 15))))


@pytest.mark.parametrize("seed", range(4))
def test_starts_go_on_while_they_disagree(seed):
    rng = np.random.default_rng(seed)
    M = np.where(rng.random((20, 25)) < 0.5, rng.standard_normal((20, 25)), np.nan)
    with warnings.catch_warnings(action="ignore", category=bilinls.ConvergenceWarning):
        auto, many = (bilinls.factorize(M, 2, restarts=restarts, max_iter=60) for restarts in ("auto", 30))
    assert auto.cost <= many.cost * (1 + 1e-5)
