"""What a model knows of how it was fitted."""

from dataclasses import dataclass
from typing import Protocol

from .._core import Array
from .._core.lazy import cached_property
from ..bilinear.fit import fit_from_solution
from ..optimize.loop import Iteration
from ..optimize.result import solving
from .records import Records
from .selection import Candidate
from .statics import Finished
from .structure import Estimate
from .uncertainty import Spread, spread


@dataclass(frozen=True)
class Training:
    """The facts that are known as soon as a fit ends."""

    structure: str
    samples: int
    records: int
    rmse: tuple[float, ...]
    converged: bool
    message: str
    notes: tuple[str, ...]
    ranking: tuple[Candidate, ...]


class Evidence(Protocol):
    """The facts that take work to find, and so are found when first asked for."""

    @property
    def spread(self) -> Spread: ...
    @property
    def diagnostics(self) -> str: ...
    @property
    def fingerprints(self) -> list[str]: ...
    @property
    def history(self) -> tuple[Iteration, ...]: ...


@dataclass(frozen=True, eq=False)
class Stored:
    """Evidence read from a file."""

    spread: Spread
    diagnostics: str
    fingerprints: list[str]
    history: tuple[Iteration, ...] = ()


@dataclass(frozen=True, eq=False)
class Fresh:
    """Evidence still to be drawn from the fit."""

    records: Records
    estimate: Estimate
    finished: list[Finished]
    scale: Array

    @cached_property
    def spread(self) -> Spread:
        with solving():
            return spread(self.estimate, self.finished, self.scale)

    @cached_property
    def diagnostics(self) -> str:
        """The certificate and conditioning of a model that is a bilinear problem."""
        solution = self.estimate.bilinear
        if solution is None or not solution.outcome.stop.converged:
            return ""
        fit = fit_from_solution(solution, "auto")
        certificate, c = fit.certificate(), fit.conditioning()
        least = self.scale[0] * (2 * certificate.lower_bound / solution.problem.samples) ** 0.5
        bound = "" if certificate.is_global else f"; no training RMS is below {least:.8g}"
        return (
            f"Minimum: {certificate.reason}{bound}\n"
            f"Conditioning in an orthonormal basis: κ_x {c.kappa_x:.3g} (nonlinearity), κ_y {c.kappa_y:.3g} "
            f"(filter), η {c.eta:.3g}, convergence factor {c.rate:.3g}, Hessian {c.hessian_condition:.3g}"
        )

    @cached_property
    def fingerprints(self) -> list[str]:
        return self.records.fingerprints()

    @property
    def history(self) -> tuple[Iteration, ...]:
        return self.estimate.outcome.history
