"""Choosing a structure, in up to three stages.

1. A Hammerstein model: a search by `likelihood`, again with any of the `cycles` that its error shows. The leader then
   meets the simple models as one of the `finalists`. If that difference equation is doubtful, a `process` model
   challenges it.
2. Any `further` blocks, by their error on held-out folds.
3. The disturbance that goes with those blocks, chosen as in the first stage.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.errors import InputError
from ..._core.progress import progress_bar
from ..blocks.smooth import Polynomial
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to, own_pilot, trial
from ..fitting.gains import trend_dominates
from ..fitting.outliers import without_outliers, without_spikes
from ..fitting.structure import Structure
from ..model.training import Candidate
from . import moves
from .criterion import quantisation_variance, score
from .cycles import harmonics_to_try, search_with_cycle, with_final_cycle
from .delay import longest_delay
from .extension import candidate
from .finalists import Finalist, choose, gains_are_determined, passes_residual_tests
from .further import Selection, extend, is_adequate
from .held_out import folds, held_out
from .likelihood import LikelihoodSearch
from .process import FAR_BETTER, ProcessSearch, block_lengths, is_resolved, on_block_means, with_shorter_samples
from .request import Request

S = TypeVar("S", bound=LikelihoodSearch)

# A curve that nothing is left to test must cut the mean square error to this share.
_UNTESTED_CURVE = 1 / 4
# An order past this share of its limit may have stopped there for want of room.
_NEAR_LIMIT = 0.9
# A plant is finely sampled if a time constant is over this many samples.
_FINELY_SAMPLED = 50
# Held-out errors within this share of each other are a tie.
_AS_GOOD = 0.02


class _Selector(NamedTuple):
    """The records, and how they are to be searched. `robust` is Huber's loss."""

    estimator: Estimator
    least_delays: list[int]
    robust: bool
    on_fit: Callable[[], object]

    def search(self, kind: type[S], estimator: Estimator, request: Request) -> S:
        """One that has not yet run. Under Huber's loss it lacks what the simple output-error models find outlying."""
        if self.robust:
            first = kind(without_spikes(estimator), request._replace(noise=0), self.least_delays, self.on_fit)
            first.fit_simple_models()
            estimator = without_outliers(estimator, first.leader.fit)
        return kind(estimator, request, self.least_delays, self.on_fit)

    def despiked(self, request: Request) -> LikelihoodSearch:
        """One of the shortened records that lacks only lone spikes, for which it needs no model."""
        short = self.estimator.shortened
        return LikelihoodSearch(
            without_spikes(short) if self.robust else short, request, self.least_delays, self.on_fit
        )


def select(
    estimator: Estimator, request: Request, in_closed_loop: Collection[int], *, robust: bool, progress: bool
) -> Selection:
    # In closed loop a direct term would fit the controller.
    least_delays = [1 if i in in_closed_loop else 0 for i in range(len(request.bases))]
    if request.cycle is not None:
        request = request._replace(harmonics=harmonics_to_try(estimator.records, request.cycle))
    with progress_bar(bool(progress), desc="selecting", unit=" models") as bar:
        selector = _Selector(estimator, least_delays, robust, bar.update)
        return _select_process(selector, request) if request.processes else _select_any(selector, request)


def _select_any(selector: _Selector, request: Request) -> Selection:
    estimator, plain = selector.estimator, request.without_blocks()
    if plain.fixes_plant and plain.fixes_disturbance:
        search, structure = selector.despiked(plain), plain.fixed_structure()
        fit = trial(search.estimator.problem(structure), None, own_pilot(search.estimator, structure))
        selection = Selection(fit, True, (), [], {})
    else:
        search = selector.search(LikelihoodSearch, estimator.shortened, plain)
        selection = _searched(search, extends=request.extends)

    process = None
    if request.leaves_dynamics_open and _is_doubtful(selection.estimate):
        process = _rival_process(selector, plain, _on_all_rows(estimator, request, selection))
    in_closed_loop = any(selector.least_delays)
    if request.extends and not (
        process and is_adequate(estimator.records, process.estimate, in_closed_loop=in_closed_loop)
    ):
        # What a model without the blocks leaves is no measure of an outlier.
        selection = extend(selector.despiked(plain) if selector.robust else search, request, selection, selector.on_fit)
    if process and not selection.estimate.structure.has_valleys:
        return process
    return _on_all_rows(estimator, request, selection)


def _searched(search: LikelihoodSearch, *, extends: bool = False) -> Selection:
    search.run()
    selection = _select_hammerstein(search)
    cyclic = search_with_cycle(search, selection.estimate, extends=extends) if search.request.selects_cycle else None
    return selection if cyclic is None else _select_hammerstein(cyclic)


def _on_all_rows(estimator: Estimator, request: Request, selection: Selection) -> Selection:
    chosen = with_final_cycle(estimator, selection.estimate)
    is_whole = estimator.shortened is estimator
    return selection._replace(estimate=chosen if is_whole else _with_start_rechecked(estimator, request, chosen))


def _select_process(selector: _Selector, request: Request) -> Selection:
    """The final fit takes its one start from this, for the search has already tried several."""
    estimator = selector.estimator
    rough, length = _rough_process(selector, request, _searched)
    if length > 1 or estimator.shortened is not estimator:
        structure = rough.estimate.structure
        if structure.cycle is not None and request.cycle is None:
            cycle = structure.cycle._replace(period=length * rough.estimate.period)
            request = request._replace(cycle=cycle, harmonics=(cycle.harmonics,))
        search = selector.search(ProcessSearch, estimator, request)
        search.refine(rough.estimate, length)
        rough = _select_hammerstein(search)
    return rough._replace(estimate=with_final_cycle(estimator, rough.estimate), by_likelihood=False)


def _rough_process(
    selector: _Selector, request: Request, run: Callable[[ProcessSearch], Selection]
) -> tuple[Selection, int]:
    """What `run` selects on the means of blocks that are short beside the plant's response, and the length of those."""
    for length in block_lengths(selector.estimator, request):
        means = on_block_means(selector.estimator, length)
        if means is not None:
            selection = run(selector.search(ProcessSearch, means, request.with_longer_samples(length)))
            if is_resolved(selection.estimate):
                return selection, length
    return run(selector.search(ProcessSearch, selector.estimator.shortened, request)), 1


def _is_doubtful(chosen: Estimate) -> bool:
    """Whether a difference equation's poles may misstate the plant's lags: they are complex, many or very slow."""
    return any(
        len(poles) > 2 or poles.imag.any() or np.abs(poles).max(initial=0) > np.exp(-1 / _FINELY_SAMPLED)
        for row in chosen.poles
        for poles in row
    )


def _pairs(estimate: Estimate) -> int:
    return sum(int(np.count_nonzero(poles.imag > 0)) for row in estimate.poles for poles in row)


def _rival_process(selector: _Selector, request: Request, incumbent: Selection) -> Selection | None:
    """The selected process model, if one with the curves and the disturbance of the incumbent beats that.

    It must score better. There a delay that stands in for part of a lag counts as a parameter, and so does each complex
    pair that the incumbent has more. But a score decides nothing if the plant is of neither form, and then it must
    simulate far better. An incumbent that held-out folds chose yields only to a model that they like as well.
    None yields to a model that leaves a gain undetermined.
    """
    records, chosen = selector.estimator.records, incumbent.estimate
    request = request._replace(processes=(None,) * len(request.bases))
    try:
        rival = _process_like(selector, request, chosen.structure)
    except InputError:
        return None
    quantisation = [quantisation_variance(y) for y in selector.estimator.standardised]
    lead = score(chosen, len(records.u), quantisation) - score(rival, len(records.u), quantisation)
    uncounted = sum(len(poles) > 1 for row in chosen.poles for poles in row) + _pairs(chosen) - _pairs(rival)
    if lead + uncounted * np.log(len(records.u)) <= 0:
        return None
    is_far_better = rival.simulation_mean_square < FAR_BETTER * chosen.simulation_mean_square
    if not (is_far_better or passes_residual_tests(records, rival, in_closed_loop=any(selector.least_delays))):
        return None
    selection = _select_process(selector, request)
    if not gains_are_determined(selection.estimate):
        return None
    if incumbent.by_likelihood:
        return selection
    all_folds = folds(records, max(own.structure.longest_lag for own in (chosen, selection.estimate)))
    is_as_good = held_out(selection.estimate, all_folds).error <= held_out(chosen, all_folds).error + _AS_GOOD
    return selection if is_as_good else None


def _process_like(selector: _Selector, request: Request, structure: Structure) -> Estimate:
    """The best on all rows that differs from this structure only in its dynamics and its start."""
    estimator = selector.estimator
    paths = np.ndindex(request.outputs, len(request.bases))
    request = request._replace(
        integrating={path: path in structure.integrators for path in paths},
        cycle=structure.cycle,
        harmonics=(structure.cycle.harmonics,) if structure.cycle else (),
    )
    rough, length = _rough_process(
        selector, request, lambda search: Selection(search.best_form(structure), True, (), [], {})
    )
    if rough.estimate.problem.data.inputs is estimator.data.inputs:
        return rough.estimate
    found = with_shorter_samples(rough.estimate.structure, length)
    return moved_to(estimator, rough.estimate, request.imposed_on(found._replace(steady=structure.steady)))


def _select_hammerstein(search: LikelihoodSearch) -> Selection:
    finalists = choose(search)
    chosen = finalists[0].estimate if finalists else search.leader.fit
    by_likelihood = chosen is search.leader.fit
    chosen = _with_untested_curves(search, _without_weak_trend(search, chosen))
    notes = _limit_notes(search, chosen, by_likelihood=by_likelihood) + search.notes(chosen)
    gain_variance = _gain_variance(chosen, _rivals(search, finalists, by_likelihood=by_likelihood))
    return Selection(chosen, by_likelihood, _ranking(search, chosen, finalists), notes, gain_variance)


def _with_start_rechecked(estimator: Estimator, request: Request, chosen: Estimate) -> Estimate:
    """On the whole records. Stretches from the middle of one say nothing of how it starts."""
    starts = (False, True) if request.steady is None and not chosen.structure.blocks else (chosen.structure.steady,)
    fits = [moved_to(estimator, chosen, chosen.structure._replace(steady=steady)) for steady in starts]
    return min(fits, key=lambda estimate: score(estimate, len(estimator.records.u), [0.0] * request.outputs))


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
            if given is None and not request.processes and value > _NEAR_LIMIT * limit:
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
