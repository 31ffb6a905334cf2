"""A curve at one value at a time. On a single number, NumPy's calls would cost twenty times the arithmetic."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np

from .curves import NO_LIMIT, ChebyshevCurve, Curve, FunctionSum, LimitCurve, SplineCurve


class ScalarCurve:
    """The general form, which calls the curve itself."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve

    def __call__(self, u: float) -> float:
        return float(self.curve(np.array([u]))[0])


class _Pieces(ScalarCurve):
    """A Chebyshev series between each two breaks, and a straight line beyond the first and the last."""

    def __init__(self, curve: Curve, inner_breaks: list[float], degree: int) -> None:
        super().__init__(curve)
        low, high = curve.trusted_range
        inside = [low, *(b for b in inner_breaks if low < b < high), high]
        ends = [low - (high - low), *inside, high + (high - low)]
        self.breaks = inside
        self.pieces = []
        for start, stop in pairwise(ends):
            own_degree = degree if low <= start < high else 1
            series = np.polynomial.Chebyshev.interpolate(curve, own_degree, (start, stop))
            self.pieces.append(((start + stop) / 2, (stop - start) / 2, series.coef[::-1].tolist()))

    def __call__(self, u: float) -> float:
        middle, half_width, coefficients = self.pieces[bisect_right(self.breaks, u)]
        s = (u - middle) / half_width
        current = previous = 0.0
        for coefficient in coefficients:  # Clenshaw's recurrence
            current, previous = coefficient + 2 * s * current - previous, current
        return current - s * previous


class _Sum(ScalarCurve):
    def __init__(self, curve: FunctionSum) -> None:
        super().__init__(curve)
        self.terms = list(zip(curve.parameters.tolist(), curve.functions, strict=True))

    def __call__(self, u: float) -> float:
        with np.errstate(all="ignore"):
            value = sum(a * np.asarray(function(np.array([u]))).item() for a, function in self.terms)
        return value + self.curve.constant if np.isfinite(value) else super().__call__(u)  # which names the fault


def scalar_curve(curve: Curve) -> ScalarCurve:
    if isinstance(curve, ChebyshevCurve):
        return _Pieces(curve, [], len(curve.parameters))
    if isinstance(curve, SplineCurve):
        return _Pieces(curve, curve.knots[1:-1].tolist(), curve.degree)
    if isinstance(curve, LimitCurve):
        lower, upper = sorted(curve.parameters.tolist())
        low, high = curve.trusted_range
        if all(low < limit < high or abs(limit) == NO_LIMIT for limit in (lower, upper)):
            return _Pieces(curve, [lower, upper], 1)
    return _Sum(curve) if isinstance(curve, FunctionSum) else ScalarCurve(curve)
