"""A curve in the saved format."""

import numpy as np

from .._core import Array
from .._core.errors import InputError
from ..hammerstein.blocks.bases import MAX_DEGREE, MAX_FUNCTIONS
from ..hammerstein.blocks.curves import ChebyshevCurve, Curve, FunctionSum, LimitCurve, SplineCurve
from .fields import Field, JsonObject

# Knots and the ends of a range are at least this far apart, so that dividing by their distance cannot overflow.
_LEAST_GAP = 1e-290


def write_curve(curve: Curve) -> JsonObject:
    common = {"range": [curve.low, curve.high], "parameters": curve.parameters.tolist(), "constant": curve.constant}
    if isinstance(curve, ChebyshevCurve):
        return {"kind": "chebyshev", **common}
    if isinstance(curve, SplineCurve):
        return {"kind": "spline", "degree": curve.degree, "knots": curve.knots.tolist(), **common}
    if isinstance(curve, LimitCurve):
        return {"kind": "dead-zone" if curve.is_dead_zone else "saturation", **common}
    if not isinstance(curve, FunctionSum):
        raise NotImplementedError(f"the saved format has no kind for {type(curve).__name__}")
    raise InputError(
        "a model with a Functions basis cannot be saved, for a model file holds data and no code: keep the "
        "coefficients that summary() prints, or identify it again with Spline or PiecewiseLinear"
    )


def read_curve(entry: Field) -> Curve:
    kind = entry["kind"].text()
    low, high = increasing(entry["range"], 2, 2).tolist()
    constant = entry["constant"].number()
    if kind == "chebyshev":
        parameters = entry["parameters"].vector(1, MAX_DEGREE)
        return ChebyshevCurve(low=low, high=high, constant=constant, parameters=parameters)
    if kind == "spline":
        knots = increasing(entry["knots"], 2, MAX_FUNCTIONS + 2)
        degree = entry["degree"].integer(1, 3)
        if degree == 2:
            raise entry["degree"].fault("1 or 3")
        size = len(knots) + degree - 1
        parameters = entry["parameters"].vector(size, size)
        return SplineCurve(low=low, high=high, constant=constant, parameters=parameters, knots=knots, degree=degree)
    if kind in ("saturation", "dead-zone"):
        limits = entry["parameters"].vector(2, 2)
        return LimitCurve(low=low, high=high, constant=constant, parameters=limits, is_dead_zone=kind == "dead-zone")
    raise entry["kind"].fault("chebyshev, spline, saturation or dead-zone")


def increasing(field: Field, least: int, most: int) -> Array:
    values = field.vector(least, most)
    if not (np.diff(values) > _LEAST_GAP).all():
        raise field.fault("increasing")
    return values
