"""Contractions of a sparse tensor, by NumPy and by the compiled kernel."""

import numpy as np
import pytest
from scipy.sparse import coo_array

from bilinls.tensors import sparse
from tests.tensors.support import check_storage, problem


@pytest.mark.parametrize("compiled", [0, 10**9])
def test_sparse_contractions(compiled, monkeypatch):
    monkeypatch.setattr(sparse, "COMPILED_FROM", compiled)
    A = problem((40, 7, 5))[0]
    check_storage(sparse.Sparse("A", coo_array(A)), A, np.random.default_rng(1))
