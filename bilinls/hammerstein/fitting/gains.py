"""How well the data fix each path's gain, which is the figure that an engineer relies on most."""

from typing import NamedTuple

import numpy as np

from ..._core.linalg import norm
from ...separable.projection import Projection
from ...separable.statistics import t_quantile
from ..blocks.disturbance import Autoregression
from ..blocks.filters import Filter, impulse_response, slowest_real_pole
from ..records import Records
from . import stable
from .problem import Estimate
from .uncertainty import Uncertainty

# A 95% band reaches this many standard errors to each side.
_BAND = 2.0
# A gain is of use if its band reaches no further than this share of the step response's height to each side.
_USEFUL_SHARE = 0.5
# Or if, over the input's range, the band is this share of the output's range, as for an input that has no effect.
_NEGLIGIBLE = 0.05
# A mode is slow if the record is no longer than this many of its time constants.
_SLOW_MODE = 10
# An integrator's ramp must outgrow the rest of the response within this share of the record.
_LONGEST_CROSSOVER = 0.25
# The neighbouring frequencies tell of the noise too, which limits how little the gain's own can be taken to show.
_LEAST_FREEDOM = 4
_MOST_ABSORBED = 0.6
# An input whose own movement is under this share of its spread differs from the others only by noise.
_OWN_MOVEMENT = 0.05
# An oscillation is slow if the record holds fewer of its cycles than this.
_FEW_CYCLES = 8
# Under feedback the input tells something of its own only if it cuts the output's innovation to this share.
_EXCITED = 0.9


class Gain(NamedTuple):
    """Of B(1)/F(1), from the inner signal to the standardised output; for a path that integrates, of the slope.

    `added_variance` is what the selection of the structure adds to that of the fit.
    """

    added_variance: float
    determined: bool


def settling_filter(estimate: Estimate, o: int, i: int) -> Filter:
    """A path without its integrator."""
    plant = estimate.plant
    return Filter(
        estimate.coef[o, plant.numerator_slots[i]], estimate.settling_denominators[o][i].f, plant.orders[i].nk
    )


def time_constant(estimate: Estimate, o: int, i: int) -> float:
    """Of a path's slowest real pole but for its integrator, in lengths of the longest record."""
    pole = slowest_real_pole(estimate.poles[o][i])
    return 1 / (max(1 - pole, 1e-300) * estimate.plant.longest_record)


def swings_for_ever(estimate: Estimate, o: int, i: int) -> bool:
    """Whether a path has a slow oscillation that outlasts the record. Such a mode can follow any wander."""
    samples = estimate.plant.longest_record
    poles = estimate.poles[o][i]
    poles = poles[poles.imag > 0]
    undamped = (1 - np.abs(poles)) * samples < 1
    return bool((undamped & (np.angle(poles) * samples < 2 * np.pi * _FEW_CYCLES)).any())


def on_stability_limit(estimate: Estimate, o: int, i: int) -> bool:
    return bool((np.abs(estimate.theta[estimate.plant.pole_slots[o][i]]) >= stable.LIMIT).any())


def integrator_dominates(estimate: Estimate, o: int, i: int) -> bool:
    """Whether the ramp in a path's step response outgrows the rest of it well within the record.

    The running sum of any input resembles any drift (Granger and Newbold, "Spurious regressions in econometrics"), so
    a weak integrator beside a strong lag is no evidence of one.
    """
    path = settling_filter(estimate, o, i)
    if not path.gain:
        return False
    # The step response tends to slope·(k − lag), where this is the group delay at zero frequency.
    lag = np.arange(len(path.b)) @ path.b / path.b.sum() - np.arange(len(path.f)) @ path.f / path.f.sum()
    return bool(abs(lag) <= _LONGEST_CROSSOVER * estimate.plant.longest_record)


def assess_gain(uncertainty: Uncertainty, o: int, i: int, rival_variance: float | None) -> Gain:
    """`rival_variance` is the spread of the gains of other structures; None if the structure was not selected."""
    estimate = uncertainty.estimate
    path = settling_filter(estimate, o, i)
    covariance, estimable = uncertainty.of_gain(o, i)
    variance = abs(covariance[0, 0])
    added_variance = 0.0
    if rival_variance is not None:
        added_variance = rival_variance + (_inflation(uncertainty, o, i) - 1) * variance
    half_width = _BAND * (variance + added_variance) ** 0.5
    height = max(abs(path.gain), np.abs(impulse_response(path, estimate.plant.longest_record).cumsum()).max())
    narrow = half_width <= _USEFUL_SHARE * height
    if (o, i) not in estimate.structure.integrators:
        w = estimate.plant.signals[i].values(estimate.theta[estimate.plant.curve_slots[i]])
        narrow |= half_width * np.ptp(w) <= _NEGLIGIBLE * np.ptp(estimate.problem.y[o])
    # A ratio has no bounded interval if its denominator may be zero (Fieller), whatever its standard error says.
    may_integrate = path.f.sum() < _BAND * abs(covariance[1, 1]) ** 0.5 or on_stability_limit(estimate, o, i)
    unbounded = may_integrate and time_constant(estimate, o, i) * _SLOW_MODE > 1
    return Gain(added_variance, bool(estimable and narrow and not unbounded))


def _inflation(uncertainty: Uncertainty, o: int, i: int) -> float:
    """Of the gain's variance, because the noise's colour was judged from few values at the gain's own frequencies."""
    freedom, absorbed = uncertainty.gain_frequencies(o, i)
    inflation = (t_quantile(0.95, max(freedom, _LEAST_FREEDOM)) / t_quantile(0.95, np.inf)) ** 2
    if uncertainty.estimate.structure.noise:
        inflation /= 1 - min(absorbed, _MOST_ABSORBED)
    return inflation


def moves_with_other_inputs(records: Records, i: int) -> bool:
    """Whether input i is all but a linear function of the others."""
    if records.u.shape[1] == 1:
        return False
    centred = records.u - records.u.mean(axis=0)
    _, remainder = Projection(np.delete(centred, i, axis=1)).solve(centred[None, :, i])
    return norm(remainder) < _OWN_MOVEMENT * norm(centred[:, i])


def lacks_excitation(estimate: Estimate, o: int) -> bool:
    """Whether the output's own past predicts it about as well as the inputs and that past together.

    Under a controller with a constant set point, all that moves is the disturbance. A plant can then be told from the
    noise model only by the orders that are assumed for each.
    """
    rows = estimate.problem.measured[o]
    y = estimate.problem.y[o, rows]
    error = estimate.measured_error(o)
    with_inputs = Autoregression.fit(error - error.mean()).deviation
    return with_inputs**2 > _EXCITED * Autoregression.fit(y - y.mean()).deviation ** 2
