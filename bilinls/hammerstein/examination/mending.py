"""Finding the samples that are not what the plant did, and keeping them out of a fit or a score."""

from collections.abc import Callable, Collection

import numpy as np

from ..._core import Array
from ..records import Records
from . import holds, spikes
from .findings import Finding, Kind, describe_rows, rows_of, stretches

# No output is left with fewer samples than this, or with a constant.
_LEAST_KEPT = 10
_KEPT_ON_REQUEST = "that is kept, as mend=False asks"
_KEPT_FOR_BLOCKS = "that is kept, and the model's blocks take the limit for a part of the plant"
_ADVICE: dict[Kind, str] = {
    "spike": "look up the logger's quality flags there",
    "frozen": "check the tag and its link, and repeat that part of the test",
    "clipped": "keep the test within the sensor's range, or widen that",
}


def mended(
    records: Records, curved: Collection[int], *, mend: bool, keep_clipped: bool = False
) -> tuple[Records, list[Finding]]:
    """The outputs in `curved` have a curve in their model, so a limit is no flaw in them.

    With `keep_clipped`, the clipped rows of the others are named but stay, for blocks that may yet be selected.
    """
    mender = _Mender(records, mend=mend)
    inputs, outputs = range(records.u.shape[1]), range(records.y.shape[1])
    mender.mend_spikes()
    for o in outputs:
        within = mender.records
        for rows in holds.clipped_output(mender.records, o):
            within = within.without_outputs(o, rows)
            if keep_clipped and o not in curved:
                mender.report("clipped", records.output_names[o], rows, _at_limit(records.y[rows, o]), _KEPT_FOR_BLOCKS)
            elif o not in curved:
                mender.leave_out("clipped", o, rows, _at_limit)
        mender.leave_out("frozen", o, holds.frozen_output(within, o), _holding)
    for i in inputs:
        for rows in holds.clipped_input(mender.records, i):
            mender.leave_out_after("clipped", i, rows, _at_limit)
        mender.leave_out_after("frozen", i, holds.frozen_input(mender.records, i), _holding)
    return mender.records if mend else records, mender.findings


def _jumping(values: Array) -> str:
    return f"jumps to {_named(values)} and back"


def _holding(values: Array) -> str:
    return f"holds at {_named(values)} while it should move"


def _at_limit(values: Array) -> str:
    return f"is cut off at {_named(values)}"


def _named(values: Array) -> str:
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"values from {low:.6g} to {high:.6g}"


class _Mender:
    """`records` are mended even if the caller asked otherwise, for one flaw would hide the next."""

    def __init__(self, records: Records, *, mend: bool) -> None:
        self.records = records
        self.findings: list[Finding] = []
        self._mend = mend

    def mend_spikes(self) -> None:
        logged = calm = self.records
        in_inputs = [spikes.input_suspects(u, logged) for u in logged.u.T]
        in_outputs = [spikes.suspects(y, logged) for y in logged.y.T]
        for o, rows in enumerate(in_outputs if any(map(len, in_inputs)) else []):
            calm = calm.without_outputs(o, rows)
            calm = calm.without_outputs(o, holds.frozen_output(calm, o))
        for i, rows in enumerate(spikes.input_spikes(calm, in_inputs)):
            if rows.size:
                self.records = spikes.bridged(self.records, i, rows)
                seen = f"{_jumping(logged.u[rows, i])}, which no output follows,"
                self.report("spike", logged.input_names[i], rows, seen, "that is bridged by straight lines")
        for o, rows in enumerate(in_outputs):
            self.leave_out("spike", o, spikes.output_spikes(self.records, o, rows), _jumping)

    def leave_out(self, kind: Kind, o: int, rows: Array, seen: Callable[[Array], str]) -> None:
        """Those rows of output o."""
        if rows.size:
            what = seen(self.records.y[rows, o])
            done = "that is left out" if self._drop([o], rows) else "that is kept, for little else is left"
            self.report(kind, self.records.output_names[o], rows, what, done)

    def leave_out_after(self, kind: Kind, i: int, rows: Array, seen: Callable[[Array], str]) -> None:
        """Every output, from those rows of input i until the plant has had some time to forget them."""
        if rows.size:
            runs = stretches(rows)
            runs[:, 1] = np.minimum(runs[:, 1] + (runs[:, 1] - runs[:, 0]) // 2, len(self.records.u))
            is_dropped = self._drop(range(self.records.y.shape[1]), rows_of(runs))
            done = "the outputs there are left out" if is_dropped else "that is kept, for little else is left"
            self.report(kind, self.records.input_names[i], rows, seen(self.records.u[rows, i]), done)

    def _drop(self, outputs: Collection[int], rows: Array) -> bool:
        records = self.records
        for o in outputs:
            records = records.without_outputs(o, rows)
            kept = records.y[~np.isnan(records.y[:, o]), o]
            if len(kept) < _LEAST_KEPT or not np.ptp(kept):
                return False
        self.records = records
        return True

    def report(self, kind: Kind, name: str, rows: Array, seen: str, done: str) -> None:
        done = done if self._mend else _KEPT_ON_REQUEST
        self.findings.append(
            Finding(kind, name, rows, f"{name} {seen} in {describe_rows(rows)}: {done}; {_ADVICE[kind]}")
        )
