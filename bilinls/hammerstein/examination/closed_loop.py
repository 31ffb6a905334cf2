"""A test of whether an input reacts to an output, as it does under a controller.

It needs no model of the plant, and has a part for each way in which a controller can act.

**By switching.** A thermostat switches when the output first crosses a level, however long that takes.

**Later.** In open loop the input's innovation, the part that its own past does not predict, is independent of the
output's earlier innovations. This is Granger's test, with a variance that allows for an input that moves in rare steps.

**At once.** A controller that acts within the sample ties the input to the output as a plant with a direct term would,
so Granger's test sees little. But that plant would be the controller's inverse, which is of a kind that real plants
seldom are. The output's changes are regressed on the input's, robustly, so that steps of the set point drop out. The
loop is closed if the input wanders at every sample, the fit is close, and one of these holds:

- The step response jumps at once, or peaks soon after, and then fades. That is the inverse of integral action.
- It jumps against the input and stays, which is the inverse of proportional action on a plant of positive gain.
- The output follows the input's small moves at once but not its large ones, which are steps of the set point.

**By a PI law.** Conversely, the input's small moves are regressed on the output's, and on its level. A close fit with
integral action is a controller. One without may be a proportional controller, or a plant with no lag: that is *in
doubt*.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._core import Array
from ..._core.linalg import norm
from ...separable.core.projection import Projection
from ...separable.losses import huber
from ..records import Records
from ..signals import fill_gaps, lags
from .findings import stretches

# The first samples suffice, and bound the work. With too few, the regressions have no rows to spare.
_MOST_SAMPLES = 10_000
_LEAST_ROWS = 24
# The past that predicts a signal, and the output's innovations to which a controller may still be reacting.
_PAST = 12
_REACTION_LAGS = 4
# Feedback must be beyond doubt, for it changes how a model is selected; and it must move the input by this share of its
# innovation's variance, for in a long record a trace of nonlinearity is significant too.
_SIGNIFICANCE = 1e-4
_LEAST_SHARE = 0.02
# An input whose innovation is under this share of its spread is a known function of time, such as a sweep.
_PREDICTABLE = 1e-3
# A typical move of white noise is 1.4 times its standard deviation, and that of a controller's output is less.
_LARGEST_MOVES = 1.2
# The fit at once is close if it leaves under this share of the output's typical change.
_CLOSE_FIT = 0.5
# The lags over which that step response is followed, if there are 6 rows for each: about one usual integral time.
_RESPONSE_LAGS = 40
# Within this share of the first jump a step response counts as level.
_LEVEL = 0.05
# A move of the input of this many times its typical size is a step.
_STEP_SIZE = 8
# The output ignores a step if it makes under this share of the jump that the fit predicts.
_IGNORED = 0.25
# The robust fit ends after so many rounds, or once its response moves by this share, which is far under `_LEVEL`.
_REWEIGHTINGS = 10
_SETTLED = 2e-3
# A PI law is in doubt if it explains the first share of the moves, and may be plain from the second. The input's own
# level and the output's running sum must add under the third share of that: it is a plant's inverse that needs them.
_LAW_IN_DOUBT = 0.3
_LAW_IS_PLAIN = 0.5
_LEAK = 0.1
# Integral action is shown by so many standard errors. If it is as far negative, the output lags behind the input.
_INTEGRAL_ERRORS = 3.3
# So many switches each way show a thermostat, if they follow the crossings with under this share of the holds' scatter.
_LEAST_SWITCHES = 5
_PUNCTUAL = 0.4


class Feedback(IntEnum):
    """What a record says of an input."""

    NONE = 0
    IN_DOUBT = 1
    PLAIN = 2


class _Law(NamedTuple):
    """What the link within the sample says. It `is_a_plants` if it is close, and the output goes on after the input."""

    feedback: Feedback
    is_a_plants: bool = False


def feedback_to_inputs(records: Records) -> list[Feedback]:
    """For each input, from any output."""
    inputs = records.u[:_MOST_SAMPLES].T
    past = min(_PAST, 1 + max(records.lengths) // 16)
    in_record = records.after(past + _REACTION_LAGS)[:_MOST_SAMPLES]
    found = [Feedback.NONE] * len(inputs)
    for y in records.y[:_MOST_SAMPLES].T:
        measured = ~np.isnan(y)
        rows = in_record & measured
        if rows.sum() < _LEAST_ROWS:
            continue
        filled = fill_gaps(y)
        y_innovation = _output_innovation(inputs, filled, rows)
        rows_with_change = rows & np.append(False, measured[:-1])
        for i, u in enumerate(inputs):
            autoregression = Projection(_with_constant(lags(u - u.mean(), 1, past))[rows])
            u_innovation = autoregression.remainder(u[rows] - u.mean())
            if u_innovation.std() <= _PREDICTABLE * u[rows].std() or not np.ptp(u[rows]):
                continue
            earlier = autoregression.remainder(lags(y_innovation, 1, _REACTION_LAGS)[rows])
            is_lively = wanders_at_every_sample(u) and _is_unforeseeable(u, u_innovation, rows_with_change)
            if switches_at_levels(u, filled):
                found[i] = Feedback.PLAIN
            elif _reacts_later(u_innovation, earlier):
                # A battery under a set power is in a loop, and yet its voltage answers its current at once.
                has_direct_term = is_lively and _pi_law(u, filled, rows_with_change).is_a_plants
                found[i] = max(found[i], Feedback.IN_DOUBT if has_direct_term else Feedback.PLAIN)
            elif is_lively:
                at_once = Feedback.PLAIN if _reacts_at_once(u, filled, rows_with_change) else Feedback.NONE
                found[i] = max(found[i], at_once or _pi_law(u, filled, rows_with_change).feedback)
    return found


def controller_output(records: Records, error: Array) -> int:
    """The input whose moves the control error, of set point less output, explains best."""
    rows = records.after(1)[:_MOST_SAMPLES]
    if records.u.shape[1] == 1 or not rows.any():
        return 0
    regressors = Projection(_with_constant(lags(fill_gaps(error)[:_MOST_SAMPLES], 0, _REACTION_LAGS))[rows])
    moves = np.diff(records.u[:_MOST_SAMPLES], axis=0, prepend=records.u[:1])[rows]
    return int(np.argmin((regressors.remainder(moves).var(axis=0) + 1e-300) / (moves.var(axis=0) + 1e-300)))


def wanders_at_every_sample(u: Array) -> bool:
    """Whether an input moves at most samples and yet remembers where it was, as a controller's output does."""
    return bool(len(u) > 1 and 0 < _typical(np.diff(u)) < _LARGEST_MOVES * u.std())


def _is_unforeseeable(u: Array, u_innovation: Array, rows: Array) -> bool:
    return bool(
        rows.sum() >= _LEAST_ROWS and 0 < _typical(np.diff(u, prepend=u[0])[rows]) <= 2 * _typical(u_innovation)
    )


def switches_at_levels(u: Array, y: Array, least_switches: int = _LEAST_SWITCHES) -> bool:
    """Whether `u` is on or off, and switches each way when `y` first crosses a level."""
    is_high = u > (u.min() + u.max()) / 2
    if np.abs(u - np.where(is_high, u.max(), u.min())).mean() > _LEVEL * np.ptp(u):
        return False
    for state in is_high, ~is_high:
        holds = stretches(np.flatnonzero(state))
        holds = holds[(holds[:, 0] > 0) & (holds[:, 1] < len(u))]
        if len(holds) < least_switches:
            return False
        first, stop = holds.T
        onward = y * np.sign(np.mean(y[stop] - y[first]))
        level = np.quantile(onward[stop], _LEVEL)
        crossings = [np.argmax(np.append(onward[a : b + 1], level) >= level) for a, b in holds]
        if np.std(stop - first - crossings) >= _PUNCTUAL * np.std(stop - first):
            return False
    return True


def _pi_law(u: Array, y: Array, rows: Array) -> _Law:
    moves = np.diff(u, prepend=u[0])
    rows = rows & (np.abs(moves) < _STEP_SIZE * _typical(moves[rows]))
    regressors = _with_constant(lags(np.diff(y, prepend=y[0]), 0, 2), lags(y - y.mean(), 1, 1))[rows]
    law = Projection(regressors)
    (coef,), (unexplained,) = law.solve(moves[None, rows])
    levels = lags(u - u.mean(), 1, 1), lags(np.cumsum(y - y.mean()), 1, 1)
    with_level = Projection(np.column_stack([regressors, np.hstack(levels)[rows]])).remainder(moves[rows])
    share, most = 1 - np.array([unexplained.var(), with_level.var()]) / (moves[rows].var() or np.inf)
    now, before, integral = coef[:3] * np.sign(coef[0])
    margin = _INTEGRAL_ERRORS * max(unexplained.std(), 1e-9 * moves.std()) * norm(law.inverse[2])
    # The inverse of a plant's lag takes back most of each move in the next sample.
    if share < _LAW_IN_DOUBT or most > (1 + _LEAK) * share or before < -now / 2 or integral < -margin:
        at_once = 1 - Projection(regressors[:, [0, -1]]).remainder(moves[rows]).var() / (moves[rows].var() or np.inf)
        return _Law(Feedback.NONE, bool(at_once > _LAW_IS_PLAIN and integral < -margin))
    return _Law(Feedback.PLAIN if share > _LAW_IS_PLAIN and integral > margin else Feedback.IN_DOUBT)


def _with_constant(*columns: Array) -> Array:
    return np.column_stack([*columns, np.ones(len(columns[0]))])


def _output_innovation(inputs: Array, y: Array, rows: Array) -> Array:
    """What the output's past and the inputs leave unexplained. It is zero outside `rows`, and if it is rounding."""
    past = min(_PAST, 1 + rows.sum() // (8 * (len(inputs) + 1)))
    regressors = _with_constant(lags(y - y.mean(), 1, past), *(lags(u - u.mean(), 0, past + 1) for u in inputs))
    innovation = np.zeros(len(y))
    innovation[rows] = Projection(regressors[rows]).remainder(y[rows] - y.mean())
    return innovation if innovation.std() > 1e-9 * y.std() else np.zeros(len(y))


def _reacts_later(u_innovation: Array, earlier: Array) -> bool:
    explained = 1 - Projection(earlier).remainder(u_innovation).var() / u_innovation.var()
    # The score test with Eicker and White's variance is the sum of squares that the products explain of a constant.
    products = earlier * u_innovation[:, None]
    statistic = len(products) - np.sum(Projection(products).remainder(np.ones(len(products))) ** 2)
    return bool(explained > _LEAST_SHARE and chdtrc(_REACTION_LAGS, statistic) < _SIGNIFICANCE)


def _reacts_at_once(u: Array, y: Array, rows: Array) -> bool:
    moves = lags(np.diff(u, prepend=u[0]), 0, min(_RESPONSE_LAGS, rows.sum() // 6))[rows]
    changes = np.diff(y, prepend=y[0])[rows]
    typical_move = _typical(moves[:, 0])
    if not changes.any():
        return False
    impulse_response = _robust_regression(moves, changes)
    unexplained = changes - moves @ impulse_response
    jump = impulse_response[0]
    if _typical(unexplained) > _CLOSE_FIT * _typical(changes) or abs(jump) * typical_move < _typical(unexplained):
        return False

    steps = np.abs(moves[:, 0]) > _STEP_SIZE * typical_move
    ignores_steps = steps.any() and np.median(np.abs(changes[steps] / (jump * moves[steps, 0]))) < _IGNORED
    return bool(ignores_steps) or _inverts_controller(np.cumsum(impulse_response))


def _inverts_controller(step_response: Array) -> bool:
    peak = int(np.argmax(np.abs(step_response)))
    shape = step_response / step_response[peak]
    if shape.min() > 1 - _LEVEL:
        return bool(step_response[0] < 0)
    after_peak = shape[peak:]
    never_rises = (after_peak - np.minimum.accumulate(after_peak)).max() < _LEVEL
    if shape.min() < -_LEVEL or not never_rises or peak > len(shape) // 4 or after_peak[1] < 1 / 2:
        return False
    # A plant that overshoots also falls after a peak, but not far.
    at_once = shape[0] > 1 - _LEVEL
    return bool(shape[-1] < (1 - _LEVEL if at_once else 1 / 2))


def _typical(values: Array) -> float:
    """A size that rare steps do not raise, and that is not zero for a signal logged with few digits."""
    two_thirds = 2 * len(values) // 3
    return float(np.partition(np.abs(values), two_thirds)[two_thirds])


def _robust_regression(regressors: Array, target: Array) -> Array:
    """Least squares with Huber's weights squared, which leaves a far outlier no pull at all."""
    weights = np.minimum(1, _typical(regressors[:, 0]) / np.maximum(np.abs(regressors[:, 0]), 1e-300))
    least_threshold = 1e-12 * _typical(target) + 1e-300
    coef = np.zeros(regressors.shape[1])
    for _ in range(_REWEIGHTINGS):
        last = coef
        (coef,), _ = Projection(regressors * weights[:, None]).solve((target * weights)[None])
        if norm(coef - last) <= _SETTLED * norm(coef):
            break
        residual = target - regressors @ coef
        weights = huber.factors(residual, 2 * _typical(residual) + least_threshold) ** 2
    return coef
