"""When to stop, by a rule that has no units.

The measure is the relative offset of Bates and Watts, "A relative offset orthogonality convergence
criterion for nonlinear least squares": the part of the residual that a step could still remove, over the
whole residual. Without noise that ratio stays near 1, so a fit also ends when the removable part is no
more than rounding.
"""

from enum import StrEnum
from typing import NamedTuple

from .local import LocalProblem

# A search that finds no better point has still converged if the offset is under this.
_FLAT = 1e-6


class Status(StrEnum):
    """Why a solver stopped. The first two count as converged."""

    TOLERANCE = "tolerance"
    ROUNDING = "rounding"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    CALLBACK = "callback"


class Stop(NamedTuple):
    status: Status
    message: str

    @property
    def converged(self) -> bool:
        return self.status in (Status.TOLERANCE, Status.ROUNDING)


def offset(local: LocalProblem) -> float:
    return (local.model.predicted_reduction / local.point.cost) ** 0.5 if local.point.cost else 0.0


def check(local: LocalProblem, last_predicted_reduction: float, tol: float) -> Stop | None:
    """A reason to stop at this point, if there is one."""
    if local.defect:
        return Stop(Status.STALLED, local.defect)
    promise = local.model.predicted_reduction
    if offset(local) <= tol:
        return Stop(Status.TOLERANCE, f"relative offset {offset(local):.1e} ≤ tol {tol:.1e}")
    if 2 * promise <= local.resolution**2 or last_predicted_reduction <= promise <= local.cost_rounding:
        return _rounding(local)
    return None


def no_progress(local: LocalProblem, tol: float) -> Stop:
    """The verdict when no step lowers the cost."""
    if offset(local) <= _FLAT or local.model.predicted_reduction <= 100 * local.cost_rounding:
        return _rounding(local)
    return short(Status.STALLED, "no step lowers the cost", local, tol)


def short(status: Status, reason: str, local: LocalProblem, tol: float) -> Stop:
    return Stop(status, f"{reason}; relative offset {offset(local):.1e} > tol {tol:.1e}")


def _rounding(local: LocalProblem) -> Stop:
    left = f"{local.model.predicted_reduction:.1e}"
    return Stop(Status.ROUNDING, f"the cost can fall by {left} at most, and its rounding is {local.cost_rounding:.1e}")
