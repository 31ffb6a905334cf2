"""One fit to all outputs, from a fit to each.

Outputs share only what stands at the inputs. So each is selected alone, with its own paths and its own disturbance, and
this then makes them agree on each input's curve. That is taken from the output which shows the input most clearly.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core import Array
from ...optimize.loop import Controls
from ..composition.program import ALL, Place, Site
from .adapter import solve
from .estimate import Estimate
from .estimator import Estimator
from .fits import START_ITERATIONS, best_fit, finished_fit, lazy_long_fir, suited_controls
from .problem import EXACT, Problem
from .starts import extended_start, guess_from_fit, hammerstein_starts
from .structure import Structure


def joined(estimator: Estimator, fits: Sequence[Estimate], controls: Controls, *, robust: bool) -> Estimate:
    """`fits` has one for each of the estimator's outputs. The samples that they left out stay out.

    `robust` is Huber's loss.
    """
    known = np.vstack([fit.problem.data.known for fit in fits])
    estimator = estimator.with_records(replace(estimator.records, y=np.where(known.T, estimator.records.y, np.nan)))
    donors = [clearest(fits, i) for i in fits[0].structure.inputs]
    shared = {site: form for fit in fits for site, form in fit.structure.at(Place.EARLIER).items()}
    bases = [donor.structure.bases[i] for i, donor in enumerate(donors)]
    structures = [fit.structure.with_bases(bases).with_forms(shared) for fit in fits]

    x = np.vstack([guess_from_fit(fit).x for fit in fits])
    problem = estimator.problem(Structure.side_by_side(structures), x)
    start = problem.layout.values.copy()
    candidates: dict[Site, list[Array]] = {}
    for o, (fit, structure) in enumerate(zip(fits, structures, strict=True)):
        alone, values = _start_alone(estimator.for_output(o), structure, fit, donors)
        start[problem.layout.noise_slots[o]] = values[alone.layout.noise_slots[0]]
        for site, slot in alone.layout.slots.items():
            candidates.setdefault(site if site.output == ALL else site._replace(output=o), []).append(values[slot])
    rough = best_fit([(problem, problem.ranked_starts(start, candidates)[0])], START_ITERATIONS)
    controls = suited_controls(problem, controls)
    estimate = finished_fit(rough, controls)
    return solve(estimate, controls, robust=True) if robust else estimate


def _start_alone(
    estimator: Estimator, structure: Structure, fit: Estimate, donors: Sequence[Estimate]
) -> tuple[Problem, Array]:
    """Like that fit to one output, but with the donors' curves."""
    if structure.roles():
        guess = guess_from_fit(fit)
        problem = estimator.problem(structure, guess.x)
        return problem, extended_start(problem, guess, donors)
    problem = estimator.problem(structure)
    return problem, hammerstein_starts(problem, fit, lazy_long_fir(estimator, structure), donors=donors)[0]


def clearest(fits: Sequence[Estimate], i: int) -> Estimate:
    """Of these fits to one output each, the one that shows input i most clearly."""
    return max(fits, key=lambda fit: _signal_to_noise(fit, i))


def _signal_to_noise(fit: Estimate, i: int) -> float:
    """The variance that the movement of input i gives the output, over that of the simulation error."""
    variance = np.nan_to_num(np.var(fit.contribution(i)[fit.problem.measured[0]]))
    return float(variance / max(fit.simulation_mean_square, EXACT))
