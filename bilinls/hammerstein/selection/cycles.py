"""The periods that are worth trying as a periodic disturbance.

A model that lacks one leaves it as a sharp line in its error, or takes it for the effect of an input with that period.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.cycle import Cycle, cycle_site
from ..blocks.forms import Form
from ..composition.program import Place, Site
from ..examination.cycles import LEAST_CYCLES, input_period
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to
from ..fitting.units import fitted_cycle
from ..spectra import harmonics, strongest_line, without_fit
from .request import Request
from .search import Scored, best

# A line stands this far over its background, as noise does in about one record of a hundred. It holds this share of
# the error's variance, and this share of the output's: a smaller one bends no model.
_PROMINENCE = 30
_SHARE_OF_ERROR = 0.2
_SHARE_OF_OUTPUT = 4e-4
# A line may be up to this harmonic of the true period.
_HIGHEST_HARMONIC = 3
# The period of a long record is read again within this share of the one that its stretches gave.
_SAME_LINE = 0.02


class _SharpLine(NamedTuple):
    """In a standardised `error`, of which it explains so much `variance`."""

    frequency: float
    variance: float
    error: Array


def suggested_disturbances(
    estimator: Estimator, request: Request, fits: Sequence[Estimate]
) -> Iterator[Mapping[Site, Form]]:
    """The cycle of the first periodic input, and that of the strongest line in the errors of these fits.

    There are none in closed loop, where a set point that repeats leaves the same lines as a periodic load.
    """
    if not request.selects_disturbances or request.in_closed_loop:
        return
    records, inputs = estimator.records, range(len(request.bases))
    periods = list(islice(filter(None, (input_period(records, i) for i in inputs)), 1))
    line = max((line for fit in fits for line in _sharp_lines(fit)), key=lambda line: line.variance, default=None)
    if line is not None and not any(_is_multiple(line.frequency, 1 / period, len(line.error)) for period in periods):
        periods.append(1 / _fundamental(line))
    yield from ({cycle_site(0): Cycle(period, is_exact=False)} for period in periods)


def better_of(plain: Scored[Estimate], cyclic: Scored[Estimate]) -> Scored[Estimate]:
    """A few swings of any wander look like a cycle. So one must also halve the error, or spare the plant a pole."""
    plain_poles, poles = (
        sum(path.orders.nf for path in candidate.fit.structure.paths()) for candidate in (plain, cyclic)
    )
    share = 1 + _SHARE_OF_ERROR if poles < plain_poles else 1 / 2
    explains = cyclic.fit.simulation_mean_square < share * plain.fit.simulation_mean_square
    return cyclic if explains and best([plain, cyclic]) is cyclic else plain


def with_final_disturbances(estimator: Estimator, estimate: Estimate) -> Estimate:
    """A fit to the estimator's records with a fixed period, as if the caller had given it."""
    structure, cycle = estimate.structure, fitted_cycle(estimate)
    if cycle is None:
        return estimate
    is_rough = structure.forms[cycle_site(0)] != cycle
    if is_rough and estimate.problem.data.inputs is not estimator.data.inputs:
        # Stretches of a long record fix the period too loosely for the whole.
        without = moved_to(estimator, estimate, structure.without(Place.LEVEL))
        periods = [1 / line.frequency for line in _sharp_lines(without)]
        period = next((period for period in periods if abs(period / cycle.period - 1) < _SAME_LINE), cycle.period)
        refitted = structure.with_forms({cycle_site(0): replace(cycle, period=period, is_exact=False)})
        estimate = moved_to(estimator, without, refitted)
    return moved_to(estimator, estimate, structure.with_forms({cycle_site(0): fitted_cycle(estimate)}))


def _sharp_lines(estimate: Estimate) -> Iterator[_SharpLine]:
    """In the standardised error over the longest record.

    A wander may stand higher than a line, so the error is searched without its first-order colour too.
    """
    edges = estimate.problem.data.edges
    record = int(np.argmax(np.diff(edges)))
    rows = slice(edges[record], edges[record + 1])
    raw = np.where(estimate.problem.measured, estimate.simulation_error, np.nan)[0, rows]
    if np.count_nonzero(~np.isnan(raw)) < 4 * LEAST_CYCLES or np.nanvar(raw) < _SHARE_OF_OUTPUT:
        return
    error = raw - np.nanmean(raw)
    colour = np.nansum(error[1:] * error[:-1]) / np.nansum(error**2)
    for signal in error, error[1:] - colour * error[:-1]:
        line = strongest_line(signal, LEAST_CYCLES)
        if line.prominence > _PROMINENCE:
            left = without_fit(error, harmonics(np.arange(len(error)), line.frequency, 1))
            variance = float(np.nanvar(error) - np.nanvar(left))
            if variance > max(_SHARE_OF_ERROR * np.nanvar(error), _SHARE_OF_OUTPUT):
                yield _SharpLine(line.frequency, variance, error)


def _fundamental(line: _SharpLine) -> float:
    """The line's own frequency, unless the next line shows that both are harmonics of a lower one."""
    samples = len(line.error)
    left = without_fit(line.error, harmonics(np.arange(samples), line.frequency, _HIGHEST_HARMONIC))
    other = strongest_line(left, LEAST_CYCLES)
    if other.prominence > _PROMINENCE and other.frequency < 2 * line.frequency:
        for lowest in line.frequency / np.arange(1, _HIGHEST_HARMONIC + 1):
            if _is_multiple(other.frequency, lowest, samples) and lowest * samples >= LEAST_CYCLES:
                return float(lowest)
    return line.frequency


def _is_multiple(frequency: float, lowest: float, samples: int) -> bool:
    """As far as so many samples resolve them."""
    return abs(frequency - lowest * max(round(frequency / lowest), 1)) * samples < 1 / 2
