"""The kernels against one BLAS matrix-vector read of the tensor."""

from functools import partial

import numpy as np

import bilinls
from bilinls.tensors.dense import Dense

from .harness import Row, format_shape, race


def against_a_read(shape, *, ttv_target, fused_target, mixed_target):
    """Each target is the most reads that the kernel may cost. A kernel whose target is None is left out."""
    rng = np.random.default_rng(0)
    A = rng.random(shape)
    b, x, y = (rng.random(size) for size in shape)
    kernels = [
        ("ttv, axis 0", partial(bilinls.ttv, A, b, 0), ttv_target),
        ("ttv, axis 1", partial(bilinls.ttv, A, x, 1), ttv_target),
        ("ttv, axis 2", partial(bilinls.ttv, A, y, 2), ttv_target),
        ("fused pass", partial(Dense(A).fused, x, y, b=b), fused_target),
        ("fused pass with A·(r)₁", partial(Dense(A).fused, x, y, b=b, mixed=True), mixed_target),
    ]
    read = partial(np.dot, A.reshape(len(A), -1), np.ones(A[0].size))
    for name, kernel, target in kernels:
        if target is not None:
            times, _ = race(kernel, read, rounds=7)
            yield Row(f"{name}, {format_shape(shape)}", "one read", *times, target, faster=False)


def rows():
    for shape in (500, 200, 200), (800, 300, 300):
        yield from against_a_read(shape, ttv_target=1.2, fused_target=1.3, mixed_target=1.5)
    yield from against_a_read((200_000, 8, 10), ttv_target=None, fused_target=1.8, mixed_target=2.5)
