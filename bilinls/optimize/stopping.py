"""When to stop, by a rule that has no units.

The measure is the relative offset of Bates and Watts, "A relative offset orthogonality convergence
criterion for nonlinear least squares": the part of the residual that a step could still remove, over the
whole residual. Without noise that ratio stays near 1, so a fit also ends when the removable part is no
more than rounding.
"""

from enum import StrEnum
from typing import NamedTuple

from .local import LocalProblem, P

# The cost's rounding error is only an estimate, so a change of up to this many times it may still be rounding.
ROUNDING_MARGIN = 100
# A run that finds no better point has still converged under this offset, where the cost could fall by 1e-12 of itself.
_NEGLIGIBLE_OFFSET = 1e-6


class Status(StrEnum):
    """Why a solver stopped. The first two count as converged."""

    TOLERANCE = "tolerance"
    ROUNDING = "rounding"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    CALLBACK = "callback"


class Stop(NamedTuple):
    """Why a run stopped. The message gives the measured value beside its threshold."""

    status: Status
    message: str

    @property
    def converged(self) -> bool:
        return self.status in (Status.TOLERANCE, Status.ROUNDING)


def relative_offset(local: LocalProblem[P]) -> float:
    """The share of the residual's norm that a step could still remove."""
    if local.point.cost == 0:
        return 0.0
    return (local.model.predicted_reduction / local.point.cost) ** 0.5


def check(local: LocalProblem[P], last_predicted_reduction: float, tol: float) -> Stop | None:
    """A reason to stop at this point, if there is one."""
    if local.defect:
        return Stop(Status.STALLED, local.defect)

    offset = relative_offset(local)
    if offset <= tol:
        return Stop(Status.TOLERANCE, f"relative offset {offset:.1e} <= tol {tol:.1e}")

    predicted = local.model.predicted_reduction
    only_rounding_is_removable = 2 * predicted <= local.residual_rounding**2
    stagnates_within_rounding = last_predicted_reduction <= predicted <= local.cost_rounding
    if only_rounding_is_removable or stagnates_within_rounding:
        return _converged_to_rounding(local)
    return None


def no_progress(local: LocalProblem[P], tol: float) -> Stop:
    """The stop when no step lowers the cost. It counts as converged if next to nothing was left to gain."""
    within_rounding = local.model.predicted_reduction <= ROUNDING_MARGIN * local.cost_rounding
    if within_rounding or relative_offset(local) <= _NEGLIGIBLE_OFFSET:
        return _converged_to_rounding(local)
    return unconverged(Status.STALLED, "no step lowers the cost", local, tol)


def unconverged(status: Status, reason: str, local: LocalProblem[P], tol: float) -> Stop:
    """A stop before the tolerance was met."""
    return Stop(status, f"{reason}; relative offset {relative_offset(local):.1e} > tol {tol:.1e}")


def _converged_to_rounding(local: LocalProblem[P]) -> Stop:
    predicted = local.model.predicted_reduction
    message = f"the cost can fall by {predicted:.1e} at most, and its rounding is {local.cost_rounding:.1e}"
    return Stop(Status.ROUNDING, message)
