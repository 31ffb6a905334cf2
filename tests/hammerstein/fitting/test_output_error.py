"""The derivatives of the output-error model, with and without a noise model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.blocks.filters import Orders
from bilinls.hammerstein.fitting import stable
from bilinls.hammerstein.fitting.estimator import Estimator
from bilinls.hammerstein.fitting.structure import Structure
from bilinls.hammerstein.records import Records
from bilinls.separable.curvatures import kaufman, newton_term
from bilinls.separable.linearization import Linearization
from bilinls.separable.partial import PartialLinearization
from tests.hammerstein.support import two_by_two

PLAIN = Structure((Polynomial(2),) * 2, (Orders(2, 1, 1), Orders(3, 1, 0)))
STRUCTURES = [
    PLAIN,
    PLAIN._replace(steady=True),
    PLAIN._replace(noise=2, trend=True),
    PLAIN._replace(noise=1, steady=True),
    PLAIN._replace(orders=(Orders(2, 2, 1), Orders(3, 1, 0)), integrators=frozenset({(0, 0), (1, 0), (1, 1)})),
    PLAIN._replace(orders=(Orders(2, 2, 1), Orders(1, 0, 2)), integrators=frozenset({(0, 0), (1, 0)}), steady=True),
]


def random_point(structure):
    u, y = (frame.to_numpy(copy=True) for frame in two_by_two(n=120, noise=0.2))
    y[30, 1] = np.nan
    problem = Estimator(Records.checked([u[:70], u[70:]], [y[:70], y[70:]]), [0, 0]).problem(structure)
    size = problem.plant.theta_size + 2 * structure.noise
    return problem, problem.objective.evaluate(np.random.default_rng(0).uniform(-0.7, 0.7, size))


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_derivatives_match_differences(structure):
    problem, point = random_point(structure)
    size = len(point.theta)
    B, C = point.expansion.contract(point.coef, point.residual)
    S = point.expansion.second(point.coef, point.residual)
    for j, step in enumerate(1e-6 * np.eye(size)):
        up, down = (problem.objective.adapter.expand(point.theta + move, None) for move in (step, -step))
        basis_slope = (up.basis - down.basis) / 2e-6
        jacobian_slope = (up.contract(point.coef, None)[0] - down.contract(point.coef, None)[0]) / 2e-6
        expected = np.einsum("flp,fp->fl", basis_slope, point.coef)
        assert_allclose(B[:, :, j][problem.counted], expected[problem.counted], atol=1e-7)
        assert_allclose(C[:, j], np.einsum("flp,fl->fp", basis_slope, point.residual), atol=1e-6)
        assert_allclose(S[j], np.einsum("flq,fl->q", jacobian_slope, point.residual), atol=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_each_outputs_own_columns_give_the_model_of_the_whole_jacobian(structure):
    _, point = random_point(structure)
    whole, partial = (linearize(point, 0.0, True) for linearize in (Linearization, PartialLinearization))
    for name in "norms", "gradient", "jacobian", "Z":
        assert_allclose(getattr(partial, name), getattr(whole, name), atol=1e-9)
    assert_allclose(newton_term(partial), newton_term(whole), atol=1e-9)
    assert_allclose(kaufman(partial).damped(1e-3), kaufman(whole).damped(1e-3), atol=1e-8)


def test_denominators_of_several_orders_have_their_roots_within_the_radius():
    rng = np.random.default_rng(0)
    reflections = [rng.uniform(-0.9, 0.9, order) for order in (3, 0, 6, 1)]
    for k, F in zip(reflections, stable.denominators(reflections, 0.8), strict=True):
        assert np.abs(np.roots(F.f)).max(initial=0) < 0.8
        assert_allclose(stable.reflections(F.f, 0.8), k)
    (mirrored,) = stable.denominators([stable.reflections(np.poly([2.0, 0.25]), 1.0)], 1.0)
    assert_allclose(mirrored.f, np.poly([0.5, 0.25]))
