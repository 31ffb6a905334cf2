"""Choosing a structure, in up to three stages.

1. A Hammerstein model: a search by `likelihood`, again with any of the `cycles` that its error shows. The leader then
   meets the simple models as one of the `finalists`.
2. Any further blocks, by their error on held-out folds: `extension`.
3. The disturbance that goes with those blocks, chosen as in the first stage.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..blocks.smooth import Polynomial
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to, own_pilot, trial
from ..fitting.gains import trend_dominates
from ..fitting.levels import count_moves
from ..fitting.outliers import without_outliers, without_spikes
from ..fitting.units import output_signals
from ..model.direction_tests import direction_fault
from ..model.training import Candidate
from . import moves
from .criterion import score
from .cycles import harmonics_to_try, search_with_cycle, with_final_cycle
from .delay import longest_delay
from .extension import ExtensionSearch, candidate, margins_of
from .finalists import Finalist, choose, passes_residual_tests
from .held_out import folds, held_out
from .input_filter import FilterSearch
from .likelihood import LikelihoodSearch
from .request import Request

# A curve that nothing is left to test must cut the mean square error to this share.
_UNTESTED_CURVE = 1 / 4
# An order past this share of its limit may have stopped there for want of room.
_NEAR_LIMIT = 0.9
# A Hammerstein model that leaves more than this share of the output's variance may pass the residual tests only because
# they look around a model that explains nothing.
_EXPLAINS_LITTLE = 0.5
# Three for each fold. With fewer, a block can learn each step by heart, and no held-out step shows it.
_LEAST_MOVES = 12
_TOO_FEW_MOVES = (
    f"the input moves too seldom to test a block, so none is tried: record at least {_LEAST_MOVES} steps, "
    "or give output_basis, feedback or coupling yourself"
)


class Selection(NamedTuple):
    """A rough fit of the chosen structure, and what was learnt on the way.

    Attributes
    ----------
    by_likelihood : bool
        Whether the search's leader was chosen. Otherwise it was this very fit that held-out folds approved.
    gain_variance
        By output and input, the mean square by which the rivals' gains differ from the chosen one.
    runs_away
        For an extended model, the test of `safety`.
    """

    estimate: Estimate
    by_likelihood: bool
    ranking: tuple[Candidate, ...]
    notes: list[str]
    gain_variance: dict[tuple[int, int], float]
    runs_away: Callable[[Estimate], bool] | None = None


def select(
    estimator: Estimator, request: Request, in_closed_loop: Collection[int], *, robust: bool, progress: bool
) -> Selection:
    from tqdm import tqdm

    # In closed loop a direct term would fit the controller.
    least_delays = [1 if i in in_closed_loop else 0 for i in range(len(request.bases))]
    if request.cycle is not None:
        request = request._replace(harmonics=harmonics_to_try(estimator.records, request.cycle))
    plain, short = request.without_blocks(), estimator.shortened
    with tqdm(desc="selecting", unit=" models", disable=not progress) as bar:
        if plain.fixes_plant and plain.fixes_disturbance:
            cleaned = without_spikes(short) if robust else short
            search = LikelihoodSearch(cleaned, plain, least_delays, bar.update)
            structure = plain.fixed_structure()
            selection = Selection(
                trial(cleaned.problem(structure), None, own_pilot(cleaned, structure)), True, (), [], {}
            )
        else:
            cleaned = _without_outliers(short, plain, least_delays, bar.update) if robust else short
            search = LikelihoodSearch(cleaned, plain, least_delays, bar.update)
            search.run()
            selection = _select_hammerstein(search)
            cyclic = (
                search_with_cycle(search, selection.estimate, extends=request.extends) if plain.selects_cycle else None
            )
            if cyclic is not None:
                selection = _select_hammerstein(cyclic)
        if request.extends:
            if robust:  # what a model without the blocks leaves is no measure of an outlier, so only lone spikes go
                search = LikelihoodSearch(without_spikes(short), plain, least_delays, bar.update)
            selection = _extend(search, request, selection, bar.update)
    chosen = with_final_cycle(estimator, selection.estimate)
    return selection._replace(
        estimate=chosen if short is estimator else _with_start_rechecked(estimator, request, chosen)
    )


def _select_hammerstein(search: LikelihoodSearch) -> Selection:
    finalists = choose(search)
    chosen = finalists[0].estimate if finalists else search.leader.fit
    by_likelihood = chosen is search.leader.fit
    chosen = _with_untested_curves(search, _without_weak_trend(search, chosen))
    notes = _limit_notes(search, chosen, by_likelihood=by_likelihood)
    gain_variance = _gain_variance(chosen, _rivals(search, finalists, by_likelihood=by_likelihood))
    return Selection(chosen, by_likelihood, _ranking(search, chosen, finalists), notes, gain_variance)


def _extend(search: LikelihoodSearch, request: Request, plain: Selection, on_fit: Callable[[], object]) -> Selection:
    """Filters that were asked for come first, and any blocks are added to those. Open ones are rivals of the blocks."""
    estimator, base = search.estimator, plain.estimate
    if base.problem.data is not estimator.data:
        base = moved_to(estimator, base)
    if base.structure.cycle is not None:
        request = request._replace(cycle=base.structure.cycle, harmonics=(base.structure.cycle.harmonics,))
    hammerstein, ranking = base, list(plain.ranking)
    for i in np.flatnonzero([bool(order) for order in request.input_filters]).tolist():
        filters = FilterSearch(estimator, request, base, i, search.least_delays[i], on_fit)
        found = filters.run()
        if found is None:
            name = estimator.records.input_names[i]
            raise InputError(
                f"no filter could be fitted ahead of {name}'s curve: it needs more samples, or a livelier input"
            )
        base, ranking = found, filters.ranking()

    chosen, runs_away, notes = base, None, plain.notes if base is hammerstein else []
    if not request.given_blocks and _is_adequate(search, base):
        pass
    elif not request.given_blocks and max(map(count_moves, estimator.data.inputs)) < _LEAST_MOVES:
        notes = [*notes, _TOO_FEW_MOVES] if request.open_blocks or None in request.input_filters else notes
    else:
        if request.given_blocks or request.open_blocks:
            extension = ExtensionSearch(search, request, base, on_fit)
            chosen, own_ranking = extension.run()
            ranking, runs_away = own_ranking or (ranking if chosen is base else []), extension.runs_away
        chosen, ranking = _with_open_filters(search, request, base, chosen, ranking, on_fit)
    if chosen is hammerstein:
        return plain._replace(ranking=tuple(ranking), notes=notes)
    if not request.fixes_disturbance:
        disturbed = _with_disturbance(search.with_request(request), chosen)
        if disturbed.structure != chosen.structure and not (
            chosen.structure.blocks and runs_away and runs_away(disturbed)
        ):
            chosen = disturbed
            ranking.insert(0, candidate(chosen, 0.0))
    return Selection(chosen, False, tuple(ranking), [], {}, runs_away if chosen.structure.blocks else None)


def _with_open_filters(
    search: LikelihoodSearch,
    request: Request,
    base: Estimate,
    rival: Estimate,
    ranking: list[Candidate],
    on_fit: Callable[[], object],
) -> tuple[Estimate, list[Candidate]]:
    """`base` with filters, where those beat `rival` on held-out folds by the margins that a block must."""
    for i in [] if request.given_blocks else [i for i, order in enumerate(request.input_filters) if order is None]:
        filters = FilterSearch(search.estimator, request, base, i, search.least_delays[i], on_fit)
        found = filters.run(rival.simulation_mean_square)
        if found is None:
            continue
        all_folds = folds(search.estimator.records, max(found.structure.longest_lag, rival.structure.longest_lag))
        # By the median, for a fine curve may have a piece that only one fold visits.
        scores = [np.log(np.median(held_out(own, all_folds).about_level)) + margins_of(own) for own in (found, rival)]
        if scores[0] < scores[1]:
            lead = 100 * (scores[1] - scores[0])
            ranking = [candidate(found, 0.0), *(own._replace(score=own.score + lead) for own in ranking)]
            base = rival = found
    return rival, ranking


def _is_adequate(search: LikelihoodSearch, hammerstein: Estimate) -> bool:
    """A noise model can hide a missing block from the residual tests."""
    explains = max(hammerstein.mean_squares.max(), hammerstein.simulation_mean_square) < _EXPLAINS_LITTLE
    if not explains or hammerstein.structure.noise:
        return False
    records = search.estimator.records
    if any(map(direction_fault, output_signals(records, hammerstein))):
        return False
    return passes_residual_tests(records, hammerstein, in_closed_loop=any(search.least_delays))


def _with_disturbance(search: LikelihoodSearch, extended: Estimate) -> Estimate:
    """The fit that has none stands in for the simple models."""
    start = search.adopt(extended)
    if start is None:
        return extended
    search.descend(start, [moves.disturbance])
    finalists = [] if search.leader is start else choose(search)
    return finalists[0].estimate if finalists else search.leader.fit


def _with_start_rechecked(estimator: Estimator, request: Request, chosen: Estimate) -> Estimate:
    """On the whole records. Stretches from the middle of one say nothing of how it starts."""
    starts = (False, True) if request.steady is None and not chosen.structure.blocks else (chosen.structure.steady,)
    fits = [moved_to(estimator, chosen, chosen.structure._replace(steady=steady)) for steady in starts]
    return min(fits, key=lambda estimate: score(estimate, len(estimator.records.u), [0.0] * request.outputs))


def _without_outliers(
    estimator: Estimator, request: Request, least_delays: list[int], on_fit: Callable[[], object]
) -> Estimator:
    """As the best of the simple output-error models sees them."""
    search = LikelihoodSearch(without_spikes(estimator), request._replace(noise=0), least_delays, on_fit)
    search.fit_simple_models()
    return without_outliers(estimator, search.leader.fit)


def _without_weak_trend(search: LikelihoodSearch, chosen: Estimate) -> Estimate:
    if not chosen.structure.trend or trend_dominates(chosen):
        return chosen
    (level,) = search.fit([chosen.structure._replace(trend=False)], chosen)
    return chosen if level is None else level.fit


def _with_untested_curves(search: LikelihoodSearch, chosen: Estimate) -> Estimate:
    """A short staircase leaves no visit over to test a curve through all its levels, but may show one plainly."""
    for i in search.inputs:
        levels = search.estimator.levels[i]
        through_all = Polynomial(levels - 1) if 2 < levels <= 4 else None
        if search.request.bases[i] is None and through_all is not None and through_all not in search.bases[i]:
            plain = chosen.structure._replace(noise=0, trend=False)
            without, curved = search.fit([plain, plain.with_basis(i, through_all)], chosen)
            if without and curved and curved.fit.cost < _UNTESTED_CURVE * without.fit.cost:
                chosen = curved.fit
    return chosen


def _limit_notes(search: LikelihoodSearch, chosen: Estimate, *, by_likelihood: bool) -> list[str]:
    notes = []
    request = search.request
    records = search.estimator.records
    apart = ", or fit outputs with different delays one by one" if len(records.output_names) > 1 else ""
    for i, (name, orders) in enumerate(zip(records.input_names, chosen.structure.orders, strict=True)):
        limits = [
            ("nb", request.nb[i], orders.nb, moves.MAX_NB),
            ("nf", request.nf[i], orders.nf, moves.MAX_NF),
            ("nk", request.nk[i], orders.nk, longest_delay(records)),
        ]
        for order, given, value, limit in limits:
            if given is None and value > _NEAR_LIMIT * limit:
                notes.append(
                    f"{order} for {name} is {value}, and the limit of the search is {limit}: "
                    f"pass {order} to try more{apart}"
                )
    if by_likelihood and search.budget.ran_out:
        notes.append(
            "the search reached its limit of fits, and a better structure may exist: fix the orders that you know"
        )
    return notes


def _rivals(
    search: LikelihoodSearch, finalists: list[Finalist], *, by_likelihood: bool
) -> list[tuple[float, Estimate]]:
    """The fits that might have been chosen, each with a weight."""
    if by_likelihood:
        # Schwarz's weights, tempered: they hold only in long records, and in short ones all but ignore larger models.
        return [(np.exp((search.leader.score - value) / 4), estimate) for value, estimate, _ in search.search.ranked()]
    # A finalist that is a tenth worse counts for about a third.
    return [(np.exp(10 * (finalists[0].score - finalist.score)), finalist.estimate) for finalist in finalists]


def _gain_variance(chosen: Estimate, rivals: list[tuple[float, Estimate]]) -> dict[tuple[int, int], float]:
    """As in Buckland, Burnham and Augustin, "Model selection: an integral part of inference"."""
    variances = {}
    for path in np.ndindex(chosen.problem.outputs, len(chosen.structure.orders)):
        o, i = path
        integrates = path in chosen.structure.integrators
        # A rival with another start or without the integrator estimates something else.
        alike = [
            (weight, rival)
            for weight, rival in rivals
            if weight > 1e-3
            and (path in rival.structure.integrators) == integrates
            and rival.structure.steady == chosen.structure.steady
        ]
        gain = chosen.settling_filter(o, i).gain
        # A rival's gain can be without bound. All that counts then is that it is nowhere near.
        squares = [min((rival.settling_filter(o, i).gain - gain) ** 2, gain**2) for _, rival in alike]
        variances[o, i] = float(np.average(squares, weights=[weight for weight, _ in alike])) if alike else 0.0
    return variances


def _ranking(search: LikelihoodSearch, chosen: Estimate, finalists: list[Finalist]) -> tuple[Candidate, ...]:
    """The chosen model, the other finalists by their held-out error, and then the rest by the search's score."""
    scores = {chosen: 0.0}
    others = [finalist for finalist in finalists if finalist.estimate is not chosen and np.isfinite(finalist.score)]
    best = min((finalist.score for finalist in finalists), default=0.0)
    for finalist in others:
        scores[finalist.estimate] = 100 * (finalist.score - best)
    last = max(scores.values())
    for value, estimate, _ in search.search.ranked():
        scores.setdefault(estimate, last + value - search.leader.score)
    return tuple(candidate(estimate, value) for estimate, value in scores.items())
