"""Starts for a Wiener-Hammerstein model, from its best linear approximation.

Under a Gaussian input, that is the product of the two filters (Bussgang's theorem). So each way to share its poles and
zeros between them is tried, with a rough curve in between by linear least squares, as in Sjöberg and Schoukens,
"Initializing Wiener-Hammerstein models based on partitioning of the best linear approximation".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks import stable
from ..blocks.curves import Curve
from ..blocks.filters import Filter, steady_response, without_integrator
from ..blocks.smooth import SplineCurve

# Of the real roots and pairs, so many of those nearest the unit circle are shared out. The rest stay in the second
# filter.
_MOST_POLES = 5
_MOST_ZEROS = 4
_KNOTS = 9
# The first rows hold the filters' transients: so many, or this share of them.
_SETTLING = 200
_SETTLING_SHARE = 0.1
# A numerator whose sum is under this share of its size blocks a constant, and cannot be given a gain of 1.
_LEAST_GAIN = 1e-6


class Split(NamedTuple):
    """The mean square error of a first filter, a curve, and what is left of the approximation."""

    error: float
    first: Filter
    curve: Curve


def splits(path: Filter, u: Array, y: Array, highest: int) -> Iterator[Split]:
    """For each share of the poles of the linear `path` from `u` to `y`, that of its zeros which does best.

    The first filter has an order up to `highest`, and may have no pole. NaN is a missing sample.
    """
    rows = np.flatnonzero(~np.isnan(y))
    rows = rows[rows >= min(_SETTLING, _SETTLING_SHARE * len(y))]
    if len(rows) <= 2 * _KNOTS or not path.b.any():
        return
    numerators = [b for b in stable.factors(path.zeros, _MOST_ZEROS) if abs(b.sum()) > _LEAST_GAIN * np.abs(b).sum()]
    for f in stable.factors(without_integrator(path).poles, _MOST_POLES):
        found = []
        for b in (b for b in numerators if len(b) <= max(len(f), 2) <= highest + 1):
            first = Filter(b * f.sum() / b.sum(), f, 0)
            second = Filter(np.polydiv(path.b, b)[0], np.polydiv(path.f, f)[0], path.nk)
            found.append(_fitted(first, second, u, y, rows))
        yield from sorted(found, key=lambda split: split.error)[:1]


def _fitted(first: Filter, second: Filter, u: Array, y: Array, rows: Array) -> Split:
    v = steady_response(first, u)
    knots = np.linspace(v.min(), v.max(), _KNOTS)
    kinks = np.abs(v - knots[:-1, None]).T  # the first is a straight line
    signals = np.vstack([steady_response(second, kinks - kinks.mean(axis=0)).T, y])[:, rows]
    signals -= signals.mean(axis=1, keepdims=True)
    gram = signals @ signals.T
    if not np.isfinite(gram).all():
        gram = np.eye(len(gram))
    weights = np.linalg.lstsq(gram[:-1, :-1], gram[-1, :-1], 1e-10)[0]
    values = np.abs(knots[:, None] - knots[:-1]) @ weights
    values = (values - values.mean()) / (values.std() or 1.0)
    curve = SplineCurve(low=knots[0], high=knots[-1], parameters=values, knots=knots, degree=1, given=None)
    return Split(float(gram[-1, -1] - weights @ gram[-1, :-1]) / len(rows), first, curve)
