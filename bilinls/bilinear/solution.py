"""What a search finds."""

from dataclasses import dataclass

from .._core import Array
from ..optimize.loop import Outcome
from .compress import Compressed
from .constraint import Constraint
from .problem import Factors, Problem
from .runs import SolverPoint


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
    """

    problem: Problem
    compressed: Compressed | None
    point: Factors
    constraint: Constraint
    residual: Array
    converged: bool

    @property
    def working_problem(self) -> Problem:
        """The problem that the solver iterated on."""
        return self.problem if self.compressed is None else self.compressed.small


@dataclass(frozen=True, eq=False)
class Solution(SolvedProblem):
    """The answer, with the outcome of the best run and the number of starts that were tried."""

    outcome: Outcome[SolverPoint]
    n_starts: int

    def without_outcome(self) -> SolvedProblem:
        """The part that is worth keeping. The outcome's point holds Jacobians as long as the data."""
        return SolvedProblem(self.problem, self.compressed, self.point, self.constraint, self.residual, self.converged)
