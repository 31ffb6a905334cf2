"""Selection for several outputs. Each is selected alone, but how the records began is the same for all.

An output that responds weakly to an input cannot tell a first step of it from a drift. So where any output shows such a
step, all outputs are selected again with a start at a step. A trend is then no candidate, for it would take the place
of the response to that step. They are also selected again if a step scored nearly as well as an output's proposal, for
a greedy search can miss it. That second selection is then kept only if it simulates the records better.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.gains import first_step_matters
from ..fitting.joining import clearest
from .held_out import log_error
from .request import Request
from .select import Selection, select

# A BIC that is higher by more than this is strong evidence against a model (Kass and Raftery, "Bayes factors").
_STRONG_EVIDENCE = 6


def select_each(
    estimator: Estimator, requests: Sequence[Request], on_fit: Callable[[], object], *, robust: bool
) -> list[Selection]:
    """The arguments are those of `select`, with a request for each output."""

    def selections(asked: Sequence[Request]) -> list[Selection]:
        return [select(estimator.for_output(o), of_output, on_fit, robust=robust) for o, of_output in enumerate(asked)]

    def total_log_error(chosen: Sequence[Selection]) -> float:
        return sum(
            log_error(selection.estimate, estimator.for_output(o).records, requests[o].penalised, trend_goes_on=False)
            for o, selection in enumerate(chosen)
        )

    first = selections(requests)
    is_open = all(request.initial is None and not request.extends for request in requests)
    proposed = [selection.proposed for selection in first]
    shows_step = any(fit.structure.at(Place.EARLIER) for fit in proposed)
    may_be_a_step = shows_step or min(selection.step_score for selection in first) < _STRONG_EVIDENCE
    if len(requests) == 1 or not (may_be_a_step and is_open) or estimator.shortened is not estimator:
        return first
    resting = frozenset(i for i in proposed[0].structure.inputs if _was_at_rest(clearest(proposed, i), i))
    second = selections(
        [replace(request, initial="step", resting=resting, trend=bool(request.trend)) for request in requests]
    )
    return second if shows_step else min(first, second, key=total_log_error)


def _was_at_rest(estimate: Estimate, i: int) -> bool:
    """Zero is the rest of an input that is switched off, and of one that is logged as a deviation.

    So an input that starts there is given no step unless the fit shows one, which could stand in for a weak path.
    """
    data = estimate.problem.data
    return not data.inputs[i, data.edges[:-1]].any() and not first_step_matters(estimate, i)
