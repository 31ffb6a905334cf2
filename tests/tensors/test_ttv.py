"""The public product of a tensor and a vector."""

import numpy as np
import pytest
from tensorly.tenalg import mode_dot

import bilinls
from tests.tensors.support import SHAPES, SUBSCRIPTS, close


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_ttv_equals_einsum_and_tensorly(shape, axis, backend, rng):
    A, v = rng.standard_normal(shape), rng.standard_normal(shape[axis])
    close(bilinls.ttv(A, v, axis), np.einsum(SUBSCRIPTS[axis], A, v))
    close(bilinls.ttv(A, v, axis), mode_dot(A, v, axis))


def test_layouts_share_one_compilation(backend, rng, tmp_path):
    from bilinls.tensors.dense_kernels import sweep

    A = rng.integers(-9, 9, (20, 6, 5)).astype(float)
    v = np.arange(5.0)
    bilinls.ttv(A, v, 2)
    compiled = len(getattr(sweep, "signatures", ()))
    np.save(tmp_path / "A.npy", A)
    others = [A.astype(t) for t in ("f4", ">f8", int)] + [np.asfortranarray(A), np.repeat(A, 2, 2)[:, :, ::2]]
    for other in [*others, np.load(tmp_path / "A.npy", mmap_mode="r")]:
        close(bilinls.ttv(other, np.repeat(v, 2)[::2], 2), A @ v)
    assert len(getattr(sweep, "signatures", ())) == compiled


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_kernels_keep_what_is_not_finite(axis, value, backend):
    A = np.ones((6, 6, 6))
    A[4, 5, 1] = value
    with pytest.raises(bilinls.InputError, match=r"A\[4, 5, 1\]"):
        bilinls.ttv(A, np.ones(6), axis)


def test_ttv_refuses_a_vector_of_the_wrong_length():
    with pytest.raises(bilinls.InputError, match="length 3"):
        bilinls.ttv(np.ones((2, 3, 4)), np.ones(4), 1)
