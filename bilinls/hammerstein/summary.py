"""The report on a model."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.report import format_brief, format_count, format_exact, format_table

if TYPE_CHECKING:
    from .model import HammersteinModel

_RANKED = 8


def summarize(model: "HammersteinModel") -> str:
    training, spread = model._training, model._evidence.spread
    ends = f"{', '.join(model.input_names)} → {', '.join(model.output_names)}"
    lines = [
        f"Hammerstein model, {ends}, sample time {model.dt:g}",
        "  y(k) = offset + Σ x(k) over inputs; x(k) = Σ b[j] w(k − nk − j) − Σ f[j] x(k − j) for j ≥ 1; w = f(u)",
        f"  {training.structure}",
    ]
    for name, curve in zip(model.input_names, model._curves, strict=True):
        lines += [f"Nonlinearity of {name}, fitted on {curve.low:g} to {curve.high:g}", format_table(curve.describe())]
    for o, output in enumerate(model.output_names):
        for i, (name, path) in enumerate(zip(model.input_names, model.filters[o], strict=True)):
            errors = np.sqrt(np.abs(spread.filters[o][i].diagonal()))
            rows = [
                ("nk", str(path.nk)),
                ("b", format_exact(path.b)),
                ("f", format_exact(path.f)),
                ("gain", f"{path.gain:.6g}"),
            ]
            rows += [("poles", format_brief(path.poles))] * (len(path.f) > 1)
            if spread.determined[o][i]:
                rows.append(("standard errors", f"{format_brief(errors, 2)} (b, then f[1:])"))
            else:
                rows.append(
                    ("standard errors", "inf: the input is too poor for these orders, or a pole cancels a zero")
                )
            lines += [f"Filter from {name} to {output}", format_table(rows)]
        rows = [("offset", repr(float(model.offset[o]))), ("training RMS", f"{training.rmse[o]:.8g} (simulation)")]
        lines += [f"Output {output}", format_table(rows)]
    state = "converged" if training.converged else "NOT converged"
    lines.append(
        f"Fitted to {training.samples} samples of {format_count(training.records, 'record')}; {state}: {training.message}"
    )
    lines += filter(None, [model._evidence.diagnostics, *(f"Note: {note}" for note in training.notes)])
    if training.ranking:
        ranked = [(f"{c.score:.1f}", f"{c.rmse:.4g}", c.structure) for c in training.ranking[:_RANKED]]
        lines.append(f"Selected from {format_count(len(training.ranking), 'candidate')}; a lower score is better")
        lines.append(format_table([("score", "training RMS", "structure"), *ranked]))
    return "\n".join(lines)
