"""How well a model simulates a record, and what its residual says of the plant.

The residual is whitened by its own autoregression and then regressed on three nested sets of signals,
each with an F-test. Lags of the inner signals find missing dynamics; curves in each input find a basis
that is too small; and products, of the simulated output with itself and with inner signals, find what no
Hammerstein model can produce.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import chdtrc, fdtrc

from .._core import Array
from .._core.linalg import norm, orthonormalize, safe_divisor
from .._core.report import format_table
from .filters import Filter
from .noise import Noise
from .output_error import lags

LAGS = 25
_FAR_LAGS = 500
_LEVEL = 1e-3
_NOT_HAMMERSTEIN = "The plant is not a Hammerstein system: products of past values explain part of the residual."
_MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Validation:
    """A model's free-run simulation of some records. `print` it for a report.

    For several outputs, each figure is an array with one entry for each, and the verdict has a line for each.

    Attributes
    ----------
    rmse : float
    fit_percent : float
        100 (1 − rmse / the output's standard deviation).
    whiteness_p : float
        The Ljung-Box test's p-value. A small one means a coloured residual, which need not be a fault.
    input_correlation_p, curvature_p, interaction_p : float
        P-values. A small one means missing dynamics, too small a basis, or a plant of another structure.
    is_hammerstein : bool
        False if the residual shows that the plant is not. True is no proof that it is.
    verdict : str
    on_training_data : bool
        Whether any of the records is one that the model was fitted to, sample for sample.
    samples : int
        Those scored, which excludes the warm-up.
    simulated, residual : ndarray
        For all samples, the records end to end. The residual is model minus measurement, and NaN where
        it is not scored.
    """

    rmse: Any
    fit_percent: Any
    whiteness_p: Any
    input_correlation_p: Any
    curvature_p: Any
    interaction_p: Any
    is_hammerstein: bool
    verdict: str
    on_training_data: bool
    samples: int
    simulated: Array = field(repr=False)
    residual: Array = field(repr=False)
    _names: tuple[str, ...] = field(repr=False)

    def summary(self) -> str:
        """The scores, the tests and the verdict."""
        head = ("output", "RMSE", "fit", "p: white", "p: dynamics", "p: curve", "p: Hammerstein")
        figures = (
            self.rmse,
            self.fit_percent,
            self.whiteness_p,
            self.input_correlation_p,
            self.curvature_p,
            self.interaction_p,
        )
        rows = [
            (name, f"{rmse:.5g}", f"{fit:.1f}%", *(f"{p:.2g}" for p in tests))
            for name, (rmse, fit, *tests) in zip(self._names, np.column_stack(figures), strict=True)
        ]
        data = "the training data" if self.on_training_data else "held-out data, unless they overlap the training data"
        verdict = "\n".join(f"  {line}" for line in self.verdict.splitlines())
        return f"Simulation error on {self.samples} samples of {data}\n{format_table([head, *rows])}\n{verdict}"

    def __str__(self) -> str:
        return self.summary()


def by_output(values: Any) -> Any:
    """A number for one output, and an array for several."""
    return float(values[0]) if len(values) == 1 else np.array(values)


def assess(outputs: list["Signals"], names: tuple[str, ...], inflation: float, known: bool, samples: int) -> Validation:
    simulated, residual = (np.column_stack([getattr(s, part) for s in outputs]) for part in ("simulated", "residual"))
    rmse, spread = np.sqrt(np.nanmean(residual**2, axis=0)), np.nanstd(simulated - residual, axis=0)
    obstacles = list(map(_obstacle, outputs))
    tests = np.array(
        [np.full(4, np.nan) if why else residual_tests(s, inflation) for s, why in zip(outputs, obstacles, strict=True)]
    )
    verdicts = [why or _verdict(s, *p) for why, s, p in zip(obstacles, outputs, tests, strict=True)]
    return Validation(
        rmse=by_output(rmse),
        fit_percent=by_output(100 * (1 - rmse / np.where(spread > 0, spread, np.nan))),
        whiteness_p=by_output(tests[:, 0]),
        input_correlation_p=by_output(tests[:, 1]),
        curvature_p=by_output(tests[:, 2]),
        interaction_p=by_output(tests[:, 3]),
        is_hammerstein=_NOT_HAMMERSTEIN not in verdicts,
        verdict="\n".join(f"{name}: " * (len(names) > 1) + line for name, line in zip(names, verdicts, strict=True)),
        on_training_data=known,
        samples=samples,
        simulated=simulated[:, 0] if len(names) == 1 else simulated,
        residual=residual[:, 0] if len(names) == 1 else residual,
        _names=names,
    )


def outlier(residual: Array) -> int | None:
    """A sample that holds over a fifth of a long residual's energy, and ten times what its neighbours do."""
    squares = np.nan_to_num(residual) ** 2
    k = int(np.argmax(squares))
    alone = squares[k] > 10 * (squares[max(k - 1, 0) : k + 2].sum() - squares[k])
    return k if alone and squares[k] > max(0.2, 40 / len(squares)) * squares.sum() else None


def _obstacle(signals: "Signals") -> str | None:
    """Why the tests would mean nothing, if they would."""
    if np.count_nonzero(~np.isnan(signals.residual)) < 40:
        return "Too few samples for the residual tests."
    if not np.ptp(signals.u, axis=0).any():
        return "The input is constant here, so the model cannot be tested."
    if not _exact(signals) and (k := outlier(signals.residual)) is not None:
        return f"Sample {k} makes up much of the error: mend it, or fit with Huber's loss, and test again."
    return None


def _exact(signals: "Signals") -> bool:
    return bool(
        np.nanmax(np.abs(signals.residual))
        <= 1e-8 * np.ptp(signals.simulated) + 1e-13 * np.abs(signals.simulated).max()
    )


def correlation(residual: Array, signal: Array, count: int = LAGS) -> Array:
    """The correlation of the residual with `signal` delayed by 0, 1, …; NaN counts as missing."""
    a, b = (np.nan_to_num(v - np.nanmean(v)) for v in (residual, signal))
    return np.array([a[k:] @ b[: max(len(b) - k, 0)] for k in range(count + 1)]) / (norm(a) * norm(b) or 1.0)


class Signals(NamedTuple):
    """One output's view of the records. `u` and `w` have a column for each input."""

    u: Array
    w: Array
    filters: Sequence[Filter]
    simulated: Array
    residual: Array


def residual_tests(signals: Signals, inflation: float) -> tuple[float, float, float, float]:
    """The four p-values. `inflation` allows for the model's own estimation error in new data."""
    first = int(np.argmax(~np.isnan(signals.residual)))
    u, w, simulated, residual = (v[: first + _MOST_ROWS] for v in (*signals[:2], *signals[3:]))
    seen = ~np.isnan(residual)
    n, e = int(seen.sum()), np.nan_to_num(residual - np.nanmean(residual))
    if _exact(signals) or not e.any():
        return (1.0,) * 4
    count = min(LAGS, n // 5)
    box = n * (n + 2) * np.sum(correlation(residual, residual, count)[1:] ** 2 / (n - np.arange(1, count + 1)))

    A = Noise.of(e, n).A
    whole = np.convolve(~seen, np.ones(len(A)))[: len(e)] == 0
    whole[: len(A)] = False
    usable = whole if whole.sum() > n / 3 else seen

    def whitened(columns: list[Array]) -> Array:
        return Filter(A, np.ones(1), 0)._from_steady(np.column_stack(columns))[usable]

    left, known, found = whitened([e])[:, 0], [np.ones(len(e))], []
    left, rank = left - left.mean(), 1
    for group in _suspects(u, w, signals.filters, simulated, max(min(count, n // (10 * w.shape[1])), 1)):
        known += group
        Q = orthonormalize(whitened(known))[0]
        after, total = left - Q @ (left @ Q), round(norm(Q) ** 2)
        added, freedom = total - rank, len(left) - total
        ratio = (norm(left) ** 2 / max(norm(after) ** 2, 1e-300) - 1) * freedom / max(added, 1)
        found.append(float(fdtrc(added, freedom, max(ratio, 0) / inflation)) if min(added, freedom) > 0 else 1.0)
        left, rank = after, total
    dynamics = min(found[0], *(_echo(e, A, signal, inflation) for signal in w.T))
    return float(chdtrc(count, box)), dynamics, found[1], found[2]


def _echo(e: Array, A: Array, w: Array, inflation: float) -> float:
    """The p-value of the largest correlation, both sides whitened, over lags far beyond those regressed on."""
    w = w - w.mean()
    count = min(_FAR_LAGS, len(e) // 3)
    peak = np.abs(
        correlation(np.convolve(e, A)[: len(e)], np.convolve(w, Noise.of(w, len(w)).A)[: len(w)], count)
    ).max()
    return min(count * float(chdtrc(1, np.count_nonzero(e) * peak**2 / inflation)), 1.0)


def _suspects(u: Array, w: Array, filters: Sequence[Filter], simulated: Array, count: int) -> list[list[Array]]:
    w, x = ((v - v.mean(axis=0)) / safe_divisor(v.std(axis=0)) for v in (w, simulated))
    # Ranks spread any input evenly, so that a few polynomials in them can bend wherever there are data.
    ranks = [2 * np.searchsorted(np.sort(v), v) / len(v) - 1 for v in u.T]
    dynamics, curves, products = [], [], [x**2, x**3]
    for i, path in enumerate(filters):
        through = path._from_steady(w[:, i])
        slower = Filter(np.ones(1), path.f, 0)._from_steady(through)
        dynamics += [lags(w[:, i], max(path.nk - count // 3, 0), count), through, lags(slower, 1, 2)]
        shapes = np.column_stack([chebvander(ranks[i], 8)[:, 1:], chebvander(_unit(u[:, i]), 4)[:, 1:]])
        curves += [path._from_steady(shapes), lags(w[:, i] ** 2, path.nk, 3)]
        recent = lags(w[:, i], path.nk, 3)
        products += [recent * x[:, None], recent[:, 1:] * recent[:, :1]]
    return [dynamics, curves, products]


def _unit(v: Array) -> Array:
    return 2 * (v - v.min()) / (np.ptp(v) or 1.0) - 1


def _verdict(signals: Signals, white: float, dynamics: float, curve: float, interaction: float) -> str:
    e, spread = signals.residual, np.nanstd(signals.simulated - signals.residual)
    if not _exact(signals) and abs(bias := np.nanmean(e)) > max(2 * np.nanstd(e), 0.1 * spread):
        return f"The model is off by {bias:.3g} on average: the offset differs from that of the training data."
    if np.nanmean(e**2) > 0.95 * spread**2 > 0:
        return "The model does no better than the output's mean: check the delay and the choice of columns."
    if interaction < _LEVEL:
        return _NOT_HAMMERSTEIN
    hints = [hint for p, hint in ((dynamics, "other orders or another delay"), (curve, "a richer basis")) if p < _LEVEL]
    if hints:
        return f"The input still explains part of the residual: try {' and '.join(hints)}."
    noise = "is coloured but" if white < _LEVEL else "is white and"
    return f"The residual {noise} does not depend on the input: the model passes."
