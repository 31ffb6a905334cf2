"""Where a fit starts. Each block proposes its own values, from the hints that are gathered here.

A Hammerstein model starts from a long FIR model, or from a fit of a neighbouring structure. An extended one starts from
a guess at its inner output x: given x, the recursion is linear in nearly all its values, so a regression gives them
(the equation error). The x of a smaller model then reproduces that model.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.recursion import Regression, StableRecursion
from ..composition.block import Example, Hints
from ..composition.program import ALL, Place, Site, input_site
from ..model.disturbance import Autoregression
from ..signals import fill_gaps, lags
from .estimate import Estimate
from .long_fir import LongFir
from .problem import Layout, Problem
from .units import path_output

# Iterations in which a regression on a measured x moves the inputs' curves too.
_CURVE_ITERATIONS = 4


class Guess(NamedTuple):
    """x, shape (1, samples), in the output's own terms and NaN where unknown.

    The inputs' curves start as those of `neighbour`. They stay so if x is that fit's own, and not a measured one.
    """

    x: Array
    neighbour: Estimate
    is_from_fit: bool = False


def guess_from_fit(estimate: Estimate) -> Guess:
    """Of a fit to one output: its inner output; or, without a recursion, the output less any disturbance."""
    problem, data, structure = estimate.problem, estimate.problem.data, estimate.structure
    x = estimate.inner.copy()
    if not structure.roles():
        simulated = data.origin[:, None] + data.y + data.scale[:, None] * estimate.model_error
        is_trend = structure.output().trend and not structure.integrates()
        x = x + np.mean((simulated - x)[problem.measured]) if is_trend else simulated
    for first in data.edges[:-1]:
        x[:, first : first + problem.skips[0]] = np.nan
    return Guess(x, estimate, is_from_fit=True)


def as_long_fir(estimate: Estimate) -> LongFir:
    """A fit of a Hammerstein model in the place of the long FIR model."""
    problem = estimate.problem
    inner = list(estimate.inner_signals.T)
    fitted = np.empty((problem.outputs, *problem.data.inputs.shape))
    for o, i in np.ndindex(fitted.shape[:2]):
        fitted[o, i] = path_output(estimate, o, i) / problem.data.scale[o]
    errors = [fill_gaps(column) for column in np.where(problem.measured, estimate.simulation_error, np.nan)]
    return LongFir(inner, fitted, fitted - np.array(errors)[:, None])


def hammerstein_starts(
    problem: Problem,
    neighbour: Estimate | None,
    long_fir: Callable[[], LongFir],
    *,
    thorough: Container[int] = (),
    donors: Sequence[Estimate] = (),
    given: Mapping[Site, Array] | None = None,
) -> list[Array]:
    """The most promising first. The others differ from it in the blocks of the inputs that are `thorough`.

    Each input's curve starts as that of its donor, if there are any, and otherwise as the neighbour's. A block whose
    values are `given` starts at those.
    """

    def examples(site: Site) -> list[Example]:
        if site.output == ALL:
            u, donor = problem.data.inputs[site.input], donors[site.input] if donors else neighbour
            return [Example(u, long_fir().inner[site.input] if donor is None else _curve_on(donor, site.input, u))]
        w = long_fir().inner[site.input].copy()
        w[problem.data.edges[1:-1]] = np.nan
        return [Example(w, shares[site.output, site.input]) for shares in (long_fir().fitted, long_fir().measured)]

    candidates = {}
    for site, block in problem.layout.blocks.items():
        source = donors[site.input] if donors and site.place is Place.INPUT else neighbour
        hints = _hints(site, source, partial(examples, site), site.input in thorough)
        candidates[site] = [given[site]] if given and site in given else block.starts(hints)
    varied = [site for site in candidates if site.input in thorough]
    start = problem.layout.values.copy()
    for o, slot in enumerate(problem.layout.noise_slots):
        start[slot] = _noise_start(neighbour, o, slot.stop - slot.start)
    starts = problem.ranked_starts(start, candidates, varied)
    return starts if neighbour else [_with_fitted_noise(problem, values) for values in starts]


def _noise_start(neighbour: Estimate | None, o: int, order: int) -> Array:
    if neighbour is None or not order:  # a difference, under which the slow error counts for little, as in the fit
        return -np.eye(1, order)[0]
    if neighbour.structure.output(o).noise == order:
        return neighbour.noise_polynomial(o)[1:]
    return Autoregression.fit(neighbour.measured_error(o), order=order).d[1:]


def extended_start(problem: Problem, guess: Guess, donors: Sequence[Estimate] = ()) -> Array:
    """For one output. `donors` are as in `hammerstein_starts`."""
    layout, data = problem.layout, problem.data
    start = layout.values.copy()
    y = np.where(data.known, data.y, np.nan)
    donors = donors or [guess.neighbour] * len(data.inputs)

    def examples(site: Site) -> list[Example]:
        if site.place is Place.INPUT:
            u = data.inputs[site.input]
            return [Example(u, _curve_on(donors[site.input], site.input, u))]
        return [Example(fill_gaps(guess.x[0]), fill_gaps(y[0]))]

    for site, block in layout.blocks.items():
        if site.place in (Place.INPUT, Place.OUTPUT):
            source = donors[site.input] if site.place is Place.INPUT else guess.neighbour
            start[layout.slots[site]] = block.starts(_hints(site, source, partial(examples, site), False))[0]
    for site, values in _regression(problem, guess, start).items():
        block = layout.blocks[site]
        if isinstance(block, StableRecursion):
            values = block.from_regression(values, guess.x[0], data.edges)
        start[layout.slots[site]] = values
    return _with_fitted_noise(problem, start)


def _hints(site: Site, neighbour: Estimate | None, examples: Callable[[], list[Example]], thorough: bool) -> Hints:
    if neighbour is None or site not in neighbour.problem.layout.blocks:
        return Hints(None, examples, lambda: np.empty(0), thorough)
    earlier = neighbour.problem.layout.blocks[site], neighbour.values_at(site)
    return Hints(earlier, examples, partial(neighbour.measured_error, site.output), thorough)


def _curve_on(estimate: Estimate, i: int, u: Array) -> Array:
    """Its curve at the samples `u`, up to scale and shift."""
    curve, values = estimate.problem.curve(i), estimate.values_at(input_site(i))
    return curve.signal(values) if np.may_share_memory(curve.u, u) else curve.fitted_curve(values)(u)


def _regression(problem: Problem, guess: Guess, start: Array) -> dict[Site, Array]:
    """The values of every block up to the inner output, on the rows where x and its lags are known."""
    data, nf = problem.data, max(path.orders.nf for path in problem.structure.paths())
    blocks = {site: block for site, block in problem.layout.blocks.items() if site.place <= Place.TERM}
    for site, block in blocks.items():
        if isinstance(block, StableRecursion):
            blocks[site] = Regression(block, guess.x[site.output])
    layout = Layout(blocks, [0], is_regression=True)
    known = np.array([~np.isnan(lags(x, 0, nf + 1).sum(axis=1)) for x in guess.x])
    for first in data.edges[:-1]:
        known[:, first : first + problem.skips[0] + nf] = False
    if not known.any(axis=1).all():
        return {}
    x = np.array([fill_gaps(column) for column in guess.x])
    regression = replace(
        problem, layout=layout, data=data._replace(y=x, known=known, scale=x.std(axis=1)), gap_margin=0
    )
    values = layout.values.copy()
    for i in range(len(data.inputs)):
        values[layout.slots[input_site(i)]] = start[problem.layout.slots[input_site(i)]]
    values = regression.descend(
        values, 0 if guess.is_from_fit and not problem.structure.integrates() else _CURVE_ITERATIONS
    ).values
    return {site: values[slot] for site, slot in layout.slots.items()} if np.isfinite(values).all() else {}


def _with_fitted_noise(problem: Problem, values: Array) -> Array:
    """With the noise model of the error that these values leave."""
    layout = problem.layout
    if layout.noise:
        values[len(layout.program.values) :] = 0.0
        error = problem.descend(values, 0).error
        for o, order in enumerate(layout.noise_orders if np.isfinite(error).all() else ()):
            values[layout.noise_slots[o]] = Autoregression.fit(error[o, problem.measured[o]], order=order).d[1:]
    return values
