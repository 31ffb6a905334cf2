"""From one output's records to a rough fit of the chosen structure: the search proposes, and the check decides."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to
from ..fitting.outliers import without_outliers, without_spikes
from ..model.training import Candidate
from .check import Check, Errors
from .criterion import Reference, bic
from .cycles import with_final_disturbances
from .proposal import Model, Proposal, first_fit, search_notes
from .request import Request


class Selection(NamedTuple):
    """A rough fit of the chosen structure, and what was learnt on the way.

    Attributes
    ----------
    proposed : Estimate
        What the search proposed, which the check may have overruled.
    gain_variance
        For each input, the mean square by which the gains of plausible structures differ from the chosen one's.
    is_safe
        For a model with blocks, whether no step makes it run away.
    step_score : float
        How far the BIC of the best fit that starts at a step is above the best of all; infinite if there is none.
    """

    estimate: Estimate
    proposed: Estimate
    ranking: tuple[Candidate, ...]
    notes: list[str]
    gain_variance: dict[int, float]
    is_safe: Callable[[Estimate], bool]
    step_score: float

    @property
    def needs_restarts(self) -> bool:
        """Whether the final fit may find a lower minimum. One that the check preferred is kept as it was judged."""
        structure = self.estimate.structure
        return structure == self.proposed.structure and not any(
            path.is_restarted_by_search for path in structure.paths()
        )


def select(estimator: Estimator, request: Request, on_fit: Callable[[], object], *, robust: bool) -> Selection:
    """`on_fit` is called before each fit. `robust` is Huber's loss."""
    searched = _without_gross_errors(estimator.shortened, request) if robust else estimator.shortened
    check = Check(searched, request, on_fit)
    proposal, errors = check.run()
    winner = next(iter(errors))
    chosen = proposal.models[winner]
    weighted = _plausible_fits(proposal, errors, check)
    ran_out = chosen in proposal.search.unfinished and not chosen.structure.is_extended
    notes = search_notes(searched, request, chosen)
    if ran_out and not check.passes_residual_tests(chosen, None):
        notes.append(
            "the search reached its limit of fits, and a better structure may exist: fix the orders that you know"
        )
    final = with_final_disturbances(estimator, chosen)
    if estimator.shortened is not estimator:
        final = _on_all_rows(estimator, request, final)
    proposed, ranking = proposal.models[Model.PROPOSAL], _ranking(chosen, proposal)
    at_a_step = [scored.score for scored in proposal.ranked if scored.fit.structure.at(Place.EARLIER)]
    step_score = min(at_a_step, default=np.inf) - proposal.ranked[0].score
    return Selection(final, proposed, ranking, notes, _gain_variance(chosen, weighted), proposal.is_safe, step_score)


def _without_gross_errors(estimator: Estimator, request: Request) -> Estimator:
    """What a model without its blocks leaves is no measure of an outlier, so an extended one loses only lone spikes."""
    despiked = without_spikes(estimator)
    return despiked if request.extends else without_outliers(estimator, first_fit(despiked, replace(request, noise=0)))


def _on_all_rows(estimator: Estimator, request: Request, chosen: Estimate) -> Estimate:
    """Stretches from the middle of a record say nothing of how it starts, so that is selected again."""
    structures = [chosen.structure]
    if request.initial is None and not chosen.structure.roles():
        structures = [chosen.structure.without(Place.EARLIER).with_output(steady=steady) for steady in (False, True)]
    fits = [moved_to(estimator, chosen, structure) for structure in structures]
    return min(fits, key=lambda estimate: bic(estimate, Reference.of(estimator)))


def _plausible_fits(proposal: Proposal, errors: Errors, check: Check) -> list[tuple[float, Estimate]]:
    """Each with its weight in the uncertainty of the gains."""
    winner, proposed = next(iter(errors)), proposal.models[Model.PROPOSAL]
    if winner is Model.PROPOSAL:
        # The weights of the BIC, tempered: they hold only in long records, and in short ones ignore larger models.
        # A fit with another start estimates something else.
        alike = [scored for scored in proposal.ranked if scored.fit.structure.initial() == proposed.structure.initial()]
        return [(np.exp((proposal.ranked[0].score - candidate.score) / 4), candidate.fit) for candidate in alike]
    weights = {name: np.exp(10 * (errors[winner] - error)) for name, error in errors.items()}  # 1/e at a tenth worse
    if check.passes_residual_tests(proposed, None):  # a wander can make it lose by chance
        weights[Model.PROPOSAL] = 1.0
    return [(weight, proposal.models[name]) for name, weight in weights.items()]


def _gain_variance(chosen: Estimate, weighted: list[tuple[float, Estimate]]) -> dict[int, float]:
    """As in Buckland, Burnham and Augustin, "Model selection: an integral part of inference"."""
    variances = {}
    for i, path in enumerate(() if chosen.structure.is_extended else chosen.structure.paths()):
        # A fit without the integrator estimates something else.
        alike = [(w, fit) for w, fit in weighted if w > 1e-3 and fit.structure.path(i).integrates == path.integrates]
        gain = chosen.settling_filter(0, i).gain
        # Another gain can be without bound. All that counts then is that it is nowhere near.
        squares = [min((fit.settling_filter(0, i).gain - gain) ** 2, gain**2) for _, fit in alike]
        variances[i] = float(np.average(squares, weights=[weight for weight, _ in alike])) if alike else 0.0
    return variances


def _ranking(chosen: Estimate, proposal: Proposal) -> tuple[Candidate, ...]:
    """The chosen model, and then the others by how far their BIC is above the best; or none if there was no choice."""
    lines = {str(chosen.structure): _candidate(chosen, 0.0)}
    for score, fit, _ in proposal.ranked:
        lines.setdefault(str(fit.structure), _candidate(fit, score - proposal.ranked[0].score))
    return tuple(lines.values()) if len(lines) > 1 else ()


def _candidate(estimate: Estimate, score: float) -> Candidate:
    rmse = float(estimate.problem.data.scale[0]) * estimate.simulation_mean_square**0.5
    return Candidate(str(estimate.structure), score, rmse)
