"""First-order bounds on the effect of errors in the data: Theorems 4.1, 4.4 and 4.6 of the paper.

With e = ‖δb‖ + ‖δA‖‖x‖‖y‖, d = ‖δA‖‖r‖‖(x; y)‖, λ the least eigenvalue of the Hessian, and σ₁ and σ the
extreme singular values of the Jacobian:

    4.1   H ≻ 0   ‖δz‖ ≤ (σ₁e + d)/λ                 ‖δr‖ ≤ (1 + σ₁²/λ)e + σ₁d/λ
    4.4   η < 1   ‖δz‖ ≤ (e/σ + d/σ²)/(1 − η)        ‖δr‖ ≤ ((2 − η)e + d/σ)/(1 − η)
    4.6   r = 0   ‖δx‖ ≤ e‖QₓᵀPₓ‖/σ_min(Rₓ), and likewise for y
"""

from dataclasses import dataclass
from typing import NamedTuple

from .._core.report import format_table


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
        rough = " (approximate)" * self.approximate
        rows = [
            ("Theorem 4.1", "‖δz‖", self.solution, "‖δr‖", self.residual),
            ("Theorem 4.4", "‖δz‖", self.solution_small, "‖δr‖", self.residual_small),
            ("Theorem 4.6" + rough, "‖δx‖", self.x, "‖δy‖", self.y),
        ]
        return "\n".join(["First-order bounds", format_table(rows), *self.notes])


class Geometry(NamedTuple):
    """What the theorems need to know of a stationary point. `obstacle` rules all of them out."""

    largest: float
    least: float
    least_eigenvalue: float
    eta: float
    gains: tuple[float, float]
    x: float
    y: float
    r: float
    exact: bool
    obstacle: str | None

    def bounds(self, tensor_error: float, rhs_error: float) -> Bounds:
        if self.obstacle:
            return Bounds(None, None, None, None, None, None, False, (f"No bound holds: {self.obstacle}.",))
        top, least, value, eta = self.largest, self.least, self.least_eigenvalue, self.eta
        length = (self.x**2 + self.y**2) ** 0.5
        e, d = rhs_error + tensor_error * self.x * self.y, tensor_error * self.r * length
        general: tuple[float | None, float | None] = (None, None)
        small, apart, notes = general, general, []
        if value > 0:
            general = (top * e + d) / value, (1 + top**2 / value) * e + top * d / value
        else:
            notes.append("Theorem 4.1 needs a positive definite Hessian, and this one is not.")
        if eta < 1:
            small = (e / least + d / least**2) / (1 - eta), ((2 - eta) * e + d / least) / (1 - eta)
        else:
            notes.append(f"Theorem 4.4 needs η < 1, and η = {eta:.3g}.")
        if self.exact or eta < 1:
            apart = e * self.gains[0], e * self.gains[1]
        if not self.exact:
            verdict = f"here it is approximate, with η = {eta:.3g}" if eta < 1 else "neither holds"
            notes.append(f"Theorem 4.6 needs r = 0, or roughly η ≪ 1; {verdict}.")
        if tensor_error * length >= least:
            notes.append("An error this large could cost the Jacobian its rank: first order is no guide.")
        return Bounds(*general, *small, *apart, not self.exact and eta < 1, tuple(notes))
