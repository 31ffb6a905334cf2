"""The tensor of lagged signals, against the array that it stands for."""

import numpy as np
import pytest

from bilinls.tensors.lagged import Lagged
from tests.tensors.support import check_storage, close


@pytest.mark.parametrize(("samples", "m", "n"), [(9, 1, 1), (40, 3, 5), (5000, 2, 7), (12, 2, 10)])
@pytest.mark.parametrize("weights", ["none", "gaps", "any"])
def test_lagged_equals_the_tensor_it_stands_for(samples, m, n, weights, rng):
    signals = rng.standard_normal((samples, m))
    l = samples - n + 1
    A = np.array([[[signals[i + n - 1 - k, j] for k in range(n)] for j in range(m)] for i in range(l)])
    tensor = Lagged(signals, n)
    check_storage(tensor, A, rng)
    w = {"none": None, "gaps": 1.0 * (np.arange(l) % 7 != 1), "any": rng.random(l)}[weights]
    extra = rng.standard_normal((l, 2))
    M = np.hstack([A.reshape(l, -1), extra]) * (1 if w is None else w[:, None])
    close(tensor.gram(extra, w), M.T @ M)
    R = tensor.r_factor(extra, w)
    close(R.T @ R, M.T @ M)
