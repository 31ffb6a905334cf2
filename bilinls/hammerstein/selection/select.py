"""Choosing a structure: a search by likelihood (`search.py`), and then a test on held-out blocks (`finalists.py`)."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..blocks.bases import Polynomial
from ..blocks.filters import Orders
from ..fitting.estimator import Estimator
from ..fitting.gains import settling_filter
from ..fitting.levels import count_visits
from ..fitting.outliers import without_outliers, without_spikes
from ..fitting.problem import Estimate
from ..model.feedback import wanders_at_every_sample
from ..model.training import Candidate
from . import moves
from .criterion import score
from .delay import longest_delay
from .finalists import Finalist, choose
from .request import Request
from .search import Search

# Of long records, this many stretches of this length are enough to compare structures.
_STRETCHES = 4
_STRETCH = 5000
# A curve that nothing is left to test must cut the mean square error to this share.
_UNTESTED_CURVE = 1 / 4
# An order past this share of its limit may have stopped there for want of room.
_NEAR_LIMIT = 0.9


class Selection(NamedTuple):
    """A rough fit of the chosen structure, and what was learnt on the way.

    Attributes
    ----------
    by_likelihood : bool
        Whether the search's leader was chosen. Otherwise it was this very fit that held-out blocks approved.
    gain_variance
        By output and input, the mean square by which the rivals' standardised gains differ from the chosen one.
    """

    estimate: Estimate
    by_likelihood: bool
    ranking: tuple[Candidate, ...]
    notes: list[str]
    gain_variance: dict[tuple[int, int], float]


def select(
    estimator: Estimator, request: Request, under_feedback: list[int], *, robust: bool, progress: bool
) -> Selection:
    from tqdm import tqdm

    # Under feedback a direct term would fit the controller.
    least_delays = [1 if i in under_feedback else 0 for i in range(len(request.bases))]
    with tqdm(desc="selecting", unit=" models", disable=not progress) as bar:
        shortened = _shortened(estimator)
        if robust:
            shortened = _without_outliers(shortened, request, least_delays, bar.update)
        search = Search(shortened, request, least_delays, bar.update)
        search.run()
        finalists = choose(search, under_feedback)
        chosen = finalists[0].estimate if finalists else search.leader.estimate
        by_likelihood = chosen is search.leader.estimate
        chosen = _with_untested_curves(search, chosen)
    notes = _limit_notes(search, chosen, by_likelihood=by_likelihood)
    notes += _static_notes(search, chosen)
    gain_variance = _gain_variance(chosen, _rivals(search, finalists, by_likelihood=by_likelihood))
    ranking = _ranking(search, chosen, finalists)
    if len(shortened.records.u) < len(estimator.records.u):
        chosen = _with_start_rechecked(estimator, request, chosen)
    return Selection(chosen, by_likelihood, ranking, notes, gain_variance)


def _shortened(estimator: Estimator) -> Estimator:
    records = estimator.records
    if len(records.u) <= 1.5 * _STRETCHES * _STRETCH:
        return estimator
    spans = [slice(a, min(a + _STRETCH, s.stop)) for s in records.spans for a in range(s.start, s.stop, _STRETCH)]
    count = max(_STRETCHES * _STRETCH * len(spans) // len(records.u), 1)
    shortened = records.only([spans[k] for k in np.linspace(0, len(spans) - 1, count).astype(int)])
    # In a long step test the stretches may miss the steps.
    if all(count_visits(shortened, i) >= min(count_visits(records, i), 100) for i in range(records.u.shape[1])):
        with suppress(InputError):  # or hold a constant output
            return Estimator(shortened, estimator.delays)
    return estimator


def _with_start_rechecked(estimator: Estimator, request: Request, chosen: Estimate) -> Estimate:
    """Stretches from the middle of a record say nothing of how it starts."""
    structures = {request.imposed_on(chosen.structure._replace(steady=steady)) for steady in (False, True)}
    fits = [estimator.trial(estimator.problem(structure), chosen) for structure in sorted(structures, key=str)]
    return min(fits, key=lambda estimate: score(estimate, len(estimator.y), [0.0] * estimate.plant.outputs))


def _without_outliers(
    estimator: Estimator, request: Request, least_delays: list[int], on_fit: Callable[[], object]
) -> Estimator:
    """As the best of the simple output-error models sees them."""
    search = Search(without_spikes(estimator), request._replace(noise=0), least_delays, on_fit)
    search.fit_simple_models()
    return without_outliers(estimator, search.leader.estimate)


def _with_untested_curves(search: Search, chosen: Estimate) -> Estimate:
    """A short staircase leaves no visit over to test a curve through all its levels, but may show one plainly."""
    for i in search.inputs:
        levels = search.estimator.levels[i]
        through_all = Polynomial(levels - 1) if 2 < levels <= 4 else None
        if search.request.bases[i] is None and through_all is not None and through_all not in search.bases[i]:
            plain = chosen.structure._replace(noise=0, trend=False)
            without = search.fit(plain, chosen)
            curved = search.fit(plain.with_basis(i, through_all), chosen)
            if (
                without
                and curved
                and curved.estimate.mean_squares.sum() < _UNTESTED_CURVE * without.estimate.mean_squares.sum()
            ):
                chosen = curved.estimate
    return chosen


def _limit_notes(search: Search, chosen: Estimate, *, by_likelihood: bool) -> list[str]:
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
    if by_likelihood and search.out_of_budget:
        notes.append(
            "the search reached its limit of fits, and a better structure may exist: fix the orders that you know"
        )
    return notes


def _static_notes(search: Search, chosen: Estimate) -> list[str]:
    """A proportional controller at a constant set point leaves the same record as a plant with no dynamics."""
    static = chosen.structure.orders == (Orders(1, 0, 0),) and search.request.nk == [None]
    if static and wanders_at_every_sample(search.estimator.records.u[:, 0]):
        return ["the output follows the input at once, with no dynamics: if a controller set it, this is its inverse"]
    return []


def _rivals(search: Search, finalists: list[Finalist], *, by_likelihood: bool) -> list[tuple[float, Estimate]]:
    """The fits that might have been chosen, each with a weight."""
    if by_likelihood:
        # Schwarz's weights, tempered: they hold only in long records, and in short ones all but ignore larger models.
        return [(np.exp((search.leader.score - value) / 4), estimate) for value, estimate in search.ranked()]
    # A finalist that is a tenth worse counts for about a third.
    return [(np.exp(10 * (finalists[0].score - finalist.score)), finalist.estimate) for finalist in finalists]


def _gain_variance(chosen: Estimate, rivals: list[tuple[float, Estimate]]) -> dict[tuple[int, int], float]:
    """As in Buckland, Burnham and Augustin, "Model selection: an integral part of inference"."""
    variances = {}
    for path in np.ndindex(chosen.plant.outputs, len(chosen.plant.orders)):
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
        gain = _oriented_gain(chosen, o, i)
        # A rival's gain can be without bound. All that counts then is that it is nowhere near.
        squares = [min((_oriented_gain(rival, o, i) - gain) ** 2, gain**2) for _, rival in alike]
        variances[o, i] = float(np.average(squares, weights=[weight for weight, _ in alike])) if alike else 0.0
    return variances


def _oriented_gain(estimate: Estimate, o: int, i: int) -> float:
    """For an inner signal that rises with its input."""
    curve = estimate.plant.signals[i].fitted_curve(estimate.theta[estimate.plant.curve_slots[i]])
    return settling_filter(estimate, o, i).gain * curve.gain / abs(curve.gain)


def _ranking(search: Search, chosen: Estimate, finalists: list[Finalist]) -> tuple[Candidate, ...]:
    """The chosen model, the other finalists by their held-out error, and then the rest by the search's score."""
    scores = {chosen: 0.0}
    others = [finalist for finalist in finalists if finalist.estimate is not chosen and np.isfinite(finalist.score)]
    best = min((finalist.score for finalist in finalists), default=0.0)
    for finalist in others:
        scores[finalist.estimate] = 100 * (finalist.score - best)
    last = max(scores.values())
    for value, estimate in search.ranked():
        scores.setdefault(estimate, last + value - search.leader.score)
    scale = search.estimator.scale
    unit = float(scale[0]) if len(scale) == 1 else 1.0
    return tuple(
        Candidate(str(e.structure), value, unit * e.simulation_mean_square**0.5) for e, value in scores.items()
    )
