"""Plants that no model of ours can describe: those that are unstable, or integrate twice.

Logged under feedback, such a plant passes for an integrator, and a loop that is tuned on that model can be unstable.
But a one-step predictor needs no stability. A long one, A(q) y = Σ Bᵢ(q) wᵢ + e, has the plant's poles among the roots
of A. Any other roots describe the noise, and lie within the unit circle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import r_factor
from ...separable.inference.statistics import InverseGram
from ..records import Records
from ..signals import lags

# The predictor has so many lags of each signal, if each coefficient then has enough rows.
_ORDER = 20
_LEAST_ORDER = 4
_ROWS_PER_COEFFICIENT = 8
_MOST_ROWS = 20_000
# A value counts as nonzero from so many standard errors, and as zero within the second number.
_CERTAIN = 5.0
_PLAUSIBLE = 3.0
# B has no zero at 1 if its step response keeps this share of its height.
_KEPT = 0.75
# No sampled controller could hold a mode whose pole lies further from 1 than this.
_FASTEST = 0.7
# Left alone, a mode must grow by e to this power in the length of the record. No open-loop record could hold that.
_LEAST_GROWTH = 10.0


class _Predictor(NamedTuple):
    """`a` holds A without its leading 1, and `b` a row for each Bᵢ. Each has a root of its covariance beside it."""

    a: Array
    a_root: Array
    b: Array
    b_root: Array

    def is_driven_at(self, pole: complex) -> bool:
        """Whether some Bᵢ has no zero there. Otherwise the mode belongs to the noise, or no input moved it."""
        powers = pole ** -np.arange(self.b.shape[1], dtype=float)
        return bool((np.abs(self.b @ powers) > _CERTAIN * _errors(powers @ self.b_root)).any())


def instability_of(records: Records, w: Array, o: int, delays: Sequence[int], dt: float) -> str | None:
    """What output o's predictor shows, in words; or None. `w` has the inner signals, which act after these delays."""
    predictor = _fit_predictor(records, w, o, delays)
    if predictor is None:
        return None
    rate = _growth_rate(predictor)
    if rate * records.typical_length > _LEAST_GROWTH:
        return f"is unstable, with a mode that doubles in a time of about {np.log(2) / rate * dt:.3g}"
    return "integrates twice, as far as these data show" if _integrates_twice(predictor) else None


def _fit_predictor(records: Records, w: Array, o: int, delays: Sequence[int]) -> _Predictor | None:
    y = records.y[:, o] - np.nanmean(records.y[:, o])
    order = min(_ORDER, int(np.count_nonzero(~np.isnan(y))) // (_ROWS_PER_COEFFICIENT * (1 + len(delays))))
    if order < _LEAST_ORDER:
        return None
    firsts = [max(delay - order // 2, 1) for delay in delays]  # a direct term would fit the controller
    rows = slice(_MOST_ROWS)
    of_inputs = [lags(signal[rows] - signal.mean(), first, order) for signal, first in zip(w.T, firsts, strict=True)]
    table = np.column_stack([-lags(y[rows], 1, order), *of_inputs, np.ones(len(y[rows])), y[rows]])
    table = table[records.after(order + max(firsts))[rows] & ~np.isnan(table).any(axis=1)]
    X, target = table[:, :-1], table[:, -1]
    if len(X) < 2 * X.shape[1]:
        return None
    inverse = InverseGram.of(X)
    if inverse.undetermined.any():
        return None
    coefficients = inverse.root @ (target @ X @ inverse.root)
    residual = X @ coefficients - target
    scores = r_factor(X @ inverse.root * residual[:, None])  # White's covariance: a sticking valve makes errors uneven
    root = inverse.root @ scores.T
    by_input = len(delays), order
    b, b_root = coefficients[order:-1].reshape(by_input), root[order:-1].reshape(*by_input, -1)
    return _Predictor(coefficients[:order], root[:order], b, b_root)


def _growth_rate(predictor: _Predictor) -> float:
    """For each sample, that of the fastest mode which grows beyond doubt; or 0."""
    A = np.append(1.0, predictor.a)
    poles = np.roots(A)
    poles = poles[np.abs(poles - 1) < _FASTEST]
    if not poles.size:
        return 0.0
    pole = poles[np.argmax(np.abs(poles))]
    rate = float(np.log(abs(pole)))
    slopes = -(pole ** np.arange(len(A) - 2, -1, -1)) / np.polyval(np.polyder(A), pole)  # of the pole, in a
    grows = rate > _CERTAIN * _errors((slopes / pole).real @ predictor.a_root)
    return rate if grows and predictor.is_driven_at(pole) else 0.0


def _integrates_twice(predictor: _Predictor) -> bool:
    """Whether A(1) and A′(1) are both zero as far as the data show, and A″(1) is not.

    A wandering load puts a root at 1 into both A and B. So B's step response must also keep most of its height.
    """
    steps = np.abs(np.cumsum(predictor.b, axis=1))
    if not (predictor.is_driven_at(1.0) and (steps[:, -1] > _KEPT * steps.max(axis=1)).any()):
        return False
    powers = np.arange(1, len(predictor.a) + 1) ** np.arange(3)[:, None]
    moments = powers @ predictor.a + [1, 0, 0]
    *at_one, curvature = np.abs(moments) / _errors(powers @ predictor.a_root)
    return bool(max(at_one) < _PLAUSIBLE and curvature > _CERTAIN)


def _errors(root: Array) -> Array:
    return np.asarray(np.linalg.norm(root, axis=-1))
