"""Selecting a periodic disturbance.

A search that lacks one follows it with an undamped resonance, leaves it as a sharp line in its error, or takes it for
the effect of an input that has the same period. Each of these suggests a period. If simple models with that cycle
foresee held-out folds clearly better, the whole search is run again with it, and the better leader wins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.threads import parallel_map
from ..blocks.cycle import HARMONICS, Cycle
from ..examination.cycles import LEAST_CYCLES, Following, following, own_period
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to
from ..fitting.units import output_signals
from ..model.direction_tests import direction_fault
from ..records import Records
from ..spectra import harmonics, strongest_line, without_fit
from .finalists import passes_residual_tests
from .held_out import folds, held_out
from .likelihood import LikelihoodSearch

# A line stands this far over its background, as noise does in about one record of a hundred. It holds this share of
# the error's variance, and this share of the output's: a smaller one bends no model.
_PROMINENCE = 30
_SHARE_OF_ERROR = 0.2
_SHARE_OF_OUTPUT = 4e-4
# A line may be up to this harmonic of the true period.
_HIGHEST_HARMONIC = 3
# A cycle must cut the held-out RMS to this share. The second leaves no doubt, unless it keeps time with an input.
_FORESEEN = 0.85
_PLAINLY_FORESEEN = 0.5
_MODELS_HELD_OUT = 2
# The charge for a plant that rings for ever, where a cycle would do: odds of about 20,000 to 1.
_AGAINST_RINGING = 20.0
# The period of a long record is read again within this share of the one that its stretches gave.
_SAME_LINE = 0.02
_ROWS_PER_HARMONIC = 30


class _SharpLine(NamedTuple):
    """In a standardised `error`, of which it explains so much `variance`."""

    frequency: float
    variance: float
    error: Array


def search_with_cycle(plain: LikelihoodSearch, chosen: Estimate, *, extends: bool) -> LikelihoodSearch | None:
    """A finished one, if it is better than the finished search `plain`, of which that fit was `chosen`.

    If the selection `extends` to further blocks, it is for them to explain an error that repeats with a periodic input.
    """
    records = plain.estimator.records
    for period in _suggested_periods(plain, chosen):
        cycle = Cycle(period, is_exact=False)
        follows = _closest_following(records, cycle)
        if extends and follows is Following.WHOLLY:
            continue
        search = plain.with_request(plain.request._replace(cycle=cycle, harmonics=harmonics_to_try(records, cycle)))
        if _is_better(search, plain, chosen, period, follows):
            return search
    return None


def harmonics_to_try(records: Records, cycle: Cycle) -> tuple[int, ...]:
    """If an input has no movement but the cycle, more than one would leave nothing to fit the plant to."""
    return HARMONICS[:1] if _closest_following(records, cycle) is Following.WHOLLY else HARMONICS


def with_final_cycle(estimator: Estimator, estimate: Estimate) -> Estimate:
    """A fit to the estimator's records in which all outputs share one fixed period, as if the caller had given it.

    If an input follows the cycle in part, every harmonic is fitted, so that the gain rests on its own movement alone.
    """
    structure, cycle = estimate.structure, estimate.structure.cycle
    if cycle is None:
        return estimate
    if not cycle.is_exact and estimate.problem.data.inputs is not estimator.data.inputs:
        # Stretches of a long record fix the period too loosely for the whole.
        without = moved_to(estimator, estimate, structure._replace(cycle=None))
        periods = [1 / line.frequency for line in _sharp_lines(without)]
        period = next((own for own in periods if abs(own / estimate.period - 1) < _SAME_LINE), estimate.period)
        estimate = moved_to(estimator, without, structure._replace(cycle=cycle._replace(period=period)))
    cycle = Cycle(estimate.period, cycle.harmonics)
    if _closest_following(estimator.records, cycle) is Following.PARTLY:
        affordable = min(estimate.problem.row_counts) // (_ROWS_PER_HARMONIC * estimate.problem.records)
        cycle = cycle.with_harmonics(max(min(HARMONICS[-1], affordable), cycle.harmonics))
    return moved_to(estimator, estimate, structure._replace(cycle=cycle))


def _suggested_periods(plain: LikelihoodSearch, chosen: Estimate) -> Iterator[float]:
    """That of an input comes first, for a model with a wrong gain may leave only its harmonics in the error."""
    records = plain.estimator.records
    lines = [line for own in dict.fromkeys([chosen, plain.leader.fit]) for line in _sharp_lines(own)]
    smallest = min(plain.simple, key=lambda own: own.problem.parameter_count(0), default=chosen)
    lines += [line for line in _sharp_lines(smallest) if _rings_at(plain.leader.fit, 1 / line.frequency)]
    is_small = all(nb <= 2 and nf <= 2 for nb, nf, _ in chosen.structure.orders)  # a larger one can imitate a cycle
    tried: list[float] = []
    for period in filter(None, (own_period(records, i) for i in plain.inputs)):
        is_new = not any(_is_multiple(1 / period, 1 / other, max(records.lengths)) for other in tried)
        if is_new and (lines or not is_small or not _passes(plain, chosen)):
            tried.append(period)
            yield period
    line = max(lines, key=lambda line: line.variance, default=None)
    if line is None or any(_is_multiple(line.frequency, 1 / period, len(line.error)) for period in tried):
        return
    # An error that follows the input's direction has a peak wherever the input happens to turn in a rhythm.
    if line.variance > np.nanvar(line.error) / 2 or not any(map(direction_fault, output_signals(records, chosen))):
        yield 1 / _fundamental(line)


def _is_better(
    search: LikelihoodSearch, plain: LikelihoodSearch, chosen: Estimate, period: float, follows: Following
) -> bool:
    """It runs `search`, if that has any prospect."""
    foreseen = 1.0
    is_ringing = _rings_at(chosen, period)
    if not is_ringing:
        search.fit_simple_models()
        closest = sorted(search.simple, key=lambda own: own.simulation_mean_square)[:_MODELS_HELD_OUT]
        foreseen = _held_out_error(plain, closest) / _held_out_error(plain, [chosen])
        if not foreseen < (_PLAINLY_FORESEEN if follows else _FORESEEN):
            return False
    search.run()
    records = plain.estimator.records
    if foreseen < _PLAINLY_FORESEEN and not follows:
        return True
    # As in `criterion`, the period is charged as a choice among all that the record tells apart.
    charge = 2 * np.log(len(records.u)) - _AGAINST_RINGING * _rings_at(plain.leader.fit, period)
    if search.leader.score + charge >= plain.leader.score:
        return False
    # Whatever a model lacks repeats with such an input, so the cycle counts only if nothing else is then left.
    return is_ringing or not follows or _passes(search, search.leader.fit)


def _passes(search: LikelihoodSearch, estimate: Estimate) -> bool:
    return passes_residual_tests(search.estimator.records, estimate, in_closed_loop=any(search.least_delays))


def _rings_at(estimate: Estimate, period: float) -> bool:
    """Whether a path oscillates at one of a period's first harmonics, for about as long as the record lasts."""
    poles = np.concatenate([own for row in estimate.poles for own in row])
    undamped = np.exp(2j * np.pi * np.arange(1, _HIGHEST_HARMONIC + 1) / period)
    return bool((np.abs(poles[:, None] - undamped) * estimate.problem.longest_record < np.pi).any())


def _held_out_error(search: LikelihoodSearch, fits: list[Estimate]) -> float:
    """The least of these. A true cycle goes on through a fold, and a misfit does not."""
    if not fits:
        return np.inf
    all_folds = folds(search.estimator.records, max(own.structure.longest_lag for own in fits))
    return float(np.exp(min(parallel_map(lambda own: np.log(held_out(own, all_folds).about_level).mean(), fits))))


def _closest_following(records: Records, cycle: Cycle) -> Following:
    return max(following(records, i, cycle.period) for i in range(records.u.shape[1]))


def _sharp_lines(estimate: Estimate) -> Iterator[_SharpLine]:
    """In each output's standardised error over the longest record.

    A wander may stand higher than a line, so the error is searched without its first-order colour too.
    """
    edges = estimate.problem.data.edges
    record = int(np.argmax(np.diff(edges)))
    rows = slice(edges[record], edges[record + 1])
    for raw in np.where(estimate.problem.measured, estimate.simulation_error, np.nan)[:, rows]:
        if np.count_nonzero(~np.isnan(raw)) < 4 * LEAST_CYCLES or np.nanvar(raw) < _SHARE_OF_OUTPUT:
            continue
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
