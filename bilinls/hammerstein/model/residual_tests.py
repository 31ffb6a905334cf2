"""Statistical tests of what a simulation leaves unexplained.

The residual is whitened by its own autoregression and then regressed on three nested sets of signals,
each with an F-test. Lags of the inner signals find missing dynamics; curves in each input find a basis
that is too small; and products, of the simulated output with itself and with inner signals, find what no
Hammerstein model can produce.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lapack
from scipy.special import chdtrc, fdtrc

from ..._core import Array
from ..._core.linalg import norm, orthonormalize, safe_divisor
from ..blocks.filters import Filter, steady_response, through_poles
from ..blocks.input_filter import signatures
from ..blocks.roles import ROLES
from ..records import consecutive_slices
from ..signals import apply_from_steady_state, cross_correlation, lags
from .disturbance import Autoregression

# A test rejects under this p-value. It is low because there are several tests, and a false alarm misleads.
SIGNIFICANCE = 1e-3
# The lags that are regressed on and plotted, as is usual in residual analysis.
_NEAR_LAGS = 25
# The lags that are searched for a single large correlation, which a wrong delay leaves.
_FAR_LAGS = 500
# More rows than this cost time and add no power that matters.
_MOST_ROWS = 50_000
# Degrees of the polynomials in an input's ranks and in its values: above those of the usual bases.
_RANK_DEGREE = 8
_VALUE_DEGREE = 4
# Products are formed from this many lags of an inner signal, from the delay on.
_PRODUCT_LAGS = 3
# Added to the diagonal of the scaled Gram matrix of the regressors, some of which depend on the others.
_RIDGE = 1e-11
# A residual is a sensor's rounding if it has up to this many times the variance of that.
_ROUNDING = 1.5

_ONE = np.ones(1)


class OutputSignals(NamedTuple):
    """One output's view of the records. `u` and `w` have a column for each input.

    `step` is the one in which the output was logged, if that is coarse.
    """

    u: Array
    w: Array
    filters: Sequence[Filter]
    simulated: Array
    residual: Array
    step: float

    @property
    def is_exact(self) -> bool:
        """Whether the residual is no more than the solver's tolerance and rounding leave.

        The rounding of a coarse sensor follows the input wherever there is no noise to stir it.
        """
        if self.step < self.spread and np.nanmean(self.residual**2) < _ROUNDING * self.step**2 / 12:
            return True
        negligible = 1e-8 * np.ptp(self.simulated) + 1e-13 * np.abs(self.simulated).max()
        return bool(np.nanmax(np.abs(self.residual)) <= negligible)

    @property
    def spread(self) -> float:
        """The standard deviation of the measured output, without whatever has been taken out of the residual."""
        return float(np.nanstd(self.simulated - self.residual))

    def tested_rows(self) -> "OutputSignals":
        rows = slice(int(np.argmax(~np.isnan(self.residual))) + _MOST_ROWS)
        return self._replace(
            u=self.u[rows], w=self.w[rows], simulated=self.simulated[rows], residual=self.residual[rows]
        )


class PValues(NamedTuple):
    whiteness: float
    dynamics: float
    curvature: float
    interaction: float


def correlation(residual: Array, signal: Array, count: int = _NEAR_LAGS) -> Array:
    """The correlation of the residual with `signal` delayed by 0, 1, … `count`. NaN counts as missing."""
    a = np.nan_to_num(residual - np.nanmean(residual))
    b = np.nan_to_num(signal - np.nanmean(signal))
    products = cross_correlation(a, b, count + 1)
    return products / (norm(a) * norm(b) or 1.0)


def find_outlier(residual: Array) -> int | None:
    """A sample that holds over a fifth of a long residual's energy, and ten times what its neighbours do."""
    squares = residual**2
    squares[np.isnan(squares)] = 0
    k = int(np.argmax(squares))
    neighbours = squares[max(k - 1, 0) : k + 2].sum() - squares[k]
    # In a short residual one sample holds a large share by chance, so it must also be 40 times the mean.
    share = max(0.2, 40 / len(squares))
    return k if squares[k] > 10 * neighbours and squares[k] > share * squares.sum() else None


def run_tests(signals: OutputSignals, inflation: float, first_lag: int = 0) -> PValues:
    """`inflation` multiplies the variance of each statistic, for the model's own estimation error in new data.

    Lags of the inputs under `first_lag` are not tested: under feedback the present input holds the present noise.
    """
    if signals.is_exact:
        return PValues(1.0, 1.0, 1.0, 1.0)
    signals = signals.tested_rows()
    seen = ~np.isnan(signals.residual)
    samples = int(seen.sum())
    residual = np.nan_to_num(signals.residual - np.nanmean(signals.residual))
    if not residual.any():
        return PValues(1.0, 1.0, 1.0, 1.0)

    lag_count = min(_NEAR_LAGS, samples // 5)
    d, rows = whitening(residual, seen)
    lags_per_input = max(min(lag_count, samples // (10 * signals.w.shape[1])), 1)
    groups = regressor_groups(signals, first_lag, lags_per_input)
    near, curvature, interaction = _nested_f_tests(residual, rows, d, groups, inflation)
    far = min(
        _largest_correlation_test(residual, rows, d, lags(w, first_lag, 1, w[0])[:, 0], inflation) for w in signals.w.T
    )
    return PValues(_ljung_box(signals.residual, samples, lag_count), min(near, far), curvature, interaction)


def likeliest_block(signals: OutputSignals) -> str:
    """The argument of `identify` whose block, to first order, explains most of what a Hammerstein model leaves."""
    signals = signals.tested_rows()
    residual = np.nan_to_num(signals.residual - np.nanmean(signals.residual))
    d, rows = whitening(residual, ~np.isnan(signals.residual))
    x = standardised(signals.simulated)
    dynamics, curves, _ = regressor_groups(signals, 0, _PRODUCT_LAGS)

    def unexplained(signature: list[Array]) -> float:
        columns = np.column_stack([residual, np.ones(len(x)), *dynamics, *curves, *signature])
        white = apply_from_steady_state(d, _ONE, columns)[rows]
        Q, _ = orthonormalize(white[:, 1:])
        left = max(norm(white[:, 0] - Q @ (white[:, 0] @ Q)), 1e-150)
        return float(2 * len(white) * np.log(left) + columns.shape[1] * np.log(len(white)))  # the BIC

    u = standardised(signals.u)
    left = {role.argument: unexplained(role.signature(x, u, signals.filters)) for role in ROLES.values()}
    left["input_filter"] = min(map(unexplained, signatures(u, signals.filters)), default=np.inf)
    return min(left, key=left.__getitem__)


def whitening(residual: Array, seen: Array) -> tuple[Array, Array]:
    """The D that whitens the residual, and the rows to test."""
    d = Autoregression.fit(residual[seen]).d
    complete = np.convolve(~seen, np.ones(len(d)))[: len(residual)] == 0  # rows whose lags were all measured
    complete[: len(d)] = False
    return d, complete if complete.sum() > seen.sum() / 3 else seen


def _ljung_box(residual: Array, n: int, lag_count: int) -> float:
    autocorrelation = correlation(residual, residual, lag_count)[1:]
    statistic = n * (n + 2) * np.sum(autocorrelation**2 / (n - np.arange(1, lag_count + 1)))
    return float(chdtrc(lag_count, statistic))


def _nested_f_tests(residual: Array, rows: Array, d: Array, groups: list[list[Array]], inflation: float) -> list[float]:
    """For each group of regressors, the p-value of what it adds to those before. All are whitened by D."""
    columns = np.vstack([np.ones(len(residual)), *(signal.T for group in groups for signal in group), residual])
    white = apply_from_steady_state(d, _ONE, columns.T).T.compress(rows, axis=1)
    gram = white @ white.T
    sizes = safe_divisor(np.sqrt(gram.diagonal()))
    # With the residual last, row by row of the Cholesky factor says what each regressor adds to those before it.
    L = np.linalg.cholesky(gram / np.outer(sizes, sizes) + _RIDGE * np.eye(len(gram)))
    explained = L[-1] ** 2
    ranks = 1 - _RIDGE * np.sum(lapack.dtrtri(L, lower=True)[0] ** 2, axis=1)  # 0 for one that depends on them
    p_values = []
    for in_group in consecutive_slices((sum(np.size(signal[0]) for signal in group) for group in groups), start=1):
        added, freedom = ranks[in_group].sum(), white.shape[1] - ranks[: in_group.stop].sum()
        statistic = explained[in_group].sum() / explained[in_group.stop :].sum() * freedom / max(added, 1)
        p_values.append(float(fdtrc(added, freedom, statistic / inflation)) if min(added, freedom) > 0.5 else 1.0)
    return p_values


def _largest_correlation_test(residual: Array, rows: Array, d: Array, w: Array, inflation: float) -> float:
    """The p-value of the largest cross-correlation over many lags, both signals whitened, by Bonferroni."""
    w = w - w.mean()
    white_residual = np.where(rows, np.convolve(residual, d)[: len(residual)], np.nan)
    white_input = apply_from_steady_state(Autoregression.fit(w).d, _ONE, w)
    lag_count = min(_FAR_LAGS, len(residual) // 3)
    peak = np.abs(correlation(white_residual, white_input, lag_count)).max()
    statistic = rows.sum() * peak**2 / inflation
    return min(lag_count * float(chdtrc(1, statistic)), 1.0)


def regressor_groups(signals: OutputSignals, first_lag: int, lag_count: int) -> list[list[Array]]:
    """The signals that would show missing dynamics, too small a basis, and another kind of plant."""
    x = standardised(signals.simulated)
    dynamics: list[Array] = []
    curves: list[Array] = []
    products = [x**2, x**3]
    for path, u, w in zip(signals.filters, signals.u.T, standardised(signals.w).T, strict=True):
        response = steady_response(path, w)
        pole_sensitivity = through_poles(path, response)
        around_delay = lags(w, max(path.nk - lag_count // 3, first_lag), lag_count, w[0])
        dynamics += [around_delay, response, lags(pole_sensitivity, 1, 2)]
        curves += [steady_response(path, _flexible_curves(u)), lags(w**2, path.nk, _PRODUCT_LAGS)]
        recent = lags(w, path.nk, _PRODUCT_LAGS)
        products += [recent * x[:, None], recent[:, 1:] * recent[:, :1]]
    return [dynamics, curves, products]


def _flexible_curves(u: Array) -> Array:
    """Ranks spread any input evenly, so a few polynomials in them can bend wherever there are data."""
    ordered = np.sort(u)
    # Ties get the middle of their ranks, so that the sign of u changes nothing.
    ranks = (np.searchsorted(ordered, u, "left") + np.searchsorted(ordered, u, "right")) / len(u) - 1
    values = 2 * (u - u.min()) / (np.ptp(u) or 1.0) - 1
    return np.column_stack([chebvander(ranks, _RANK_DEGREE)[:, 1:], chebvander(values, _VALUE_DEGREE)[:, 1:]])


def standardised(signals: Array) -> Array:
    return (signals - signals.mean(axis=0)) / safe_divisor(signals.std(axis=0))
