"""Simulating an extended model, whose equations `blocks.recursion` gives."""

import numpy as np
from scipy.optimize import least_squares

from ..._core import Array
from ..._core.errors import warn
from ..._core.linalg import norm
from ..blocks.recursion import Trajectory
from .initial_state import rows_to_use, whitening
from .system import System

# Through a curve that folds, first outputs fit several states. So the search begins at this many levels of x.
_LEVELS_TRIED = 5
# The evaluations that one search for a state may take.
_MOST_EVALUATIONS = 40


def inner_outputs(system: System, u: Array, w: Array, y_start: Array | None) -> Array:
    """x, shape (samples, outputs): from the steady state at the first input, or from the state that `y_start` shows."""
    x = np.empty((len(u), len(system.extensions)))
    for o, extension in enumerate(system.extensions):
        recursion = extension.recursion(system.filters[o])
        v = extension.centred_inputs(system.curves, u)
        x[:, o] = recursion.run_from_rest(w, v).x[len(recursion.f) - 1 :]
        if y_start is not None and not np.isnan(y_start[:, o]).all():
            first = _first_values(system, o, w, v, x[:, o], y_start[:, o])
            x[:, o] = recursion.run(w, v, first, len(first)).x
    return x


def extended_outputs(system: System, x: Array) -> Array:
    return system.offset + np.column_stack(
        [e.observe(column) for e, column in zip(system.extensions, x.T, strict=True)]
    )


def steady_outputs(system: System, u: Array) -> Array:
    """The outputs at which each row of `u` would hold the system."""
    w = system.inner_signals(u)
    x = np.empty((len(u), len(system.extensions)))
    for o, extension in enumerate(system.extensions):
        recursion = extension.recursion(system.filters[o])
        v = extension.centred_inputs(system.curves, u)
        x[:, o] = [recursion.steady_state(w[k:], v[k:]) for k in range(len(u))]
        warn_if_extrapolated(system, o, x[:, o], is_run=False)
    return extended_outputs(system, x)


def warn_if_extrapolated(system: System, o: int, x: Array, *, is_run: bool = True) -> None:
    """For values of output o's inner output, which follow one another in time if `is_run`."""
    extension = system.extensions[o]
    low, high = extension.trusted_range
    has_blocks = extension.has_nonlinear_dynamics or extension.output is not None
    if has_blocks and (x.min() < low or x.max() > high):
        name = system.output_names[o]
        advice = ". It starts there: y_start sets the start" if is_run and not low <= x[0] <= high else ""
        warn(f"{name} goes well outside the training range; the model's blocks are extrapolated there{advice}")


def _first_values(system: System, o: int, w: Array, v: Array, from_rest: Array, y: Array) -> Array:
    """The first values of x, as many as depend on what came before the record, that make the outputs `y` likeliest.

    The error is whitened as in `initial_state`. Beforehand their distance from the run from rest is a random walk, with
    steps the size of x's range, so a value that was not measured follows its neighbours. Where the outputs end within
    the delay, the recursion takes over there.
    """
    extension = system.extensions[o]
    recursion = extension.recursion(system.filters[o])
    nf = len(recursion.f) - 1
    count = min(max(nf, recursion.longest_input_lag), len(w))
    rows = rows_to_use(y, count)
    if not count or not rows.size:
        return from_rest[:count]
    count = min(count, max(nf, rows[-1] + 1))
    length = max(rows[-1] + 1, count)
    target = y[rows] - system.offset[o]
    assert system.disturbances is not None, "version 1 has no extended model"
    whiten = whitening(system.disturbances[o].simulation_error, rows, norm(target) or 1.0)
    low, high = extension.trusted_range
    prior = (np.eye(count) - np.eye(count, k=-1)) / (high - low)

    def run(first: Array) -> Trajectory:
        return recursion.run(w[:length], v[:length], first, count)

    def residual(first: Array) -> Array:
        misfit = extension.observe(run(first).x[rows]) - target
        return np.concatenate([whiten @ misfit, prior @ (first - from_rest[:count])])

    def jacobian(first: Array) -> Array:
        trajectory = run(first)
        terms = np.eye(length, count)
        trajectory.propagate(terms)
        slopes = np.ones(len(rows)) if extension.output is None else extension.output.slope(trajectory.x[rows])
        return np.vstack([whiten @ (slopes[:, None] * terms[rows]), prior])

    starts = [from_rest[:count]]
    if extension.output is None:
        starts = [np.interp(np.arange(count), rows, target)]
    else:
        starts += [np.full(count, level) for level in np.linspace(low, high, _LEVELS_TRIED + 2)[1:-1]]
    # In units of the range and from its middle, so that the solver's tolerances mean the same at any scale.
    middle, size = (low + high) / 2, high - low
    fits = [
        least_squares(
            lambda s: residual(middle + size * s),
            (start - middle) / size,
            lambda s: size * jacobian(middle + size * s),
            method="lm",
            xtol=1e-12,
            max_nfev=_MOST_EVALUATIONS,
        )
        for start in starts
    ]
    return middle + size * min(fits, key=lambda fit: fit.cost).x
