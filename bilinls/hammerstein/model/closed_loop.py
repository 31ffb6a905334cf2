"""A test of whether an input reacts to an output, as it does under a controller.

It needs no model of the plant, and has two parts, for a controller can act a sample later or at once.

**Later.** In open loop the input's innovation, the part that its own past does not predict, is independent of the
output's earlier innovations. This is Granger's test, with a variance that allows for an input that moves in rare steps.

**At once.** A controller that acts within the sample ties the input to the output as a plant with a direct term would,
so Granger's test sees little. But that plant would be the controller's inverse, which is of a kind that real plants
seldom are. The output's changes are regressed on the input's, robustly, so that steps of the set point drop out. The
loop is closed if the input wanders at every sample, the fit is close, and one of these holds:

- The step response jumps at once, or peaks soon after, and then fades. That is the inverse of integral action.
- It jumps against the input and stays, which is the inverse of proportional action on a plant of positive gain.
- The output follows the input's small moves at once but not its large ones, which are steps of the set point.
"""

import numpy as np
from scipy.special import chdtrc

from ..._core import Array
from ..._core.linalg import norm
from ...separable import huber
from ...separable.projection import Projection
from ..records import Records
from ..signals import fill_gaps, lags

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


def inputs_in_closed_loop(records: Records) -> list[int]:
    """The inputs that react to any output."""
    inputs = records.u[:_MOST_SAMPLES].T
    past = min(_PAST, 1 + max(records.lengths) // 16)
    in_record = records.after(past + _REACTION_LAGS)[:_MOST_SAMPLES]
    found = set()
    for y in records.y[:_MOST_SAMPLES].T:
        measured = ~np.isnan(y)
        rows = in_record & measured
        if rows.sum() < _LEAST_ROWS:
            continue
        filled = fill_gaps(y)
        y_innovation = _output_innovation(inputs, filled, rows)
        rows_with_change = rows & np.append(False, measured[:-1])
        for i, u in enumerate(inputs):
            own_past = Projection(_with_constant(lags(u - u.mean(), 1, past))[rows])
            u_innovation = _remainder(own_past, u[rows] - u.mean())
            if u_innovation.std() <= _PREDICTABLE * u[rows].std() or not np.ptp(u[rows]):
                continue
            earlier = _remainder(own_past, lags(y_innovation, 1, _REACTION_LAGS)[rows])
            if _reacts_later(u_innovation, earlier) or _reacts_at_once(u, filled, u_innovation, rows_with_change):
                found.add(i)
    return sorted(found)


def wanders_at_every_sample(u: Array) -> bool:
    """Whether an input moves at most samples and yet remembers where it was, as a controller's output does."""
    return bool(0 < _typical(np.diff(u)) < _LARGEST_MOVES * u.std())


def _with_constant(*columns: Array) -> Array:
    return np.column_stack([*columns, np.ones(len(columns[0]))])


def _remainder(regressors: Projection, signals: Array) -> Array:
    """What a regression leaves of a signal, or of each column."""
    _, residual = regressors.solve(np.atleast_2d(signals.T))
    return -residual.T.reshape(signals.shape)


def _output_innovation(inputs: Array, y: Array, rows: Array) -> Array:
    """What the output's past and the inputs leave unexplained. It is zero outside `rows`, and if it is rounding."""
    past = min(_PAST, 1 + rows.sum() // (8 * (len(inputs) + 1)))
    regressors = _with_constant(lags(y - y.mean(), 1, past), *(lags(u - u.mean(), 0, past + 1) for u in inputs))
    innovation = np.zeros(len(y))
    innovation[rows] = _remainder(Projection(regressors[rows]), y[rows] - y.mean())
    return innovation if innovation.std() > 1e-9 * y.std() else np.zeros(len(y))


def _reacts_later(u_innovation: Array, earlier: Array) -> bool:
    explained = 1 - _remainder(Projection(earlier), u_innovation).var() / u_innovation.var()
    # The score test with Eicker and White's variance is the sum of squares that the products explain of a constant.
    products = earlier * u_innovation[:, None]
    statistic = len(products) - np.sum(_remainder(Projection(products), np.ones(len(products))) ** 2)
    return bool(explained > _LEAST_SHARE and chdtrc(_REACTION_LAGS, statistic) < _SIGNIFICANCE)


def _reacts_at_once(u: Array, y: Array, u_innovation: Array, rows: Array) -> bool:
    if rows.sum() < _LEAST_ROWS:
        return False
    moves = lags(np.diff(u, prepend=u[0]), 0, min(_RESPONSE_LAGS, rows.sum() // 6))[rows]
    changes = np.diff(y, prepend=y[0])[rows]
    typical_move = _typical(moves[:, 0])
    foreseeable = _typical(u_innovation) < typical_move / 2
    if foreseeable or not typical_move or not wanders_at_every_sample(u) or not changes.any():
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
