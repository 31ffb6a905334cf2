"""From an estimate to a finished model, with the notes that say how far to trust it."""

from dataclasses import dataclass, field

import numpy as np

from ..._core import Array
from ..._core.lazy import cached_property
from ..._core.linalg import norm
from ...bilinear.fit import fit_from_solution
from ...optimize.result import solving
from ..blocks.curves import FunctionSum
from ..model.model import HammersteinModel, assemble
from ..model.residual_tests import find_outlier
from ..model.training import Candidate, Covariances, StoredEvidence, Training
from ..records import Records
from .estimator import Estimator
from .extended_starts import ExtendedEstimate
from .extended_units import extended_covariances, extended_system
from .gains import Gain, assess_gain, lacks_excitation, moves_with_other_inputs, on_stability_limit, time_constant
from .plant import Plant
from .problem import Estimate, EstimateOf
from .uncertainty import Uncertainty
from .units import fitted_curves, to_system

# A standardised residual under this is the solver's tolerance, in which no sample is an outlier.
_NEGLIGIBLE_RESIDUAL = 1e-6
# A time constant of this many records shows no steady state, however small the gain's standard error.
_NO_STEADY_STATE = 10


@dataclass(frozen=True, eq=False)
class Findings:
    """What was learnt before the final fit.

    Attributes
    ----------
    under_feedback
        The inputs that react to an output.
    gain_variance
        By output and input, the spread of the standardised gain among the rivals of a selected structure.
    """

    notes: list[str]
    under_feedback: list[int]
    ranking: tuple[Candidate, ...] = ()
    gain_variance: dict[tuple[int, int], float] = field(default_factory=dict)


def finish(
    records: Records, estimator: Estimator, estimate: Estimate, findings: Findings, dt: float
) -> HammersteinModel:
    """`records` are the caller's. Those of `estimator` may lack outliers."""
    evidence = LazyEvidence(records, estimate, findings, estimator.scale)
    notes = [*findings.notes, *_fit_notes(records, estimate)]
    without_steady_state = [False] * estimate.plant.outputs
    # A long FIR fit takes less time than its covariance does. It has no poles, and its summary tells of its gain.
    if estimate.bilinear is None or findings.ranking or findings.under_feedback:
        for (o, i), gain in evidence.gains.items():
            notes += _path_notes(records, estimate, gain, o, i)
            without_steady_state[o] |= _lacks_steady_state(estimate, gain, o, i)

    system = to_system(estimator, estimate, dt, without_steady_state)
    return assemble(system, _training(estimator, estimate, notes, findings), evidence)


def finish_extended(
    records: Records, estimator: Estimator, estimate: ExtendedEstimate, findings: Findings, dt: float
) -> HammersteinModel:
    notes = [*findings.notes, *_fit_notes(records, estimate)]
    covariances = extended_covariances(estimate)
    for i in findings.under_feedback:
        for determined in covariances.gain_determined:
            determined[i] &= estimate.structure.noise > 0
    if not all(map(all, covariances.gain_determined)):
        notes.append("a filter's coefficients are undetermined by these data, though the model's output may not be")
    evidence = StoredEvidence(covariances, "", records.fingerprints())
    return assemble(extended_system(estimator, estimate, dt), _training(estimator, estimate, notes, findings), evidence)


def _training(estimator: Estimator, estimate: EstimateOf[Plant], notes: list[str], findings: Findings) -> Training:
    errors = [estimate.measured_error(o) for o in range(estimate.plant.outputs)]
    structure = str(estimate.structure)
    if estimate.problem.threshold is not None:
        structure += ", Huber's loss"
    return Training(
        structure=structure,
        samples=max(map(len, errors)),
        records=len(estimate.plant.spans),
        rmse=tuple(float(size * norm(e) / len(e) ** 0.5) for size, e in zip(estimator.scale, errors, strict=True)),
        converged=estimate.stop.converged,
        message=estimate.stop.message,
        notes=tuple(dict.fromkeys(notes)),
        ranking=findings.ranking,
    )


def _lacks_steady_state(estimate: Estimate, gain: Gain, o: int, i: int) -> bool:
    if (o, i) in estimate.structure.integrators:
        return True
    records_to_settle = time_constant(estimate, o, i)
    return records_to_settle > _NO_STEADY_STATE or (records_to_settle > 1 and not gain.determined)


def _path_notes(records: Records, estimate: Estimate, gain: Gain, o: int, i: int) -> list[str]:
    path = f"from {records.input_names[i]} to {records.output_names[o]}"
    start = "simulate starts where the training data did, unless it is given y_start"
    if on_stability_limit(estimate, o, i):
        return [
            f"a pole {path} rests on the limit of stability: the plant may integrate, or nf may be too high; the "
            "gain is undetermined"
        ]
    if (o, i) in estimate.structure.integrators:
        notes = [f"the plant integrates {path}, as far as these data show, so it has no steady state: {start}"]
        return notes if gain.determined else [*notes, f"the integrator's gain {path} is undetermined"]
    if _lacks_steady_state(estimate, gain, o, i):
        state = "rests on extrapolation" if gain.determined else "is undetermined"
        return [f"the response {path} is slower than the record is long, and may integrate: its gain {state}; {start}"]
    if not gain.determined and moves_with_other_inputs(records, i):
        return [f"the gain {path} is undetermined, for the inputs move together: step them at different times"]
    if not gain.determined:
        return [
            f"the gain {path} is undetermined: the test needs more or larger steps, each held until the output settles"
        ]
    return []


def _fit_notes(records: Records, estimate: EstimateOf[Plant]) -> list[str]:
    notes = []
    for name, signal in zip(records.input_names, estimate.plant.signals, strict=True):
        redundant = len(signal.curve.parameters) - signal.size
        if isinstance(signal.curve, FunctionSum) and redundant:
            notes.append(f"on {name}, {redundant} of the functions add nothing to the others and a constant")
    if estimate.problem.threshold is None:
        for o, name in enumerate(records.output_names):
            error = estimate.measured_error(o)
            if np.abs(error).max() > _NEGLIGIBLE_RESIDUAL and find_outlier(error) is not None:
                notes.append(f"one sample of {name} makes up much of the error: mend it, or use Huber's loss")
    left_out = len(records.spans) - len(estimate.plant.spans)
    if left_out:
        notes.append(f"{left_out} record(s) are no longer than the longest lag, and are left out")
    return notes


@dataclass(frozen=True, eq=False)
class LazyEvidence:
    """`Evidence` that is computed from the fit when it is first asked for."""

    records: Records
    estimate: Estimate
    findings: Findings
    scale: Array

    @property
    def gains(self) -> dict[tuple[int, int], Gain]:
        return self._assessment[0]

    @property
    def covariances(self) -> Covariances:
        return self._assessment[1]

    @cached_property
    def _assessment(self) -> tuple[dict[tuple[int, int], Gain], Covariances]:
        """Both at once, so that the Jacobian that they share need not be kept."""
        with solving():
            uncertainty = Uncertainty(self.estimate)
            gains = {
                path: self._gain(uncertainty, *path) for path in np.ndindex(len(self.scale), len(self.records.u.T))
            }
            return gains, self._covariances(uncertainty, gains)

    def _gain(self, uncertainty: Uncertainty, o: int, i: int) -> Gain:
        gain = assess_gain(uncertainty, o, i, self.findings.gain_variance.get((o, i)))
        # Only orders that are known beforehand can tell the effects of such inputs apart.
        if self.findings.ranking and moves_with_other_inputs(self.records, i):
            return gain._replace(determined=False)
        if i in self.findings.under_feedback:
            # Without a noise model, or with a direct term, a fit in closed loop tends to the controller's inverse.
            structure = self.estimate.structure
            biased = not structure.noise or structure.orders[i].nk == 0
            if biased or lacks_excitation(self.estimate, o):
                return gain._replace(determined=False)
        return gain

    def _covariances(self, uncertainty: Uncertainty, gains: dict[tuple[int, int], Gain]) -> Covariances:
        curves = fitted_curves(self.estimate)
        spreads = [uncertainty.of_curve(i, curve) for i, curve in enumerate(curves)]
        for o, i in self.estimate.structure.integrators:  # the curve's level is then no convention
            spreads[i].covariance[-1, -1] += curves[i].gain ** 2 * uncertainty.balance_variance(o, i)
        result = Covariances([s.covariance for s in spreads], [], [], [s.determined for s in spreads], [], [])
        for o, scale in enumerate(self.scale):
            spreads = [
                uncertainty.of_filter(o, i, scale / curve.gain, gains[o, i].added_variance)
                for i, curve in enumerate(curves)
            ]
            result.filters.append([spread.covariance for spread in spreads])
            result.determined.append([spread.determined for spread in spreads])
            result.gain_determined.append([gains[o, i].determined for i in range(len(curves))])
        return result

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
