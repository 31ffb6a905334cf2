"""The start of an extended model that first outputs show: the first values of its inner output x.

They are as many as depend on what came before the record, and are those that make the outputs likeliest. The error is
whitened as in `initial_state`. Beforehand their distance from the run from rest is a random walk, with steps the size
of x's range, so a value that was not measured follows its neighbours. Where the outputs end within the delay, the
recursion takes over there.
"""

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ..composition.program import ALL, Place, Program, Site
from .initial_state import rows_to_use, whitening
from .plant import Plant

# Through a curve that turns back, first outputs fit several states. So the search begins at this many levels of x.
_LEVELS_TRIED = 5
# The evaluations that one search for a state may take.
_MOST_EVALUATIONS = 40


def run_from_outputs(plant: Plant, o: int, u: Array, from_rest: Array, y: Array) -> tuple[Array, Array]:
    """Output o and its inner output, given its first values `y`. `from_rest` is x in the run from rest."""
    from scipy.optimize import least_squares

    recursion, blocks = plant.recursions[o], plant.blocks_of(o)
    nf = recursion.state_size
    reach = [path.nk + len(path.b) - 1 for path in plant.filters[o]] + [block.input_lags for block in blocks.values()]
    count = min(max(nf, *reach), len(u))
    rows = rows_to_use(y, count)
    count = min(count, max(nf, rows[-1] + 1)) if rows.size else 0
    program, slot = _with_first_values(plant, o, from_rest[:count])
    if not count:
        return _run(program, u, program.values)

    early = u[: max(rows[-1] + 1, count)].T
    whiten = whitening(plant.disturbances[o].simulation_error, rows, norm(y[rows] - plant.offset[o]) or 1.0)
    # In units of the range and from its middle, so that the solver's tolerances mean the same at any scale.
    low, high = recursion.trusted_range
    middle, size = (low + high) / 2, high - low
    prior = np.eye(count) - np.eye(count, k=-1)

    def values_at(s: Array) -> Array:
        values = program.values.copy()
        values[slot] = middle + size * s
        return values

    def residual(s: Array) -> Array:
        misfit = program.run(early, values=values_at(s)).y[0, rows] - y[rows]
        return np.concatenate(
            [whiten @ np.nan_to_num(misfit, nan=size), prior @ (s - (from_rest[:count] - middle) / size)]
        )

    def jacobian(s: Array) -> Array:
        _, tangents = program.differentiate(0, early, np.array([0, early.shape[1]]), values_at(s), slot)
        return np.vstack([size * whiten @ np.nan_to_num(tangents.T[rows]), prior])

    starts = [np.interp(np.arange(count), rows, y[rows] - plant.offset[o])]
    if any(site.place is Place.OUTPUT for site in blocks):
        starts = [from_rest[:count], *(np.full(count, x) for x in np.linspace(low, high, _LEVELS_TRIED + 2)[1:-1])]
    fits = [
        least_squares(residual, (start - middle) / size, jacobian, method="lm", xtol=1e-12, max_nfev=_MOST_EVALUATIONS)
        for start in starts
    ]
    return _run(program, u, values_at(min(fits, key=lambda fit: fit.cost).x))


def _with_first_values(plant: Plant, o: int, first: Array) -> tuple[Program, Array]:
    """The program of output o alone, and the places of those values in its own."""
    site = Site(o, Place.RECURSION)
    blocks = {own: block for own, block in plant.program.blocks.items() if own.output in (ALL, o)}
    if len(first):
        blocks[site] = replace(plant.recursions[o], f=plant.filters[o][0].f, first_values=first)
    program = Program(blocks)
    return program, np.arange(len(first)) + program.slots[site].stop - len(first)


def _run(program: Program, u: Array, values: Array) -> tuple[Array, Array]:
    run = program.run(u.T, values=values)
    return run.y[0], run.inner[0]
