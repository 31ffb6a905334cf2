"""The report on a model."""

import numpy as np

from ..._core.report import format_brief, format_count, format_table
from ...logs.time_unit import SAMPLES
from ..blocks import recursion
from ..blocks.filters import dynamics_of, integrates, without_integrator
from ..blocks.roles import ROLES
from ..composition.program import Place, path_site
from .bands import gain_standard_error
from .characteristics import backlash_of, describe_interval
from .gain_matrix import GainMatrix
from .plant import Plant
from .training import Covariances, Evidence, Training

# The report shows this many of the ranking's candidates.
_CANDIDATES_SHOWN = 8
# Texts that an early release saved have symbols which a Windows code page lacks.
_SPELT_OUT = str.maketrans({"≤": "<=", "κ": "kappa", "η": "eta"})
_EQUATION = (
    "  y(k) = offset + sum x(k) over inputs; x(k) = sum b[j] w(k - nk - j) - sum f[j] x(k - j) for j >= 1; w = f(u)"
)


def summarize(plant: Plant, training: Training, evidence: Evidence) -> str:
    kind = "Wiener-Hammerstein" if any(curve.ahead for curve in plant.curves) else "Hammerstein"
    kind = f"Extended {kind}" if plant.recursions else kind
    unit = "" if plant.time_unit == SAMPLES else plant.time_unit
    lines = [f"{kind} model, {plant.label}, sample time {plant.dt:g} {unit}".strip()]
    if len(plant.filters) * len(plant.curves) > 1:
        gains = GainMatrix.at(plant, evidence.covariances, training, np.array(training.input_means))
        lines += [gains.describe(plant), "Equations"]
    lines += [*_equations(plant), *_structure_lines(plant, training)]
    for i, (name, curve) in enumerate(zip(plant.input_names, plant.curves, strict=True)):
        lines.append(f"Nonlinearity of {name}, fitted on {curve.low:g} to {curve.high:g}")
        backlash = backlash_of(plant, evidence.covariances, training, i)
        lines.append(
            format_table(curve.describe() + ([("backlash", describe_interval(backlash[1]))] if backlash else []))
        )
    for o, output in enumerate(plant.output_names):
        for i, name in enumerate(plant.input_names):
            lines.append(f"Filter from {name} to {output}")
            lines.append(_filter_table(plant, training, evidence.covariances, o, i))
        if o in plant.recursions:
            lines += plant.recursions[o].describe(output, has_terms=not plant.has_linear_dynamics(o))
        for site, block in plant.blocks_of(o).items():
            lines += block.describe(evidence.covariances.spreads[site], plant.input_names[site.input], output)
        lines += [f"Output {output}", _output_table(plant, training, o)]
    lines.append(fit_line(training))
    if evidence.diagnostics:
        lines.append(evidence.diagnostics.translate(_SPELT_OUT))
    lines += [f"Found {finding}" for finding in training.findings]
    messages = {finding.message for finding in training.findings}
    lines += [f"Note: {note}" for note in training.notes if note not in messages]
    if training.ranking:
        lines += _ranking_lines(training)
    return "\n".join(lines)


def _structure_lines(plant: Plant, training: Training) -> list[str]:
    parts = training.structure.split(" | ")
    if len(parts) == 1 or len(parts) != len(plant.output_names):
        return [f"  {training.structure}"]
    return [f"  {name}: {part}" for name, part in zip(plant.output_names, parts, strict=True)]


def _equations(plant: Plant) -> list[str]:
    if not plant.recursions:
        return [_EQUATION]
    present = [role for role in ROLES.values() if any(site.role == role.name for site in plant.blocks)]
    terms = [role.equation for role in present if role.place is Place.TERM]
    outputs = [role.equation for role in present if role.place is Place.OUTPUT]
    limiting = [recursion.LIMITING] if terms else []
    plain = [_EQUATION, "  or, for an output with blocks:"] * (len(plant.recursions) < len(plant.filters))
    return [*plain, recursion.EQUATION, *terms, *limiting, *(outputs or ["  y(k) = offset + x(k)"])]


def _filter_table(plant: Plant, training: Training, covariances: Covariances, o: int, i: int) -> str:
    path = plant.filters[o][i]
    if not path.b.any():
        return format_table([("gain", "0: the model has no such path")])
    spread = covariances.spreads[path_site(o, i)]
    dynamics = dynamics_of(path)
    rows = dynamics.describe(plant.dt)
    if plant.has_linear_dynamics(o):
        gain = f"{without_integrator(path).gain:.6g}"
        if integrates(path):
            gain = f"inf, for it integrates: the output changes by {gain} w in each sample"
        elif spread.determined:
            gain += f" ± {training.standard_errors_for() * gain_standard_error(path, spread.covariance):.2g} (95%)"
        rows.append(("gain", gain if covariances.gain_determined[o][i] else f"{gain}; UNDETERMINED by these data"))
        if len(path.f) > 1:
            rows.append(("poles", format_brief(path.poles)))
    if spread.determined:
        rows.append(("standard errors", f"{format_brief(spread.standard_errors, 2)} ({dynamics.parameter_names})"))
    else:
        rows.append(("standard errors", "inf: the input is too poor for these orders, or a pole cancels a zero"))
    return format_table(rows)


def _output_table(plant: Plant, training: Training, o: int) -> str:
    rows = [("offset", repr(float(plant.offset[o])))]
    if plant.starts[o].level is not None:
        rows.append(("start level", repr(plant.starts[o].level)))
    if o in plant.output_limits:
        rows += [(f"cut off, {side}", text) for side, text in plant.output_limits[o].describe()[1:]]
    if plant.ramp[o]:
        rows.append(("ramp", f"{float(plant.ramp[o])!r} is added in each sample"))
    rows += plant.disturbances[o].describe(plant.dt)
    rows.append(("training RMS", f"{training.rmse[o]:.8g} (simulation)"))
    return format_table(rows)


def fit_line(training: Training) -> str:
    state = "converged" if training.converged else "NOT converged"
    records = format_count(training.records, "record")
    return f"Fitted to {training.samples} samples of {records}; {state}: {training.message.translate(_SPELT_OUT)}"


def _ranking_lines(training: Training) -> list[str]:
    rows = [("score", "training RMS", "structure")]
    for candidate in training.ranking[:_CANDIDATES_SHOWN]:
        rows.append((f"{candidate.score:.1f}", f"{candidate.rmse:.4g}", candidate.structure))
    title = f"Selected from {format_count(len(training.ranking), 'candidate')}; a lower score is better"
    return [title, format_table(rows)]
