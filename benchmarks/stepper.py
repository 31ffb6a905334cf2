"""The time of one step of a stepper, on simulated plants: python -m benchmarks.stepper."""

import warnings
from functools import partial

import numpy as np
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Functions, Polynomial, Saturation, Spline

from .harness import race, table_header

STEPS = 10_000
ORDERS = {"basis": Polynomial(5), "nb": 2, "nf": 2, "nk": 1}
MODELS = {
    "degree 5, second order": {},
    "a spline": {"basis": Spline(8)},
    "a saturation": {"basis": Saturation()},
    "two functions of the caller's": {"basis": Functions([np.sin, np.abs])},
    "200 taps": {"nb": 200, "nf": 0},
    "with all three blocks": {"feedback": Polynomial(3), "coupling": True, "output_basis": Polynomial(3)},
}


def run(stepper, u):
    for value in u:
        stepper.step(value)


def main():
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, STEPS)
    y = lfilter([0, 1, 0.5], [1, -1.3, 0.6], np.tanh(2 * u)) + 0.01 * rng.standard_normal(STEPS)
    print(table_header("model", "µs a step"))
    for name, options in MODELS.items():
        model = bilinls.identify(u[:2000], y[:2000], **ORDERS | options)
        (seconds,), _ = race(partial(run, model.stepper(0.0), u))
        print(f"| {name} | {1e6 * seconds / STEPS:.1f} |")


if __name__ == "__main__":
    main()
