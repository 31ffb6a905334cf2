"""The quadratic models give the steps that their definitions call for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from bilinls.optimize.arrow import Arrow
from bilinls.optimize.constrained import Constrained, Region
from bilinls.optimize.quadratic import Factored, Symmetric


def boundary_reductions(model, radius):
    angles = np.linspace(0, 2 * np.pi, 4000)
    return [model.reduction(radius * np.array([np.cos(a), np.sin(a)])) for a in angles]


@pytest.mark.parametrize(
    ("H", "g"),
    [
        ([[2, 1], [1, 30]], [5, -8]),
        ([[-2, 1], [1, 3]], [0.1, 1]),
        ([[-2, 0], [0, 3]], [0, 1]),  # the hard case
        ([[-2, 0], [0, 3]], [0, 0]),  # a saddle
        ([[1, 1], [1, 1]], [4, 4]),
    ],
)
def test_the_trust_region_step_is_the_best_on_the_circle(H, g):
    model = Symmetric(np.array(H, float), np.array(g, float))
    p = model.within(1.0)
    assert np.linalg.norm(p) <= 1 + 1e-12
    assert model.reduction(p) >= max(boundary_reductions(model, 1.0)) * (1 - 2e-3)


@pytest.mark.parametrize("shape", [(9, 3), (200, 30), (2, 4)])
@pytest.mark.parametrize("damping", [1e-3, 2.0])
def test_factored_steps_solve_the_normal_equations(shape, damping):
    rng = np.random.default_rng(0)
    J, r = rng.standard_normal(shape), rng.standard_normal(shape[0])
    model, identity = Factored.of(J, r), np.eye(shape[1])
    expected = -np.linalg.solve(J.T @ J + damping * identity, J.T @ r)
    assert_allclose(model.damped(damping), expected, rtol=1e-8)
    assert_allclose(model.plus(damping * identity).newton, expected, rtol=1e-8)
    assert_allclose(J @ model.newton, -J @ np.linalg.lstsq(J, r)[0], atol=1e-12)


@pytest.mark.parametrize("damping", [0, 0.7])
def test_a_block_arrow_equals_its_assembled_matrix(damping):
    rng = np.random.default_rng(0)
    R, Z, a, J, r = (rng.standard_normal(shape) for shape in [(3, 3), (4, 3, 2), (4, 3), (6, 2), 6])
    arrow = Arrow(R, np.linalg.inv(R), Z, a, Factored.of(J, r))
    dense = Factored.of(*arrow.assembled())
    assert_allclose(arrow.damped(damping), dense.damped(damping), rtol=1e-9)
    assert_allclose(arrow.gradient, dense.gradient)
    assert arrow.reduction(arrow.newton) == pytest.approx(dense.predicted_reduction)


@pytest.mark.parametrize("seed", range(20))
def test_steps_within_a_box_equal_scipys(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 30)
    J = rng.standard_normal((40, size)) + 3 * rng.standard_normal((40, 1))  # correlated, so that guesses go wrong
    r = 5 * rng.standard_normal(40)
    lower = -rng.choice([0, 0.1, 1, np.inf], size)
    upper = rng.choice([0.01, 1, np.inf], size)
    model = Constrained(Factored.of(J, r), Region(lower, upper))
    for damping in 0, 30, 0.1, 1000:  # each begins from the face of the one before
        damped = np.vstack([J, damping**0.5 * np.eye(size)])
        expected = lsq_linear(damped, -np.append(r, np.zeros(size)), (lower, upper), "bvls", 1e-14, max_iter=1000)
        assert_allclose(model.damped(damping), expected.x, atol=1e-8)
