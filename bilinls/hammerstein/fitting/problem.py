"""A structure bound to data, and an estimate of its parameters."""

from dataclasses import dataclass, replace
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.lazy import cached_property
from ...bilinear.search import Solution
from ...optimize.stopping import Stop
from ...separable.limits import Box, Limits
from ...separable.objective import Objective, Point
from ...separable.projection import Projection, matvec
from ..blocks.disturbance import Autoregression, has_unit_root
from ..blocks.signals import DIFFERENCE
from . import stable
from .output_error import OutputError
from .plant import Plant
from .prediction_error import PredictionError, complete_rows
from .structure import Structure

# Under this mean square only rounding is left.
EXACT = 1e-20
# Samples enough to show a plant's response, and few beside a wander; and a clear difference in the error over so many.
_SHORT_RUN = 10
_SHORT_RUN_FACTOR = 1.5
# At a lag of a tenth of the record, 85% of random walks are correlated by more than this.
_WANDER_LAG = 0.1
_WANDER_CORRELATION = 0.2

P = TypeVar("P", bound=Plant, covariant=True)


@dataclass(frozen=True, eq=False)
class ProblemOf(Generic[P]):
    """A plant model with its standardised outputs.

    Attributes
    ----------
    plant : Plant
    y : ndarray, shape (outputs, fitted rows)
        Zero where a sample is missing.
    measured : ndarray of bool, the same shape
        The samples to fit.
    gap_margin : int
        The rows after a missing sample that are left out at least, so that noise models of several orders can be
        compared on the same rows.
    threshold : float or None
        Huber's, if that is the loss.
    """

    plant: P
    y: Array
    measured: Array
    gap_margin: int = 0
    threshold: float | None = None

    @property
    def structure(self) -> Structure:
        return self.plant.structure

    @cached_property
    def counted(self) -> Array:
        """The rows whose residual has weight."""
        counted = complete_rows(self.measured, self.plant.rows, self.structure.noise)
        if self.gap_margin:
            counted &= complete_rows(self.measured, [], self.gap_margin)
        return counted

    @cached_property
    def row_counts(self) -> Array:
        """How many of those each output has."""
        return np.array([np.count_nonzero(rows) for rows in self.counted])

    @cached_property
    def objective(self) -> Objective:
        weights = None
        if not self.counted.all():
            same_rows = (self.counted == self.counted[0]).all()
            weights = (self.counted[0] if same_rows else self.counted).astype(float)
        bounds = self.plant.bounds
        if not self.structure.noise:
            return Objective(self.plant, self.y, weights, limits=Limits(bounds), threshold=self.threshold)
        if bounds is not None:
            unbounded = np.full(len(self.y) * self.structure.noise, np.inf)
            bounds = Box(np.append(bounds.lower, -unbounded), np.append(bounds.upper, unbounded))
        adapter = PredictionError(self.plant, self.y, self.structure.noise)
        return Objective(adapter, self.y, weights, limits=Limits(bounds), threshold=self.threshold)

    def parameter_count(self, o: int) -> float:
        """Of output o. Those of the curves are shared out among the outputs."""
        plant = self.plant
        structure = self.structure
        records = len(plant.spans)
        baseline = records + 1 if structure.has_ramp(o) else 1
        curves = sum(signal.freedom for signal in plant.signals) / plant.outputs
        return curves + plant.dynamic_parameters(o) + baseline + structure.noise

    def require_enough_rows(self) -> None:
        for o, rows in enumerate(self.row_counts):
            unknowns = int(np.ceil(self.parameter_count(o)))
            if rows <= unknowns:
                left_out = f"the first {self.plant.skip + self.structure.noise} of each record"
                if self.structure.noise and not self.measured.all():
                    left_out += f" and the {self.structure.noise} after each missing one"
                raise InputError(
                    f"too few samples for {self.structure}: {rows} are left after {left_out}, for {unknowns} parameters"
                )

    def without_noise(self) -> "ProblemOf[P]":
        return replace(self, plant=replace(self.plant, structure=self.structure._replace(noise=0)))

    def noise_start(self, error: Array, measured: Array) -> Array:
        """D's part of θ, from a simulation error of shape (outputs, rows)."""
        fits = [
            Autoregression.fit(v[rows], order=self.structure.noise) for v, rows in zip(error, measured, strict=True)
        ]
        return np.concatenate([fit.d[1:] for fit in fits])


@dataclass(frozen=True, eq=False)
class EstimateOf(Generic[P]):
    """A solution of a problem.

    `mean_squares` are those of each output's residual. `bilinear` is there if it was solved as a bilinear problem.
    """

    problem: ProblemOf[P]
    theta: Array
    coef: Array
    mean_squares: Array
    stop: Stop
    bilinear: Solution | None = None

    @classmethod
    def at(cls, problem: ProblemOf[P], point: Point, stop: Stop) -> "EstimateOf[P]":
        """`point` may belong to the problem's objective under another loss."""
        if point.objective.threshold != problem.threshold:
            problem = replace(problem, threshold=point.objective.threshold)
        mean_squares = np.vecdot(point.residual, point.residual) / problem.row_counts
        return cls(problem, point.theta, point.coef, mean_squares, stop)

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @property
    def plant(self) -> P:
        return self.problem.plant

    @property
    def plant_theta(self) -> Array:
        return self.theta[: self.plant.theta_size]

    @cached_property
    def settling_denominators(self) -> list[list[stable.Denominator]]:
        """Each F without its integrator, by output and input."""
        return self.plant.denominators(self.theta)

    @cached_property
    def poles(self) -> list[list[Array]]:
        """Their roots."""
        return [[np.roots(F.f) for F in by_input] for by_input in self.settling_denominators]

    def denominator(self, o: int, i: int) -> Array:
        """F, with its integrator if it has one."""
        f = self.settling_denominators[o][i].f
        return np.convolve(f, DIFFERENCE) if (o, i) in self.structure.integrators else f

    def noise_polynomial(self, o: int) -> Array:
        start = self.plant.theta_size + o * self.structure.noise
        return np.append(1.0, self.theta[start : start + self.structure.noise])

    def wanders(self, o: int) -> bool:
        """Whether output o's noise has no mean to return to.

        A slow swing, such as a nonlinear plant leaves after each step, also gives D a root near 1. But it returns.
        """
        if not has_unit_root(self.noise_polynomial(o), self.plant.longest_record):
            return False
        error = self.measured_error(o)
        lag = max(int(_WANDER_LAG * self.plant.longest_record * self.problem.measured[o].mean()), 1)
        return bool(error[lag:] @ error[:-lag] > _WANDER_CORRELATION * (error @ error))

    @property
    def plant_coef(self) -> Array:
        return self._simulation[0]

    @property
    def simulation_error(self) -> Array:
        """The plant with its levels and ramp, less y: shape (outputs, fitted rows). Void where y is missing."""
        return self._simulation[1]

    def measured_error(self, o: int) -> Array:
        """Output o's simulation error, without its missing samples."""
        measured = self.problem.measured[o]
        return self.simulation_error[o] if measured.all() else self.simulation_error[o][measured]

    @cached_property
    def simulation_mean_square(self) -> float:
        return float(np.mean(self.simulation_error[self.problem.counted] ** 2))

    @cached_property
    def short_run_mean_square(self) -> float:
        """Of the simulation error's change over a few samples, in which a slow wander has little part."""
        error = np.where(self.problem.counted, self.simulation_error, np.nan)
        changes = (error[:, _SHORT_RUN:] - error[:, :-_SHORT_RUN]).ravel()
        changes = changes[~np.isnan(changes)]
        return float(np.mean(changes**2)) if changes.size else 2 * self.simulation_mean_square

    def simulates_far_worse_than(self, other: "EstimateOf[P]", factor: float) -> bool:
        """By this factor in the mean square, and not only because `other` follows a wander with a slow pole."""
        in_short_run = self.short_run_mean_square > _SHORT_RUN_FACTOR * other.short_run_mean_square
        return in_short_run and self.simulation_mean_square > factor * max(other.simulation_mean_square, EXACT)

    @cached_property
    def _simulation(self) -> tuple[Array, Array]:
        problem = self.problem
        if self.bilinear is not None:
            # The bilinear problem keeps, with no weight, the rows whose lags span two records.
            rows = [self.bilinear.residual[span.start : span.stop - self.plant.skip] for span in self.plant.spans]
            return self.coef, np.concatenate(rows)[None]
        basis = self.plant.expand(self.plant_theta, None).basis
        coef = self.coef[:, : basis.shape[-1]].copy()
        if self.structure.noise:
            # A D with a root near 1 all but removes levels, ramps and slow transients, so that the fit leaves their
            # coefficients wild. Plain least squares finds them well whatever the noise's colour.
            slow = self.plant.nuisance_slot
            coef[:, slow] = 0
            remainder = problem.y - matvec(basis, coef)
            columns = basis[..., slow] * problem.measured[..., None]
            projection = Projection(columns[0] if len(coef) == 1 else columns)
            coef[:, slow], _ = projection.solve(remainder * problem.measured)
        return coef, matvec(basis, coef) - problem.y


# Those of a Hammerstein model.
Problem: TypeAlias = ProblemOf[OutputError]
Estimate: TypeAlias = EstimateOf[OutputError]
