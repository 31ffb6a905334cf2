"""The derivatives of the output-error model, with and without a noise model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.blocks.filters import Orders
from bilinls.hammerstein.fitting.estimator import Estimator
from bilinls.hammerstein.fitting.structure import Structure
from bilinls.hammerstein.records import Records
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


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_derivatives_match_differences(structure):
    u, y = (frame.to_numpy(copy=True) for frame in two_by_two(n=120, noise=0.2))
    y[30, 1] = np.nan
    problem = Estimator(Records.checked([u[:70], u[70:]], [y[:70], y[70:]]), [0, 0]).problem(structure)
    size = problem.plant.theta_size + 2 * structure.noise
    point = problem.objective.evaluate(np.random.default_rng(0).uniform(-0.7, 0.7, size))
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
