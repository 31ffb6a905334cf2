"""Selection for several outputs. Each is selected alone, but how the records began is the same for all.

An output that responds weakly to an input cannot tell a first step of it from a drift. So where any output shows such a
step, all outputs are selected again with a start at a step. A trend is then no candidate, for it would take the place
of the response to that step.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.gains import first_step_matters
from ..fitting.joining import clearest
from .request import Request
from .select import Selection, select


def select_each(
    estimator: Estimator, requests: Sequence[Request], on_fit: Callable[[], object], *, robust: bool
) -> list[Selection]:
    """The arguments are those of `select`, with a request for each output."""

    def selections(asked: Sequence[Request]) -> list[Selection]:
        return [select(estimator.for_output(o), of_output, on_fit, robust=robust) for o, of_output in enumerate(asked)]

    first = selections(requests)
    proposed = [of_output.proposed for of_output in first]
    shows_step = any(fit.structure.at(Place.EARLIER) for fit in proposed)
    is_open = all(request.initial is None and not request.extends for request in requests)
    if len(requests) == 1 or not (shows_step and is_open) or estimator.shortened is not estimator:
        return first
    resting = frozenset(i for i in proposed[0].structure.inputs if _was_at_rest(clearest(proposed, i), i))
    return selections(
        [replace(request, initial="step", resting=resting, trend=bool(request.trend)) for request in requests]
    )


def _was_at_rest(estimate: Estimate, i: int) -> bool:
    """Zero is the rest of an input that is switched off, and of one that is logged as a deviation.

    So an input that starts there is given no step unless the fit shows one, which could stand in for a weak path.
    """
    data = estimate.problem.data
    return not data.inputs[i, data.edges[:-1]].any() and not first_step_matters(estimate, i)
