"""Fixtures for the tests of tensors."""

import numpy as np
import pytest

from bilinls.tensors import dense


@pytest.fixture(params=["blas", "kernels"])
def backend(request, monkeypatch):
    """Dense tensors go to BLAS, or to the compiled kernels whatever their size."""
    if request.param == "kernels":
        monkeypatch.setattr(dense, "COMPILED_FROM", 0)
        monkeypatch.setattr(dense, "_CONVERT_UP_TO", 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
