"""This checkout beside an earlier commit: python -m benchmarks.release [--against COMMIT] [--every-record].

Each job runs in a fresh process for each side, one after the other. It needs git and BILINLS_DATA.
"""

import argparse
import time
from tempfile import TemporaryDirectory

from scipy.stats import gmean

from examples.extended import TARGETS
from examples.plants import RECORDS

from .earlier import RELEASE_0_2_0, ROOT, checked_out, run
from .harness import table_header

SELECTED = ("exchanger", "tanks", "dryer", "winding", "glass_furnace")
EXTENDED = (*TARGETS, "disc", "fulda")
OTHER_JOBS = {
    "`solve`, 5000 × 64 × 64": ["solve", "5000", "64", "64"],
    "`solve`, 40,000 × 32 × 32": ["solve", "40000", "32", "32"],
    "exchanger, orders given": ["given_orders"],
    "FIR, 10⁶ samples": ["long_fir"],
    "3,000 simulated samples, selected": ["rows", "3000"],
    "30,000 simulated samples, selected": ["rows", "30000"],
    "10,000 steps of a stepper": ["steps"],
    "`fit_each`, 50,000 curves": ["curves"],
}
FIRST_REPORT = ["bilinls", "identify", "examples/plant.csv", "--input", "valve", "--output", "temperature"]


def compare(title, job, earlier):
    """Print the job's row, and return our test error over the earlier one."""
    ours, theirs = ([*map(float, run(tree, ["benchmarks.workloads", *job]).split())] for tree in (ROOT, earlier))
    seconds, memory, errors = zip(ours, theirs, strict=True)
    cells = [title, "{:.3g}, {:.3g}".format(*seconds), f"{seconds[1] / seconds[0]:.1f}"]
    cells += ["{:.0f}, {:.0f}".format(*memory), "{:.3g}, {:.3g}".format(*errors).replace("nan, nan", "")]
    print(f"| {' | '.join(cells)} |", flush=True)
    return errors[0] / errors[1]


def first_report_seconds(tree):
    """With an empty cache of kernels, and then with the one that this leaves."""
    seconds = []
    with TemporaryDirectory() as cache:
        for _ in range(4):
            start = time.perf_counter()
            run(tree, FIRST_REPORT, NUMBA_CACHE_DIR=cache)
            seconds.append(time.perf_counter() - start)
    return seconds[0], min(seconds[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE_0_2_0)
    parser.add_argument("--every-record", action="store_true", help="which takes about half an hour")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        earlier = checked_out(arguments.against, folder)
        print(table_header("work", "seconds, now and then", "times faster", "peak MB", "test RMSE"))
        means = {}
        for mode, label, names in ("plain", "selected", SELECTED), ("extend", "`extend=True`", EXTENDED):
            names = RECORDS if arguments.every_record else names
            means[label] = gmean([compare(f"{name}, {label}", ["selection", name, mode], earlier) for name in names])
        for title, job in OTHER_JOBS.items():
            compare(title, job, earlier)
        for cache, now, then in zip(("empty", "warm"), *map(first_report_seconds, (ROOT, earlier)), strict=True):
            print(f"| the README's first report, {cache} cache | {now:.3g}, {then:.3g} | {then / now:.1f} | | |")
    for label, mean in means.items():
        print(f"\nThe test errors, {label}, are {mean:.2f} times the earlier ones in the geometric mean.")


if __name__ == "__main__":
    main()
