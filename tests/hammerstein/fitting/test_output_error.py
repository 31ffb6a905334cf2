"""The derivatives of the output-error model."""

import numpy as np
from numpy.testing import assert_allclose

from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.blocks.filters import Orders
from bilinls.hammerstein.fitting.estimator import Estimator
from bilinls.hammerstein.fitting.structure import Structure
from bilinls.hammerstein.records import Records
from bilinls.separable.linearization import Linearization
from tests.hammerstein.support import two_by_two


def test_derivatives_match_differences():
    u, y = (frame.to_numpy() for frame in two_by_two(n=120, noise=0.2))
    estimator = Estimator(Records.checked([u[:70], u[70:]], [y[:70], y[70:]]), [0, 0])
    objective = estimator.problem(Structure((Polynomial(2),) * 2, (Orders(2, 1, 1), Orders(3, 1, 0))), 2).objective
    point = objective.evaluate(np.random.default_rng(0).uniform(-0.7, 0.7, 8))
    lin = Linearization(point, None, mixed=True)
    C, S = (point.expansion.contract(point.coef, point.residual)[1], point.expansion.second(point.coef, point.residual))
    for j, step in enumerate(1e-6 * np.eye(8)):
        up, down = (objective.adapter.expand(point.theta + move, None) for move in (step, -step))
        slope = (up.basis - down.basis) / 2e-6
        bend = (up.contract(point.coef, None)[0] - down.contract(point.coef, None)[0]) / 2e-6
        assert_allclose(lin.jacobian[:, :, j], np.einsum("flp,fp->fl", slope, point.coef), atol=1e-7)
        assert_allclose(C[:, j], np.einsum("flp,fl->fp", slope, point.residual), atol=1e-6)
        assert_allclose(S[j], np.einsum("flq,fl->q", bend, point.residual), atol=1e-6)
