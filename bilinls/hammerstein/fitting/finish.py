"""From an estimate to a finished model."""

from dataclasses import replace

import numpy as np

from ..._core.linalg import norm
from ..model.disturbance import Autoregression
from ..model.extrapolation import with_widest_limits
from ..model.model import HammersteinModel, assemble
from ..model.plant import Plant, Start
from ..model.training import Training
from ..records import Records
from .background import Background
from .estimate import Estimate
from .evidence import LazyEvidence
from .notes import lacks_steady_state, notes_on_fit, notes_on_path
from .problem import EXACT
from .units import straightened, to_plant


def finish(records: Records, estimate: Estimate, background: Background) -> HammersteinModel:
    """`records` are the caller's. Those of the estimate are mended, and may lack outliers."""
    evidence = LazyEvidence(records, estimate, background)
    notes = [*background.notes, *notes_on_fit(records, estimate)]
    starts = [Start()] * estimate.problem.outputs
    # A long FIR fit takes less time than its covariance does. It has no poles, and its summary tells of its gain.
    if estimate.bilinear is None or background.ranking or background.loop.suspected:
        for (o, i), gain in evidence.gains.items():
            notes += notes_on_path(records, estimate, background, gain, o, i)
            if not estimate.structure.roles(o) and lacks_steady_state(estimate, gain, o, i):
                starts[o] = Start(0.0, may_integrate=background.integrating.get((o, i), True))
    plant = straightened(
        to_plant(records, estimate, background.sample_time, tuple(starts)), estimate, background.penalised
    )
    curves = (curve.straightened() if i in background.monotone else curve for i, curve in enumerate(plant.curves))
    plant = replace(plant, curves=tuple(curves))
    plant = replace(plant, starts=tuple(_marked_if_remote(plant, estimate, o) for o in estimate.structure.outputs))
    if plant.blocks:
        plant = with_widest_limits(plant, evidence.covariances.spreads)
        plant = replace(plant, output_limits=background.output_limits)
    return assemble(plant, _training(estimate, notes, background), evidence)


def _marked_if_remote(plant: Plant, estimate: Estimate, o: int) -> Start:
    """A recursion starts at rest unless it integrates. If it outlasts the record, that is far from any data."""
    is_linear_recursion = o in plant.recursions and plant.has_linear_dynamics(o)
    return plant.starts[o]._replace(is_remote=is_linear_recursion and estimate.time_constant(o, 0) > 1)


def _training(estimate: Estimate, notes: list[str], background: Background) -> Training:
    problem = estimate.problem
    errors = [estimate.measured_error(o) for o in range(problem.outputs)]
    structure = str(estimate.structure)
    if problem.threshold is not None:
        structure += ", Huber's loss"
    return Training(
        structure=structure,
        samples=max(map(len, errors)),
        records=problem.records,
        rmse=tuple(float(size * norm(e) / len(e) ** 0.5) for size, e in zip(problem.data.scale, errors, strict=True)),
        converged=estimate.stop.converged,
        message=estimate.stop.message,
        notes=tuple(dict.fromkeys(notes)),
        ranking=background.ranking,
        input_means=tuple(problem.data.inputs.mean(axis=1).tolist()),
        initial=tuple(map(estimate.structure.initial, estimate.structure.outputs)),
        findings=tuple(background.findings),
        unexplained=tuple(_unexplained_share(estimate, o) for o in range(problem.outputs)),
        options=background.options,
    )


def _unexplained_share(estimate: Estimate, o: int) -> float:
    """White noise is no fault of a model, and neither is a trend or a cycle that it has fitted. So none counts."""
    problem, error = estimate.problem, estimate.measured_error(o)
    y = (problem.data.y[o] / problem.data.scale[o] - estimate.unsimulated[o])[problem.measured[o]]
    missed = error.var() - Autoregression.fit(error - error.mean()).deviation ** 2
    return float(np.clip(missed / max(y.var() - error.var() + missed, EXACT), 0, 1))
