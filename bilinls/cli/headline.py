"""The first line of a report: whether to use the model, and if not, what to do next."""

import numpy as np

from .._core.names import Names
from ..hammerstein import EnvelopeModel, HammersteinModel, Validation
from ..hammerstein.model.advice import better_test_of
from ..hammerstein.model.model import evidence_of, plant_of, training_of
from ..hammerstein.model.validation import format_fit
from ..hammerstein.model.verdict import CLEARLY_BETTER

# In percent: a fit under the first is not clearly better than a constant, and one under the second is rough.
_FAILING_FIT = 100 * (1 - CLEARLY_BETTER**0.5)
_GOOD_FIT = 80
# These findings can leave a gain undetermined, and their messages say what to do.
_CAUSES = "unstable", "collinear", "narrow_input", "closed_loop", "periodic"


def headline(model: HammersteinModel | EnvelopeModel, scores: Validation) -> str:
    fits = np.atleast_1d(scores.fit_percent)
    rows = "the rows that it was fitted to" if scores.on_training_data else "held-out rows"
    fit = f"{'its worst' if len(fits) > 1 else 'its'} fit is {format_fit(fits.min())} on {rows}"
    verdict = _gravest_fault(model.output_names, scores)
    if isinstance(model, HammersteinModel):
        if undetermined := _undetermined_output(model):
            return f"Do not use this model yet: {undetermined}."
        if failed := failing_outputs(model, scores):
            return f"Do not use this model: {fit}. {scores.verdict.splitlines()[min(failed)]}"
    if not model.converged:
        return "Do not use this model yet: the fit did not converge. Try lower orders, or leave them to be selected."
    if scores.passes:
        return f"Use this model: it passes its tests, and {fit}."
    if fits.min() < _FAILING_FIT and not scores.closed_loop:
        return f"Do not use this model yet: {fit}. {verdict}"
    return f"Use this model {'with care' if fits.min() >= _GOOD_FIT else 'only as a rough guide'}: {fit}. {verdict}"


def failing_outputs(model: HammersteinModel | EnvelopeModel, scores: Validation) -> dict[int, str]:
    """Those that the model fails to simulate, each with a reason not to tune it. A closed loop is no such test."""
    if not isinstance(model, HammersteinModel) or scores.closed_loop:
        return {}
    plant = plant_of(model)
    return {
        o: f"the model fails to simulate {name}, with a fit of {format_fit(fit)}, so no loop is tuned on it"
        for o, (name, fit) in enumerate(zip(model.output_names, np.atleast_1d(scores.fit_percent), strict=True))
        if fit < _FAILING_FIT and not (plant.disturbances[o].moves_level or plant.disturbances[o].cycle)
    }


def _gravest_fault(names: Names, scores: Validation) -> str:
    """Of the output that is simulated worst, among those with a fault. One next step is enough."""
    fits = dict(zip(names, np.atleast_1d(scores.fit_percent), strict=True))
    fault = min(scores.faults, key=lambda fault: np.nan_to_num(fits[fault.output], nan=np.inf), default=None)
    if fault is None:
        return ""
    return fault.message if len(names) == 1 else f"{fault.output}: {fault.message}"


def _undetermined_output(model: HammersteinModel) -> str:
    """Why no gain of some output is known, and what would fix one; or ""."""
    plant, training = plant_of(model), training_of(model)
    for o, determined in enumerate(evidence_of(model).covariances.gain_determined):
        present = [i for i, path in enumerate(plant.filters[o]) if path.b.any()] or [0]
        if plant.has_linear_dynamics(o) and not any(determined[i] for i in present):
            causes = [finding.message for kind in _CAUSES for finding in model.findings if finding.kind == kind]
            path = f"from {plant.input_names[present[0]]} to {plant.output_names[o]}"
            advice = f"Next, {better_test_of(plant, training, o, present[0])}"
            cause = f"{causes[0][:1].upper()}{causes[0][1:]}" if causes else advice
            return f"the gain {path} is undetermined. {cause}"
    return ""
