"""Test errors on public records of real plants: with tabulated structures, and with everything selected.

Run as: BILINLS_DATA=folder python -m studies.plants
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import bilinls
from bilinls.hammerstein import Polynomial

# The shares of the training part that are used, from its start.
LENGTHS = (1.0, 0.85, 0.7)
# The test RMSE of a plain linear model at each of those. It is `identify` of release 0.1.0 with Polynomial(1) and
# nb = nf = 1, 2 or 3, where a higher order is taken only if it cuts the training error by a fifth.
LINEAR = {
    "exchanger": (0.539, 0.561, 0.603),
    "tanks": (0.631, 0.659, 0.690),
    "dryer": (0.124, 0.139, 0.138),
    "heating": (8.91, 3.27, 3.45),
    "buck": (0.657, 0.637, 0.677),
    "drives_prbs": (0.763, 0.781, 0.758),
    "two_tanks": (0.392, 0.408, 0.399),
    "flutter": (0.529, 0.191, 0.610),
    "silverbox": (6.65, 6.71, 6.74),
    "generator": (437, 445, 439),
    "tclab_step": (0.472, 0.497, 0.584),
    "emps": (0.0587, 0.192, 0.194),
}
# The same at full length for further records, with nk = 1 and an order up to 4 chosen on the last quarter.
MORE_LINEAR = {"battery": 0.0738, "disc": 0.190, "fulda": 22.0, "winding": 0.343, "evaporator": 0.443}
MORE_LINEAR |= {"industrial_dryer": 2.84, "wiener_hammerstein": 0.0434}
# Structures picked in hindsight, as degree, nb, nf and nk, with the test RMSE of a plain SciPy fit.
TABULATED = [
    ("exchanger", (4, 30, 0, 0), 0.3431),
    ("exchanger", (3, 8, 2, 0), 0.319),
    ("tanks", (3, 2, 2, 1), 0.576),
    ("dryer", (1, 8, 2, 0), 0.085),
]
# Records in one table: the file, its input and output columns, and where the test part begins.
SPLIT_TABLES = {
    "exchanger": ("exchanger.csv", "q", "th", 3000),
    "dryer": ("dryer.dat", 1, 2, 500),
    "heating": ("heating_system.dat", 2, 3, 500),
    "drives_prbs": ("drives_prbs.mat", "u1", "z1", 250),
    "flutter": ("flutter.dat", 1, 2, 512),
    "tclab_step": ("tclab_step.csv", 2, 3, 428),
}
# Records whose first two thirds train: the file, and its input and output columns.
THIRDS = {
    "disc": ("disc.csv", ["u"], ["angle"]),
    "fulda": ("fulda.csv", ["rain", "temperature"], ["flow"]),
    "winding": ("winding.dat", range(1, 6), [6]),
    "evaporator": ("evaporator.dat", range(1, 4), [4]),
    "industrial_dryer": ("industrial_dryer.dat", range(2, 5), [5]),
    "building": ("building.csv", ["Ph", "Ta"], ["Ti"]),
    "glass_furnace": ("glassfurnace.dat", range(2, 5), range(5, 11)),
    "tclab": ("tclab.txt", [2, 3], [4, 5]),
}
RECORDS = (*LINEAR, *THIRDS, "armadillo", "battery", "wiener_hammerstein")


def split(u, y, cut):
    return (u[:cut], y[:cut]), (u[cut:], y[cut:])


def load(folder, name):
    """(u, y) for training, and for testing."""
    plants = Path(folder) / "plants"

    def columns(file, *names):
        return tuple(map(bilinls.read_table(plants / file).column, names))

    if name in SPLIT_TABLES:
        file, u, y, cut = SPLIT_TABLES[name]
        return split(*columns(file, u, y), cut)
    if name in THIRDS:
        file, *sides = THIRDS[name]
        u, y = (np.column_stack(columns(file, *side)).squeeze() for side in sides)
        return split(u, y, 2 * len(u) // 3)
    if name == "wiener_hammerstein":
        return split(*columns("wiener_hammerstein.csv", "u", "y"), 100_000)
    if name == "armadillo":  # its test part overlaps the training part, which is short
        *inputs, y = (column[:-1] for column in columns("armadillo.csv", "P_hea", "T_ext", "I_sol", "T_int"))
        u = np.column_stack(inputs)
        return (u[:170], y[:170]), (u[120:], y[120:])
    if name == "battery":
        return tuple(columns(f"battery_{part}.csv", "current", "voltage") for part in ("train", "test"))
    if name == "tanks":
        return columns("tanks.csv", "uEst", "yEst"), columns("tanks.csv", "uVal", "yVal")
    if name == "buck":
        return columns("buck_id.csv", "input", "y"), columns("buck_valid.csv", "input", "y")
    if name == "emps":
        return columns("emps_train.mat", "vir", "qm"), columns("emps_test.mat", "vir", "qm")
    if name == "generator":
        u, y = (np.loadtxt(plants / f"generator_{side}.csv")[::500] for side in ("input", "output"))
        return split(u, y, 500)
    if name == "two_tanks":
        variables = loadmat(plants / "two_tanks.mat")
        return split(variables["u"][0], variables["y"][1], 1500)
    u, y = columns("silverbox.mat", "V1", "V2")
    millivolts = 1000 * y
    return (u[40650:49000], millivolts[40650:49000]), (u[100:32100], millivolts[100:32100])


def run(folder, name, structure=None, length=1.0, **options):
    """The model, its validation on every row of the test part, and the seconds that the fit took."""
    (u, y), test = load(folder, name)
    rows = int(length * len(u))
    if structure is not None:
        degree, nb, nf, nk = structure
        options |= {"basis": Polynomial(degree), "nb": nb, "nf": nf, "nk": nk}
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        start = time.perf_counter()
        model = bilinls.identify(u[:rows], y[:rows], **options)
        seconds = time.perf_counter() - start
        return model, model.validate(*test, warmup=50, mend=False), seconds


def main(folder):
    for name, structure, reference in TABULATED:
        _, validation, _ = run(folder, name, structure)
        print(f"{name}, degree, nb, nf, nk = {structure}: {validation.rmse:.4g}, against {reference}")
    print("\n| record | test RMSE | over the linear model's | seconds | selected from all the training data |")
    print("|---|---|---|---|---|")
    ratios = []
    for name, linear in LINEAR.items():
        models, validations, seconds = zip(*(run(folder, name, length=length) for length in LENGTHS), strict=True)
        errors = np.array([validation.rmse for validation in validations])
        ratios += list(errors / linear)
        cells = ", ".join(f"{error:.3g}" for error in errors), ", ".join(f"{ratio:.2f}" for ratio in errors / linear)
        print(f"| {name} | {' | '.join(cells)} | {seconds[0]:.1f} | {models[0].ranking[0].structure} |", flush=True)
    over = sum(ratio > 1.25 for ratio in ratios)
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.2f}; {over} over 1.25; the worst {max(ratios):.2f}")


if __name__ == "__main__":
    main(os.environ["BILINLS_DATA"])
