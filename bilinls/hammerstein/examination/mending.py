"""Finding the samples that are not what the plant did, and keeping them out of a fit or a score."""

from collections.abc import Collection, Iterator
from functools import reduce
from itertools import groupby

import numpy as np

from ..._core import EPS, Array
from ..records import Records
from .angles import unwrapped
from .findings import Finding, Kind, describe_rows
from .flaws import Suspect, is_flaw
from .holds import clipped_suspects, frozen_suspects, is_measured
from .spikes import are_kicks, spike_suspects

# Spikes are tested together if they are within this factor of the largest, so that a filler is found among pulses.
_ALIKE = 3
_SEEN: dict[Kind, str] = {
    "spike": "jumps to {} and back",
    "frozen": "holds at {} while it should move",
    "clipped": "is cut off at {}",
}
_ADVICE: dict[Kind, str] = {
    "spike": "look up the logger's quality flags there",
    "frozen": "check the tag and its link, and repeat that part of the test",
    "clipped": "keep the test within the sensor's range, or widen that",
}
_KEPT_ON_REQUEST = "that is kept, as mend=False asks"
_KEPT_FOR_BLOCKS = "that is kept, and the model's blocks take the limit for a part of the plant"


def mended(
    logged: Records, curved: Collection[int], *, mend: bool, keep_clipped: bool = False
) -> tuple[Records, list[Finding]]:
    """The outputs in `curved` have a curve in their model, so a limit is no flaw in them.

    With `keep_clipped`, the clipped rows of the others are named but stay, for blocks that may yet be selected.
    """
    logged, findings = unwrapped(logged, mend=mend)
    records = logged
    for flaw in find_flaws(logged):
        is_limit = flaw.kind == "clipped" and not flaw.is_input
        if is_limit and flaw.channel in curved:
            continue
        if is_limit and keep_clipped:
            findings.append(_finding(flaw, logged, _KEPT_FOR_BLOCKS if mend else _KEPT_ON_REQUEST))
        elif mend:
            records = flaw.mended(records)
            findings.append(_finding(flaw, logged, _what_was_done(flaw)))
        else:
            findings.append(_finding(flaw, logged, _KEPT_ON_REQUEST))
    return records, findings


def find_flaws(records: Records) -> list[Suspect]:
    """Spikes come first, for they hide a signal's limits."""
    in_inputs = list(_spike_suspects(records, is_input=True))
    for suspected in [*_joined(in_inputs), *in_inputs]:
        if are_kicks(records.u[:, suspected.channel], suspected.rows):
            in_inputs = [other for other in in_inputs if not other.is_part_of(suspected)]
    spikes = _accepted(records, [*in_inputs, *_spike_suspects(records, is_input=False)])
    records = _with_mended(records, spikes)
    in_outputs = [
        suspect for suspect in _hold_suspects(records, is_input=False) if not _is_first_rest(records, suspect.rows)
    ]
    holds = _accepted(records, [*_hold_suspects(records, is_input=True), *in_outputs])
    return _joined(spikes) + _joined(holds)


def _is_first_rest(records: Records, rows: Array) -> bool:
    """Whether these rows open the record, and no input moves in their first half. The rest may be a dead time."""
    return bool(rows[-1] < len(rows) and not np.ptp(records.u[: len(rows) // 2], axis=0).any())


def _accepted(records: Records, suspects: list[Suspect]) -> list[Suspect]:
    """One flaw would hide another. So each is tested in turn with all the others mended, but for those that failed.

    To mend a sound value misleads the test of another. So if any fail, the rest are tested again.
    """
    standing = dict(enumerate(suspects))
    for index, suspect in enumerate(suspects):
        del standing[index]
        if is_flaw(suspect, _with_mended(records, [standing[key] for key in sorted(standing)])):
            standing[index] = suspect
    return suspects if len(standing) == len(suspects) else _accepted(records, list(standing.values()))


def _with_mended(records: Records, suspects: list[Suspect]) -> Records:
    return reduce(lambda so_far, suspect: suspect.mended(so_far), _joined(suspects), records)


def _signals(records: Records, is_input: bool) -> Iterator[tuple[int, Array]]:
    return enumerate((records.u if is_input else records.y).T)


def _spike_suspects(records: Records, *, is_input: bool) -> Iterator[Suspect]:
    """For each signal, in groups of about one size, the smallest first."""
    for channel, signal in _signals(records, is_input):
        rows = spike_suspects(signal)
        if rows.size:
            usual = np.setdiff1d(np.flatnonzero(~np.isnan(signal)), rows)
            sizes = np.abs(signal[rows] - np.interp(rows, usual, signal[usual]))
            groups = np.trunc(np.log(sizes / sizes.max() + EPS) / -np.log(_ALIKE))
            yield from (Suspect("spike", is_input, channel, rows[groups == group]) for group in np.unique(groups)[::-1])


def _hold_suspects(records: Records, *, is_input: bool) -> Iterator[Suspect]:
    for channel, signal in _signals(records, is_input):
        piles = clipped_suspects(signal)
        within = signal.copy()
        for rows in piles:
            within[rows] = np.nan
        holds = frozen_suspects(within)
        if is_input:  # to hold for most of the time is an input's habit, as a heater's is to be off
            piles = [rows for rows in piles if 2 * len(rows) < len(signal) and is_measured(signal)]
            holds = holds if 2 * sum(map(len, holds)) < len(signal) else []
        yield from (Suspect("clipped", is_input, channel, rows) for rows in piles)
        yield from (Suspect("frozen", is_input, channel, rows) for rows in holds)


def _joined(flaws: list[Suspect]) -> list[Suspect]:
    """One for each kind and signal; and for each limit of a clipped one."""
    joined = []
    for (kind, *_), group in groupby(flaws, key=lambda flaw: flaw[:3]):
        alike = list(group)
        rows = np.sort(np.concatenate([flaw.rows for flaw in alike]))
        joined += alike if kind == "clipped" else [alike[0]._replace(rows=rows)]
    return joined


def _what_was_done(flaw: Suspect) -> str:
    if not flaw.is_input:
        return "that is left out"
    return (
        "no output follows that, so it is bridged by straight lines"
        if flaw.kind == "spike"
        else "the outputs there are left out"
    )


def _finding(flaw: Suspect, logged: Records, done: str) -> Finding:
    names, signals = (logged.input_names, logged.u) if flaw.is_input else (logged.output_names, logged.y)
    low, high = signals[flaw.rows, flaw.channel].min(), signals[flaw.rows, flaw.channel].max()
    seen = _SEEN[flaw.kind].format(f"{low:.6g}" if low == high else f"values from {low:.6g} to {high:.6g}")
    name = names[flaw.channel]
    return Finding(
        flaw.kind, name, flaw.rows, f"{name} {seen} in {describe_rows(flaw.rows)}: {done}; {_ADVICE[flaw.kind]}"
    )
