"""What a report says of other minima. All its figures are local, and cannot see those."""

from collections.abc import Callable

from ..certificate.proof import Certificate
from ..search.evidence import FEW_CELLS, FIRM_RATE, LEAST_SPARE_ROWS, has_spare_equations
from .sensitivity import Sensitivity


def notes_on_other_minima(sensitivity: Sensitivity, certificate: Callable[[], Certificate]) -> list[str]:
    """None, unless the solution may be one of several equal ones, or a wrong minimum."""
    solved = sensitivity.solved
    problem = solved.working_problem
    if min(problem.tensor.shape[1:]) == problem.reals or not solved.converged:  # the first is linear
        return []
    notes = []
    if distance := solved.other_minima.distance_of_equal:
        notes.append(
            f"The solution is not unique: another start reached the same cost with a product that differs by "
            f"{distance:.0%}. These figures hold for this solution alone."
        )
    elif sensitivity.degrees_of_freedom <= 0 or not has_spare_equations(problem, solved.point):
        notes.append(
            "The solution need not be unique, for there are no more independent equations than unknowns. These "
            "figures hold for this one, and another exact solution may differ in every digit."
        )
    if _invites_doubt(sensitivity) and not certificate().is_global:
        notes.append(
            "This minimum is not proven global, and a lower one may lie far from it. These figures hold only if it "
            "is the true one; more restarts or more samples would make that likelier."
        )
    return notes


def _invites_doubt(sensitivity: Sensitivity) -> bool:
    """By the evidence that the search uses. The proof covers neither complex data nor components on a bound."""
    solved = sensitivity.solved
    tensor = solved.problem.tensor
    _, m, n = tensor.shape
    is_small = m * n <= FEW_CELLS or sensitivity.degrees_of_freedom < LEAST_SPARE_ROWS
    needs_proof = is_small and not tensor.is_complex and not solved.on_bounds.any()
    return needs_proof or solved.other_minima.has_higher or sensitivity.rate > FIRM_RATE
