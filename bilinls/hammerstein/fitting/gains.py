"""How well the data fix each path's gain, which is the figure that an engineer relies on most."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.inference.statistics import t_quantile
from ..blocks.curves import has_memory
from ..blocks.earlier import earlier_site
from ..blocks.filters import Filter, dynamics_of, impulse_response, steady_response
from ..blocks.modes import CONFIDENCE
from ..composition.program import Place, Site, path_site
from ..model.disturbance import Autoregression
from .estimate import Estimate
from .uncertainty import Propagation

# A gain is of use if its band reaches no further than this share of the step response's height to each side.
_USEFUL_SHARE = 0.5
# Or if, over the input's range, the band is this share of the output's range, as for an input that has no effect.
_NEGLIGIBLE = 0.05
# A mode is slow if the record is no longer than this many of its time constants.
_SLOW_MODE = 10
# An integrator's ramp must outgrow the rest of the response within this share of the record.
_LONGEST_CROSSOVER = 0.1
# It must also move the output by this many times the variance of the slow error that is left.
_DOMINANCE = 4
# The neighbouring frequencies tell of the noise too, which limits how little the gain's own can be taken to show.
_LEAST_FREEDOM = 4
_MOST_ABSORBED = 0.6
# A step at the start matters if its square is this share of the sum of the squares of the logged steps.
_PART_OF_THE_TEST = 0.02
# A step within so many rows of the start is itself the first step.
_FIRST_ROWS = 5
# Under feedback the input tells something of its own only if it cuts the output's innovation to this share.
_EXCITED = 0.9


class Gain(NamedTuple):
    """Of B(1)/F(1), in the caller's units; for a path that integrates, of the slope.

    `added_variance` is what the selection of the structure adds to that of the fit. `uncertainty` is half the width of
    its interval over the height of the step response, or 0 if that width is negligible beside the output's range.
    """

    added_variance: float
    determined: bool
    uncertainty: float = 0.0


def has_lasting_mode(estimate: Estimate, i: int) -> bool:
    """Whether a path from input i has a mode, other than its integrator, that outlasts the record.

    Such a fit can learn the record's course by heart, and runs away on any other.
    """
    return any(((1 - np.abs(row[i])) * estimate.problem.longest_record < 1).any() for row in estimate.poles)


def has_slow_swing(estimate: Estimate, i: int) -> bool:
    """Whether such a mode oscillates, with too few periods in the record to tell it from a wander."""
    poles, samples = np.concatenate([row[i] for row in estimate.poles]), estimate.problem.longest_record
    periods = np.abs(np.angle(poles)) * samples / (2 * np.pi)
    return bool((((1 - np.abs(poles)) * samples < 1) & (periods > 0) & (periods < _SLOW_MODE)).any())


def on_stability_limit(estimate: Estimate, o: int, i: int) -> bool:
    block, values = estimate.poles_at(o, i)
    return block.is_on_limit(values)


def integrator_dominates(estimate: Estimate, o: int, i: int) -> bool:
    """Whether a path's integrator leaves no slow error, or else outgrows both that and the rest of the path's response.

    The running sum of any input resembles any wander (Granger and Newbold, "Spurious regressions in econometrics").
    """
    problem, path, w = estimate.problem, estimate.settling_filter(o, i), estimate.inner_signals[:, i]
    if estimate.structure.roles(o) or not path.gain:
        return bool(path.gain)
    sums = np.concatenate([np.cumsum(part - part.mean()) for part in np.split(w, problem.data.edges[1:-1])])
    variance = (path.gain * sums.std() / problem.data.scale[o]) ** 2
    crossover = abs(dynamics_of(path).mean_lag)  # the step response tends to slope·(k − lag)
    outgrows = crossover <= _LONGEST_CROSSOVER * problem.longest_record
    is_plain = outgrows and variance > _DOMINANCE * _slow_variance(estimate)
    is_needed = variance > estimate.simulation_mean_square > 2 * _slow_variance(estimate)
    return bool(is_plain or is_needed)


def may_settle(estimate: Estimate, i: int) -> bool:
    """Whether the data allow the slowest pole of a path a time constant that is shorter than the record."""
    propagation = Propagation(estimate)
    spread = propagation.spread(0, _gain_gradients(propagation, 0, i)[1:])
    quantile = t_quantile(CONFIDENCE, estimate.problem.row_counts[0])
    return not spread.determined or bool(estimate.time_constant(0, i) < 1 + quantile * spread.standard_errors[0])


def trend_dominates(estimate: Estimate) -> bool:
    """The same for a trend in any output. Any wander has a slope, but it turns, and the level at its end misleads."""
    problem = estimate.problem
    if any(estimate.time_constant(o, i) > 1 for o, i in estimate.structure.all_paths):
        return False  # a lag that outlasts the record makes a ramp of its own, and the trend may only cancel that
    slopes = np.array([problem.trend(o, estimate.settled) for o in range(problem.outputs)]) / problem.data.scale
    # A curve with memory can shift the level as it goes, and a trend can undo that. So there it needs more evidence.
    factor = _DOMINANCE if any(map(has_memory, estimate.structure.bases)) else 1
    return bool(np.max(slopes**2) * problem.longest_record**2 / 12 > factor * _slow_variance(estimate))


def first_step_matters(estimate: Estimate, i: int) -> bool:
    """Whether input i has a step at the start that is a real part of the test.

    If it is not, a free start loses little, and the step may be a drift in disguise. Nor can it be told from a step
    that is logged just after it.
    """
    if earlier_site(i) not in estimate.structure.forms:
        return False
    logged = np.diff(estimate.inner_signals[:, i])
    first = estimate.curve_scale(i) * estimate.values_at(earlier_site(i))
    early = logged[:_FIRST_ROWS]
    return bool(first @ first > _PART_OF_THE_TEST * (logged @ logged) > early @ early)


def _slow_variance(estimate: Estimate) -> float:
    return max(estimate.simulation_mean_square - estimate.short_run_mean_square / 2, 0.0)


def _gain_gradients(propagation: Propagation, o: int, i: int) -> Array:
    """As `gain_jacobian` has them, for a path of a Hammerstein model."""
    estimate = propagation.estimate
    block, values = estimate.dynamics_at(o, i)
    return propagation.gradients(path_site(o, i), block.gain_jacobian(values, estimate.curve_scale(i)))


def assess_gain(propagation: Propagation, o: int, i: int, selection_variance: float | None) -> Gain:
    """`selection_variance` is the spread of the gains of other structures; None if the structure was not selected."""
    estimate = propagation.estimate
    problem = estimate.problem
    path = estimate.settling_filter(o, i)
    gradients = _gain_gradients(propagation, o, i)
    variance, rate_variance = np.abs(propagation.spread(o, gradients).covariance.diagonal())
    added_variance = 0.0
    if selection_variance is not None:
        added_variance = selection_variance + (_inflation(propagation, o, gradients[0]) - 1) * variance
    quantile = t_quantile(CONFIDENCE, problem.row_counts[o])
    half_width = quantile * (variance + added_variance) ** 0.5
    height = max(abs(path.gain), np.abs(impulse_response(path, problem.longest_record).cumsum()).max())
    uncertainty = half_width / height if height else np.inf
    if not estimate.structure.path(i, o).integrates:
        output_range = np.ptp(problem.data.y[o, problem.measured[o]])
        if half_width * np.ptp(estimate.inner_signals[:, i]) <= _NEGLIGIBLE * output_range:
            uncertainty = 0.0
    # A ratio has no bounded interval if its denominator may be zero (Fieller), whatever its standard error says.
    may_integrate = quantile * rate_variance**0.5 > 1 and estimate.time_constant(o, i) * _SLOW_MODE > 1
    unbounded = may_integrate or on_stability_limit(estimate, o, i)
    is_useful = uncertainty <= _USEFUL_SHARE and not unbounded
    return Gain(added_variance, bool(is_useful and propagation.spread(o, gradients[:1]).determined), float(uncertainty))


def assess_absence(propagation: Propagation, o: int, i: int) -> Gain:
    """The gain that a path which the search left out could have, were it as slow as its output's slowest."""
    estimate = propagation.estimate
    problem, structure = estimate.problem, estimate.structure
    present = [j for j in structure.inputs if not structure.path(j, o).is_absent]
    slowest = max(np.abs(estimate.poles[o][j]).max(initial=0) for j in present)
    lag = Filter(np.array([1 - slowest]), np.array([1, -slowest]), 1)
    w = estimate.inner_signals[:, i]
    response = np.concatenate([steady_response(lag, part) for part in np.split(w - w.mean(), problem.data.edges[1:-1])])
    spread = propagation.with_freedom(o, response, np.empty((0, len(estimate.values))))
    half_width = t_quantile(CONFIDENCE, problem.row_counts[o]) * spread.standard_errors[0]
    is_small = half_width * np.ptp(w) <= _USEFUL_SHARE * np.ptp(problem.data.y[o, problem.measured[o]])
    return Gain(float(spread.covariance[0, 0]), bool(spread.determined and is_small))


def _inflation(propagation: Propagation, o: int, gradient: Array) -> float:
    """Of the gain's variance, because the noise's colour was judged from few values at the gain's own frequencies."""
    freedom, absorbed = propagation.frequencies(o, gradient)
    inflation = (t_quantile(CONFIDENCE, max(freedom, _LEAST_FREEDOM)) / t_quantile(CONFIDENCE, np.inf)) ** 2
    if propagation.estimate.structure.output(o).noise:
        inflation /= 1 - min(absorbed, _MOST_ABSORBED)
    return inflation


def balance_variance(propagation: Propagation, o: int, i: int) -> float:
    """Of the inner signal at which a path's integrator rests, which is −ramp/slope."""
    estimate = propagation.estimate
    level = Site(o, Place.LEVEL)
    slope = estimate.settling_filter(o, i).gain
    in_ramp = propagation.gradients(level, estimate.finished[level].jacobian)
    gradient = estimate.values_at(level)[-1] / slope**2 * _gain_gradients(propagation, o, i)[:1] - in_ramp / slope
    return float(propagation.spread(o, gradient).covariance[0, 0])


def lacks_excitation(estimate: Estimate, o: int) -> bool:
    """Whether the output's own past predicts it about as well as the inputs and that past together.

    Under a controller with a constant set point, all that moves is the disturbance. A plant can then be told from the
    noise model only by the orders that are assumed for each.
    """
    rows = estimate.problem.measured[o]
    y = estimate.problem.data.y[o, rows] / estimate.problem.data.scale[o]
    error = estimate.measured_error(o)
    with_inputs = Autoregression.fit(error - error.mean()).deviation
    return with_inputs**2 > _EXCITED * Autoregression.fit(y - y.mean()).deviation ** 2
