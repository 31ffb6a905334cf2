"""Running a system, from a steady state or from a state fitted to its first outputs."""

from collections.abc import Sequence

import numpy as np

from ..._core import Array
from ..._core.linalg import norm, orthonormalize, thin_svd
from ..blocks.filters import Filter, state_count, steady_response
from ..blocks.signals import DENORMAL_GUARD, divide, lags, pole_response
from .system import System

# A free response's energy is summed over this many samples at most, which bounds the work.
_HORIZON = 5000
# Keeps the state of an exact model finite where the first outputs do not show all of it.
_LEAST_PENALTY = 1e-24


def simulate(system: System, w: Array, y_start: Array | None, noise: Sequence[float]) -> Array:
    """The outputs, shape (samples, outputs), for inner signals `w`. `noise` is each output's usual error."""
    y = np.empty((len(w), len(system.filters)))
    for o, paths in enumerate(system.filters):
        y[:, o] = system.offset[o] + sum(steady_response(path, signal) for path, signal in zip(paths, w.T, strict=True))
        if y_start is not None:
            misfit = y_start[:, o] - y[: len(y_start), o]
            y[:, o] += _transient(paths, misfit, len(y), noise[o])
    return y


def _transient(filters: Sequence[Filter], misfit: Array, length: int, noise: float) -> Array:
    """The free response, over `length` samples, that best explains `misfit` at the start.

    A short stretch of noisy data cannot tell slow modes apart, and a fit that sets them against one
    another would run wild later. So the response's whole energy is penalised, in proportion to the
    model's `noise`, counted as if all of the stretch were one drifting sample; an exact model gets the exact state.
    """
    seen = np.flatnonzero(~np.isnan(misfit))
    horizon = min(length, max(_HORIZON, len(misfit)))
    modes = np.hstack([lags(pole_response(path.f, horizon), 0, state_count(path)) for path in filters])
    if not modes.size or not misfit[seen].any():
        return np.zeros(length)
    Q, inverse = orthonormalize(modes)
    U, s, Vt = thin_svd(Q[seen])
    penalty = noise**2 * len(seen) ** 2 / 2 / (norm(misfit[seen]) ** 2 * horizon) + _LEAST_PENALTY
    states = inverse @ (Vt.T @ (s / (s * s + penalty) * (misfit[seen] @ U)))

    response = np.zeros(length)
    boundaries = np.cumsum([state_count(path) for path in filters])[:-1]
    for path, state in zip(filters, np.split(states, boundaries), strict=True):
        impulses = np.pad(state, (0, length))[:length] + DENORMAL_GUARD
        response += divide(path.f, impulses)
    return response
