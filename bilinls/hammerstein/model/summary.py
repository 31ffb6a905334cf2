"""The report on a model."""

import numpy as np

from ..._core.report import format_brief, format_count, format_exact, format_table
from ..blocks.filters import Filter, integrates, without_integrator
from .bands import gain_standard_error
from .block_summary import EQUATIONS, block_lines
from .system import System
from .training import Covariances, Evidence, Training

# The report shows this many of the ranking's candidates.
_CANDIDATES_SHOWN = 8
_STANDARD_ERRORS_95 = 1.96
_EQUATION = "  y(k) = offset + Σ x(k) over inputs; x(k) = Σ b[j] w(k − nk − j) − Σ f[j] x(k − j) for j ≥ 1; w = f(u)"


def summarize(system: System, training: Training, evidence: Evidence) -> str:
    kind, equations = ("Extended Hammerstein", EQUATIONS) if system.extensions else ("Hammerstein", [_EQUATION])
    lines = [f"{kind} model, {system.label}, sample time {system.dt:g}", *equations, f"  {training.structure}"]
    for name, curve in zip(system.input_names, system.curves, strict=True):
        lines.append(f"Nonlinearity of {name}, fitted on {curve.low:g} to {curve.high:g}")
        lines.append(format_table(curve.describe()))
    for o, output in enumerate(system.output_names):
        for i, name in enumerate(system.input_names):
            lines.append(f"Filter from {name} to {output}")
            lines.append(_filter_table(system, evidence.covariances, o, i))
        if system.extensions:
            lines += block_lines(system, evidence.covariances.blocks[o], o)
        lines += [f"Output {output}", _output_table(system, training, o)]
    lines.append(fit_line(training))
    if evidence.diagnostics:
        lines.append(evidence.diagnostics)
    lines += [f"Note: {note}" for note in training.notes]
    if training.ranking:
        lines += _ranking_lines(training)
    return "\n".join(lines)


def _filter_table(system: System, covariances: Covariances, o: int, i: int) -> str:
    path = system.filters[o][i]
    rows = [("nk", str(path.nk)), ("b", format_exact(path.b)), ("f", format_exact(path.f))]
    if system.has_linear_dynamics(o):
        rows.append(("gain", _describe_gain(path, covariances, o, i)))
        if len(path.f) > 1:
            rows.append(("poles", format_brief(path.poles)))
    if covariances.determined[o][i]:
        errors = np.sqrt(np.abs(covariances.filters[o][i].diagonal()))
        rows.append(("standard errors", f"{format_brief(errors, 2)} (b, then f[1:])"))
    else:
        rows.append(("standard errors", "inf: the input is too poor for these orders, or a pole cancels a zero"))
    return format_table(rows)


def _describe_gain(path: Filter, covariances: Covariances, o: int, i: int) -> str:
    text = f"{without_integrator(path).gain:.6g}"
    if integrates(path):
        text = f"inf, for it integrates: the output changes by {text} w in each sample"
    elif covariances.determined[o][i]:
        text += f" ± {_STANDARD_ERRORS_95 * gain_standard_error(path, covariances.filters[o][i]):.2g} (95%)"
    return text if covariances.gain_determined[o][i] else f"{text}; UNDETERMINED by these data"


def _output_table(system: System, training: Training, o: int) -> str:
    rows = [("offset", repr(float(system.offset[o])))]
    if system.start_level[o] is not None:
        rows.append(("start level", repr(system.start_level[o])))
    if system.ramp[o]:
        rows.append(("ramp", f"{float(system.ramp[o])!r} is added in each sample"))
    if system.disturbances is not None:
        disturbance = system.disturbances[o]
        if disturbance.trend:
            rows.append(("trend", f"{disturbance.trend!r} in each sample; not simulated"))
        if len(disturbance.noise.d) > 1:
            wander = ", and wanders" if disturbance.wanders else ""
            rows.append(("noise", f"e/D, where e has RMS {disturbance.noise.deviation:.6g}{wander}; not simulated"))
            rows.append(("D", format_exact(disturbance.noise.d)))
    rows.append(("training RMS", f"{training.rmse[o]:.8g} (simulation)"))
    return format_table(rows)


def fit_line(training: Training) -> str:
    state = "converged" if training.converged else "NOT converged"
    records = format_count(training.records, "record")
    return f"Fitted to {training.samples} samples of {records}; {state}: {training.message}"


def _ranking_lines(training: Training) -> list[str]:
    rows = [("score", "training RMS", "structure")]
    for candidate in training.ranking[:_CANDIDATES_SHOWN]:
        rows.append((f"{candidate.score:.1f}", f"{candidate.rmse:.4g}", candidate.structure))
    title = f"Selected from {format_count(len(training.ranking), 'candidate')}; a lower score is better"
    return [title, format_table(rows)]
