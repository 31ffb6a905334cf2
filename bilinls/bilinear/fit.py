"""The result of `solve`."""

from dataclasses import dataclass

import numpy as np

from .._core import Array, memory
from .._core.lazy import cached_property
from .._core.linalg import norm
from .._core.report import format_brief, format_table
from ..optimize.result import Result, describe_stop, result_fields, solving
from .certificate import Certificate, Prover, exact_fit, too_large
from .compress import Compressed
from .conditioning import Conditioning
from .search import Solution
from .sensitivity import Sensitivity
from .whitening import whiten


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BilinearFit(Result):
    """A solution of min ‖A·(x, y)₂,₃ + Zc − b‖.

    Attributes
    ----------
    x, y : ndarray, shapes (m,) and (n,)
        Scaled so that the component named by `constraint` is 1.
    coef : ndarray, shape (k,)
        The covariates' coefficients.
    constraint : tuple
        ("x", i) or ("y", j), counted from 0.
    cost : float
        ½ Σ sample_weight · residual².
    residual : ndarray, shape (l,)
        The model minus b, unweighted.
    converged : bool
    status : Status
    message : str
    n_iter : int
        Iterations from the best start, not counting the ALS warm-up.
    n_starts : int
    history : tuple of Iteration
        The best start's.
    method : str
    """

    x: Array
    y: Array
    coef: Array
    constraint: tuple[str, int]
    residual: Array
    _solution: Solution

    @classmethod
    def _of(cls, solution: Solution, method: str, *, quiet: bool = False) -> "BilinearFit":
        x, y, coef = solution.point
        return cls(
            x=x.copy(),
            y=y.copy(),
            coef=coef + solution.problem.shift,
            constraint=(solution.constraint.vector, solution.constraint.component),
            residual=solution.residual,
            cost=0.5 * norm(solution.problem.weigh(solution.residual)) ** 2,
            # The last point holds Jacobians as long as the data, which nothing needs any more.
            _solution=solution._replace(outcome=solution.outcome._replace(point=None)),
            **result_fields(solution.outcome, method, solution.n_starts, quiet=quiet),
        )

    def conditioning(self) -> Conditioning:
        """Condition numbers, standard errors, error bounds and first-order perturbations."""
        return self._conditioning

    def certificate(self) -> Certificate:
        """A proof that this is a global minimum, or the reason that there is none, with a lower bound."""
        return self._certificate

    @property
    def _assessable(self) -> bool:
        """Whether the conditioning takes no longer than a few seconds."""
        l, m, n = self._solution.working.tensor.shape
        return (l + 20 * (m + n)) * (m + n) ** 2 <= 2e11

    @cached_property
    def _conditioning(self) -> Conditioning:
        l, m, n = (tensor := self._solution.working.tensor).shape
        numbers = (4 * l * (not tensor.by_blocks) + 20 * (m + n)) * (m + n)
        memory.require(numbers, "the conditioning", "assess a fit to fewer rows and slices")
        with solving():
            return Conditioning._of(Sensitivity(self._solution))

    @cached_property
    def _certificate(self) -> Certificate:
        problem, compressed = self._solution.problem, self._solution.compressed
        if quick := exact_fit(self.cost, problem) or too_large(self._solution.working):
            return quick
        with solving():
            if compressed is None and problem.tensor.shape[0] > 2 * len(self.x) * len(self.y):
                compressed = Compressed.of(problem)
                if compressed.error:
                    compressed = compressed.refined(self._solution.point, *problem.residual(self._solution.point))
            problem, error = (problem, 0.0) if compressed is None else (compressed.small, compressed.error)
            return Prover(problem, whiten(problem, always=True), error).test(self._solution.point, self.cost)

    def summary(self) -> str:
        """A report on the fit, its certificate and its conditioning."""
        problem = self._solution.problem
        size = norm(problem.weigh(problem.b + np.sum(problem.Z * problem.shift, axis=1))) or 1.0
        rows = [
            ("status", describe_stop(self)),
            ("cost", f"{self.cost:.9g} (‖r‖/‖b‖ = {(2 * self.cost) ** 0.5 / size:.3g})"),
            ("minimum", self.certificate()),
            ("constraint", self._solution.constraint),
            ("x", format_brief(self.x)),
            ("y", format_brief(self.y)),
            *([("coef", format_brief(self.coef))] if len(self.coef) else []),
        ]
        shape = " × ".join(map(str, problem.tensor.shape))
        trust = (
            self.conditioning() if self._assessable else "Conditioning is left out at this size; ask for it by name."
        )
        return f"Bilinear least squares, {shape}, method {self.method!r}\n{format_table(rows)}\n{trust}"

    def __repr__(self) -> str:
        return (
            f"BilinearFit(x={format_brief(self.x)}, y={format_brief(self.y)}, constraint={self.constraint}, "
            f"cost={self.cost:.6g}, converged={self.converged}, n_iter={self.n_iter})"
        )
