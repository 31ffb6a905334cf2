"""The result of `solve`."""

from dataclasses import dataclass, replace
from typing import Literal

from propcache import cached_property

from .._core import Array, memory
from .._core.errors import InputError
from .._core.linalg import norm
from .._core.pairs import as_complex
from .._core.report import format_brief, format_table
from ..optimize.result import Result, describe_stop, result_fields, solving
from ..separable.inference.sandwich import Sandwich, checked_sandwich_or_auto
from .certificate.proof import Certificate, Certifier, is_exact_fit, size_obstacle
from .diagnostics.conditioning import Conditioning, conditioning_from
from .diagnostics.freedoms import ConstrainedFit, LinearConstraint, constrained_fit
from .diagnostics.other_minima import notes_on_other_minima
from .diagnostics.sensitivity import Sensitivity
from .search.compress import compress
from .search.solution import Solution, SolvedProblem
from .whitening import whiten

# The conditioning holds about this many copies of the Jacobian. It also holds, and factors, about this many
# square matrices of order m + n.
_JACOBIAN_COPIES = 4
_SQUARE_MATRICES = 20
# This many flops take a few seconds.
_QUICK_FLOPS = 2e11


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
        ½ Σ sample_weight · abs(residual)².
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
    _solved: SolvedProblem

    def conditioning(self, *, sandwich: Sandwich | Literal["auto"] = "auto") -> Conditioning:
        """The worst case, condition numbers, standard errors, error bounds and first-order perturbations.

        `sandwich` says what noise the covariance and the standard errors allow for: of one level (False), of a level
        of its own in each sample (True), or also correlated from each row to the next ("serial"). "auto" chooses from
        the residual.
        """
        chosen = checked_sandwich_or_auto(sandwich)
        if chosen not in self._conditionings:
            with solving():
                if chosen is not False:
                    self._solved.require_unchanged()
                self._conditionings[chosen] = conditioning_from(self._sensitivity, chosen, self._notes_on_other_minima)
        return self._conditionings[chosen]

    def constrained(
        self, *constraints: LinearConstraint, sandwich: Sandwich | Literal["auto"] = "auto"
    ) -> ConstrainedFit:
        """The equally good solution that meets these linear constraints, with its standard errors.

        Each is (vector, weights, value), where vector is "x", "y" or "coef", and weights is an array or one number for
        every component. So ("x", 1, 1) is Σx = 1. Constraints that would change the fit raise an `InputError`.
        """
        if self._solved.nonnegative:
            raise InputError("constrained is not offered for a nonnegative fit, for it could cross the bounds")
        self._require_memory()
        with solving():
            self._solved.require_unchanged()
            return constrained_fit(self._solved, constraints, checked_sandwich_or_auto(sandwich))

    def certificate(self) -> Certificate:
        """A proof that this is a global minimum, or the reason that there is none, with a lower bound.

        The search for a proof is limited to 3·10¹⁰ flops.
        """
        return self._certificate

    def _require_memory(self) -> None:
        problem = self._solved.working_problem
        if problem.tensor.is_implicit:
            raise InputError(
                "the conditioning is not offered for an operator this large: it needs the tensor's entries"
            )
        _, m, n = problem.tensor.shape
        numbers = (_JACOBIAN_COPIES * problem.rows_in_memory + _SQUARE_MATRICES * (m + n)) * (m + n)
        memory.require(numbers, "the conditioning", "assess a fit to fewer rows and slices")

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        self._require_memory()
        if self._solved.on_bounds.any() and not self._solved.point.matrix.any():
            raise InputError("the conditioning is not offered for this fit: the bounds hold the whole model at zero")
        if self._solved.compressed is None:
            self._solved.require_unchanged()
        return Sensitivity(self._solved)

    @cached_property
    def _conditionings(self) -> dict[Sandwich | None, Conditioning]:
        return {}

    @cached_property
    def _notes_on_other_minima(self) -> list[str]:
        return notes_on_other_minima(self._sensitivity, self.certificate)

    @cached_property
    def _certificate(self) -> Certificate:
        solved = self._solved
        if is_exact_fit(self.cost, solved.problem):
            return Certificate(True, 0.0, "proven global: the residual is zero but for rounding")
        if obstacle := size_obstacle(solved.working_problem):
            return Certificate(False, 0.0, f"not proven: {obstacle}")
        with solving():
            if solved.compressed is None:
                solved.require_unchanged()
            certificate = _certifier_for(solved).certify(solved.point, self.cost)
        if solved.on_bounds.any() and not certificate.is_global:  # its lower bound holds all the same
            return replace(certificate, reason="not proven: the test cannot allow for components that rest on a bound")
        return certificate

    def summary(self) -> str:
        """A report on the fit, its certificate and its conditioning."""
        problem = self._solved.problem
        relative_residual = (2 * self.cost) ** 0.5 / (norm(problem.weigh(problem.uncentred_b)) or 1.0)
        rows = [
            ("status", describe_stop(self)),
            ("cost", f"{self.cost:.9g} (|r|/|b| = {relative_residual:.3g})"),
            ("minimum", self.certificate()),
            ("constraint", self._solved.constraint),
            ("x", format_brief(self.x)),
            ("y", format_brief(self.y)),
        ]
        if len(self.coef):
            rows.append(("coef", format_brief(self.coef)))
        shape = " × ".join(str(length // problem.reals) for length in problem.tensor.shape)
        title = f"Bilinear least squares, {shape}, method {self.method!r}"
        conditioning = conditioning_if_quick(self) or _why_no_conditioning(self._solved)
        return f"{title}\n{format_table(rows)}\n{conditioning}"

    def __repr__(self) -> str:
        return (
            f"BilinearFit(x={format_brief(self.x)}, y={format_brief(self.y)}, constraint={self.constraint}, "
            f"cost={self.cost:.6g}, converged={self.converged}, n_iter={self.n_iter})"
        )


def fit_from_solution(solution: Solution, method: str, *, quiet: bool = False) -> BilinearFit:
    """The public result of a search by the method of this name. Unless `quiet`, warns if it stopped short."""
    problem = solution.problem
    x, y, coef = solution.point
    coef, residual = coef + problem.shift, solution.residual
    if problem.tensor.is_complex:
        x, y, coef, residual = map(as_complex, (x, y, coef, residual))
    return BilinearFit(
        x=x.copy(),
        y=y.copy(),
        coef=coef,
        constraint=(solution.constraint.vector, solution.constraint.component),
        residual=residual,
        cost=0.5 * norm(problem.weigh(solution.residual)) ** 2,
        _solved=solution.without_outcome(),
        **result_fields(solution.outcome, method, solution.n_starts, quiet=quiet),
    )


def conditioning_if_quick(fit: BilinearFit, sandwich: Sandwich | Literal["auto"] = "auto") -> Conditioning | None:
    """The conditioning, or None if it is not offered or would take longer than a few seconds."""
    return None if _why_no_conditioning(fit._solved) else fit.conditioning(sandwich=sandwich)


def _why_no_conditioning(solved: SolvedProblem) -> str | None:
    """A line for the summary, if it is left out."""
    if solved.problem.tensor.is_implicit:
        return "Conditioning is left out at this size, for it needs the tensor's entries."
    if solved.on_bounds.any() and not solved.point.matrix.any():
        return "Conditioning is left out, for the bounds hold the whole model at zero."
    l, m, n = solved.working_problem.tensor.shape
    flops = (l + _SQUARE_MATRICES * (m + n)) * (m + n) ** 2
    return None if flops <= _QUICK_FLOPS else "Conditioning is left out at this size; ask for it by name."


def _certifier_for(solved: SolvedProblem) -> Certifier:
    """The test holds the whole unfolding, so a tall problem is compressed even if the search did without."""
    problem = solved.problem
    compressed = solved.compressed
    l, m, n = problem.tensor.shape
    if compressed is None and l > 2 * m * n:
        compressed = compress(problem).refined(solved.point)
    gram_error = 0.0
    if compressed is not None:
        problem = compressed.small
        gram_error = compressed.error
    return Certifier(problem, whiten(problem, always_decorrelate=True), gram_error)
