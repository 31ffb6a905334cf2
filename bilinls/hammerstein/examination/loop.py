"""Which inputs a controller sets: as the caller says, by a set point, or else as the record shows."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._core import Array, checks
from ..._core.errors import InputError
from ..records import Records, as_channels, several_records
from ..signals import fill_gaps
from .closed_loop import Feedback, controller_output, feedback_to_inputs, switches_at_levels, wanders_at_every_sample

# Shape (samples, outputs), with NaN throughout for an output that has none. None is unknown, and False an open loop.
SetPoint: TypeAlias = Array | Literal[False] | None

# A set point is still if it spreads by under this share of the output's spread.
_STILL = 0.05


class Loop(NamedTuple):
    """Each of the first four holds indices of inputs.

    Attributes
    ----------
    closed, in_doubt
        Those that react to an output, and those that may.
    regulating, excited
        Those of `closed` whose set point never moves; and those whose set point makes most of the output's movement.
    is_known : bool
        Whether the caller gave a set point.
    """

    closed: tuple[int, ...] = ()
    in_doubt: tuple[int, ...] = ()
    regulating: tuple[int, ...] = ()
    excited: tuple[int, ...] = ()
    is_known: bool = False

    @property
    def suspected(self) -> tuple[int, ...]:
        return self.closed + self.in_doubt


def checked_setpoint(value: object, records: Records) -> SetPoint:
    if value is None or value is False:
        return value
    if value is True:
        raise InputError("setpoint must be the set point's values, or False for an open loop, not True")
    given: Sequence[object] | None = several_records(value)
    if given is None and np.ndim(checks.real_array("setpoint", value)) == 0:
        return np.full(records.y.shape, checks.floats("setpoint", value, 0))
    parts = [as_channels("setpoint", part, missing=True) for part in given or [value]]
    shapes = [(length, records.y.shape[1]) for length in records.lengths]
    if [part.shape for part in parts] != shapes:
        raise InputError(
            f"setpoint has shape {', '.join(str(part.shape) for part in parts)}, but y has "
            f"{', '.join(map(str, shapes))}: "
            "give it a column for each output, of NaN where there is no controller"
        )
    setpoint = np.concatenate(parts)
    if np.isnan(setpoint).all():
        raise InputError("setpoint is missing in every sample: leave it out")
    return setpoint


def examine_loop(records: Records, setpoint: SetPoint, suspected: Collection[int] = ()) -> Loop:
    """The `suspected` inputs were in a loop in another record. It takes less to put them in doubt."""
    if setpoint is False:
        return Loop()
    feedback = feedback_to_inputs(records)
    closed = {i for i, verdict in enumerate(feedback) if verdict is Feedback.PLAIN}
    if setpoint is None:
        in_doubt = {i for i, verdict in enumerate(feedback) if verdict is Feedback.IN_DOUBT}
        in_doubt |= {i for i in suspected if _may_still_be_controlled(records, i)}
        return Loop(tuple(sorted(closed)), tuple(sorted(in_doubt - closed)))
    regulating, excited = set(), set()
    for r, y in zip(setpoint.T, records.y.T, strict=True):
        if not np.isnan(r - y).all():
            i = controller_output(records, r - y)
            closed.add(i)
            if np.nanstd(r) <= _STILL * np.nanstd(y):
                regulating.add(i)
            elif np.nanvar(r) > np.nanvar(y) / 2:
                excited.add(i)
    return Loop(tuple(sorted(closed)), (), tuple(sorted(regulating)), tuple(sorted(excited)), is_known=True)


def _may_still_be_controlled(records: Records, i: int) -> bool:
    u = records.u[:, i]
    return wanders_at_every_sample(u) or any(switches_at_levels(u, fill_gaps(y), least_switches=2) for y in records.y.T)
