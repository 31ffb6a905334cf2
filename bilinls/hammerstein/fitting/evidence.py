"""The covariances, gains and diagnostics of a fit, each computed when it is first asked for."""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from ..._core import Array
from ...bilinear.fit import fit_from_solution
from ...optimize.result import solving
from ..composition.block import Spread
from ..composition.program import Place, Site, input_site, path_site
from ..model.direction_tests import direction_fault, remedies_in_use
from ..model.residual_tests import run_tests
from ..model.training import Covariances, delay_site
from ..records import Records
from .background import Background
from .cautions import may_fit_controller
from .estimate import Estimate
from .fits import nearby_minima
from .gains import Gain, assess_absence, assess_gain, balance_variance, lacks_excitation
from .notes import advised_test
from .problem import EXACT
from .uncertainty import Propagation
from .units import finished_path, output_signals, path_output

# A model passes only if the interval of each gain reaches no further than this share to each side.
_CLOSE_ENOUGH = 0.15
# The p-value at which the training data reject a curve. Selection by the BIC may leave a slighter misfit on purpose.
_BEYOND_DOUBT = 1e-9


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
        selection_variance = self.background.gain_variance.get((o, i))
        if self.estimate.structure.path(i, o).is_absent and selection_variance is not None:
            gain = assess_absence(propagation, o, i)
        else:
            gain = assess_gain(propagation, o, i, selection_variance)
        if i in self.background.voided:
            return gain._replace(determined=False)
        if i in self.background.loop.suspected:
            biased = may_fit_controller(self.estimate.structure, o, i)
            switches = len(np.unique(self.records.u[:, i])) == 2  # which no linear noise model imitates
            is_excited = switches or i in self.background.loop.excited
            if biased or (not is_excited and lacks_excitation(self.estimate, o)):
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
                    f"±{gain.uncertainty:.0%}: {advised_test(self.records, self.estimate, self.background, o, i)}."
                )
        return texts

    @cached_property
    def fingerprints(self) -> list[str]:
        return self.records.fingerprints()


def _scatter_of_nearby_minima(estimate: Estimate, o: int, i: int) -> Array | float:
    """Of a path's parameters about the estimate's. Each minimum is weighted as a structure is in a selection."""
    other_minima = nearby_minima(estimate, path_site(o, i)) if estimate.problem.threshold is None else []
    if not other_minima or estimate.mean_squares.max() <= EXACT:
        return 0.0
    cost_ratios = np.minimum([estimate.cost / minimum.cost for minimum in other_minima], 1)
    weights = cost_ratios ** (sum(estimate.problem.row_counts) / 4)
    parameters = np.array([finished_path(minimum, o, i).parameters for minimum in other_minima])
    offsets = parameters - finished_path(estimate, o, i).parameters
    return (weights * offsets.T) @ offsets / (1 + weights.max())


def _delayed_by_a_sample(estimate: Estimate, o: int, i: int) -> Array:
    """How a path's output would change."""
    x = path_output(estimate, o, i)
    change = -np.diff(x, prepend=x[0])
    change[estimate.problem.data.edges[:-1]] = 0.0
    return change
