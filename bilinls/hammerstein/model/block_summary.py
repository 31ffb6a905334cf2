"""The part of the report that gives an extended model's blocks."""

import numpy as np

from ..._core.report import format_brief, format_exact, format_table
from ..blocks.curves import ChebyshevCurve, SplineCurve
from ..blocks.shoulder import shoulder_width
from .system import System
from .training import BlockSpreads, Spread

EQUATIONS = [
    "  x(k) = constant + Σ b[j] w(k − nk − j) − Σ f[l] x(k − l) + Σ h[l](z(k − l))",
    "         + Σ v(k − nk − j) (d[j][0] + Σ d[j][l] z(k − l)), over inputs, j ≥ 0 and l ≥ 1",
    "  y(k) = offset + g(x(k)); w = f(u); v = clip(u) − mean; z = c + s tanh((x − c)/s), where c = clip(x)",
    "  Unless they are given below, h and d are 0, and g(x) = x",
]


def block_lines(system: System, spreads: BlockSpreads, o: int) -> list[str]:
    extension = system.extensions[o]
    output = system.output_names[o]
    rows = [("constant", repr(extension.constant))]
    if extension.has_nonlinear_dynamics:
        low, high = extension.limits
        width = shoulder_width(low, high)
        rows += [("c is x clipped to", format_exact(np.array([low + width, high - width]))), ("s", repr(width))]
    lines = [f"Inner output x of {output}", format_table(rows)]
    for lag, curve in enumerate(extension.feedback, 1):
        lines += [f"Feedback h[{lag}] of {output}", format_table(curve.describe("h", "z"))]
    for i, d in enumerate(extension.coupling):
        if len(d):
            rows = [("u is clipped to", format_exact(np.array(system.curves[i].trusted_range)))]
            rows.append(("mean", repr(float(extension.input_means[i]))))
            rows += [(f"d[{j}]", format_exact(row)) for j, row in enumerate(d)]
            rows.append(("standard errors", _standard_errors(spreads.coupling[i])))
            lines += [f"Coupling of {system.input_names[i]} with {output}", format_table(rows)]
    if extension.output is not None:
        curve = extension.output
        rows = curve.describe("g", "x")
        if isinstance(curve, ChebyshevCurve | SplineCurve):
            rows.append(("straight beyond", format_exact(np.array(curve.trusted_range))))
        lines += [f"Output curve of {output}", format_table(rows)]
    return lines


def _standard_errors(spread: Spread) -> str:
    if not spread.determined:
        return "inf: these data do not determine d"
    return format_brief(np.sqrt(np.abs(spread.covariance.diagonal())), 2)
