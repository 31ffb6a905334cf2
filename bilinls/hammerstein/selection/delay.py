"""First estimates of the inputs' delays and curves, from which the search starts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ...separable.core.projection import Projection
from ..blocks.forms import Form
from ..blocks.input_curve import TabulatedCurve
from ..composition.program import Site
from ..fitting.estimator import Estimator
from ..fitting.long_fir import LongFir, fit_long_fir
from ..records import Records
from ..signals import cross_correlation, lags
from ..spectra import without_fit
from .request import Request

MAX_DELAY = 300
# Each delay is judged by an equation-error model of this order, which needs a few rows for each parameter.
_ORDER = 2
_LEAST_ROWS = 20
# Twice the log-likelihood that a delay must gain to count as found at all.
_LEAST_EVIDENCE = 10
# The share of a sum of squares that is the rounding of normal equations. It keeps an exact fit finite.
_ROUNDING = 1e-11


class Survey(NamedTuple):
    """Each input's delay, and a long FIR model that begins a little earlier."""

    delays: list[int]
    long_fir: LongFir


def survey(estimator: Estimator, request: Request, disturbances: Mapping[Site, Form]) -> Survey:
    bases, given = estimator.default_bases, [path.first_delay for path in request.paths]
    scanned = _without(estimator, disturbances) if disturbances and None in given else estimator
    long_fir = fit_long_fir(scanned, scanned.default_bases, [nk or 0 for nk in given])
    delays = [
        find_delay(scanned, long_fir.measured[0, i], i, request.paths[i].least_delay) if nk is None else nk
        for i, nk in enumerate(given)
    ]
    early = [max(nk - 3, 0) for nk in delays]
    if disturbances:
        return Survey(delays, fit_long_fir(estimator, bases, early, disturbances=disturbances))
    return Survey(delays, fit_long_fir(estimator, bases, early, earlier=long_fir) if any(early) else long_fir)


def longest_delay(records: Records) -> int:
    """The longest that is searched: half the record in which an average sample lies."""
    return min(records.typical_length // 2, MAX_DELAY)


def _without(estimator: Estimator, disturbances: Mapping[Site, Form]) -> Estimator:
    """With those taken out of every signal. If an input follows one, any phase of it looks like some delay."""
    records = estimator.records
    u, y = records.u.copy(), records.y.copy()
    for span in records.spans:
        columns = np.hstack([form.regressors(span.stop - span.start) for form in disturbances.values()])
        for signal in *u[span].T, *y[span].T:
            signal[:] = without_fit(signal, columns)
    try:
        return Estimator(replace(records, u=u, y=y))
    except InputError:
        return estimator


def find_delay(estimator: Estimator, y: Array, i: int, least: int) -> int:
    """The delay, from `least` on, at which a small equation-error model from input i to its share `y` fits best.

    The input is taken as steady before each record, so that every delay is judged on the same rows. A delay beyond a
    tenth of the record must explain twice as much as any shorter one: where the input steps at regular times, some
    late step always lines up with the response.
    """
    records = estimator.records
    most = longest_delay(records)
    rows = records.after(_ORDER)
    if rows.sum() < _LEAST_ROWS or most <= least:
        return least
    curve = estimator.curve(i, estimator.default_bases[i])
    assert isinstance(curve, TabulatedCurve), "a polynomial is linear in its parameters"
    spans = [span for span in records.spans if span.stop - span.start > _ORDER]
    padded = [curve.S[np.maximum(np.arange(span.start + _ORDER - most - 1, span.stop), span.start)].T for span in spans]
    gram = sum(_lagged_gram(signal, most) for signal in padded)
    evidence = -4 * np.log1p(np.arange(most + 1))  # a prior, so that of delays that fit alike the least wins
    evidence += _evidence(y, rows, padded, np.asarray(gram))
    evidence[:least] = -np.inf
    short = evidence[: max(max(records.lengths) // 10, least) + 1]
    return int(np.argmax(evidence if evidence.max() > 2 * max(short.max(), _LEAST_EVIDENCE) else short))


def _lagged_gram(padded: Array, most: int) -> Array:
    """For each delay, the Gram matrix of the curves at it and at the next. `padded` has most + 1 earlier samples."""
    pairs = np.concatenate([padded[:, 1:], padded[:, :-1]])
    length = pairs.shape[1] - most
    # From one delay to the next, an earlier sample enters and the last one leaves.
    entering, leaving = pairs[:, :most][:, ::-1].T, pairs[:, length:][:, ::-1].T
    changes = entering[:, :, None] * entering[:, None] - leaving[:, :, None] * leaving[:, None]
    return np.cumsum(np.concatenate([(pairs[:, most:] @ pairs[:, most:].T)[None], changes]), axis=0)


def _evidence(y: Array, rows: Array, padded: list[Array], gram: Array) -> Array:
    """For each delay, twice the log-likelihood that two lags of the curves add to the output's own past."""
    count = len(gram) + 1
    autoregression = Projection(np.column_stack([lags(y, 1, _ORDER), np.ones(len(y))])[rows])
    _, innovation = autoregression.solve(y[None, rows])
    signals = np.concatenate([innovation, autoregression.Q.T])
    products = np.zeros((len(signals), len(padded[0]), count))
    start = 0
    for curves in padded:
        stop = start + curves.shape[1] - count + 1
        window = np.pad(signals[:, None, start:stop], [(0, 0), (0, 0), (count - 1, 0)])
        products += cross_correlation(window, curves, count)
        start = stop
    products = np.concatenate([products[..., :-1], products[..., 1:]], axis=1).T  # delay, curve, signal
    with_innovation, with_past = products[..., :1], products[..., 1:]
    remainder = gram - with_past @ with_past.mT + _ROUNDING * len(y) * np.eye(gram.shape[1])
    explained = np.sum(with_innovation * np.linalg.solve(remainder, with_innovation), axis=(1, 2))
    whole = np.sum(innovation**2) + _ROUNDING**2
    return -rows.sum() * np.log(np.maximum(1 - explained / whole, _ROUNDING))
