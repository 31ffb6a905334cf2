"""The notes on a fit, which `identify` gives as warnings."""

import numpy as np

from ..model.advice import better_test
from ..model.residual_tests import find_outlier
from ..records import Records
from .background import Background
from .estimate import Estimate
from .gains import Gain, on_stability_limit
from .units import finished_path

# A standardised residual under this is the solver's tolerance, in which no sample is an outlier.
_NEGLIGIBLE_RESIDUAL = 1e-6
# A time constant of this many records shows no steady state, however small the gain's standard error.
_NO_STEADY_STATE = 10
_START = "simulate starts where the training data did, unless it is given y_start"


def notes_on_fit(records: Records, estimate: Estimate) -> list[str]:
    return [*_fit_notes(records, estimate), *_block_notes(records, estimate)]


def notes_on_path(
    records: Records, estimate: Estimate, background: Background, gain: Gain, o: int, i: int
) -> list[str]:
    of_path = _extended_notes if estimate.structure.roles(o) else _linear_path_notes
    return of_path(records, estimate, background, gain, o, i)


def advised_test(records: Records, estimate: Estimate, background: Background, o: int, i: int) -> str:
    problem = estimate.problem
    error = problem.data.scale[o] * estimate.measured_error(o).std()
    name, span = records.input_names[i], np.ptp(problem.data.inputs[i])
    return better_test(name, finished_path(estimate, o, i).path, span, error, len(records.u), background.sample_time)


def _extended_notes(
    records: Records, estimate: Estimate, background: Background, gain: Gain, o: int, i: int
) -> list[str]:
    is_found = estimate.structure.path(i, o).integrates and (o, i) not in background.integrating
    notes = [_integrator_note(records, o, i)] * is_found
    if not gain.determined and not background.voided:
        notes.append("a filter's coefficients are undetermined by these data, though the model's output may not be")
    return notes


def _path_name(records: Records, o: int, i: int) -> str:
    return f"from {records.input_names[i]} to {records.output_names[o]}"


def _integrator_note(records: Records, o: int, i: int) -> str:
    path = _path_name(records, o, i)
    return f"the plant integrates {path}, as far as these data show, so it has no steady state: {_START}"


def lacks_steady_state(estimate: Estimate, gain: Gain, o: int, i: int) -> bool:
    if estimate.structure.path(i, o).integrates:
        return True
    records_to_settle = estimate.time_constant(o, i)
    return records_to_settle > _NO_STEADY_STATE or (records_to_settle > 1 and not gain.determined)


def _linear_path_notes(
    records: Records, estimate: Estimate, background: Background, gain: Gain, o: int, i: int
) -> list[str]:
    path = _path_name(records, o, i)
    if on_stability_limit(estimate, o, i):
        return [
            f"a pole {path} rests on the limit of stability: the plant may integrate, or the model may have a pole too "
            "many; the gain is undetermined"
        ]
    if estimate.structure.path(i, o).integrates:
        notes = [_integrator_note(records, o, i)] if (o, i) not in background.integrating else []
        return notes if gain.determined else [*notes, f"the integrator's gain {path} is undetermined"]
    if lacks_steady_state(estimate, gain, o, i):
        state = "rests on extrapolation" if gain.determined else "is undetermined"
        return [f"the response {path} is slower than the record is long, and may integrate: its gain {state}; {_START}"]
    if gain.determined or i in background.voided:
        return []
    if i in background.loop.suspected:
        return [f"the gain {path} is undetermined: under feedback it takes large steps of the set point to fix it"]
    return [f"the gain {path} is undetermined: {advised_test(records, estimate, background, o, i)}"]


def _block_notes(records: Records, estimate: Estimate) -> list[str]:
    return [
        f"the {name} {_path_name(records, site.output, site.input)} {text}"
        for site, block in estimate.problem.layout.blocks.items()
        for name, text in block.notes(estimate.values_at(site))
    ]


def _fit_notes(records: Records, estimate: Estimate) -> list[str]:
    notes = []
    for i, name in enumerate(records.input_names):
        block = estimate.problem.curve(i)
        redundant = len(block.curve.parameters) - len(block.values)
        if block.curve.is_callers and redundant > 0:
            notes.append(f"on {name}, {redundant} of the functions add nothing to the others and a constant")
    if estimate.problem.threshold is None:
        for o, name in enumerate(records.output_names):
            error = estimate.measured_error(o)
            if np.abs(error).max() > _NEGLIGIBLE_RESIDUAL and find_outlier(error) is not None:
                notes.append(f"one sample of {name} makes up much of the error: mend it, or use Huber's loss")
    left_out = len(records.spans) - estimate.problem.records
    if left_out:
        notes.append(f"{left_out} record(s) are no longer than the longest lag, and are left out")
    return notes
