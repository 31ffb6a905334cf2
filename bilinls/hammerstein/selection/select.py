"""From records and a request to a rough fit of the chosen structure: the search proposes, and the check decides."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.progress import progress_bar
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to
from ..fitting.outliers import without_outliers, without_spikes
from ..fitting.structure import Structure
from ..model.training import Candidate
from .check import Check, Errors
from .criterion import Reference, bic
from .cycles import with_final_cycle
from .notes import search_notes
from .proposal import Model, Proposal, first_fit
from .request import Request


class Selection(NamedTuple):
    """A rough fit of the chosen structure, and what was learnt on the way.

    Attributes
    ----------
    proposed : Structure
        What the search proposed, which the check may have overruled.
    gain_variance
        By output and input, the mean square by which the gains of plausible structures differ from the chosen one's.
    is_safe
        For a model with blocks, whether no step makes it run away.
    """

    estimate: Estimate
    proposed: Structure
    ranking: tuple[Candidate, ...]
    notes: list[str]
    gain_variance: dict[tuple[int, int], float]
    is_safe: Callable[[Estimate], bool]


def select(estimator: Estimator, request: Request, *, robust: bool, progress: bool) -> Selection:
    """`robust` is Huber's loss."""
    with progress_bar(bool(progress), desc="selecting", unit=" models") as bar:
        searched = _without_gross_errors(estimator.shortened, request) if robust else estimator.shortened
        check = Check(searched, request, bar.update)
        proposal, errors = check.run()
    winner = next(iter(errors))
    chosen = proposal.models[winner]
    weighted = _plausible_fits(proposal, errors, check)
    ran_out = chosen in proposal.search.unfinished and not chosen.structure.is_extended
    notes = search_notes(searched, request, chosen, ran_out=ran_out and not check.passes_residual_tests(chosen, None))
    final = with_final_cycle(estimator, chosen)
    if estimator.shortened is not estimator:
        final = _on_all_rows(estimator, request, final)
    proposed, ranking = proposal.models[Model.PROPOSAL].structure, _ranking(chosen, proposal)
    return Selection(final, proposed, ranking, notes, _gain_variance(chosen, weighted), proposal.is_safe)


def _without_gross_errors(estimator: Estimator, request: Request) -> Estimator:
    """What a model without its blocks leaves is no measure of an outlier, so an extended one loses only lone spikes."""
    despiked = without_spikes(estimator)
    return despiked if request.extends else without_outliers(estimator, first_fit(despiked, request._replace(noise=0)))


def _on_all_rows(estimator: Estimator, request: Request, chosen: Estimate) -> Estimate:
    """Stretches from the middle of a record say nothing of how it starts, so that is selected again."""
    starts = (False, True) if request.steady is None and not chosen.structure.blocks else (chosen.structure.steady,)
    fits = [moved_to(estimator, chosen, chosen.structure._replace(steady=steady)) for steady in starts]
    return min(fits, key=lambda estimate: bic(estimate, Reference.of(estimator)))


def _plausible_fits(proposal: Proposal, errors: Errors, check: Check) -> list[tuple[float, Estimate]]:
    """Each with its weight in the uncertainty of the gains."""
    winner, proposed = next(iter(errors)), proposal.models[Model.PROPOSAL]
    if winner is Model.PROPOSAL:
        # The weights of the BIC, tempered: they hold only in long records, and in short ones ignore larger models.
        # A fit with another start estimates something else.
        alike = [own for own in proposal.ranked if own.fit.structure.steady == proposed.structure.steady]
        return [(np.exp((proposal.ranked[0].score - own.score) / 4), own.fit) for own in alike]
    weights = {name: np.exp(10 * (errors[winner] - error)) for name, error in errors.items()}  # 1/e at a tenth worse
    if check.passes_residual_tests(proposed, None):  # a wander can make it lose by chance
        weights[Model.PROPOSAL] = 1.0
    return [(weight, proposal.models[name]) for name, weight in weights.items()]


def _gain_variance(chosen: Estimate, weighted: list[tuple[float, Estimate]]) -> dict[tuple[int, int], float]:
    """As in Buckland, Burnham and Augustin, "Model selection: an integral part of inference"."""
    variances = {}
    for path in (
        () if chosen.structure.is_extended else np.ndindex(chosen.problem.outputs, len(chosen.structure.orders))
    ):
        o, i = path
        integrates = path in chosen.structure.integrators
        # A fit without the integrator estimates something else.
        alike = [(w, fit) for w, fit in weighted if w > 1e-3 and (path in fit.structure.integrators) == integrates]
        gain = chosen.settling_filter(o, i).gain
        # Another gain can be without bound. All that counts then is that it is nowhere near.
        squares = [min((fit.settling_filter(o, i).gain - gain) ** 2, gain**2) for _, fit in alike]
        variances[o, i] = float(np.average(squares, weights=[weight for weight, _ in alike])) if alike else 0.0
    return variances


def _ranking(chosen: Estimate, proposal: Proposal) -> tuple[Candidate, ...]:
    """The chosen model, and then the others by how far their BIC is above the best; or none if there was no choice."""
    lines = {str(chosen.structure): _candidate(chosen, 0.0)}
    for score, fit, _ in proposal.ranked:
        lines.setdefault(str(fit.structure), _candidate(fit, score - proposal.ranked[0].score))
    return tuple(lines.values()) if len(lines) > 1 else ()


def _candidate(estimate: Estimate, score: float) -> Candidate:
    """With several outputs, the error is that of the standardised ones."""
    scale = estimate.problem.data.scale
    unit = float(scale[0]) if len(scale) == 1 else 1.0
    return Candidate(str(estimate.structure), score, unit * estimate.simulation_mean_square**0.5)
