"""`solve` against SciPy and TensorLy."""

from functools import partial

import numpy as np
from tensorly.regression import CPRegressor

import bilinls
from studies.problems import hammerstein, random_tensor

from .harness import Row, costs, format_shape, race
from .scipy_peer import scipy_fit

MAX_SWEEPS = 30


def against_scipy(work, A, b, start, methods):
    """The peer is the fastest of SciPy's `methods`."""
    peers = [partial(scipy_fit, A, b, *start, method) for method in methods]
    (our_time, *peer_times), (our_fit, *peer_fits) = race(partial(bilinls.solve, A, b), *peers)
    fastest = np.argmin(peer_times)
    note = costs(our_fit.cost, peer_fits[fastest].cost)
    return Row(work, f"SciPy `{methods[fastest]}`", our_time, peer_times[fastest], note)


def tensorly_fit(A, b, sweeps, seed):
    peer = CPRegressor(1, tol=0, reg_W=0, n_iter_max=sweeps, random_state=seed, verbose=0).fit(A, b)
    return peer.weight_tensor_


def cost_of_weights(A, b, W):
    return 0.5 * np.sum((A.reshape(len(b), -1) @ W.ravel() - b) ** 2)


def fewest_sweeps(A, b, target_cost):
    """The fewest sweeps in which TensorLy reaches the cost from one of three seeds, and that seed."""
    for sweeps in range(1, MAX_SWEEPS):
        for seed in range(3):
            if cost_of_weights(A, b, tensorly_fit(A, b, sweeps, seed)) <= target_cost:
                return sweeps, seed
    return MAX_SWEEPS, 0


def tensorly_peer(shape):
    """A, b and TensorLy's fit, with the best of three seeds and just the sweeps that come within 1e-6 of our cost."""
    A, b, *_ = random_tensor(shape, 0.1, factors="normal")
    sweeps, seed = fewest_sweeps(A, b, bilinls.solve(A, b).cost * (1 + 1e-6))
    return A, b, partial(tensorly_fit, A, b, sweeps=sweeps, seed=seed)


def against_tensorly(shape):
    A, b, peer = tensorly_peer(shape)
    sweeps = peer.keywords["sweeps"]
    times, (fit, W) = race(partial(bilinls.solve, A, b), peer)
    note = costs(fit.cost, cost_of_weights(A, b, W))
    return Row(f"{format_shape(shape)}, τ = 0.1", f"TensorLy, {sweeps} sweeps", *times, note=note)


def paper_problems():
    """Test 2 and then Test 1, each as A, b and a start for SciPy."""
    rng = np.random.default_rng(1)
    A, b, *_ = random_tensor(noise=0.1)
    yield A, b, rng.random((2, 200))
    A, b, x, y = hammerstein(noise=0.1)
    yield A, b, [truth * rng.uniform(0.5, 1.5, len(truth)) for truth in (x, y)]


def rows():
    test_2, test_1 = paper_problems()
    yield against_scipy("Test 2, τ = 0.1", *test_2, ("lm", "trf"))
    yield from map(against_tensorly, [(5000, 64, 64), (200_000, 8, 10)])
    yield against_scipy("Test 1, τ = 0.1", *test_1, ("lm",))
