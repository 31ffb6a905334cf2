"""One output's blocks in the saved format, each with its covariance."""

import numpy as np

from ..hammerstein.blocks.curves import ChebyshevCurve, Curve, SplineCurve
from ..hammerstein.blocks.filters import Filter
from ..hammerstein.blocks.recursion import MAX_FEEDBACK_DEGREE, Extension
from ..hammerstein.model.training import BlockSpreads, Spread
from .curve_format import increasing, read_curve, write_curve
from .fields import Field, JsonObject

# Well above the lags of an input that a fit couples.
_MOST_COUPLED_LAGS = 10


def write_extension(extension: Extension, spreads: BlockSpreads) -> JsonObject:
    feedback = output = None
    if spreads.feedback is not None:
        feedback = {"curves": list(map(write_curve, extension.feedback)), **_write_spread(spreads.feedback)}
    if extension.output is not None and spreads.output is not None:
        output = {**write_curve(extension.output), **_write_spread(spreads.output)}
    coupling = [
        {"mean": float(mean), "d": d.tolist(), **_write_spread(spread)}
        for mean, d, spread in zip(extension.input_means, extension.coupling, spreads.coupling, strict=True)
    ]
    return {
        "constant": extension.constant,
        "limits": list(extension.limits),
        "trusted_range": list(extension.trusted_range),
        "feedback": feedback,
        "coupling": coupling,
        "output": output,
    }


def _write_spread(spread: Spread) -> JsonObject:
    return {"determined": spread.determined, "covariance": spread.covariance.tolist()}


def read_extension(entry: Field, paths: tuple[Filter, ...]) -> Extension:
    """`paths` are the output's filters."""
    f = paths[0].f
    if not all(np.array_equal(path.f, f) for path in paths) or f.sum() <= 0:
        raise entry.fault("that of an output whose filters share one f, with no root at 1")
    coupling = entry["coupling"].items(len(paths), len(paths))
    tables = [[row.vector(len(f), len(f)) for row in item["d"].items(0, _MOST_COUPLED_LAGS)] for item in coupling]
    return Extension(
        constant=entry["constant"].number(),
        limits=_read_range(entry["limits"]),
        trusted_range=_read_range(entry["trusted_range"]),
        feedback=() if entry["feedback"].value is None else _read_feedback(entry["feedback"]["curves"], len(f) - 1),
        coupling=tuple(np.reshape(rows, (-1, len(f))) for rows in tables),
        input_means=np.array([item["mean"].number() for item in coupling]),
        output=None if entry["output"].value is None else read_curve(entry["output"]),
    )


def _read_range(entry: Field) -> tuple[float, float]:
    low, high = increasing(entry, 2, 2).tolist()
    return low, high


def _read_feedback(entry: Field, nf: int) -> tuple[Curve, ...]:
    curves = tuple(map(read_curve, entry.items(max(nf, 1), nf)))
    forms = [{**write_curve(curve), "parameters": len(curve.parameters), "constant": None} for curve in curves]
    first = curves[0]
    is_polynomial = isinstance(first, ChebyshevCurve) and len(first.parameters) <= MAX_FEEDBACK_DEGREE
    if not (is_polynomial or isinstance(first, SplineCurve)) or any(form != forms[0] for form in forms):
        raise entry.fault("polynomials or splines that differ only in their coefficients")
    return curves


def read_block_spreads(entry: Field, extension: Extension) -> BlockSpreads:
    feedback = output = None
    if extension.feedback:
        feedback = _read_spread(entry["feedback"], len(extension.feedback[0].parameters) + 1)
    if extension.output is not None:
        output = _read_spread(entry["output"], len(extension.output.parameters) + 1)
    items = entry["coupling"].items()
    coupling = [_read_spread(item, d.size) for item, d in zip(items, extension.coupling, strict=True)]
    return BlockSpreads(feedback, coupling, output)


def _read_spread(entry: Field, size: int) -> Spread:
    return Spread(entry["covariance"].square(size).reshape(size, size), entry["determined"].flag())
