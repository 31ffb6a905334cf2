"""What a search finds."""

from dataclasses import dataclass, field

import numpy as np

from ..._core import Array, memory
from ..._core.errors import InputError
from ..._core.linalg import norm, safe_divisor
from ...optimize.loop import Outcome
from ...separable.inference.sandwich import Noise, Sandwich, suited_sandwich
from ...separable.inference.serial import is_sorted
from ...separable.inference.statistics import noise_variance
from ..certificate.proof import is_exact_fit
from ..constraint import Constraint
from ..problem import Factors, Problem
from .compress import Compressed
from .evidence import OtherMinima
from .runs import SolverPoint

_UNCHANGED = 1e-7


@dataclass(frozen=True, eq=False)
class SolvedProblem:
    """A problem with its answer: all that the certificate and the conditioning need.

    Attributes
    ----------
    problem : Problem
    compressed : Compressed or None
    point : Factors
        Scaled to meet `constraint`.
    constraint : Constraint
    residual : ndarray, shape (l,)
        The model minus b, unweighted.
    converged : bool
    nonnegative : tuple of int
        The sides that may not be negative.
    other_minima : OtherMinima
        What other starts found.
    """

    problem: Problem
    compressed: Compressed | None
    point: Factors
    constraint: Constraint
    residual: Array
    converged: bool
    nonnegative: tuple[int, ...] = field(default=(), kw_only=True)
    other_minima: OtherMinima = field(default=OtherMinima(), kw_only=True)

    @property
    def on_bounds(self) -> Array:
        """Which components of x and y rest on their bound of zero."""
        return np.concatenate([(self.point.vector(side) == 0) & (side in self.nonnegative) for side in (0, 1)])

    @property
    def working_problem(self) -> Problem:
        """The problem that the solver iterated on."""
        return self.problem if self.compressed is None else self.compressed.small

    def noise(self, point: Factors, freedom: float) -> Noise:
        """As the residual shows it. `point` is this solution, or one that fits the same."""

        def scores(serial: bool) -> Array:
            return self.problem.scores(point, self.residual, serial=serial)

        cost = norm(self.problem.weigh(self.residual)) ** 2 / 2
        return Noise(noise_variance(cost, freedom), self.problem.samples, freedom, scores)

    def suited_sandwich(self, point: Factors, root: Array) -> Sandwich:
        """For the covariance of `point`, which is a multiple of root rootᵀ if the noise has one level."""
        problem = self.problem
        size = norm(problem.weigh(self.residual))
        if is_exact_fit(size**2 / 2, problem):
            return False
        residual, inverse = self.residual / size, root @ root.T
        inverse /= safe_divisor(np.sqrt(inverse.diagonal()))  # so that no sum overflows, whatever the units
        may_be_series = memory.fits(3 * len(residual) * len(root)) and not is_sorted(
            problem.uncentred_b, of_classes=False
        )
        return suited_sandwich(
            problem.by_sample(problem.weigh(residual)),
            lambda: problem.variance_sums(point, residual, inverse),
            may_be_series=may_be_series,
        )

    def require_unchanged(self) -> None:
        """A large tensor is the caller's own array. Raise if it no longer gives the residual that it gave."""
        problem = self.problem
        if problem.tensor.is_private:
            return
        values = problem.predict(self.point)
        change = np.abs(values - problem.b - self.residual)
        # Where terms cancel, the two ways of computing a value differ by more than its own rounding.
        if not change.max() <= _UNCHANGED * (np.abs(values).max() + np.abs(problem.b).max()):
            raise InputError(f"{problem.name} has been changed since the fit, which refers to it: fit again")


@dataclass(frozen=True, eq=False)
class Solution(SolvedProblem):
    """The answer, with the outcome of the best run and the number of starts that were tried."""

    outcome: Outcome[SolverPoint]
    n_starts: int

    def without_outcome(self) -> SolvedProblem:
        """The part that is worth keeping. The outcome's point holds Jacobians as long as the data."""
        return SolvedProblem(
            self.problem,
            self.compressed,
            self.point,
            self.constraint,
            self.residual,
            self.converged,
            nonnegative=self.nonnegative,
            other_minima=self.other_minima,
        )
