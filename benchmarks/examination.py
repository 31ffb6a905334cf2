"""The time that the examination of a record takes, beside that of a selection, and as the rows grow.

Run as: BILINLS_DATA=folder python -m benchmarks.examination
"""

import os
import timeit
import warnings
from functools import partial

import numpy as np

import bilinls
from bilinls.hammerstein.examination.cycles import input_period
from bilinls.hammerstein.examination.excitation import collinear_inputs, count_frequencies
from bilinls.hammerstein.examination.loop import examine_loop
from bilinls.hammerstein.examination.mending import mended
from bilinls.hammerstein.records import Records
from bilinls.optimize.result import solving
from studies import plant_tests, plants


def examine(u, y):
    with solving():
        records, _ = mended(Records.checked(u, y), (), mend=True)
        examine_loop(records, None)
        collinear_inputs(records)
        for i in range(records.u.shape[1]):
            count_frequencies(records, i)
            input_period(records, i)


def seconds(function, u, y):
    return min(timeit.repeat(partial(function, u, y), number=1, repeat=3))


def main(folder):
    warnings.simplefilter("ignore", bilinls.DataWarning)
    shares = {}
    for name in plants.RECORDS:
        training, _ = plants.load(folder, name)
        shares[name] = seconds(examine, *training) / seconds(bilinls.identify, *training)
    most = max(shares, key=shares.get)
    print(f"Share of a selection: median {np.median(list(shares.values())):.1%}, most {shares[most]:.1%} ({most})")
    for rows in 10**4, 10**5, 10**6:
        u, y, *_ = plant_tests.disturbed(0, lambda rng, n: 0.0, rows)
        u[::997], y[rows // 2 : rows // 2 + 500] = 999, y[rows // 2]
        print(f"{rows} simulated rows with spikes and a frozen stretch: {seconds(examine, u, y):.3f} s")


if __name__ == "__main__":
    main(os.environ["BILINLS_DATA"])
