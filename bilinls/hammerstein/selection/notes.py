"""What the caller should know of a search: that it ended near a limit, or that a bound kept it from the data."""

from contextlib import suppress

import numpy as np

from ..._core.errors import InputError
from ..blocks.process_form import ANY
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from .delay import longest_delay
from .process import process_at
from .proposal import first_fit
from .request import MAX_NB, MAX_NF, Request

# An order past this share of its limit may have stopped there for want of room.
_NEAR_LIMIT = 0.9
# A fit is far better if it leaves under this share of the mean square.
_FAR_BETTER = 0.5


def search_notes(estimator: Estimator, request: Request, chosen: Estimate, *, ran_out: bool) -> list[str]:
    notes = (
        _bound_notes(estimator, request, chosen)
        if chosen.structure.processes
        else _limit_notes(estimator, request, chosen)
    )
    if ran_out:
        notes.append(
            "the search reached its limit of fits, and a better structure may exist: fix the orders that you know"
        )
    return notes


def _limit_notes(estimator: Estimator, request: Request, chosen: Estimate) -> list[str]:
    records = estimator.records
    apart = ", or fit outputs with different delays one by one" if request.outputs > 1 else ""
    limits = MAX_NB, MAX_NF, longest_delay(records)
    return [
        f"{order} for {name} is {value}, and the limit of the search is {limit}: pass {order} to try more{apart}"
        for i, (name, orders) in enumerate(zip(records.input_names, chosen.structure.orders, strict=True))
        for order, value, limit in zip(orders._fields, orders, limits, strict=True)
        if getattr(request, order)[i] is None and value > _NEAR_LIMIT * limit
    ]


def _bound_notes(estimator: Estimator, request: Request, chosen: Estimate) -> list[str]:
    """A bound that gives a gain the wrong sign keeps the fit far from the best one, and yet may not be touched."""
    if all(bounds.gain == ANY for bounds in request.bounds):
        return []
    records, notes = estimator.records, []
    with suppress(InputError):
        free = first_fit(estimator, request._replace(bounds=chosen.structure.with_free_gains().bounds))
        is_far_better = free.simulation_mean_square < _FAR_BETTER * chosen.simulation_mean_square
        for o, i in np.ndindex(request.outputs, len(request.bases)):
            process, (low, high) = process_at(free, o, i), request.bounds[i].gain
            gain = process.gain / request.bounds[i].dt ** process.integrates
            if is_far_better and gain * process_at(chosen, o, i).gain < 0 and not low <= gain <= high:
                notes.append(
                    f"the data ask for a gain of {gain:.3g} from {records.input_names[i]} to "
                    f"{records.output_names[o]}, which its bound forbids, and the model fits far worse for that"
                )
    return notes
