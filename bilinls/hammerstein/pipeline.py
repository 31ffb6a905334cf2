"""From checked records to a model: examine them, select what is open, fit, and finish."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.errors import InputError
from ..optimize.loop import Controls
from .blocks.curves import Curve, levels_needed
from .blocks.limits import cut_off
from .blocks.smooth import Polynomial
from .examination.flaws import Suspect
from .examination.loop import SetPoint, examine_loop
from .examination.mending import find_flaws, mended
from .fitting.adapter import solve
from .fitting.cautions import cautions_for
from .fitting.estimate import Estimate
from .fitting.estimator import Estimator, require_movement
from .fitting.finish import Background, finish
from .fitting.first_run import compile_side_by_side
from .fitting.fits import extended_fit, hammerstein_fit, loose_controls, own_pilot, trial
from .fitting.outliers import without_outliers, without_spikes
from .fitting.smoothing import smoothed
from .model.model import HammersteinModel
from .records import Records
from .selection.request import Request
from .selection.select import Selection, select


class Options(NamedTuple):
    """The arguments of `identify` that say nothing of the structure. `robust` is Huber's loss."""

    setpoint: SetPoint
    mend: bool
    robust: bool
    progress: bool
    dt: float


def build_model(logged: Records, request: Request, options: Options, controls: Controls) -> HammersteinModel:
    """An output's limit may be the plant's own, as when a tank overflows. So open blocks get to express it first."""
    require_movement(logged)
    compile_side_by_side()
    estimate, background = _fit(logged, request, options, controls, keep_clipped=request.may_curve_outputs)
    is_clipped = any(own.kind == "clipped" and own.signal in logged.output_names for own in background.findings)
    if is_clipped and request.may_curve_outputs and not estimate.structure.blocks:
        estimate, background = _fit(logged, request, options, controls, keep_clipped=False)
    return finish(logged, estimate, background, options.dt)


def _fit(
    logged: Records, request: Request, options: Options, controls: Controls, *, keep_clipped: bool
) -> tuple[Estimate, Background]:
    records, flaws = mended(logged, request.curved_outputs, mend=options.mend, keep_clipped=keep_clipped)
    loop = examine_loop(records, options.setpoint)
    if loop.is_known and any(request.nk[i] == 0 for i in loop.closed):
        raise InputError("with a setpoint the loop is closed, and nk=0 would fit the controller: give nk of at least 1")
    for i in loop.closed if loop.is_known and request.processes else ():
        form, integrates = request.processes[i], request.integrating.get((0, i), False)
        if form is not None and form.is_direct(integrates) and not form.has_dead_time:
            raise InputError(
                f"with a setpoint the loop is closed, and {form.name(integrates)} would fit the controller: add D"
            )
    estimator = Estimator(records)
    request = request._replace(least_delays=tuple(int(i in loop.closed) for i in range(len(request.bases))))
    notes = _level_notes(request, estimator)
    selection = None
    if not (request.fixes_plant and request.fixes_disturbance) or request.extends:
        selection = select(estimator, request, robust=options.robust, progress=options.progress)
        notes += selection.notes
    if selection is not None and selection.estimate.structure.is_extended:
        estimate = _final_extended_fit(estimator, selection, controls, notes, robust=options.robust)
    else:
        estimate = _final_fit(estimator, request, selection, controls, robust=options.robust)
    estimate = smoothed(estimate, request.penalised, request.monotone, controls)

    selects_orders = None in request.nb + request.nf + request.nk
    cautions = cautions_for(
        records, loop, estimate, options.dt, selection.proposed if selection and selects_orders else None
    )
    findings = flaws + cautions.findings
    # Whoever asks for Huber's loss expects outliers in the outputs, and needs no warning of them.
    expected = [own for own in flaws if options.robust and own.kind == "spike" and own.signal in logged.output_names]
    notes = [own.message for own in findings if own not in expected] + notes
    background = Background(notes, findings, loop, cautions.voided, request.integrating)
    background = replace(background, penalised=request.penalised, monotone=request.monotone)
    if selection is not None:
        background = replace(background, ranking=selection.ranking, gain_variance=selection.gain_variance)
    if estimate.structure.blocks:
        background = replace(background, output_limits=_output_limits(records, find_flaws(logged)))
    return estimate, background


def _output_limits(records: Records, flaws: list[Suspect]) -> dict[int, Curve]:
    """Those whose rows were kept in the fit.

    A smooth block can only come near one, so the model is cut off there too.
    """
    limits = {}
    for o, y in enumerate(records.y.T):
        values = [
            y[flaw.rows[0]] for flaw in flaws if flaw[:3] == ("clipped", False, o) and not np.isnan(y[flaw.rows[0]])
        ]
        if values:
            limits[o] = cut_off(y, below=np.nanmin(y) in values, above=np.nanmax(y) in values)
    return limits


def _final_fit(
    estimator: Estimator, request: Request, selection: Selection | None, controls: Controls, *, robust: bool
) -> Estimate:
    """Of a Hammerstein model, to full accuracy. Its records may lack their outliers."""
    rough = None if selection is None else selection.estimate
    structure = request.fixed_structure() if rough is None else rough.structure
    if robust and (structure.noise or rough is not None):
        despiked = without_spikes(estimator)
        first = trial(despiked.problem(structure._replace(noise=0)), rough, own_pilot(despiked, structure))
        estimator = without_outliers(estimator, first)
    thorough = selection is None or (
        selection.proposed == structure and not structure.processes
    )  # whose search has already tried several starts
    estimate = hammerstein_fit(estimator, structure, controls, rough, thorough=thorough)
    return solve(estimate, controls, robust=True) if robust else estimate


def _final_extended_fit(
    estimator: Estimator, selection: Selection, controls: Controls, notes: list[str], *, robust: bool
) -> Estimate:
    """It adds to `notes` if the model can run away."""
    rough = selection.estimate
    estimate = extended_fit(without_spikes(estimator) if robust else estimator, rough, controls)
    if robust:
        estimate = solve(estimate, loose_controls(estimate.problem, controls), robust=True)
    if selection.is_safe(estimate):
        return estimate
    if selection.is_safe(rough):
        return rough  # which is within a fifth of a standard error, or was cut short on its way out of safety
    notes.append("a step within the input's range can make this model run away: try smaller curves, or extend=True")
    return estimate


def _level_notes(request: Request, estimator: Estimator) -> list[str]:
    """For each input whose curve is not shown between its few values."""
    notes = []
    for name, levels, basis, order in zip(
        estimator.records.input_names, estimator.levels, request.bases, request.input_filters, strict=True
    ):
        if levels < levels_needed(basis or Polynomial(3)) and not order:  # a filter fills in between the levels
            consequence = "show no curvature" if levels == 2 else "cannot test the curve between them"
            notes.append(f"{name} takes only {levels} levels, which {consequence}")
    return notes
