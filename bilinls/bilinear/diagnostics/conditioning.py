"""How far a solution can be trusted (section 4 of the paper), as the caller sees it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import column_norms
from ..._core.pairs import as_complex, as_pairs, complex_covariance
from ..._core.report import format_brief, format_table
from ...optimize.result import solving
from ...separable.inference.sandwich import Sandwich, describe_sandwich
from ...tensors.complex import Complex
from ...tensors.dense import Dense
from ..complex import complex_point
from ..constraint import Constraint
from ..problem import Factors
from ..search.solution import SolvedProblem
from .bounds import Bounds, BoundTerms
from .first_order import FirstOrder, Gains
from .freedoms import describe_shifts
from .sensitivity import Sensitivity
from .worst_case import Errors, WorstCase, components_of, list_components, unlimited_worst_case, worst_case_from

# From this condition number a vector may lose four digits, which is worth a note.
_ILL_CONDITIONED = 1e4
# Scaling is named as the cause if the ratio of the slices' norms is above this share of the condition number.
_SCALING_SHARE = 1e-2
# A component within this many standard errors of zero is not significant at about the 5% level.
_SIGNIFICANT = 2
# Where no error is stated, a report or a figure supposes data that are right to six digits,
_SIX_DIGITS = 1e-6
# if that takes the derivatives of no more than this many pairs of an entry and a component: about a second.
_QUICK_DERIVATIVES = 3e9


@dataclass(frozen=True, eq=False)
class Conditioning:
    """The sensitivity of a fit, under its constraint. `print` it for a report in plain words.

    Attributes
    ----------
    kappa_x, kappa_y : float
        The condition numbers of x and of y apart (equation 5.1 of the paper).
    eta : float
        ‖Ā‖‖r‖/σ_min(J)². Under 1, the residual counts as small.
    rate : float
        The factor by which Gauss-Newton's error shrinks at each iteration.
    hessian_condition : float
    positive_definite : bool
        Whether the Hessian is, which makes the point a strict local minimum.
    covariance : ndarray, shape (m + n + k, m + n + k)
        Of x, y and coef in that order, for errors in b whose variance is estimated. For
        complex data it is E[δδᴴ], and a standard error is the root of the mean of abs(δ)².
    x_stderr, y_stderr, coef_stderr : ndarray
        Zero for a component that is constrained or on a bound, and infinite for one that the data cannot determine.
    sandwich : bool or "serial"
        What noise those allow for: of one level (False), of unequal levels (True), or also correlated.
    singular_values : ndarray
        The Jacobian's, without the constrained column and with the covariates projected out.
    notes : tuple of str
        Which part is poorly determined, and what may help.
    """

    kappa_x: float
    kappa_y: float
    eta: float
    rate: float
    hessian_condition: float
    positive_definite: bool
    covariance: Array = field(repr=False)
    x_stderr: Array = field(repr=False)
    y_stderr: Array = field(repr=False)
    coef_stderr: Array = field(repr=False)
    singular_values: Array = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    _estimates: Factors = field(repr=False)
    _constraint: Constraint = field(repr=False)
    _bound_terms: BoundTerms = field(repr=False)
    _largest_weight: float = field(repr=False)
    _sensitivity: Sensitivity | None = field(repr=False)
    # The defaults serve a regressor that an earlier release pickled.
    sandwich: Sandwich = False
    _may_be_local: bool = field(default=False, repr=False)
    _undetermined: Array | None = field(default=None, repr=False)
    _unlimited_because: str | None = field(default=None, repr=False)
    _caveats: tuple[str, ...] = field(default=(), repr=False)
    _first_order: FirstOrder | None = field(default=None, repr=False)
    _kept_gains: Gains | None = field(default=None, repr=False)

    def worst_case(self, tensor_error: float = 0.0, rhs_error: float = 0.0, relative: bool = False) -> WorstCase:
        """The largest first-order changes in x, y, xyᵀ and the residual that errors in A and b can cause.

        Parameters
        ----------
        tensor_error, rhs_error : float
            The Frobenius norm of the error in A, and the norm of that in b, before any weights. Give at least one.
        relative : bool
            Each is instead the largest error of an entry, as a share of that entry: 0.001 for 0.1%.
        """
        errors = Errors(
            checks.number("tensor_error", tensor_error),
            checks.number("rhs_error", rhs_error),
            checks.flag("relative", relative),
        )
        if not (errors.tensor or errors.rhs):
            raise InputError(
                "worst_case needs the size of an error: give tensor_error or rhs_error. For the noise that the "
                "residual shows, see x_stderr and y_stderr"
            )
        if self._unlimited_because:
            return unlimited_worst_case(self._unlimited_because, errors, self._estimates, self._constraint)
        with solving():
            gains = None if errors.relative else self._kept_gains
            if self._first_order is not None:
                gains = self._first_order.relative if errors.relative else self._first_order.absolute
            if gains is None or self._undetermined is None:
                raise InputError("this worst case needs the training data, which a pickled regressor does not keep")
            worst = worst_case_from(gains, errors, self._estimates, self._constraint, self._undetermined)
        return replace(worst, notes=self._caveats + worst.notes)

    def bounds(self, *, tensor_error: float = 0.0, rhs_error: float = 0.0) -> Bounds:
        """Bound the effect of errors with Frobenius norm `tensor_error` in A and norm `rhs_error` in b.

        The errors are absolute. With sample weights, the bounds on δr are for the weighted residual.
        """
        tensor_error = checks.number("tensor_error", tensor_error)
        rhs_error = checks.number("rhs_error", rhs_error)
        # At worst, all of an error falls in the row of the largest weight.
        bounds = self._bound_terms.bounds(self._largest_weight * tensor_error, self._largest_weight * rhs_error)
        return replace(bounds, notes=self._caveats + bounds.notes)

    def perturbation(self, dA: ArrayLike | None = None, db: ArrayLike | None = None) -> tuple[Array, Array, Array]:
        """The first-order changes (dx, dy, dr) for A + dA and b + db. None stands for no change.

        dx and dy have full length, with a zero for the constrained component.
        """
        sensitivity = self._sensitivity
        if sensitivity is None:
            raise InputError("perturbation needs the training data, which a pickled regressor does not keep")
        problem = sensitivity.solved.problem
        is_complex = problem.tensor.is_complex
        numbers = checks.complexes if is_complex else checks.floats
        shape = tuple(length // problem.reals for length in problem.tensor.shape)
        tensor_change = None if dA is None else numbers("dA", dA, 3)
        if tensor_change is not None and tensor_change.shape != shape:
            raise InputError(f"dA must have the shape of A, {shape}, but its shape is {tensor_change.shape}")
        rhs_change = np.zeros(shape[0]) if db is None else numbers("db", db, 1)
        checks.per_sample("db", rhs_change.real, shape[0])
        if sensitivity.singular:
            raise InputError("the solution has no first-order change: the data do not determine it")
        with solving():
            sensitivity.solved.require_unchanged()
            if not is_complex:
                return sensitivity.perturbation(tensor_change, rhs_change)
            if tensor_change is not None:
                tensor_change = Complex(Dense(as_pairs(tensor_change)), is_paired=True).block(slice(None))
            dx, dy, dr = map(as_complex, sensitivity.perturbation(tensor_change, as_pairs(rhs_change)))
            return dx, dy, dr

    def summary(self) -> str:
        """The figures, and what they mean."""
        definite = "positive definite" if self.positive_definite else "NOT positive definite"
        rows = [
            *_rows_of_digits(self),
            ("kappa_x, kappa_y", f"{self.kappa_x:.3g}, {self.kappa_y:.3g}"),
            ("eta", f"{self.eta:.3g}"),
            ("convergence factor", f"{self.rate:.3g}"),
            ("Hessian", f"condition number {self.hessian_condition:.3g}, {definite}"),
            ("standard errors", describe_sandwich(self.sandwich)),
        ]
        title = f"Conditioning, with {self._constraint}"
        return "\n".join([title, format_table(rows), *(f"  {note}" for note in self.notes)])

    def __str__(self) -> str:
        return self.summary()

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(_upgraded(state) if "_geometry" in state else state)


def _upgraded(state: dict[str, object]) -> dict[str, object]:
    """The fields of one that release 0.1.0 pickled. It kept neither the singular values nor coef."""
    state = dict(state)
    x, y = cast("tuple[Array, Array]", state.pop("_factors"))
    vector, component = re.findall(r"\w+", str(state["_constraint"]))[:2]  # as in "x[0] = 1"
    state["_constraint"] = Constraint(vector, int(component))
    state["_estimates"] = Factors(x, y, np.empty(0))
    state["_bound_terms"] = state.pop("_geometry")
    state["_largest_weight"] = state.pop("_heaviest")
    state["singular_values"] = np.empty(0)
    return state


def conditioning_from(sensitivity: Sensitivity, sandwich: Sandwich | None, minima_notes: Sequence[str]) -> Conditioning:
    """`minima_notes` has the notes on other minima that there may be."""
    solved = sensitivity.solved
    _, m, n = solved.problem.tensor.shape
    covariance, sandwich = sensitivity.covariance(sandwich)
    estimates = solved.point._replace(coef=solved.point.coef + solved.problem.shift)
    if solved.problem.tensor.is_complex:
        estimates = complex_point(estimates)
        covariance, m, n = complex_covariance(covariance), m // 2, n // 2
    stderr = Factors(*np.split(np.sqrt(covariance.diagonal().real), [m, m + n]))
    unlimited_because = _why_unlimited(sensitivity)
    return Conditioning(
        kappa_x=sensitivity.kappa(0),
        kappa_y=sensitivity.kappa(1),
        eta=sensitivity.eta,
        rate=sensitivity.rate,
        hessian_condition=sensitivity.hessian_condition,
        positive_definite=sensitivity.least_eigenvalue > 0,
        covariance=covariance,
        x_stderr=stderr.x,
        y_stderr=stderr.y,
        coef_stderr=stderr.coef,
        singular_values=sensitivity.singular_values[:: solved.problem.reals],
        sandwich=sandwich,
        notes=(*_notes(sensitivity, stderr), *minima_notes) or ("Both x and y are well determined.",),
        _estimates=estimates,
        _constraint=solved.constraint,
        _bound_terms=sensitivity.bound_terms(),
        _largest_weight=solved.problem.largest_weight,
        _sensitivity=sensitivity,
        _undetermined=sensitivity.undetermined,
        _unlimited_because=unlimited_because,
        _caveats=(*_notes_on_bounds(solved), *minima_notes),
        _may_be_local=bool(minima_notes),
        _first_order=None if unlimited_because else FirstOrder(sensitivity),
    )


def estimates_of(conditioning: Conditioning) -> Factors:
    return conditioning._estimates


def without_training_data(conditioning: Conditioning) -> Conditioning:
    """A copy that does not refer to the tensor. It can do everything but `perturbation` and relative errors."""
    gains = conditioning._kept_gains
    if conditioning._first_order is not None:
        with solving(), suppress(InputError):  # the data have been changed, which must not stop a pickle
            gains = conditioning._first_order.absolute
    return replace(conditioning, _sensitivity=None, _first_order=None, _kept_gains=gains)


def typical_worst_case(conditioning: Conditioning) -> WorstCase | None:
    """That for data which are right to six digits; or None if it would be slow, or the data are gone."""
    if conditioning._sensitivity is None:
        return None
    tensor = conditioning._sensitivity.solved.problem.tensor
    _, m, n = tensor.shape
    if tensor.by_blocks or tensor.size * (m + n) > _QUICK_DERIVATIVES:
        return None
    with suppress(InputError):
        return conditioning.worst_case(_SIX_DIGITS, _SIX_DIGITS, relative=True)
    return None


def digits_title(conditioning: Conditioning) -> str:
    return "digits, if this is the true minimum" if conditioning._may_be_local else "digits to trust"


def _rows_of_digits(conditioning: Conditioning) -> list[tuple[str, str]]:
    worst = typical_worst_case(conditioning)
    if worst is None:
        return []
    x, y = (format_brief(np.array([c.describe_digits() for c in components_of(worst, side)])) for side in (0, 1))
    return [(digits_title(conditioning), f"x {x}, y {y}, in the worst case if A and b are right to 6")]


def _why_unlimited(sensitivity: Sensitivity) -> str | None:
    if not sensitivity.solved.converged:
        return "the fit did not converge"
    return None if sensitivity.curves_upward else "the point is not a strict minimum"


def _notes(sensitivity: Sensitivity, stderr: Factors) -> list[str]:
    notes = []
    if not sensitivity.solved.converged:
        notes.append("The fit did not converge, so these figures describe no minimum.")
    if sensitivity.degrees_of_freedom <= 0:
        notes.append("There are no more samples than unknowns, so the noise cannot be estimated.")
        return notes

    notes += _notes_on_bounds(sensitivity.solved)
    undetermined = [
        list_components(name, np.isinf(errors)) for name, errors in stderr._asdict().items() if np.isinf(errors).any()
    ]
    if undetermined:
        notes.append(
            f"The data do not determine {', '.join(undetermined)}: a slice is zero or a combination "
            "of other slices or covariates, or the other vector is zero."
        )
        shifts = [] if sensitivity.solved.problem.tensor.is_complex else describe_shifts(sensitivity.free_shifts())
        if shifts:
            advice = "To settle that, state linear constraints with `fit.constrained`, or remove what is redundant."
            notes.append(" ".join([*shifts, advice]))
    elif sensitivity.least_eigenvalue <= 0:
        notes.append("The point is a saddle and not a minimum. Solve again from another start.")
    for side, name in enumerate("xy"):
        notes += _notes_on_vector(sensitivity, side, name, stderr.vector(side))
    return notes


def _notes_on_bounds(solved: SolvedProblem) -> list[str]:
    resting = zip("xy", np.split(solved.on_bounds, [len(solved.point.x)]), strict=True)
    names = [list_components(name, chosen) for name, chosen in resting if chosen.any()]
    if not names:
        return []
    return [
        f"The bound of zero holds {', '.join(names)}. These figures take that as given, so they cannot say how far "
        "those may be from zero, and leave out what that would do to the others."
    ]


def _notes_on_vector(sensitivity: Sensitivity, side: int, name: str, stderr: Array) -> list[str]:
    notes = []
    kappa = sensitivity.kappa(side)
    if _ILL_CONDITIONED < kappa < np.inf:
        norms = column_norms(sensitivity.block(side))
        if norms.max() > _SCALING_SHARE * kappa * norms.min():
            cause = "its slices differ in size, and rescaling them would mend that"
        else:
            cause = "its slices are nearly dependent; an orthogonal basis or a more varied input would help"
        notes.append(f"{name} is ill-conditioned and may lose {np.log10(kappa):.0f} digits: {cause}.")

    vector = sensitivity.solved.point.vector(side)
    if sensitivity.solved.problem.tensor.is_complex:
        vector = as_complex(vector)
    insignificant = np.isfinite(stderr) & (_SIGNIFICANT * stderr > np.abs(vector))
    if insignificant.any() and not sensitivity.exact:
        notes.append(
            f"At this noise level {list_components(name, insignificant)} cannot be told from zero; more samples "
            "or fewer terms would help."
        )
    return notes
