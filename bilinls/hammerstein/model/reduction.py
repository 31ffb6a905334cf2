"""A linear system with fewer states, by balanced truncation.

As in Moore, "Principal component analysis in linear systems". The states are changed so that each is as easy to reach
as it is to see. Its Hankel singular value then says how much it matters, and those that matter least are dropped.
Integrators matter without limit, so they are split off and kept.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from ..._core import Array, memory
from ..._core.errors import InputError
from ..._core.linalg import covariance_root, safe_divisor
from ..blocks.filters import Filter, StateSpace, dynamics_of
from .export import side_by_side

# By default a state is kept if its Hankel singular value is over this share of the largest. Under the second share it
# is rounding, and never kept.
_MATTERS = 0.01
_ROUNDING = 1e-7


def reduced(filters: Sequence[Sequence[Filter]], input_ranges: Array, order: int | None) -> StateSpace:
    """With at most so many states; or, for None, with those that matter.

    Each input counts by its range, and each output by how far those move it, so units play no part.
    """
    parts = [[_without_integrator(path) for path in row] for row in filters]
    A, B, C, D = side_by_side([[system for system, _ in row] for row in parts])
    memory.require(12 * A.size, f"a reduction of {len(A)} states", "reduce one path at a time")
    slopes = np.array([[slope for _, slope in row] for row in parts])
    into, out_of = _integrators(slopes, input_ranges)
    if order is not None and order < len(into):
        raise InputError(f"order must be at least {len(into)}, for the model has as many integrators")

    reached = covariance_root(solve_discrete_lyapunov(A, (B * input_ranges) @ (B * input_ranges).T))
    scaled = C / safe_divisor(np.linalg.norm(C @ reached, axis=1))[:, None]
    seen = covariance_root(solve_discrete_lyapunov(A.T, scaled.T @ scaled))
    U, sizes, Vt = np.linalg.svd(seen.T @ reached)
    count = int(np.count_nonzero(sizes > (_MATTERS if order is None else _ROUNDING) * sizes[0]))
    count = count if order is None else min(count, order - len(into))
    weights = sizes[:count] ** -0.5
    left, right = (seen @ U[:, :count] * weights).T, reached @ Vt[:count].T * weights
    return StateSpace(
        block_diag(left @ A @ right, np.eye(len(into))), np.vstack([left @ B, into]), np.hstack([C @ right, out_of]), D
    )


def _without_integrator(path: Filter) -> tuple[StateSpace, float]:
    """A stable system, and the slope of the integrator that goes beside it."""
    dynamics = dynamics_of(path)
    A, B, C, D = system = dynamics.state_space()
    if not dynamics.integrates:
        return system, 0.0
    U, _, Vt = np.linalg.svd(A - np.eye(len(A)))
    onto_integrator = np.outer(Vt[-1], U[:, -1]) / (U[:, -1] @ Vt[-1])
    return StateSpace(A - onto_integrator, B - onto_integrator @ B, C, D), (C @ onto_integrator @ B).item()


def _integrators(slopes: Array, input_ranges: Array) -> tuple[Array, Array]:
    """B and C of the fewest integrators that give these slopes."""
    output_sizes = safe_divisor(np.abs(slopes * input_ranges).max(axis=1, keepdims=True))
    U, sizes, Vt = np.linalg.svd(slopes * input_ranges / output_sizes, full_matrices=False)
    kept = sizes > _ROUNDING
    return Vt[kept] / input_ranges, output_sizes * U[:, kept] * sizes[kept]
