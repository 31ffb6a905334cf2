"""From checked records to a model: examine them, select what is open, fit, and finish."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.progress import progress_bar
from ..logs.time_unit import SampleTime
from ..optimize.loop import Controls
from .blocks.curves import Curve, levels_needed
from .blocks.limits import cut_off
from .blocks.smooth import Polynomial
from .examination.flaws import Suspect
from .examination.loop import Loop, SetPoint, examine_loop
from .examination.mending import find_flaws, mended
from .fitting.adapter import solve
from .fitting.background import Background
from .fitting.cautions import cautions_for
from .fitting.estimate import Estimate
from .fitting.estimator import Estimator, require_movement
from .fitting.finish import finish
from .fitting.first_run import compile_side_by_side
from .fitting.fits import extended_fit, hammerstein_fit, lazy_long_fir, suited_controls, trial
from .fitting.joining import joined
from .fitting.outliers import without_outliers, without_spikes
from .fitting.smoothing import smoothed
from .fitting.structure import Structure
from .model.model import HammersteinModel
from .model.training import Candidate
from .records import Records
from .selection.outputs import select_each
from .selection.request import Request
from .selection.select import Selection


class Options(NamedTuple):
    """The arguments of `identify` that say nothing of the structure. `robust` is Huber's loss.

    `repairs` says what was done to put the records on an even grid.
    """

    setpoint: SetPoint
    mend: bool
    robust: bool
    progress: bool
    sample_time: SampleTime
    repairs: tuple[str, ...]


def build_model(logged: Records, requests: Sequence[Request], options: Options, controls: Controls) -> HammersteinModel:
    """There is a request for each output.

    An output's limit may be the plant's own, as when a tank overflows. So open blocks get to express it first.
    """
    require_movement(logged)
    compile_side_by_side()
    may_curve = any(request.may_curve_output for request in requests)
    estimate, background = _fit(logged, requests, options, controls, keep_clipped=may_curve)
    clipped = {finding.signal for finding in background.findings if finding.kind == "clipped"}
    unexpressed = [
        o for o, name in enumerate(logged.output_names) if name in clipped and not estimate.structure.roles(o)
    ]
    if may_curve and unexpressed:
        estimate, background = _fit(logged, requests, options, controls, keep_clipped=False)
    return finish(logged, estimate, background)


def _fit(
    logged: Records, requests: Sequence[Request], options: Options, controls: Controls, *, keep_clipped: bool
) -> tuple[Estimate, Background]:
    curved = {o for o, request in enumerate(requests) if request.curves_output}
    records, flaws = mended(logged, curved, mend=options.mend, keep_clipped=keep_clipped)
    loop = examine_loop(records, options.setpoint)
    requests = [_within(loop, request) for request in requests]
    shared, estimator = requests[0], Estimator(records)  # what they say of the inputs' curves is the same
    if any(request.selects for request in requests):
        estimate, selections = _selected_fit(estimator, requests, options, controls)
    else:
        structure = Structure.side_by_side([request.fixed_structure() for request in requests])
        estimate, selections = _final_fit(estimator, structure, None, controls, robust=options.robust), []
    estimate = smoothed(estimate, shared.penalised, shared.monotone, controls)

    selects_orders = not all(path.is_fixed for request in requests for path in request.paths)
    proposed = [selection.proposed.structure for selection in selections if selects_orders]
    cautions = cautions_for(records, loop, estimate, options.sample_time, proposed)
    findings = flaws + cautions.findings
    # Whoever asks for Huber's loss expects outliers in the outputs, and needs no warning of them.
    expected = [
        flaw for flaw in flaws if options.robust and flaw.kind == "spike" and flaw.signal in logged.output_names
    ]
    notes = [finding.message for finding in findings if finding not in expected] + _level_notes(shared, estimator)
    integrating = {
        (o, i): path.integrates for o, request in enumerate(requests) for i, path in enumerate(request.paths)
    }
    return estimate, Background(
        notes=[*options.repairs, *notes] + [note for selection in selections for note in selection.notes],
        findings=findings,
        loop=loop,
        voided=cautions.voided,
        integrating={path: stated for path, stated in integrating.items() if stated is not None},
        ranking=_ranking(records, estimate, selections),
        gain_variance={
            (o, i): value for o, selection in enumerate(selections) for i, value in selection.gain_variance.items()
        },
        output_limits=_output_limits(records, estimate.structure, logged),
        penalised=shared.penalised,
        monotone=shared.monotone,
        sample_time=options.sample_time,
        options=("extend",) * shared.extend + ("huber",) * options.robust,
    )


def _within(loop: Loop, request: Request) -> Request:
    """With no direct term from an input whose loop is closed."""
    for i in loop.closed if loop.is_known else ():
        request.paths[i].require_delay()
    paths = tuple(replace(path, least_delay=int(i in loop.closed)) for i, path in enumerate(request.paths))
    return replace(request, paths=paths)


def _selected_fit(
    estimator: Estimator, requests: Sequence[Request], options: Options, controls: Controls
) -> tuple[Estimate, list[Selection]]:
    """Each output is selected and fitted alone, and those fits are then joined."""
    with progress_bar(bool(options.progress), desc="selecting", unit=" models") as bar:
        selections = select_each(estimator, requests, bar.update, robust=options.robust)
    fits = [_fit_alone(estimator.for_output(o), selection, options, controls) for o, selection in enumerate(selections)]
    if len(fits) == 1:
        return fits[0], selections
    return joined(estimator, fits, controls, robust=options.robust), selections


def _fit_alone(estimator: Estimator, selection: Selection, options: Options, controls: Controls) -> Estimate:
    rough = selection.estimate
    if not rough.structure.is_extended:
        return _final_fit(estimator, rough.structure, selection, controls, robust=options.robust)
    estimate = extended_fit(without_spikes(estimator) if options.robust else estimator, rough, controls)
    if options.robust:
        estimate = solve(estimate, suited_controls(estimate.problem, controls), robust=True)
    # The rough fit is within a fifth of a standard error, or was cut short on its way out of safety.
    safe = next(filter(selection.is_safe, (estimate, rough)), None)
    if safe is None:
        selection.notes.append("a step within the input's range can make this model run away: try smaller curves")
    return safe or estimate


def _final_fit(
    estimator: Estimator, structure: Structure, selection: Selection | None, controls: Controls, *, robust: bool
) -> Estimate:
    """Of a Hammerstein model, to full accuracy. Its records may lack their outliers."""
    rough = None if selection is None else selection.estimate
    if robust and (rough is not None or any(structure.output(o).noise for o in structure.outputs)):
        despiked = without_spikes(estimator)
        first = trial(despiked.problem(structure.with_output(noise=0)), rough, lazy_long_fir(despiked, structure))
        estimator = without_outliers(estimator, first)
    thorough = selection is None or selection.needs_restarts
    estimate = hammerstein_fit(estimator, structure, controls, rough, thorough=thorough)
    return solve(estimate, controls, robust=True) if robust else estimate


def _ranking(records: Records, estimate: Estimate, selections: Sequence[Selection]) -> tuple[Candidate, ...]:
    """For several outputs: the whole model, with the error of the standardised outputs; then each output's others."""
    if len(selections) == 1:
        return selections[0].ranking
    others = [
        candidate._replace(structure=f"{name}: {candidate.structure}")
        for name, selection in zip(records.output_names, selections, strict=False)
        for candidate in selection.ranking[1:]
    ]
    whole = Candidate(str(estimate.structure), 0.0, estimate.simulation_mean_square**0.5)
    return (whole, *sorted(others, key=lambda candidate: candidate.score)) if others else ()


def _output_limits(records: Records, structure: Structure, logged: Records) -> dict[int, Curve]:
    """Those of the outputs with blocks whose rows were kept in the fit.

    A smooth block can only come near one, so the model is cut off there too.
    """
    outputs = list(filter(structure.roles, structure.outputs))
    flaws: list[Suspect] = find_flaws(logged) if outputs else []
    limits = {}
    for o in outputs:
        y = records.y[:, o]
        values = [
            y[flaw.rows[0]] for flaw in flaws if flaw[:3] == ("clipped", False, o) and not np.isnan(y[flaw.rows[0]])
        ]
        if values:
            limits[o] = cut_off(y, below=np.nanmin(y) in values, above=np.nanmax(y) in values)
    return limits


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
