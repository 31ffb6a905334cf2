"""`extend=True` against the default: on public records of real plants, and on simulated plants that need no block.

Run as: BILINLS_DATA=folder python -m studies.extended
"""

import os
import warnings

import numpy as np
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Backlash, Hysteresis

from .plants import LENGTHS, LINEAR, run

# The test RMSE to reach on the records that are known not to be Hammerstein systems.
TARGETS = {"exchanger": 0.18, "tanks": 0.40, "two_tanks": 0.21, "silverbox": 0.3, "generator": 65, "drives_prbs": 0.22}
CURVES = (np.tanh, lambda u: u + 0.5 * u**2, lambda u: np.clip(u, -0.8, 1), lambda u: u**3, lambda u: u)


def gets_a_block(seed):
    """On a simulated Hammerstein plant. Every other one has coloured noise."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-2, 2, 1000), rng.integers(1, 6))[:1000]
    pole = rng.uniform(0.5, 0.9) * np.exp(1j * rng.uniform(0, 1))
    clean = lfilter([0, 1, rng.uniform(-0.5, 1)], np.poly([pole, pole.conjugate()]), CURVES[seed % len(CURVES)](u))
    noise = lfilter([1], [1, -0.8 * (seed % 2)], rng.standard_normal(1000))
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        model = bilinls.identify(u, clean + 0.1 * clean.std() * noise / noise.std(), extend=True)
    return not model.summary().startswith("Hammerstein") or isinstance(model.structure["basis"], Backlash | Hysteresis)


def main(folder):
    print("| record | test RMSE | over the default's | selected from all the training data |\n|---|---|---|---|")
    ratios = []
    for name in LINEAR:
        models, validations, _ = zip(*(run(folder, name, length=n, extend=True) for n in LENGTHS), strict=True)
        errors = np.array([validation.rmse for validation in validations])
        ratios.append(errors / [run(folder, name, length=length)[1].rmse for length in LENGTHS])
        cells = ", ".join(f"{error:.3g}" for error in errors), ", ".join(f"{ratio:.2f}" for ratio in ratios[-1])
        print(f"| {name} | {' | '.join(cells)} | {models[0].ranking[0].structure} |", flush=True)
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.2f}; the worst {np.max(ratios):.2f}")
    errors = (run(folder, "evaporator", extend=extend)[1].rmse for extend in (False, True))
    print("The evaporator: {:.2f} by default, and {:.2f} extended".format(*errors))
    print(f"{sum(map(gets_a_block, range(40)))} of 40 simulated Hammerstein plants get a block")


if __name__ == "__main__":
    main(os.environ["BILINLS_DATA"])
