"""From an estimate on standardised signals to a finished model in the caller's units."""

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._core.lazy import cached_property
from ...bilinear.fit import fit_from_solution
from ...optimize.result import solving
from ...separable.objective import has_weight
from ..blocks.curves import FunctionSum
from ..blocks.filters import Filter
from ..model.model import HammersteinModel, assemble
from ..model.residual_tests import find_outlier
from ..model.system import System
from ..model.training import Candidate, Covariances, Training
from ..records import Records
from . import stable
from .estimator import Estimator
from .inner_signals import FittedCurve
from .structure import Estimate
from .uncertainty import covariances

# A standardised residual under this is the solver's tolerance, in which no sample is an outlier.
_NEGLIGIBLE_RESIDUAL = 1e-6


def finish(
    estimator: Estimator, estimate: Estimate, dt: float, notes: list[str], ranking: tuple[Candidate, ...]
) -> HammersteinModel:
    """`notes` are those known before the fit; the fit's own are added."""
    model = estimate.model
    curves = [s.fitted_curve(estimate.theta[slot]) for s, slot in zip(model.signals, model.curve_slots, strict=True)]
    residuals = _measured_residuals(estimate)
    structure = str(estimate.structure)
    if estimate.problem.objective.threshold is not None:
        structure += ", Huber's loss"
    training = Training(
        structure=structure,
        samples=max(map(len, residuals)),
        records=len(model.spans),
        rmse=tuple(float(size * np.sqrt(np.mean(r**2))) for size, r in zip(estimator.scale, residuals, strict=True)),
        converged=estimate.stop.converged,
        message=estimate.stop.message,
        notes=(*notes, *_caveats(estimator.records, estimate)),
        ranking=ranking,
    )
    evidence = LazyEvidence(estimator.records, estimate, curves, estimator.scale)
    return assemble(_system(estimator, estimate, curves, dt), training, evidence)


def _system(estimator: Estimator, estimate: Estimate, curves: list[FittedCurve], dt: float) -> System:
    model = estimate.model
    offset = estimator.centre + estimator.scale * estimate.coef[:, -1]
    filters = []
    for o, coef in enumerate(estimate.coef):
        paths = []
        for i, curve in enumerate(curves):
            b = coef[model.numerator_slots[i]] * estimator.scale[o] / curve.gain
            paths.append(Filter(b, estimate.denominator(o, i), model.orders[i].nk))
        offset[o] -= np.dot([path.gain for path in paths], [curve.shift for curve in curves])
        filters.append(tuple(paths))
    records = estimator.records
    return System(tuple(c.curve for c in curves), tuple(filters), offset, dt, records.input_names, records.output_names)


def _measured_residuals(estimate: Estimate) -> list[Array]:
    """Each output's residual, without its missing samples."""
    measured = has_weight(estimate.problem.objective.weights, estimate.residual.shape)
    return [residual[rows] for residual, rows in zip(estimate.residual, measured, strict=True)]


def _caveats(records: Records, estimate: Estimate) -> list[str]:
    model = estimate.model
    notes = []
    for name, signal in zip(records.input_names, model.signals, strict=True):
        redundant = len(signal.curve.parameters) - signal.size
        if isinstance(signal.curve, FunctionSum) and redundant:
            notes.append(f"on {name}, {redundant} of the functions add nothing to the others and a constant")
    reflections = estimate.theta[model.curve_slots[-1].stop :]
    if (np.abs(reflections) >= stable.LIMIT).any():
        notes.append(
            "a time constant is held to a tenth of the record; a longer one fits too little better to be believed"
            if estimate.structure.fast_poles
            else "a pole rests on the limit of stability: the plant may integrate, or nf may be too high; the "
            "gain and the steady state are not to be trusted"
        )
    if estimate.problem.objective.threshold is None:
        for name, residual in zip(records.output_names, _measured_residuals(estimate), strict=True):
            if np.abs(residual).max() > _NEGLIGIBLE_RESIDUAL and find_outlier(residual) is not None:
                notes.append(f"one sample of {name} makes up much of the error: mend it, or use Huber's loss")
    left_out = len(records.spans) - len(model.spans)
    if left_out:
        notes.append(f"{left_out} record(s) are no longer than the longest lag, and are left out")
    return notes


@dataclass(frozen=True, eq=False)
class LazyEvidence:
    """`Evidence` that is computed from the fit when it is first asked for."""

    records: Records
    estimate: Estimate
    curves: list[FittedCurve]
    scale: Array

    @cached_property
    def covariances(self) -> Covariances:
        with solving():
            return covariances(self.estimate, self.curves, self.scale)

    @cached_property
    def diagnostics(self) -> str:
        solution = self.estimate.bilinear
        if solution is None or not solution.outcome.stop.converged:
            return ""
        fit = fit_from_solution(solution, "auto")
        certificate = fit.certificate()
        minimum = f"Minimum: {certificate.reason}"
        if not certificate.is_global:
            least_rms = self.scale[0] * (2 * certificate.lower_bound / solution.problem.samples) ** 0.5
            minimum += f"; no training RMS is below {least_rms:.8g}"
        c = fit.conditioning()
        return (
            f"{minimum}\n"
            f"Conditioning in an orthonormal basis: κ_x {c.kappa_x:.3g} (nonlinearity), κ_y {c.kappa_y:.3g} "
            f"(filter), η {c.eta:.3g}, convergence factor {c.rate:.3g}, Hessian {c.hessian_condition:.3g}"
        )

    @cached_property
    def fingerprints(self) -> list[str]:
        return self.records.fingerprints()
