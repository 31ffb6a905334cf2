"""The nonlinear benchmarks, on their official splits, with `extend=True` and nothing else given.

Run as: BILINLS_DATA=folder python -m studies.nonlinear_benchmarks [name]

With the name of one benchmark, it tries fifteen lengths of that training record.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import bilinls
from studies import plants

# For each test: the samples that may set the state, the factor to its usual unit, and the best published error. Those
# are from tables that SysIdentPy's book reproduces, and newer ones may be lower.
TESTS = {
    "wiener_hammerstein": {"Wiener-Hammerstein, mV": (50, 1000, 0.241)},
    "emps": {"EMPS, mm": (20, 1000, 2.64)},
    "battery": {"battery, V": (50, 1, None)},
    "tanks": {"cascaded tanks, V": (50, 1, 0.191)},
    "silverbox": {
        "Silverbox multisine, mV": (50, 1000, 0.301),
        "Silverbox, whole arrow, mV": (50, 1000, 0.26),
        "Silverbox arrow within the training range, mV": (50, 1000, 0.259),
    },
}


def load(folder, name):
    """The training record, and each test record."""
    if name != "silverbox":
        training, test = plants.load(folder, name)
        return training, [test]
    table = bilinls.read_table(Path(folder) / "plants/silverbox.mat")
    parts = slice(40650, 105712), slice(105712, 127400), slice(100, 40575), slice(100, 32100)
    training, *tests = ((table["V1"][rows], table["V2"][rows]) for rows in parts)
    return training, tests


def run(folder, name, length=1.0):
    """The model from this first share of the training record, and the RMSE of each test in its usual unit."""
    training, tests = load(folder, name)
    errors = {}
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        model = bilinls.identify(*(signal[: round(length * len(signal))] for signal in training), extend=True)
        for (label, (warmup, factor, _)), (u, y) in zip(TESTS[name].items(), tests, strict=True):
            errors[label] = factor * np.sqrt(np.mean((model.simulate(u, y_start=y[:warmup]) - y)[warmup:] ** 2))
    return model, errors


def main(folder):
    print("| test | RMSE | median | best published | selected from all rows |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        jobs = {name: [pool.submit(run, folder, name, length) for length in plants.LENGTHS] for name in TESTS}
        for name, tests in TESTS.items():
            models, results = zip(*(job.result() for job in jobs[name]), strict=True)
            for label, (*_, published) in tests.items():
                errors = [of_length[label] for of_length in results]
                listed = ", ".join(f"{error:.3g}" for error in errors)
                cells = label, listed, f"{np.median(errors):.3g}", str(published or ""), models[0].ranking[0].structure
                print(f"| {' | '.join(cells)} |", flush=True)


def by_length(folder, name):
    lengths = np.linspace(0.3, 1, 15)
    print("| share of the training record | RMSE | selected |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for length, (model, errors) in zip(lengths, pool.map(partial(run, folder, name), lengths), strict=True):
            listed = ", ".join(f"{error:.3g}" for error in errors.values())
            print(f"| {length:.0%} | {listed} | {model.ranking[0].structure} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        by_length(os.environ["BILINLS_DATA"], sys.argv[1])
    else:
        main(os.environ["BILINLS_DATA"])
