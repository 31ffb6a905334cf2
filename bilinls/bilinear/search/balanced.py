"""Starts for a tensor whose cells nearly depend on one another.

The unfolding M = U diag(s) Vᵀ then has singular values of many sizes. The cost hardly feels the small ones, and has
many shallow minima that fit the large ones alone. In the *balanced* problem, the rows of Uᵀ[M, b] are divided by
max(s, floor), so that all above the floor count alike. That problem has fewer minima, and the true one is among them if
the floor is above the noise. The noise is not known, so each start takes its floor at random.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._core.linalg import thin_svd
from ...optimize.loop import Controls
from ...tensors.dense import Dense
from ..problem import Problem
from ..whitening import RANK_TOLERANCE, Bases, whitened_unfolding
from .direct import run_directly
from .starts import ANY_RANK_UP_TO, Start

# The spectral start and that from the best matrix of any rank come first.
_PLAIN_STARTS = 2
# A balanced problem is quick to solve, so the best of so many runs is taken.
_TRIES = 3
_ROUGH = Controls(tol=1e-3)


def with_balanced_starts(plain: Iterator[Start], problem: Problem, bases: Bases, seed: int) -> Iterator[Start]:
    """At rank one, each further start comes after a minimum of a balanced problem."""
    _, m, n = problem.tensor.shape
    can_balance = bases[0].decorrelates and m * n <= ANY_RANK_UP_TO and not problem.tensor.is_complex
    balanced = _balanced_starts(problem, bases, seed) if can_balance else iter(())
    for number, start in enumerate(plain, 1):
        if number > _PLAIN_STARTS:
            yield from islice(balanced, 1)
        yield start


def _balanced_starts(problem: Problem, bases: Bases, seed: int) -> Iterator[Start]:
    x_basis, y_basis = bases
    m, n = x_basis.dimension, y_basis.dimension
    U, s, Vt = thin_svd(whitened_unfolding(problem, bases))
    floors = s[m + n - 1 :][s[m + n - 1 :] > RANK_TOLERANCE * s[0]]
    rng = np.random.default_rng(seed)
    while floors.size:
        divisors = np.maximum(s, rng.choice(floors))
        tensor = Dense((Vt * (s / divisors)[:, None]).reshape(-1, m, n))
        balanced = Problem(tensor, problem.projected_b @ U / divisors, np.empty((len(s), 0)))
        tries = [Start(rng.standard_normal(m), rng.standard_normal(n)) for _ in range(_TRIES)]
        runs = [direct.run for start in tries if (direct := run_directly(balanced, _ROUGH, start, sweeps=1))]
        x, y = min(runs, key=lambda run: run.cost).point.factors[:2] if runs else tries[0]
        yield Start(x_basis.vectors(x), y_basis.vectors(y))
