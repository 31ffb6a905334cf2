"""What bilinls identify prints."""

from dataclasses import asdict
from itertools import product

from ..hammerstein import EnvelopeModel, Finding, HammersteinModel, Validation
from ..hammerstein.blocks.filters import dynamics_of
from ..hammerstein.model.characteristics import describe as describe_characteristics
from ..hammerstein.model.model import evidence_of, gains_of, plant_of, training_of
from ..hammerstein.model.tuning import describe as describe_tuning
from ..hammerstein.model.validation import describe as describe_validation
from ..hammerstein.saved.envelope_format import to_document
from ..hammerstein.saved.plant_format import write_extension
from ..io.tables import Table
from .control import Tunings
from .signals import Signals


def text_report(
    tables: list[Table],
    signals: Signals,
    model: HammersteinModel | EnvelopeModel,
    scores: Validation,
    tuned: Tunings,
    split: str,
    time_unit: str,
) -> str:
    """The answer first, then how the data were read and `split`, and last every digit of the model."""
    lines = []
    if isinstance(model, HammersteinModel):
        if len(model.input_names) * len(model.output_names) > 1:
            lines.append(gains_of(model).describe(plant_of(model)))
        for (o, output), (i, name) in product(enumerate(model.output_names), enumerate(model.input_names)):
            facts, gain_unit = model.characteristics(i, o), _ratio_of_units(tables, output, name)
            lines += [f"From {name} to {output}", describe_characteristics(facts, time_unit, gain_unit)]
    lines += [f"In the training data, found {finding}" for finding in model.findings]
    lines += [describe_validation(scores, known_held_out=True)]
    for (o, i), tuning in tuned.items():
        assert isinstance(model, HammersteinModel), "no other can be tuned"
        name, output = model.input_names[i], model.output_names[o]
        lines.append(
            f"Settings to control {output} with {name}" + ", with the other inputs held" * (len(model.input_names) > 1)
        )
        gain_unit = _ratio_of_units(tables, name, output)
        lines.append(f"  none: {tuning}" if isinstance(tuning, str) else describe_tuning(tuning, time_unit, gain_unit))
    lines.append("")
    lines += [f"Read {table.describe()}" for table in tables]
    lines += [f"Clock: {line}" for line in signals.clocks]
    lines += [f"Repaired: {note}" for note in signals.repairs]
    lines += [*filter(None, [split]), "", model.summary()]
    return "\n".join(lines)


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
        "inputs": model.input_names,
        "outputs": model.output_names,
        "dt": model.dt,
        "structure": training_of(model).structure,
        "converged": model.converged,
        "characteristics": [[asdict(model.characteristics(i, o)) for i in inputs] for o in outputs],
        "gain_matrix": gains_of(model)._asdict(),
        "tunings": [
            {"output": model.output_names[o], "input": model.input_names[i]}
            | ({"error": tuning} if isinstance(tuning, str) else asdict(tuning))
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
            "findings": list(map(_finding, validation.findings)),
        },
        "diagnostics": evidence_of(model).diagnostics,
        "findings": list(map(_finding, model.findings)),
        "notes": training_of(model).notes,
        "ranking": [candidate._asdict() for candidate in model.ranking],
    }


def _finding(finding: Finding) -> dict[str, object]:
    return asdict(finding) | {"rows": finding.rows.tolist()}
