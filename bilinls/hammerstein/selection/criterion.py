"""Schwarz's criterion, by which the search compares structures. Lower is better.

    N log(mean square innovation) + k log N + (rows left out at the start)

summed over outputs, for k parameters and N measured samples. A structure with a free start or a noise model leaves
out the first rows of each record. They are scored as average ones, and then charged as Akaike would charge a parameter
for each: otherwise a long delay could explain a step response as an initial state, at no cost.

The coefficients of D after its first are charged as Akaike would too. Real noise is no autoregression of any order,
and too short a D biases the gain, where too long a one costs next to nothing.

A resonance is put at the highest of the noise's many peaks, which is a choice among as many frequencies as its
bandwidth tells apart. It is charged for that, as in Djurić, "A model selection rule for sinusoids in white Gaussian
noise".
"""

from collections.abc import Sequence

import numpy as np

from ..._core import Array
from ..fitting.gains import time_constant
from ..fitting.problem import EXACT, Estimate, Problem

# A noise model that predicts the error to under this share of its mean square has found a transient, and no noise.
_LEAST_INNOVATION = 1e-10


def quantisation_variance(y: Array) -> float:
    """That of rounding to the steps in which an output was logged, if they are coarse. NaN is a missing sample.

    A slow, quiet signal stays on one count for many samples, which a large model can predict to no purpose.
    """
    values = np.unique(y[~np.isnan(y)])
    counts = np.diff(values) / np.diff(values).min()
    on_grid = len(values) < len(y) / 3 and np.abs(counts - counts.round()).max() < 0.05
    return float(np.diff(values).min() ** 2 / 12) if on_grid else 0.0


def score(estimate: Estimate, samples: int, quantisation: Sequence[float]) -> float:
    """`samples` is N, which must be the same for all that is compared. `quantisation` is each output's variance."""
    plant = estimate.plant
    inputs = range(len(plant.orders))
    floor = max(EXACT, _LEAST_INNOVATION * estimate.simulation_mean_square)
    total = 0.0
    for o in range(plant.outputs):
        mean_square = max(estimate.mean_squares[o], floor)
        if mean_square > EXACT:
            mean_square = max(mean_square, quantisation[o])
        slow_poles = sum(time_constant(estimate, o, i) > 1 for i in inputs)
        resonances = sum(_resonance_charge(poles, samples) for poles in estimate.poles[o])
        total += samples * np.log(mean_square) + _charge(estimate.problem, o, samples, slow_poles, resonances)
    return float(total)


def cost_to_score(problem: Problem, value: float, samples: int, like: Estimate) -> float:
    """The highest cost at which `problem` could score `value`, if its outputs share the cost as those of `like` do."""
    outputs = problem.plant.outputs
    least_charge = sum(_charge(problem, o, samples) for o in range(outputs))
    mean_squares = np.maximum(like.mean_squares, EXACT)
    log_factor = (value - least_charge) / (samples * outputs) - np.log(mean_squares).mean()
    return float(np.exp(log_factor) * mean_squares @ problem.row_counts / 2)


def _charge(problem: Problem, o: int, samples: int, slow_poles: int = 0, resonances: float = 0.0) -> float:
    """For output o. A pole that is slower than the record is an integrator as far as that shows, and costs one more."""
    noise = problem.structure.noise
    rows = problem.row_counts[o]
    parameters = problem.parameter_count(o) + slow_poles
    small_sample_factor = rows / max(rows - parameters - 1, 1)
    extra_noise = max(noise - 1, 0)
    charge = (parameters - extra_noise) * np.log(samples) + 2 * extra_noise + resonances
    left_out = (problem.plant.skip + noise) * len(problem.plant.spans)
    return charge * small_sample_factor + left_out


def _resonance_charge(poles: Array, samples: int) -> float:
    resonant = poles[poles.imag > 0]
    bandwidths = np.maximum(1 - np.abs(resonant), 1 / samples)
    frequencies = np.maximum(np.angle(resonant) / bandwidths, 1)
    return float(2 * np.log(frequencies).sum())
