"""How far a solution can be trusted (section 4 of the paper), as the caller sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import column_norms
from .._core.report import format_list, format_table
from ..optimize.result import solving
from .bounds import Bounds, Geometry
from .sensitivity import Sensitivity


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
        Of x, y and coef in that order, for independent errors in b whose variance is estimated.
    x_stderr, y_stderr, coef_stderr : ndarray
        Zero for the constrained component, and infinite for one that the data cannot determine.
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
    notes: tuple[str, ...] = field(repr=False)
    _factors: tuple[Array, Array] = field(repr=False)
    _constraint: str = field(repr=False)
    _geometry: Geometry = field(repr=False)
    _heaviest: float = field(repr=False)
    _sensitivity: Sensitivity | None = field(repr=False)

    @classmethod
    def _of(cls, s: Sensitivity) -> "Conditioning":
        m, n = len(s.point.x), len(s.point.y)
        x, y, coef = np.split(np.sqrt(s.covariance.diagonal()), [m, m + n])
        figures = (s.kappa(0), s.kappa(1), s.eta, s.rate, s.hessian_condition, s.least_eigenvalue > 0)
        heaviest = 1.0 if s.problem.w is None else float(s.problem.w.max())
        hidden = s.point[:2], str(s.constraint), s.geometry, heaviest, s
        return cls(*figures, s.covariance, x, y, coef, tuple(_notes(s, (x, y, coef))), *hidden)

    def bounds(self, *, tensor_error: float = 0.0, rhs_error: float = 0.0) -> Bounds:
        """Bound the effect of errors with Frobenius norm `tensor_error` in A and norm `rhs_error` in b.

        The errors are absolute. With sample weights, the bounds on δr are for the weighted residual.
        """
        errors = checks.number("tensor_error", tensor_error), checks.number("rhs_error", rhs_error)
        return self._geometry.bounds(self._heaviest * errors[0], self._heaviest * errors[1])

    def perturbation(self, dA: Any = None, db: Any = None) -> tuple[Array, Array, Array]:
        """The first-order changes (dx, dy, dr) for A + dA and b + db. None stands for no change.

        dx and dy have full length, with a zero for the constrained component.
        """
        if (s := self._sensitivity) is None:
            raise InputError("perturbation needs the training data, which a pickled regressor does not keep")
        shape = s.problem.tensor.shape
        dA = None if dA is None else checks.floats("dA", dA, 3)
        if dA is not None and dA.shape != shape:
            raise InputError(f"dA must have the shape of A, {shape}, but its shape is {dA.shape}")
        db = np.zeros(shape[0]) if db is None else checks.per_sample("db", db, shape[0])
        if s.singular:
            raise InputError("the solution has no first-order change: the data do not determine it")
        with solving():
            return s.perturbation(dA, db)

    def summary(self) -> str:
        """The figures, and what they mean."""
        definite = "positive definite" if self.positive_definite else "NOT positive definite"
        rows = [
            ("κ_x, κ_y", f"{self.kappa_x:.3g}, {self.kappa_y:.3g}"),
            ("η", f"{self.eta:.3g}"),
            ("convergence factor", f"{self.rate:.3g}"),
            ("Hessian", f"condition number {self.hessian_condition:.3g}, {definite}"),
        ]
        title = f"Conditioning, with {self._constraint}"
        return "\n".join([title, format_table(rows), *(f"  {note}" for note in self.notes)])

    def __str__(self) -> str:
        return self.summary()


def _listed(name: str, chosen: Array) -> str:
    return format_list([f"{name}[{i}]" for i in np.flatnonzero(chosen)], 6)


def _notes(s: Sensitivity, stderr: tuple[Array, ...]) -> list[str]:
    notes = [] if s.converged else ["The fit did not converge, so these figures describe no minimum."]
    if s.freedom <= 0:
        return [*notes, "There are no more samples than unknowns, so the noise cannot be estimated."]
    lost = [_listed(name, np.isinf(e)) for name, e in zip(("x", "y", "coef"), stderr, strict=True)]
    if any(lost):
        notes.append(
            f"The data do not determine {', '.join(filter(None, lost))}: a slice is zero or a combination "
            "of other slices or covariates, or the other vector is zero. Remove the redundant ones."
        )
    elif s.least_eigenvalue <= 0:
        notes.append("The point is a saddle and not a minimum. Solve again with method='auto'.")
    for side, name in enumerate("xy"):
        kappa, value = s.kappa(side), s.point[side]
        if 1e4 < kappa < np.inf:
            norms = column_norms(s.block(side))
            cause = (
                "its slices differ in size, and rescaling them would mend that"
                if norms.max() > 1e-2 * kappa * norms.min()
                else "its slices are nearly dependent; an orthogonal basis or a more varied input would help"
            )
            notes.append(f"{name} is ill-conditioned and may lose {np.log10(kappa):.0f} digits: {cause}.")
        vague = np.isfinite(stderr[side]) & (2 * stderr[side] > np.abs(value))
        if vague.any() and not s.exact:
            notes.append(
                f"At this noise level {_listed(name, vague)} cannot be told from zero; more samples or "
                "fewer terms would help."
            )
    return notes or ["Both x and y are well determined."]
