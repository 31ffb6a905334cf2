"""The choice between the search's leader and the simple models.

The search's score is a likelihood. If the plant and its disturbance are of the leader's form, nothing finds them
better, and held-out blocks would only add their own noise to the choice: a wandering level swamps them, a single step
lies in one of them, and in closed loop they favour the controller's inverse. But a real plant is often of another form.
The likelihood then spends the model on the next sample, and it can simulate far worse than a first-order lag.

So the leader is kept if its residual passes the tests of `validate`, and held-out blocks do not speak plainly against
it. Otherwise the finalist that simulates those blocks best is taken.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.filters import Filter
from ..fitting.estimator import Estimator
from ..fitting.gains import assess_gain
from ..fitting.problem import EXACT, Estimate
from ..fitting.uncertainty import Uncertainty
from ..model.residual_tests import SIGNIFICANCE, OutputSignals, run_tests
from .held_out import blocks, hammerstein_system, held_out_errors
from .search import HOPELESS, Search

# Four blocks measure an error only roughly, and the least of ten such measures flatters. So twice the parameters must
# cut the held-out RMS by this share. On the public records twice as much does as well.
_MARGIN = 0.07
# A fit with a noise model was not made for simulation, and must win by more.
_NOISE_MARGINS = 2
# Held-out blocks overrule a leader that passes the tests if it is this many times worse in all of them but one.
_PLAINLY_WORSE = 1.3
# By following a disturbance, a model that is no larger than the right one seldom halves its simulation RMS.
_TAKEN_ON = 4


class Finalist(NamedTuple):
    """`score` is the logarithm of the held-out RMS, with the margins.

    `errors` holds each block's RMS about its own level. Where the level wanders, a slow pole that happens to follow it
    gains on the first measure, and less on this one.
    """

    estimate: Estimate
    score: float
    errors: Array


def choose(search: Search, under_feedback: list[int]) -> list[Finalist]:
    """The finalists, the chosen one first. None if the leader is kept with no need of held-out blocks."""
    estimator = search.estimator
    leader = search.leader.estimate
    if leader.mean_squares.max() <= EXACT:
        return []
    if search.single_step:
        return _after_single_step(search)
    plausible = passes_residual_tests(estimator, leader, under_feedback)
    if plausible and under_feedback:
        return []
    plausible = plausible and _gains_are_determined(leader)
    if plausible and not leader.structure.noise:
        return []  # the leader is a fit for least simulation error, and leaves white noise

    finalists = _held_out_ranking(search, _searched_candidates(search))
    own = next((finalist for finalist in finalists if finalist.estimate is leader), None)
    if not finalists or not np.isfinite(finalists[0].score):
        return []
    if plausible and own is not None and own is not finalists[0]:
        second_best_ratio = np.sort(own.errors / finalists[0].errors)[1]
        if second_best_ratio < _PLAINLY_WORSE or not _gains_are_determined(finalists[0].estimate):
            return [own, *(finalist for finalist in finalists if finalist is not own)]
    return finalists


def _after_single_step(search: Search) -> list[Finalist]:
    """Nothing can be held out. The leader is kept unless its noise model has taken on a part of the response."""
    leader = search.leader.estimate
    best = _best_simulator_of_its_size(search)
    if leader.simulates_far_worse_than(best, _TAKEN_ON):
        return [Finalist(best, 0.0, np.empty(0))]
    return []


def _disturbance_follows_input(search: Search) -> bool:
    """Whether a model that is no larger explains nearly all of what the leader takes for a disturbance."""
    best = _best_simulator_of_its_size(search)
    explained = search.leader.estimate.simulation_mean_square > HOPELESS * best.simulation_mean_square
    return explained and _gains_are_determined(best)


def _best_simulator_of_its_size(search: Search) -> Estimate:
    """Among the leader and the simple models that are no larger."""
    leader = search.leader.estimate
    rivals = [estimate for estimate in search.simple if _plant_size(estimate) <= _plant_size(leader)]
    return min([leader, *rivals], key=lambda estimate: estimate.simulation_mean_square)


def _searched_candidates(search: Search) -> list[Estimate]:
    """The leader, and its plant fitted for least simulation error, unless they are unfit to simulate with."""
    leader = search.leader.estimate
    if search.cannot_simulate(leader):
        return []
    refitted = search.fit(leader.structure._replace(noise=0), leader)
    candidates = {leader: None} if refitted is None else dict.fromkeys([leader, refitted.estimate])
    if _disturbance_follows_input(search):
        del candidates[leader]
    return [estimate for estimate in candidates if estimate not in search.simple and _gains_are_determined(estimate)]


def _held_out_ranking(search: Search, searched: list[Estimate]) -> list[Finalist]:
    candidates = search.simple + searched
    longest_lag = max((estimate.structure.longest_lag for estimate in candidates), default=0)
    all_blocks = blocks(search.estimator.records, longest_lag)
    finalists = []
    for estimate in candidates:
        # Logarithms, so that one block which no refit can foresee does not decide alone.
        errors = held_out_errors(search.estimator, estimate, hammerstein_system, all_blocks)
        whole, about_level = np.log(np.maximum(errors, EXACT)).mean(axis=2) / 2
        margins = np.log2(_plant_size(estimate))
        if estimate.structure.noise:
            margins += _NOISE_MARGINS
        if estimate in searched or estimate in search.with_refined_delay:  # its structure has seen the held-out samples
            margins += 1
        finalists.append(Finalist(estimate, float(whole.mean() + _MARGIN * margins), np.exp(about_level)))
    return sorted(finalists, key=lambda finalist: finalist.score)


def _plant_size(estimate: Estimate) -> int:
    """The parameters of the curves, of one output's filters, and its offset."""
    plant = estimate.plant
    return 1 + sum(signal.freedom + nb + nf for signal, (nb, nf, _) in zip(plant.signals, plant.orders, strict=True))


def passes_residual_tests(estimator: Estimator, estimate: Estimate, under_feedback: list[int]) -> bool:
    plant = estimate.plant
    fitted = estimator.records.after(plant.skip)
    w = np.column_stack(
        [s.values(estimate.theta[slot]) for s, slot in zip(plant.signals, plant.curve_slots, strict=True)]
    )
    for o, coef in enumerate(estimate.coef):
        filters = [
            Filter(coef[slot], estimate.denominator(o, i), plant.orders[i].nk)
            for i, slot in enumerate(plant.numerator_slots)
        ]
        simulated = np.zeros(len(w))
        simulated[fitted] = estimate.simulation_error[o] + estimate.problem.y[o]
        residual = np.full(len(w), np.nan)
        residual[fitted] = np.where(estimate.problem.measured[o], estimate.simulation_error[o], np.nan)
        signals = OutputSignals(estimator.records.u, w, filters, simulated, residual)
        p = run_tests(signals, 1.0, first_lag=1 if under_feedback else 0)
        if min(p.dynamics, p.curvature, p.interaction) < SIGNIFICANCE:
            return False
    return True


def _gains_are_determined(estimate: Estimate) -> bool:
    uncertainty = Uncertainty(estimate)
    paths = np.ndindex(estimate.plant.outputs, len(estimate.plant.orders))
    return all(assess_gain(uncertainty, o, i, None).determined for o, i in paths)
