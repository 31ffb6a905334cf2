"""The separable problems of the NIST Statistical Reference Datasets, as `Custom` models with no derivative.

Run as: BILINLS_DATA=folder python -m studies.nist
"""

import os
import re
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import bilinls
from bilinls.models import Custom


def exponentials(b, x):
    return [exp(-rate * x) for rate in b]


def gaussians(b, x):
    return [exp(-b[0] * x), exp(-(((x - b[1]) / b[2]) ** 2)), exp(-(((x - b[3]) / b[4]) ** 2))]


def seasons(b, x):
    return [x**0, *(wave(2 * pi * x / period) for period in (12, *b) for wave in (cos, sin))]


def rational(b, x):
    return [x**k / (1 + b[0] * x + b[1] * x**2 + b[2] * x**3) for k in range(4)]


# For each file: which of NIST's b1, b2, … are nonlinear, and the columns that the others multiply.
PROBLEMS = {
    "Bennett5": ([2, 3], lambda b, x: [(b[0] + x) ** (-1 / b[1])]),
    "BoxBOD": ([2], lambda b, x: [1 - exp(-b[0] * x)]),
    "DanWood": ([2], lambda b, x: [x ** b[0]]),
    "ENSO": ([4, 7], seasons),
    "Eckerle4": ([2, 3], lambda b, x: [exp(-0.5 * ((x - b[1]) / b[0]) ** 2) / b[0]]),
    "Gauss1": ([2, 4, 5, 7, 8], gaussians),
    "Gauss2": ([2, 4, 5, 7, 8], gaussians),
    "Hahn1": ([5, 6, 7], rational),
    "Lanczos1": ([2, 4, 6], exponentials),
    "Lanczos3": ([2, 4, 6], exponentials),
    "MGH10": ([2, 3], lambda b, x: [exp(b[0] / (x + b[1]))]),
    "MGH17": ([4, 5], lambda b, x: [x**0, *exponentials(b, x)]),
    "Misra1a": ([2], lambda b, x: [1 - exp(-b[0] * x)]),
    "Misra1b": ([2], lambda b, x: [1 - (1 + b[0] * x / 2) ** -2]),
    "Misra1c": ([2], lambda b, x: [1 - (1 + 2 * b[0] * x) ** -0.5]),
    "Rat42": ([2, 3], lambda b, x: [1 / (1 + exp(b[0] - b[1] * x))]),
    "Roszman1": ([3, 4], lambda b, x: [x**0, -x]),
}
OFFSETS = {"Roszman1": lambda b, x: -arctan(b[0] / (x - b[1])) / pi}
# Groups of parameters that may change places without changing the model.
INTERCHANGEABLE = {
    "ENSO": [[4, 5, 6], [7, 8, 9]],
    "Gauss1": [[3, 4, 5], [6, 7, 8]],
    "Gauss2": [[3, 4, 5], [6, 7, 8]],
    "Lanczos1": [[1, 2], [3, 4], [5, 6]],
    "Lanczos3": [[1, 2], [3, 4], [5, 6]],
    "MGH17": [[2, 4], [3, 5]],
}
# Parameters whose sign the model does not see, alone or together.
UNSIGNED = {"Eckerle4": [1, 2], "Gauss1": [5, 8], "Gauss2": [5, 8]}


class Run(NamedTuple):
    """A fit, with the fewest correct digits in any of its parameters and in any of their standard errors."""

    fit: bilinls.SeparableFit
    parameter_digits: float
    stderr_digits: float


def read(folder, name):
    """x, y, and a row for each parameter: two starts, the certified value and its standard deviation."""
    text = (Path(folder) / "nist" / f"{name}.dat").read_text()
    parameters = np.loadtxt(re.findall(r"^\s*b\d+ =(.*)$", text, re.MULTILINE))
    y, x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    return x, y, parameters


def indices(numbers):
    """Where NIST's b1, b2, … are in an array."""
    return np.array(numbers, int) - 1


def correct_digits(estimates, certified):
    """Of the worst estimate. NIST certifies eleven."""
    relative_error = np.abs(estimates / certified - 1).max()
    return float(-np.log10(max(relative_error, 1e-11)))


def in_nist_order(fit, nonlinear):
    """A row for each of b1, b2, …: its estimate and its standard error."""
    estimates = np.empty((len(fit.theta) + len(fit.coef), 2))
    linear = np.setdiff1d(range(len(estimates)), nonlinear)
    estimates[nonlinear] = np.column_stack([fit.theta, fit.theta_stderr])
    estimates[linear] = np.column_stack([fit.coef, fit.coef_stderr])
    return estimates


def equivalent_estimates(name, estimates):
    """The estimates with NIST's signs, in every order that gives the same model."""
    estimates = estimates.copy()
    unsigned = indices(UNSIGNED.get(name, []))
    estimates[unsigned] = np.abs(estimates[unsigned])
    groups = indices(INTERCHANGEABLE.get(name, []))
    for order in permutations(groups):
        reordered = estimates.copy()
        reordered[groups] = estimates[np.array(order, int)]
        yield reordered


def run(folder, name, start, **options):
    """The `Run` from NIST's start 1 or 2."""
    x, y, parameters = read(folder, name)
    numbers, columns = PROBLEMS[name]
    nonlinear = indices(numbers)
    model = Custom(lambda b, x: np.column_stack(columns(b, x)), offset=OFFSETS.get(name))
    fit = bilinls.fit_separable(model, x, y, start=parameters[nonlinear, start - 1], sandwich=False, **options)
    _, _, certified_values, certified_stderr = parameters.T
    scores = []
    for estimates in equivalent_estimates(name, in_nist_order(fit, nonlinear)):
        values, stderr = estimates.T
        scores.append((correct_digits(values, certified_values), correct_digits(stderr, certified_stderr)))
    return Run(fit, *max(scores))


def main():
    print("| file | digits from start 1 | from start 2 | digits in standard errors | starts used |")
    for name in PROBLEMS:
        one, two = (run(os.environ["BILINLS_DATA"], name, start) for start in (1, 2))
        stderr_digits = min(one.stderr_digits, two.stderr_digits)
        starts = f"{one.fit.n_starts}, {two.fit.n_starts}"
        print(f"| {name} | {one.parameter_digits:.1f} | {two.parameter_digits:.1f} | {stderr_digits:.1f} | {starts} |")


if __name__ == "__main__":
    main()
