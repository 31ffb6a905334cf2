"""The kernels against one BLAS matrix-vector read of the tensor."""

from functools import partial

import numpy as np

import bilinls
from bilinls.tensors.dense import Dense

from .harness import format_shape, milliseconds, race, table_header


def against_a_read(shape):
    rng = np.random.default_rng(0)
    A = rng.random(shape)
    b, x, y = (rng.random(size) for size in shape)
    kernels = {
        "ttv, axis 0": partial(bilinls.ttv, A, b, 0),
        "ttv, axis 1": partial(bilinls.ttv, A, x, 1),
        "ttv, axis 2": partial(bilinls.ttv, A, y, 2),
        "fused pass": partial(Dense(A).fused, x, y, b=b),
        "fused pass with A·(r)₁": partial(Dense(A).fused, x, y, b=b, mixed=True),
    }
    read = partial(np.dot, A.reshape(len(A), -1), np.ones(A[0].size))
    (read_time, *times), _ = race(read, *kernels.values(), rounds=7)
    cells = [format_shape(shape), milliseconds(read_time), *(f"{seconds / read_time:.2f}" for seconds in times)]
    return list(kernels), f"| {' | '.join(cells)} |"


def rows():
    names, lines = zip(*map(against_a_read, [(500, 200, 200), (800, 300, 300), (200_000, 8, 10)]), strict=True)
    yield "\n" + table_header("tensor", "one read, ms", *names[0])
    yield from lines
