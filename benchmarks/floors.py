"""For targets that are missed: a part of our work that cannot be left out, against all the time that is allowed."""

import warnings
from functools import partial

import numpy as np

import bilinls
from bilinls.hammerstein import Polynomial
from bilinls.models import Exponentials
from examples.plants import load

from . import bilinear, plants, separable
from .harness import data_folder, milliseconds, race, table_header


def row(work, part, ours, peer, allowed_share):
    (our_time, peer_time), _ = race(ours, peer)
    allowed = allowed_share * peer_time
    return f"| {work} | {part} | {milliseconds(our_time)} | {milliseconds(allowed)} | {our_time / allowed:.0%} |"


def reads(A, passes):
    vector = np.ones(A[0].size)
    for _ in range(passes):
        A.reshape(len(A), -1) @ vector


def passes_of_a_solve(A, b):
    """One for the moments; then one for each point of a run by sweeps, or else two for each and two for the warm-up."""
    history = bilinls.solve(A, b).history
    return 1 + len(history) if history[0].curvature == "newton" else 3 + 2 * len(history)


def compression_and_residual(A):
    M = A.reshape(len(A), -1)
    return M @ (M.T @ M)[0]


def large_rows(test_2):
    A, b, start = test_2
    passes = passes_of_a_solve(A, b)
    peer = partial(bilinear.scipy_fit, A, b, *start, "lm")
    yield row("Test 2", f"{passes} plain reads", partial(reads, A, passes), peer, 1 / 12)
    A, b, peer = bilinear.tensorly_peer((5000, 64, 64))
    passes = passes_of_a_solve(A, b)
    yield row("5000 × 64 × 64", f"{passes} plain reads", partial(reads, A, passes), peer, 1 / 5)
    A, b, peer = bilinear.tensorly_peer((200_000, 8, 10))
    yield row("200000 × 8 × 10", "BLAS's Gram matrix, and one read", partial(compression_and_residual, A), peer, 1 / 5)


def small_rows(test_1):
    part = "a fit from the answer, with no iteration"
    A, b, start = test_1
    fit = bilinls.solve(A, b)
    ours = partial(bilinls.solve, A, b, start=(fit.x, fit.y), method=bilinls.Method("auto", warmup=0))
    yield row("Test 1", part, ours, partial(bilinear.scipy_fit, A, b, *start, "lm"), 1.5)
    y = separable.curves(1)
    fit_from = partial(bilinls.fit_separable, Exponentials(3), separable.T, y)
    ours = partial(fit_from, start=fit_from(start=separable.START).theta)
    yield row("one curve, against SciPy", part, ours, partial(separable.with_scipy, y), 1.5)


def exchanger_rows(u, y):
    ours = partial(bilinls.identify, u, y, basis=Polynomial(3), nb=2, nf=2, nk=0, max_iter=0)
    with warnings.catch_warnings(action="ignore"):
        no_iteration = row(
            "exchanger, orders given", "all but the iterations", ours, partial(plants.sippy, u, y), 1 / 60
        )
    yield no_iteration


def rows():
    test_2, test_1 = bilinear.paper_problems()
    yield "\n" + table_header("work", "part", "ms", "ms allowed for the whole", "share")
    yield from large_rows(test_2)
    yield from small_rows(test_1)
    if folder := data_folder():
        yield from exchanger_rows(*load(folder, "exchanger")[0])
