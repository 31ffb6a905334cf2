"""The choice of the component that is held at 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls.bilinear.constraint import block_traces, joint_traces
from tests.bilinear.support import every_method, same_model


def test_constraints_are_ranked_as_by_one_inverse_for_each_column(problem):
    A, _, x, y = problem

    def by_deletion(J):
        J = J / np.linalg.norm(J, axis=0)
        return np.array([np.sum(np.linalg.svdvals(np.delete(J, i, 1)) ** -2) for i in range(J.shape[1])])

    J = np.hstack([A @ y, x @ A])
    assert_allclose(joint_traces(J, np.r_[x, -y]), by_deletion(J), rtol=1e-8)
    assert_allclose(block_traces(A @ y, np.ones(5)), by_deletion(A @ y) / 4, rtol=1e-8)


@every_method
def test_zero_components(method, problem):
    x, y = np.array([0, 2.0, 0, -1, 0]), np.array([0, 0, 3.0, 0])
    same_model(bilinls.solve(problem.A, problem.A @ y @ x, method=method), np.outer(x, y))


def test_a_constraint_on_a_zero_component_is_refused(problem):
    with pytest.raises(bilinls.InputError, match=r"x\[0\] = 1 cannot be met"):
        bilinls.solve(problem.A, problem.A[:, 1] @ problem.y, constraint=("x", 0))
