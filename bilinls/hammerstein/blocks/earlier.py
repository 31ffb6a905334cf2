"""The value that an input had before a record, if the log begins at a step.

The plant was then at rest under another input than the first that it logged. This block follows the input's curve, and
has for each record the amount by which the earlier inner signal differed from the first. All paths from the input
share it. It belongs to the records, so a finished model does not keep it.
"""

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ...separable.methods.descent import copy
from ..composition.block import Finished, Hints, Unfitted, Units
from ..composition.calls import EARLIER_ROW, EARLIER_SHIFT, Call, stage
from ..composition.program import ALL, Place, Site
from .forms import Form, Setting

# The first step is at most this many times the input's range. A far larger one would be a free state in disguise.
_REACH = 2.0


def earlier_site(i: int) -> Site:
    return Site(ALL, Place.EARLIER, i)


@dataclass(frozen=True)
class EarlierInput(Form):
    def placed(self, setting: Setting, i: int) -> Unfitted:
        return _UnfittedEarlierInput(setting.frame.lengths, setting.curves[i].span)

    def __str__(self) -> str:
        return "start at a step"


@stage
def _step(call: Call) -> None:
    copy(call.source, call.target)
    call.earlier[EARLIER_SHIFT] = call.values[call.record]
    call.earlier[EARLIER_ROW] = call.tangent_rows[call.record]


class _UnfittedEarlierInput(Unfitted):
    routine = _step
    settings = np.empty(0)

    def __init__(self, lengths: tuple[int, ...], span: float) -> None:
        super().__init__(np.zeros(len(lengths)))
        self.lower[:], self.upper[:] = -_REACH * span, _REACH * span
        self._first_rows = np.cumsum([0, *lengths[:-1]])

    def starts(self, hints: Hints) -> list[Array]:
        """A curve's sign is arbitrary in a fit. With no neighbour, the input may have been anywhere in its range."""
        if hints.earlier is not None and len(hints.earlier[1]) == len(self.values):
            return [hints.earlier[1], -hints.earlier[1]]
        w = hints.examples()[0].target
        return [self.values, *(level - w[self._first_rows] for level in (w.min(), w.max()))]

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        return Finished(self, np.empty((0, len(values))), source)
