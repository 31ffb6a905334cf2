"""From the Hammerstein model to an extended one: the search of `extension.py`, and the final fit."""

from typing import NamedTuple

from ...optimize.loop import Controls
from ..fitting.estimator import Estimator, refit_with_huber
from ..fitting.extended_starts import ExtendedEstimate, polish
from ..fitting.levels import count_moves
from ..fitting.outliers import without_spikes
from ..fitting.problem import Estimate
from ..model.training import Candidate
from .extension import ExtensionSearch
from .finalists import passes_residual_tests
from .request import BlocksRequest, Request
from .select import Selection

# A Hammerstein model that leaves more than this share of the output's variance may pass the residual tests only because
# they look around a model that explains nothing.
_EXPLAINS_LITTLE = 0.5
# Three for each held-out stretch. With fewer, a block can learn each step by heart, and no held-out step shows it.
_LEAST_MOVES = 12
_TOO_FEW_MOVES = (
    f"the input moves too seldom to test a block, so none is tried: record at least {_LEAST_MOVES} steps, "
    "or give output_basis, feedback or coupling yourself"
)


class Extended(NamedTuple):
    """`estimate` is None if the Hammerstein model stays. The records of `estimator` may lack their outliers."""

    estimator: Estimator
    estimate: ExtendedEstimate | None
    ranking: tuple[Candidate, ...]
    notes: list[str]


def extend_model(
    estimator: Estimator,
    request: Request,
    wanted: BlocksRequest,
    selection: Selection | None,
    under_feedback: list[int],
    controls: Controls,
    *,
    robust: bool,
    progress: bool,
) -> Extended:
    from tqdm import tqdm

    estimator, hammerstein = _hammerstein_fit(estimator, request, selection, robust=robust)
    if not wanted.forces_a_block:
        if hammerstein.structure.integrators:
            return Extended(estimator, None, (), ["no block is tried on a plant that integrates"])
        if _is_adequate(estimator, hammerstein, under_feedback):
            return Extended(estimator, None, (), [])
        if max(map(count_moves, estimator.records.u.T)) < _LEAST_MOVES:
            return Extended(estimator, None, (), [_TOO_FEW_MOVES])

    least_delays = [1 if i in under_feedback else 0 for i in range(len(request.bases))]
    with tqdm(desc="extending", unit=" models", disable=not progress) as bar:
        search = ExtensionSearch(estimator, request, wanted, hammerstein, least_delays, bar.update)
        rough, ranking = search.run()
    if rough is None:
        return Extended(estimator, None, tuple(ranking), [])
    estimate = polish(estimator, rough, controls.max_iter)
    if robust:
        estimate = refit_with_huber(estimate, Controls(0.01 / estimate.problem.y.size**0.5, controls.max_iter))
    notes = []
    if search.runs_away(estimate):
        if search.runs_away(rough):
            notes.append(
                "a step within the input's range can make this model run away: try smaller curves, or extend=True"
            )
        else:
            estimate = rough  # which is within a fifth of a standard error, or was cut short on its way out of safety
    return Extended(estimator, estimate, tuple(ranking), notes)


def _is_adequate(estimator: Estimator, hammerstein: Estimate, under_feedback: list[int]) -> bool:
    """A noise model can hide a missing block from the residual tests."""
    explains = max(hammerstein.mean_squares.max(), hammerstein.simulation_mean_square) < _EXPLAINS_LITTLE
    return (
        explains and not hammerstein.structure.noise and passes_residual_tests(estimator, hammerstein, under_feedback)
    )


def _hammerstein_fit(
    estimator: Estimator, request: Request, selection: Selection | None, *, robust: bool
) -> tuple[Estimator, Estimate]:
    """A rough fit to all the records, and their estimator."""
    chosen = None if selection is None else selection.estimate
    structure = request.fixed_structure() if chosen is None else chosen.structure
    estimator.delays = [orders.nk for orders in structure.orders]
    if robust:
        # What a model without the blocks leaves is no measure of an outlier, so only lone spikes go.
        estimator = without_spikes(estimator)
    return estimator, estimator.trial(estimator.problem(structure), chosen)
