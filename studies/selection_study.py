"""The default against simple linear models on measured records, and against the truth on random simulated plants.

Run as: BILINLS_DATA=folder python -m studies.selection_study
"""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.signal import lfilter

import bilinls

from .block_study import BLOCKS
from .plants import LENGTHS, load, run

# The test RMSE of the better of two linear models. They are `identify` of release 0.3.0 with Polynomial(1) and
# nb = nf = 1 or 2, with no noise model, trend, cycle, integrator or mending.
SIMPLE = {
    "exchanger": 0.459,
    "tanks": 0.602,
    "dryer": 0.124,
    "heating": 6.06,
    "buck": 0.596,
    "drives_prbs": 0.756,
    "two_tanks": 0.379,
    "flutter": 0.184,
    "silverbox": 6.65,
    "generator": 463,
    "tclab_step": 0.483,
    "emps": 0.0155,
    "evaporator": 0.482,
    "industrial_dryer": 0.953,
    "fulda": 22.1,
    "building": 1.44,
    "armadillo": 0.380,
}
CURVES = (
    lambda u: u,
    lambda u: u + 0.5 * u**2,
    lambda u: np.tanh(2 * u),
    lambda u: np.clip(u, -0.5, 0.6),
    lambda u: u - np.clip(u, -0.2, 0.3),
    lambda u: np.exp(1.3 * u) - 1,
    lambda u: u + u**3,
)
TEST_ROWS = 500
DROPS = (slice(1, None), slice(3, None), slice(-2))
OTHER_UNITS = (-3.7, 11.0, -0.013, 5.0)


def random_input(rng, rows):
    """White, stepped, smooth, or stepped among five levels."""
    white = rng.uniform(-1, 1, rows)
    stepped = np.repeat(white, rng.integers(3, 30))[:rows]
    smooth = lfilter([0.22], [1, -0.9], rng.standard_normal(rows))
    return (white, stepped, smooth, np.round(2 * stepped) / 2)[rng.integers(4)]


def random_filter(rng):
    """Up to three lags or a resonance, and a delay."""
    poles = np.exp(-1 / rng.uniform(1, 25, rng.integers(1, 4))).astype(complex)
    if len(poles) > 1 and rng.random() < 0.4:
        poles[:2] = rng.uniform(0.8, 0.97) * np.exp(np.array([1j, -1j]) * rng.uniform(0.1, 1))
    return [*np.zeros(rng.integers(12)), 1, *rng.uniform(-0.5, 1, rng.integers(2))], np.poly(poles).real


def error_on_a_random_plant(seed):
    """Of the simulation of new rows, against the output without its noise, over the noise's standard deviation."""
    rng = np.random.default_rng(seed)
    rows = rng.choice([300, 600, 1200, 2500])
    u = random_input(rng, rows + TEST_ROWS)
    clean = lfilter(*random_filter(rng), CURVES[rng.integers(len(CURVES))](u))
    noise = lfilter([1], [1, -rng.choice([0, 0, 0.6, 0.9])], rng.standard_normal(rows))
    noise *= 10 ** rng.uniform(-2, -0.6) * clean.std() / noise.std()
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        error = bilinls.identify(u[:rows], clean[:rows] + noise).simulate(u) - clean
    return np.sqrt(np.mean(error[rows:] ** 2)) / noise.std()


def error_after(folder, name, *, rows=slice(None), units=(1.0, 0.0, 1.0, 0.0)):
    """The default's test error from these training rows, if u and y have this factor and this offset each."""
    u_factor, u_offset, y_factor, y_offset = units
    (u, y), test = ((u_factor * u + u_offset, y_factor * y + y_offset) for u, y in load(folder, name))
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        return bilinls.identify(u[rows], y[rows]).validate(*test, warmup=50, mend=False).rmse / abs(y_factor)


def trials(folder, name):
    """The default's errors at each length; those with rows dropped, and in other units; the extended model's."""
    at_lengths = [run(folder, name, length=length)[1].rmse for length in LENGTHS]
    without_rows = [error_after(folder, name, rows=rows) for rows in DROPS]
    in_other_units = error_after(folder, name, units=OTHER_UNITS)
    model, validation, _ = run(folder, name, extend=True)
    blocks = sorted(BLOCKS & model.structure.keys())
    return at_lengths, without_rows, in_other_units, validation.rmse, blocks


def main(folder):
    print("| record | default | over the simple model's | `extend=True` | blocks selected |\n|---|---|---|---|---|")
    ratios, drop_changes, unit_changes = [], {}, {}
    with ProcessPoolExecutor() as pool:
        for name, figures in zip(SIMPLE, pool.map(partial(trials, folder), SIMPLE), strict=True):
            at_lengths, without_rows, in_other_units, extended, blocks = figures
            ratios.append(at_lengths[0] / SIMPLE[name])
            drop_changes[name] = np.divide(without_rows, at_lengths[0]).round(2).tolist()
            unit_changes[name] = round(float(in_other_units / at_lengths[0]), 4)
            default = ", ".join(f"{error:.3g}" for error in at_lengths)
            print(f"| {name} | {default} | {ratios[-1]:.2f} | {extended:.3g} | {', '.join(blocks)} |", flush=True)
        print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.2f}")
        print(f"The error without a few rows, over that with all: {drop_changes}")
        print(f"The error in other units, over that in the record's own: {unit_changes}", flush=True)
        errors = np.array(list(pool.map(error_on_a_random_plant, range(100))))
    print(f"100 random plants: median {np.median(errors):.2f}; {np.sum(errors > 1)} over 1; worst {errors.max():.1f}")


if __name__ == "__main__":
    main(os.environ["BILINLS_DATA"])
