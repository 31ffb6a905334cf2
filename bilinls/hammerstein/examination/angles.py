"""An output that is an angle, and wraps round at a full turn."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..records import Records
from .findings import Finding, describe_rows

_TURNS = {360.0: "360°", 2 * np.pi: "2 pi"}
# A wrap is a jump by a full turn, to within this share of it. No other step of such a signal is larger than that.
_LARGEST_STEP = 0.15
# An angle may pass the end of its range by this share of a turn, for its log is rounded.
_ROUNDING = 1e-3


def unwrapped(logged: Records, *, mend: bool) -> tuple[Records, list[Finding]]:
    y, findings = logged.y.copy(), []
    for o, name in enumerate(logged.output_names):
        for turn, label in _TURNS.items():
            rows = _wraps(logged, o, turn)
            if not rows.size:
                continue
            done = (
                "it is unwrapped, and the model's output goes on past a full turn"
                if mend
                else "that is kept, as mend=False asks"
            )
            message = f"{name} is an angle that wraps at {label}, in {describe_rows(rows)}: {done}"
            findings.append(Finding("wrapped", name, rows, message))
            for span in logged.spans:
                y[span, o] = _continued(y[span, o], turn)
    return replace(logged, y=y) if findings and mend else logged, findings


def _wraps(records: Records, o: int, turn: float) -> Array:
    """The rows at which output o has just wrapped. There are none unless it is plainly such an angle."""
    rows = np.flatnonzero(~np.isnan(records.y[:, o]))
    values, none = records.y[rows, o] / turn, np.empty(0, int)
    if len(rows) < 2 or not any(np.abs(values - middle).max() <= 0.5 + _ROUNDING for middle in (0.0, 0.5)):
        return none
    is_within_record = np.diff(np.searchsorted(records.edges, rows, side="right")) == 0
    steps = np.abs(np.diff(values)) * is_within_record
    is_jump = steps > 1 / 2
    if not is_jump.any() or is_jump.all():
        return none
    # A signal that switches between two levels has no ordinary steps as large as what its jumps lack of a turn.
    usual = steps[~is_jump].max()
    return rows[1:][is_jump] if (1 - steps[is_jump]).max() <= 2 * usual <= 2 * _LARGEST_STEP else none


def _continued(y: Array, turn: float) -> Array:
    """Of the angles that differ by whole turns, it starts at the one that is nearest to zero."""
    known = ~np.isnan(y)
    result = y.copy()
    result[known] = np.unwrap(np.append(0.0, y[known]), period=turn)[1:]
    return result
