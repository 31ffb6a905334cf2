"""What bilinls identify prints."""

from dataclasses import asdict
from itertools import product

import numpy as np

from .._core.report import format_table
from ..hammerstein import EnvelopeModel, Finding, HammersteinModel, Tuning, Validation
from ..hammerstein.blocks.filters import dynamics_of
from ..hammerstein.model.characteristics import brief_cells
from ..hammerstein.model.characteristics import describe as describe_characteristics
from ..hammerstein.model.model import evidence_of, gains_of, plant_of, training_of
from ..hammerstein.model.settings import describe as describe_tuning
from ..hammerstein.model.validation import describe as describe_validation
from ..hammerstein.model.validation import format_fit
from ..hammerstein.saved.envelope_format import to_document
from ..hammerstein.saved.plant_format import write_extension
from ..io.tables import Table
from .control import Tunings
from .headline import headline
from .signals import Signals


def text_report(
    tables: list[Table], signals: Signals, model: HammersteinModel | EnvelopeModel, scores: Validation, tuned: Tunings
) -> list[str]:
    """The answer first, and then how the data were read."""
    lines = [headline(model, scores)]
    if isinstance(model, HammersteinModel):
        lines += _paths(tables, model)
    lines += _fit(model, scores)
    lines += [f"Found: {finding.message}" for finding in model.findings]
    for (o, i), tuning in tuned.items():
        name, output = model.input_names[i], model.output_names[o]
        lines.append(
            f"Settings to control {output} with {name}" + ", with the other inputs held" * (len(model.input_names) > 1)
        )
        gain_unit = _ratio_of_units(tables, name, output)
        lines.append(f"  none: {tuning}" if isinstance(tuning, str) else describe_tuning(tuning, gain_unit))
    lines.append("")
    lines += [f"Read {table.describe()}" for table in tables]
    lines += [f"Clock: {line}" for line in signals.clocks]
    return lines + [f"Repaired: {note}" for note in signals.repairs]


def details(model: HammersteinModel | EnvelopeModel, scores: Validation) -> list[str]:
    """What --verbose adds."""
    return ["", describe_validation(scores, known_held_out=True), "", model.summary()]


def _paths(tables: list[Table], model: HammersteinModel) -> list[str]:
    """One path has a table of its own. Several have their gains as a matrix, and a row each."""
    pairs = list(product(enumerate(model.output_names), enumerate(model.input_names)))
    if len(pairs) == 1:
        (name,), (output,) = model.input_names, model.output_names
        gain_unit = _ratio_of_units(tables, output, name)
        return [f"From {name} to {output}", describe_characteristics(model.characteristics(), gain_unit)]
    rows = [["from", "to", "dead time", "lags", "gain's range"]]
    for (o, output), (i, name) in pairs:
        if model.filters[o][i].b.any():
            rows.append([name, output, *brief_cells(model.characteristics(i, o))])
    return [gains_of(model).describe(plant_of(model)), "Paths", format_table(rows)]


def _fit(model: HammersteinModel | EnvelopeModel, scores: Validation) -> list[str]:
    figures = zip(model.output_names, *np.atleast_1d(scores.fit_percent, scores.rmse), strict=True)
    rows = [(name, f"fit {format_fit(fit)}", f"RMS error {rmse:.4g}") for name, fit, rmse in figures]
    data = "training" if scores.on_training_data else "held-out"
    return [f"Simulation of {scores.samples} {data} samples", format_table(rows)]


def _ratio_of_units(tables: list[Table], above: str, below: str) -> str:
    """Such as "°C per %", if the files give both."""
    units = {name: unit for table in reversed(tables) for name, unit in zip(table.names, table.units, strict=True)}
    return f"{units[above]} per {units[below]}" if units.get(above) and units.get(below) else ""


def json_report(
    tables: list[Table],
    signals: Signals,
    model: HammersteinModel | EnvelopeModel,
    validation: Validation,
    tuned: Tunings,
) -> dict[str, object]:
    unit = "samples" if signals.step is None else signals.time_unit
    clock = {"column": signals.time_name, "unit": unit, "description": "; ".join(signals.clocks)}
    if isinstance(model, EnvelopeModel):
        data = "training" if validation.on_training_data else "held-out"
        scores = {"rmse": validation.rmse, "nmse_db": validation.nmse_db, "samples": validation.samples, "data": data}
        scores["passes"] = validation.passes
        return {
            "read": [table.describe() for table in tables],
            "clock": clock,
            "repairs": signals.repairs,
            "validation": scores,
            **to_document(model),
        }
    inputs = range(len(model.input_names))
    outputs = range(len(model.output_names))
    return {
        "read": [table.describe() for table in tables],
        "clock": clock,
        "repairs": signals.repairs,
        "headline": headline(model, validation),
        "inputs": model.input_names,
        "outputs": model.output_names,
        "dt": model.dt,
        "time_unit": model.time_unit,
        "structure": training_of(model).structure,
        "converged": model.converged,
        "characteristics": [[asdict(model.characteristics(i, o)) for i in inputs] for o in outputs],
        "gain_matrix": gains_of(model)._asdict(),
        "tunings": [
            {"output": model.output_names[o], "input": model.input_names[i]}
            | ({"error": tuning} if isinstance(tuning, str) else _settings(tuning))
            for (o, i), tuning in tuned.items()
        ],
        "nonlinearities": [
            dict(curve.describe()) | {"parameters": curve.coefficients(), "range": (curve.low, curve.high)}
            for curve in plant_of(model).curves
        ],
        "filters": [[dynamics_of(path).saved() for path in row] for row in model.filters],
        "offset": model.offset,
        "gain_determined": evidence_of(model).covariances.gain_determined,
        "disturbances": [disturbance.saved() for disturbance in plant_of(model).disturbances],
        "extensions": [
            write_extension(plant_of(model), evidence_of(model).covariances, o)
            if o in plant_of(model).recursions
            else None
            for o in outputs
            if plant_of(model).recursions
        ],
        "training_rmse": model.training_rmse,
        "validation": {
            "data": "training" if validation.on_training_data else "held-out",
            "kind": "simulation",
            "rmse": validation.rmse,
            "nmse_db": validation.nmse_db,
            "fit_percent": validation.fit_percent,
            "samples": validation.samples,
            "whiteness_p": validation.whiteness_p,
            "input_correlation_p": validation.input_correlation_p,
            "curvature_p": validation.curvature_p,
            "interaction_p": validation.interaction_p,
            "is_hammerstein": validation.is_hammerstein,
            "closed_loop": validation.closed_loop,
            "passes": validation.passes,
            "verdict": validation.verdict,
            "faults": [fault._asdict() for fault in validation.faults],
            "findings": list(map(_finding, validation.findings)),
        },
        "diagnostics": evidence_of(model).diagnostics,
        "findings": list(map(_finding, model.findings)),
        "notes": training_of(model).notes,
        "ranking": [candidate._asdict() for candidate in model.ranking],
    }


def _settings(tuning: Tuning) -> dict[str, object]:
    return {name: value for name, value in vars(tuning).items() if not name.startswith("_")}


def _finding(finding: Finding) -> dict[str, object]:
    return asdict(finding) | {"rows": finding.rows.tolist()}
