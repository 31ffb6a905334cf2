"""The Bayesian information criterion (BIC), by which the search compares structures. Lower is better.

    N log(mean square of the one-step prediction error) + k log N

summed over outputs, for k parameters and N measured samples. It allows for these things:

- A free start leaves out the first rows of each record. Each is scored as if it had been predicted with no model, so a
  step cannot hide there, nor a response pass for a state.
- If no noise model may be fitted, the error may be coloured, and its samples then say less than independent ones. The
  charge for the parameters grows by that variance inflation.
- A noise model's coefficients after its first are charged as by Akaike. Real noise is no autoregression of any order,
  and too short a noise model biases the gain, where too long a one costs next to nothing.
- A resonance or a weak slow mode costs two parameters more, for it can be tuned to a chance peak of the noise. So does
  a period that was read from the data (Djurić, "A model selection rule for sinusoids in white Gaussian noise").
- A block beyond the Hammerstein model must cut the mean square by a tenth.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.problem import EXACT, Problem
from ..signals import grid_step

# A noise model that predicts the error to under this share of its mean square has found a transient, and no noise.
_LEAST_INNOVATION = 1e-10
# What a frequency costs, in parameters.
_FREQUENCY = 2
# A mode is as slow as a wander if its time constant is over this share of the record.
_SLOW = 0.1
# Any block explains a little of a real plant, and makes every fit harder. So it must cut the mean square by this share.
_BLOCK = 0.1


class Reference(NamedTuple):
    """What the criterion needs of some records. Scores compare only if they share it.

    Attributes
    ----------
    samples : int
    quantisation
        For each standardised output, the variance of its rounding, if it was logged in coarse steps. No structure gains
        by predicting it more closely.
    changes
        The mean square of its changes, which is the error of a prediction with no model.
    has_noise_models : bool
        Whether the structures that are compared may have one.
    """

    samples: int
    quantisation: list[float]
    changes: list[float]
    has_noise_models: bool

    def inflation(self, estimate: Estimate) -> float:
        """How many times as much a parameter costs."""
        return 1.0 if self.has_noise_models else estimate.inflation

    @classmethod
    def of(cls, estimator: Estimator, *, has_noise_models: bool = True) -> "Reference":
        outputs = [y[~np.isnan(y)] for y in estimator.standardised]
        changes = [min(float(np.mean(np.diff(y) ** 2)), 1.0) for y in outputs]
        quantisation = [grid_step(y) ** 2 / 12 for y in outputs]
        return cls(sum(map(len, outputs)) // len(outputs), quantisation, changes, has_noise_models)


def bic(estimate: Estimate, reference: Reference) -> float:
    problem, structure = estimate.problem, estimate.structure
    samples, quantisation, changes, _ = reference
    floor = max(EXACT, _LEAST_INNOVATION * estimate.simulation_mean_square)
    total = 0.0
    for o in range(problem.outputs):
        mean_square = max(estimate.mean_squares[o], floor)
        if mean_square > EXACT:
            mean_square = max(mean_square, quantisation[o])
        modes = sum(_chance_modes(estimate, o, i) for i in range(1 if structure.blocks else len(structure.orders)))
        total += samples * math.log(mean_square) + reference.inflation(estimate) * _charge(problem, o, samples, modes)
        total += _BLOCK * samples * len(structure.blocks[o] if structure.blocks else ())
        skipped = problem.skip * math.log(max(changes[o] / mean_square, math.e))
        if not structure.noise and mean_square > EXACT:  # under a coloured error, those rows sway many more
            skipped *= estimate.inflation
        total += problem.records * (skipped + structure.noise)
    return float(total)


def cost_for_bic(problem: Problem, value: float, samples: int, like: Estimate) -> float:
    """The highest cost at which `problem` could score `value`, if its outputs share the cost as those of `like` do."""
    outputs = problem.outputs
    least_charge = sum(_charge(problem, o, samples) for o in range(outputs))
    mean_squares = np.maximum(like.mean_squares, EXACT)
    log_factor = (value - least_charge) / (samples * outputs) - np.log(mean_squares).mean()
    return float(np.exp(log_factor) * mean_squares @ problem.row_counts / 2)


def _chance_modes(estimate: Estimate, o: int, i: int) -> int:
    """A path's resonances, and any slow mode that a zero can make weak. Either can follow the noise by chance."""
    structure = estimate.structure
    is_slow = (o, i) in structure.integrators or estimate.time_constant(o, i) > _SLOW
    resonances = int(np.count_nonzero(estimate.poles[o][i].imag > 0))
    return resonances + (is_slow and structure.orders[i].nb > 1)


def _charge(problem: Problem, o: int, samples: int, chance_modes: int = 0) -> float:
    """For the parameters of output o. A delay of whole samples counts as half of one."""
    structure, rows = problem.structure, problem.row_counts[o]
    frequencies = chance_modes + (structure.cycle is not None and not structure.cycle.is_exact)
    fitted_delays = sum(
        not form.has_dead_time or not form.is_direct((o, i) in structure.integrators)
        for i, form in enumerate(structure.processes)
    )
    parameters = problem.parameter_count(o) + (len(structure.orders) - fitted_delays) / 2 + _FREQUENCY * frequencies
    extra_noise = max(structure.noise - 1, 0)
    small_sample_factor = rows / max(rows - parameters - 1, 1)
    return small_sample_factor * ((parameters - extra_noise) * math.log(samples) + 2 * extra_noise)
