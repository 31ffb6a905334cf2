"""The Bayesian information criterion (BIC), by which the search compares structures. Lower is better.

    N log(mean square of the one-step prediction error) + k log N

for k parameters and N measured samples. It allows for these things:

- A free start leaves out the first rows of each record. Each is scored as if it had been predicted with no model, so a
  step cannot hide there, nor a response pass for a state.
- If no noise model may be fitted, the error may be coloured, and its samples then say less than independent ones. The
  charge for the parameters grows by that variance inflation.
- A noise model's coefficients after its first are charged as by Akaike. Real noise is no autoregression of any order,
  and too short a noise model biases the gain, where too long a one costs next to nothing.
- A resonance or a weak slow mode costs two parameters more, for it can be tuned to a chance peak of the noise.
- A value that was read from the data and not fitted, such as a delay, counts too.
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
    """What the criterion needs of an output's records. Scores compare only if they share it.

    Attributes
    ----------
    samples : int
    quantisation : float
        The variance of the standardised output's rounding, if it was logged in coarse steps. No structure gains by
        predicting it more closely.
    changes : float
        The mean square of its changes, which is the error of a prediction with no model.
    has_noise_models : bool
        Whether the structures that are compared may have one.
    """

    samples: int
    quantisation: float
    changes: float
    has_noise_models: bool

    def inflation(self, estimate: Estimate) -> float:
        """How many times as much a parameter costs."""
        return 1.0 if self.has_noise_models else estimate.inflation

    @classmethod
    def of(cls, estimator: Estimator, *, has_noise_models: bool = True) -> "Reference":
        y = estimator.standardised[estimator.data.known]
        return cls(len(y), grid_step(y) ** 2 / 12, min(float(np.mean(np.diff(y) ** 2)), 1.0), has_noise_models)


def bic(estimate: Estimate, reference: Reference) -> float:
    problem, structure = estimate.problem, estimate.structure
    samples, quantisation, changes, _ = reference
    roles, noise = structure.roles(), structure.output().noise
    mean_square = max(estimate.mean_squares[0], EXACT, _LEAST_INNOVATION * estimate.simulation_mean_square)
    if mean_square > EXACT:
        mean_square = max(mean_square, quantisation)
    modes = sum(_chance_modes(estimate, i) for i in ([0] if roles else structure.inputs))
    total = samples * math.log(mean_square) + reference.inflation(estimate) * _charge(problem, samples, modes)
    skipped = problem.skips[0] * math.log(max(changes / mean_square, math.e))
    if not noise and mean_square > EXACT:  # under a coloured error, those rows sway many more
        skipped *= estimate.inflation
    return float(total + _BLOCK * samples * len(roles) + problem.records * (skipped + noise))


def cost_for_bic(problem: Problem, value: float, samples: int) -> float:
    """The highest cost at which `problem` could score `value`."""
    return float(np.exp((value - _charge(problem, samples)) / samples) * problem.row_counts[0] / 2)


def _chance_modes(estimate: Estimate, i: int) -> int:
    """A path's resonances, and any slow mode that a zero can make weak. Either can follow the noise by chance."""
    path = estimate.structure.path(i)
    is_slow = path.integrates or estimate.time_constant(0, i) > _SLOW
    resonances = int(np.count_nonzero(estimate.poles[0][i].imag > 0))
    return resonances + (is_slow and path.orders.nb > 1)


def _charge(problem: Problem, samples: int, chance_modes: int = 0) -> float:
    """For the parameters."""
    structure, rows = problem.structure, problem.row_counts[0]
    hidden = sum(form.hidden_parameters for form in structure.behind_curves.values())
    parameters = problem.parameter_count(0) + hidden + _FREQUENCY * chance_modes
    extra_noise = max(structure.output().noise - 1, 0)
    small_sample_factor = rows / max(rows - parameters - 1, 1)
    return small_sample_factor * ((parameters - extra_noise) * math.log(samples) + 2 * extra_noise)
