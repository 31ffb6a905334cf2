"""What `identify` and `validate` make of simulated records with flaws, and of sound ones.

The first three quarters of each record are fitted with everything selected, and the rest is validated. With
BILINLS_DATA, 23 measured logs of control loops in automatic are tried too, without their set points.

Run as: python -m studies.flaw_study [seeds]
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bilinls
from studies.flawed_tests import FLAWED, SOUND, Draw

# A gain is right if it is within this share of the truth.
RIGHT = 0.15


class Outcome(NamedTuple):
    """`error` is the gain's, as a share. `kinds` are those of the model's findings."""

    error: float
    determined: bool
    passes: bool
    kinds: set[str]
    verdict: str


def outcome(name, seed, **options):
    test, _ = FLAWED.get(name) or (SOUND[name], None)
    u, y, gain, setpoint = test(Draw(seed))
    cut = 3 * len(u) // 4
    early, late = (None, None) if setpoint is None else np.split(setpoint, [cut])
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        model = bilinls.identify(u[:cut], y[:cut], setpoint=early, **options)
        report = model.validate(u[cut:], y[cut:], setpoint=late)
    facts = model.characteristics(input=0)
    kinds = {finding.kind for finding in model.findings}
    return Outcome(
        abs(facts.gain / gain - 1), np.isfinite(facts.gain_interval[0]), report.passes, kinds, report.verdict
    )


def measured_loop(path):
    """Whether the loop is found to be closed or in doubt, and whether the model passes."""
    table = bilinls.read_table(path)
    u, y = table["op"], table["pv"]
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        model = bilinls.identify(u[:500], y[:500])
        validation = model.validate(u[500:], y[500:])
    return validation.closed_loop or any(finding.kind == "closed_loop" for finding in model.findings), validation.passes


def main(seeds):
    print(f"| record, of {len(seeds)} | with a finding | gain within 15% | undetermined | pass | wrong, and pass |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in FLAWED | SOUND:
            outcomes = list(pool.map(partial(outcome, name), seeds))
            kind = FLAWED.get(name, (None, None))[1]
            counts = [
                sum(kind in trial.kinds if kind else bool(trial.kinds) for trial in outcomes),
                sum(trial.error <= RIGHT for trial in outcomes),
                sum(not trial.determined for trial in outcomes),
                sum(trial.passes for trial in outcomes),
                sum(trial.passes and trial.error > RIGHT for trial in outcomes),
            ]
            print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)
        if folder := os.environ.get("BILINLS_DATA"):
            closed, passes = np.transpose(list(pool.map(measured_loop, Path(folder).glob("loops/*.csv"))))
            print(f"\nOf {len(closed)} measured loops, {closed.sum()} are found closed, and {passes.sum()} pass.")


if __name__ == "__main__":
    main(range(1000, 1000 + (int(sys.argv[1]) if sys.argv[1:] else 20)))
