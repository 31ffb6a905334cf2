"""First-order bounds on the effect of errors in the data: Theorems 4.1, 4.4 and 4.6 of the paper.

With z = (x; y), e = ‖δb‖ + ‖δA‖‖x‖‖y‖, d = ‖δA‖‖r‖‖z‖, λ the least eigenvalue of the Hessian, and σ₁ and σ the
extreme singular values of the Jacobian:

    4.1   H ≻ 0   ‖δz‖ ≤ (σ₁e + d)/λ                 ‖δr‖ ≤ (1 + σ₁²/λ)e + σ₁d/λ
    4.4   η < 1   ‖δz‖ ≤ (e/σ + d/σ²)/(1 − η)        ‖δr‖ ≤ ((2 − η)e + d/σ)/(1 − η)
    4.6   r = 0   ‖δx‖ ≤ e‖QₓᵀPₓ‖/σ_min(Rₓ), and likewise for y
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core.report import format_table

# First order gets a note where it may be off by this share.
_NONLINEAR = 0.05


@dataclass(frozen=True)
class Bounds:
    """Bounds on the norms of changes, to first order. One whose assumption fails is None.

    Attributes
    ----------
    solution, residual : float or None
        On ‖(δx; δy)‖ and ‖δr‖, where the Hessian is positive definite (Theorem 4.1).
    solution_small, residual_small : float or None
        On the same, where the residual is small enough for η < 1 (Theorem 4.4).
    x, y : float or None
        On ‖δx‖ and ‖δy‖ apart, where r = 0 (Theorem 4.6).
    approximate : bool
        True if `x` and `y` are given although r ≠ 0. They are then estimates, good for η ≪ 1.
    notes : tuple of str
        Each assumption that fails.
    """

    solution: float | None
    residual: float | None
    solution_small: float | None
    residual_small: float | None
    x: float | None
    y: float | None
    approximate: bool
    notes: tuple[str, ...]

    def __str__(self) -> str:
        qualifier = " (approximate)" if self.approximate else ""
        rows = [
            ("Theorem 4.1", "|dz|", self.solution, "|dr|", self.residual),
            ("Theorem 4.4", "|dz|", self.solution_small, "|dr|", self.residual_small),
            ("Theorem 4.6" + qualifier, "|dx|", self.x, "|dy|", self.y),
        ]
        return "\n".join(["First-order bounds", format_table(rows), *self.notes])


class Nonlinearity(NamedTuple):
    """Roughly the share of a change that first order leaves out, for each unit of a weighted error.

    The second-order terms come from the change in the Jacobian. That has two causes: an error e in the rows moves x
    and y, each by a share of its effect on the model; and an error in A changes the Jacobian itself.

    Attributes
    ----------
    per_row_error, per_jacobian_error : float
        For ‖e‖ = 1, and for a change of norm 1 in the Jacobian once that is orthonormal.
    row_error, jacobian_error : float
        The largest of each, for ‖δA‖ = 1.
    """

    per_row_error: float = 0.0
    per_jacobian_error: float = 0.0
    row_error: float = 0.0
    jacobian_error: float = 0.0

    def of(self, row_error: float, jacobian_error: float) -> float:
        return self.per_row_error * row_error + self.per_jacobian_error * jacobian_error

    def of_norms(self, tensor_error: float, rhs_error: float) -> float:
        return self.of(rhs_error + self.row_error * tensor_error, self.jacobian_error * tensor_error)


def beyond_first_order(nonlinearity: float) -> list[str]:
    """A note, if first order leaves out too large a share."""
    if nonlinearity < _NONLINEAR:
        return []
    doubt = "is no guide" if nonlinearity >= 1 else f"may be off by {nonlinearity:.0%} or so"
    return [f"For an error this large, first order {doubt}: solve again with errors applied."]


class BoundTerms(NamedTuple):
    """What the theorems need to know of a stationary point.

    Attributes
    ----------
    largest_singular_value, least_singular_value, least_eigenvalue, eta : float
        σ₁, σ, λ and η. λ is 0 unless the Hessian is positive definite.
    x_amplification, y_amplification : float
        The factors of e in Theorem 4.6.
    x_norm, y_norm, residual_norm : float
    exact : bool
        Whether r is zero but for rounding.
    obstacle : str or None
        Why none of the theorems applies, if none does.
    nonlinearity : Nonlinearity
    """

    largest_singular_value: float
    least_singular_value: float
    least_eigenvalue: float
    eta: float
    x_amplification: float
    y_amplification: float
    x_norm: float
    y_norm: float
    residual_norm: float
    exact: bool
    obstacle: str | None
    nonlinearity: Nonlinearity = Nonlinearity()  # a regressor that release 0.2.0 pickled has none

    def bounds(self, tensor_error: float, rhs_error: float) -> Bounds:
        """The bounds for ‖δA‖ = `tensor_error` and ‖δb‖ = `rhs_error`."""
        if self.obstacle:
            note = f"No bound holds: {self.obstacle}."
            return Bounds(None, None, None, None, None, None, approximate=False, notes=(note,))
        z_norm = (self.x_norm**2 + self.y_norm**2) ** 0.5
        e = rhs_error + tensor_error * self.x_norm * self.y_norm
        d = tensor_error * self.residual_norm * z_norm
        solution, residual = self._theorem_4_1(e, d)
        solution_small, residual_small = self._theorem_4_4(e, d)
        x, y = self._theorem_4_6(e)
        approximate = not self.exact and self.eta < 1
        notes = self._failed_assumptions(tensor_error * z_norm, self.nonlinearity.of_norms(tensor_error, rhs_error))
        return Bounds(solution, residual, solution_small, residual_small, x, y, approximate, notes)

    def _theorem_4_1(self, e: float, d: float) -> tuple[float, float] | tuple[None, None]:
        sigma_1 = self.largest_singular_value
        lambda_ = self.least_eigenvalue
        if lambda_ > 0:
            return (sigma_1 * e + d) / lambda_, (1 + sigma_1**2 / lambda_) * e + sigma_1 * d / lambda_
        return None, None

    def _theorem_4_4(self, e: float, d: float) -> tuple[float, float] | tuple[None, None]:
        sigma = self.least_singular_value
        eta = self.eta
        if eta < 1:
            return (e / sigma + d / sigma**2) / (1 - eta), ((2 - eta) * e + d / sigma) / (1 - eta)
        return None, None

    def _theorem_4_6(self, e: float) -> tuple[float, float] | tuple[None, None]:
        if self.exact or self.eta < 1:
            return e * self.x_amplification, e * self.y_amplification
        return None, None

    def _failed_assumptions(self, jacobian_error: float, nonlinearity: float) -> tuple[str, ...]:
        notes = []
        small_residual = self.eta < 1
        if not self.least_eigenvalue > 0:
            notes.append("Theorem 4.1 needs a positive definite Hessian, and this one is not.")
        if not small_residual:
            notes.append(f"Theorem 4.4 needs eta < 1, and eta = {self.eta:.3g}.")
        if not self.exact:
            verdict = f"here it is approximate, with eta = {self.eta:.3g}" if small_residual else "neither holds"
            notes.append(f"Theorem 4.6 needs r = 0, or roughly eta << 1; {verdict}.")
        if jacobian_error >= self.least_singular_value:
            notes.append("An error this large could cost the Jacobian its rank: first order is no guide.")
        else:
            notes += beyond_first_order(nonlinearity)
        return tuple(notes)


class Geometry:
    """What a pickle of release 0.1.0 has for `BoundTerms`. Its fifth field is the pair of amplifications."""

    def __new__(cls, *fields: Any) -> BoundTerms:  # type: ignore[misc]  # that is the conversion
        return BoundTerms(*fields[:4], *fields[4], *fields[5:])
