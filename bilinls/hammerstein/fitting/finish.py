"""From an estimate to a finished model, with the notes that say how far to trust it."""

from dataclasses import dataclass, field, replace

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import norm
from ...bilinear.fit import fit_from_solution
from ...logs.time_unit import SampleTime
from ...optimize.result import solving
from ..blocks.curves import Curve
from ..composition.block import Spread
from ..composition.program import Place, Site, input_site, path_site
from ..examination.findings import Finding
from ..examination.loop import Loop
from ..model.advice import better_test
from ..model.direction_tests import direction_fault, remedies_in_use
from ..model.disturbance import Autoregression
from ..model.extrapolation import with_widest_limits
from ..model.model import HammersteinModel, assemble
from ..model.plant import Start
from ..model.residual_tests import find_outlier, run_tests
from ..model.training import Candidate, Covariances, Training, delay_site
from ..records import Records
from .cautions import may_fit_controller
from .estimate import Estimate
from .fits import nearby_minima
from .gains import Gain, assess_absence, assess_gain, balance_variance, lacks_excitation, on_stability_limit
from .problem import EXACT
from .uncertainty import Propagation
from .units import finished_path, output_signals, path_output, straightened, to_plant

# A standardised residual under this is the solver's tolerance, in which no sample is an outlier.
_NEGLIGIBLE_RESIDUAL = 1e-6
# A time constant of this many records shows no steady state, however small the gain's standard error.
_NO_STEADY_STATE = 10
# A model passes only if the interval of each gain reaches no further than this share to each side.
_CLOSE_ENOUGH = 0.15
# The p-value at which the training data reject a curve. Selection by the BIC may leave a slighter misfit on purpose.
_BEYOND_DOUBT = 1e-9
_START = "simulate starts where the training data did, unless it is given y_start"


@dataclass(frozen=True, eq=False)
class Background:
    """What was known before the final fit.

    Attributes
    ----------
    voided
        The inputs whose gains the findings have declared undetermined.
    integrating
        By output and input, what the caller said of it, if anything.
    gain_variance
        By output and input, the spread of the gain among the structures that a selection compared.
    output_limits
        As in `Plant`.
    penalised, monotone
        The inputs whose curves have a roughness penalty, and those whose curves must not turn back.
    options
        As in `Training`.
    """

    notes: list[str]
    findings: list[Finding]
    loop: Loop
    voided: set[int]
    integrating: dict[tuple[int, int], bool]
    ranking: tuple[Candidate, ...] = ()
    gain_variance: dict[tuple[int, int], float] = field(default_factory=dict)
    output_limits: dict[int, Curve] = field(default_factory=dict)
    penalised: frozenset[int] = frozenset()
    monotone: frozenset[int] = frozenset()
    sample_time: SampleTime = field(default_factory=SampleTime)
    options: tuple[str, ...] = ()


def finish(records: Records, estimate: Estimate, background: Background) -> HammersteinModel:
    """`records` are the caller's. Those of the estimate are mended, and may lack outliers."""
    evidence = LazyEvidence(records, estimate, background)
    notes = [*background.notes, *_fit_notes(records, estimate), *_block_notes(records, estimate)]
    starts = [Start()] * estimate.problem.outputs
    # A long FIR fit takes less time than its covariance does. It has no poles, and its summary tells of its gain.
    if estimate.bilinear is None or background.ranking or background.loop.suspected:
        for (o, i), gain in evidence.gains.items():
            if estimate.structure.roles(o):
                notes += _extended_notes(records, estimate, background, gain, o, i)
                continue
            notes += _path_notes(records, estimate, background, gain, o, i)
            if _lacks_steady_state(estimate, gain, o, i):
                starts[o] = Start(0.0, may_integrate=background.integrating.get((o, i), True))
    plant = straightened(
        to_plant(records, estimate, background.sample_time, tuple(starts)), estimate, background.penalised
    )
    curves = (curve.straightened() if i in background.monotone else curve for i, curve in enumerate(plant.curves))
    plant = replace(plant, curves=tuple(curves))
    if plant.blocks:
        plant = with_widest_limits(plant, evidence.covariances.spreads)
        plant = replace(plant, output_limits=background.output_limits)
    return assemble(plant, _training(estimate, notes, background), evidence)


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


def _better_test(records: Records, estimate: Estimate, background: Background, o: int, i: int) -> str:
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


def _path(records: Records, o: int, i: int) -> str:
    return f"from {records.input_names[i]} to {records.output_names[o]}"


def _integrator_note(records: Records, o: int, i: int) -> str:
    path = _path(records, o, i)
    return f"the plant integrates {path}, as far as these data show, so it has no steady state: {_START}"


def _lacks_steady_state(estimate: Estimate, gain: Gain, o: int, i: int) -> bool:
    if estimate.structure.path(i, o).integrates:
        return True
    records_to_settle = estimate.time_constant(o, i)
    return records_to_settle > _NO_STEADY_STATE or (records_to_settle > 1 and not gain.determined)


def _path_notes(records: Records, estimate: Estimate, background: Background, gain: Gain, o: int, i: int) -> list[str]:
    path = _path(records, o, i)
    if on_stability_limit(estimate, o, i):
        return [
            f"a pole {path} rests on the limit of stability: the plant may integrate, or the model may have a pole too "
            "many; the gain is undetermined"
        ]
    if estimate.structure.path(i, o).integrates:
        notes = [_integrator_note(records, o, i)] if (o, i) not in background.integrating else []
        return notes if gain.determined else [*notes, f"the integrator's gain {path} is undetermined"]
    if _lacks_steady_state(estimate, gain, o, i):
        state = "rests on extrapolation" if gain.determined else "is undetermined"
        return [f"the response {path} is slower than the record is long, and may integrate: its gain {state}; {_START}"]
    if gain.determined or i in background.voided:
        return []
    if i in background.loop.suspected:
        return [f"the gain {path} is undetermined: under feedback it takes large steps of the set point to fix it"]
    return [f"the gain {path} is undetermined: {_better_test(records, estimate, background, o, i)}"]


def _block_notes(records: Records, estimate: Estimate) -> list[str]:
    return [
        f"the {name} {_path(records, site.output, site.input)} {text}"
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


def _scatter_of_nearby_minima(estimate: Estimate, o: int, i: int) -> Array | float:
    """Of a path's parameters about the estimate's. Each minimum is weighted as a structure is in a selection."""
    other_minima = nearby_minima(estimate, path_site(o, i)) if estimate.problem.threshold is None else []
    if not other_minima or estimate.mean_squares.max() <= EXACT:
        return 0.0
    weights = np.minimum([estimate.cost / alternative.cost for alternative in other_minima], 1) ** (
        sum(estimate.problem.row_counts) / 4
    )
    offsets = (
        np.array([finished_path(alternative, o, i).parameters for alternative in other_minima])
        - finished_path(estimate, o, i).parameters
    )
    return (weights * offsets.T) @ offsets / (1 + weights.max())


def _delayed_by_a_sample(estimate: Estimate, o: int, i: int) -> Array:
    """How a path's output would change."""
    x = path_output(estimate, o, i)
    change = -np.diff(x, prepend=x[0])
    change[estimate.problem.data.edges[:-1]] = 0.0
    return change


@dataclass(frozen=True, eq=False)
class LazyEvidence:
    """`Evidence` that is computed from the fit when it is first asked for."""

    records: Records
    estimate: Estimate
    background: Background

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
            propagation = Propagation(self.estimate)
            structure = self.estimate.structure
            gains = {(o, i): self._gain(propagation, o, i) for o, i in structure.all_paths if not structure.roles(o)}
            spreads = self._spreads(propagation, gains)
        gains = {
            (o, i): gains.get((o, i)) or self._extended_gain(spreads[path_site(o, i)], o, i)
            for o, i in structure.all_paths
        }
        determined = np.reshape([gain.determined for gain in gains.values()], (self.estimate.problem.outputs, -1))
        return gains, Covariances(spreads, determined.tolist())

    def _extended_gain(self, spread: Spread, o: int, i: int) -> Gain:
        biased = i in self.background.loop.suspected and not self.estimate.structure.output(o).noise
        return Gain(0.0, spread.determined and not biased and i not in self.background.voided)

    def _gain(self, propagation: Propagation, o: int, i: int) -> Gain:
        is_absent, other_minima = (
            self.estimate.structure.path(i, o).is_absent,
            self.background.gain_variance.get((o, i)),
        )
        gain = (
            assess_absence(propagation, o, i)
            if is_absent and other_minima is not None
            else assess_gain(propagation, o, i, other_minima)
        )
        if i in self.background.voided:
            return gain._replace(determined=False)
        if i in self.background.loop.suspected:
            biased = may_fit_controller(self.estimate.structure, o, i)
            switches = len(np.unique(self.records.u[:, i])) == 2  # which no linear noise model imitates
            if biased or (
                not switches and i not in self.background.loop.excited and lacks_excitation(self.estimate, o)
            ):
                return gain._replace(determined=False)
        return gain

    def _spreads(self, propagation: Propagation, gains: dict[tuple[int, int], Gain]) -> dict[Site, Spread]:
        estimate = self.estimate
        gradients = {
            site: propagation.gradients(site, finished.jacobian) for site, finished in estimate.finished.items()
        }
        spreads = {}
        for site, gradient in gradients.items():
            if site.place is Place.PATH and estimate.structure.roles(site.output):  # its F is the recursion's
                gradient = np.vstack([gradient, gradients[Site(site.output, Place.RECURSION)]])
            if site.place not in (Place.EARLIER, Place.RECURSION, Place.LEVEL):
                spreads[site] = propagation.spread(max(site.output, 0), gradient)
        for (o, i), gain in gains.items():
            form = estimate.structure.path(i, o)
            if form.lacks_fractional_delay:
                shift, of_poles = _delayed_by_a_sample(estimate, o, i), gradients[path_site(o, i)][form.orders.nb :]
                spreads[delay_site(o, i)] = propagation.with_freedom(o, shift, of_poles)
            direction = finished_path(estimate, o, i).gain_direction
            spreads[path_site(o, i)].covariance[:] += gain.added_variance * np.outer(direction, direction)
            spreads[path_site(o, i)].covariance[:] += _scatter_of_nearby_minima(estimate, o, i)
            if estimate.structure.path(i, o).integrates:  # the curve's level is then no convention
                spreads[input_site(i)].covariance[-1, -1] += balance_variance(propagation, o, i)
        return spreads

    @cached_property
    def diagnostics(self) -> str:
        solution = self.estimate.bilinear
        if solution is None or not solution.outcome.stop.converged:
            return ""
        fit = fit_from_solution(solution, "auto")
        certificate = fit.certificate()
        minimum = f"Minimum: {certificate.reason}"
        if not certificate.is_global:
            least_rms = (
                self.estimate.problem.data.scale[0] * (2 * certificate.lower_bound / solution.problem.samples) ** 0.5
            )
            minimum += f"; no training RMS is below {least_rms:.8g}"
        c = fit.conditioning(sandwich=False)
        return (
            f"{minimum}\n"
            f"Conditioning in an orthonormal basis: kappa_x {c.kappa_x:.3g} (nonlinearity), kappa_y {c.kappa_y:.3g} "
            f"(filter), eta {c.eta:.3g}, convergence factor {c.rate:.3g}, Hessian {c.hessian_condition:.3g}"
        )

    @cached_property
    def reservations(self) -> list[str]:
        """A held-out record is short, so what the training record shows counts against a model too."""
        with solving():
            first_lag = int(bool(self.background.loop.suspected))
            signals = output_signals(self.records, self.estimate)
            faults = [direction_fault(signal, first_lag) for signal in signals]
            curve_p_values = [run_tests(signal, 1.0, first_lag).curvature for signal in signals]
        structure = self.estimate.structure
        in_use = remedies_in_use(self.background.options, structure.bases, map(structure.roles, structure.outputs))
        texts = ["" if fault is None else f"In the training data {fault.advice(in_use)}." for fault in faults]
        for o, p in enumerate(curve_p_values):
            if p < _BEYOND_DOUBT and not texts[o]:
                texts[o] = "In the training data another curve explains part of the residual: try a richer basis."
        for (o, i), gain in self.gains.items():
            if gain.determined and gain.uncertainty > _CLOSE_ENOUGH and not texts[o]:
                texts[o] = (
                    f"The training data fix the gain from {self.records.input_names[i]} only to "
                    f"±{gain.uncertainty:.0%}: {_better_test(self.records, self.estimate, self.background, o, i)}."
                )
        return texts

    @cached_property
    def fingerprints(self) -> list[str]:
        return self.records.fingerprints()
