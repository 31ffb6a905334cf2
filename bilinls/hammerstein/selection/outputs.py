"""Selection for several outputs. Each is selected alone, but how the records began is the same for all.

An output that responds weakly to an input cannot tell a first step of it from a drift. So where any output shows such a
step, the earlier inputs are read from the clearest, and all outputs are selected again as if those had been logged.
A trend is then no candidate, for it would take the place of the response to that step.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._core import Array
from ..blocks.earlier import EarlierInput
from ..composition.program import Place, input_site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import moved_to
from .request import Request
from .select import Selection, select

# An earlier input is looked for at so many points, as far beyond each end of its range as that is wide.
_POINTS = 3001


def select_each(
    estimator: Estimator, requests: Sequence[Request], on_fit: Callable[[], object], *, robust: bool
) -> list[Selection]:
    """The arguments are those of `select`, with a request for each output."""

    def selections(source: Estimator, asked: Sequence[Request]) -> list[Selection]:
        return [select(source.for_output(o), own, on_fit, robust=robust) for o, own in enumerate(asked)]

    first = selections(estimator, requests)
    stepped = [own.proposed for own in first if own.proposed.structure.at(Place.EARLIER)]
    is_open = all(request.initial in (None, "step") and not request.extends for request in requests)
    if len(requests) == 1 or not (stepped and is_open) or estimator.shortened is not estimator:
        return first
    clearest = min(stepped, key=lambda fit: fit.mean_squares[0])
    completed = Estimator(estimator.records.after_inputs(_earlier_inputs(clearest)))
    again = selections(completed, [replace(own, initial="steady", trend=bool(own.trend)) for own in requests])
    earlier = dict.fromkeys(clearest.structure.at(Place.EARLIER), EarlierInput())
    return [
        own._replace(
            estimate=moved_to(estimator.for_output(o), own.estimate, own.estimate.structure.with_forms(earlier))
        )
        for o, own in enumerate(again)
    ]


def _earlier_inputs(estimate: Estimate) -> Array:
    """Shape (records, inputs)."""
    data = estimate.problem.data
    earlier = data.inputs[:, data.edges[:-1]].T.copy()
    for site in estimate.structure.at(Place.EARLIER):
        i = site.input
        curve = estimate.problem.curve(i).fitted_curve(estimate.values_at(input_site(i))).in_motion
        wanted = curve(earlier[:, i]) + estimate.curve_scale(i) * estimate.values_at(site)
        u = np.linspace(2 * curve.low - curve.high, 2 * curve.high - curve.low, _POINTS)
        earlier[:, i] = u[np.abs(curve(u) - wanted[:, None]).argmin(axis=1)]
    return earlier
