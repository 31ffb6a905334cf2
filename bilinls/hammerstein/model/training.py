"""What a model knows of how it was fitted."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...separable.inference.statistics import t_quantile
from ..blocks.modes import CONFIDENCE
from ..composition.block import Spread
from ..composition.program import Place, Site
from ..examination.findings import Finding

# The values of `initial`.
STARTS = ("steady", "step", "free")


class Candidate(NamedTuple):
    """One line of a ranking. `score` is relative to that of the model chosen, and lower is better."""

    structure: str
    score: float
    rmse: float


@dataclass(frozen=True)
class Training:
    """The facts that are known as soon as a fit ends.

    Attributes
    ----------
    initial
        That argument of `identify`, for each output.
    unexplained
        For each output, the share of its slow movement that the simulation misses. An early release did not keep it.
    options
        Those of "extend" and "huber" that were on, which no advice may name.
    """

    structure: str
    samples: int
    records: int
    rmse: tuple[float, ...]
    converged: bool
    message: str
    notes: tuple[str, ...]
    ranking: tuple[Candidate, ...]
    initial: tuple[str, ...] = ("free",)
    input_means: tuple[float, ...] = ()
    findings: tuple[Finding, ...] = ()
    unexplained: tuple[float, ...] = ()
    options: tuple[str, ...] = ()

    def standard_errors_for(self, level: float = CONFIDENCE) -> float:
        """How many to each side give this confidence."""
        return t_quantile(level, self.samples)


def delay_site(o: int, i: int) -> Site:
    """Stands for the fraction of a sample in a path's delay, where B has no coefficient to express it."""
    return Site(o, Place.PATH, i, "delay")


class Covariances(NamedTuple):
    """The uncertainty of a model's parts.

    Attributes
    ----------
    spreads
        Of an input's curve, its parameters followed by its constant. Of a path, those of its `Dynamics`. Of another
        block, what that block says. At a `delay_site`, that fraction and what it adds to f[1:].
    gain_determined
        By output and input, whether the data fix the gain closely enough to use; for an integrator, its slope.
    """

    spreads: dict[Site, Spread]
    gain_determined: list[list[bool]]


class Evidence(Protocol):
    """The facts that take work to find. After a fit they are computed when first asked for."""

    @property
    def covariances(self) -> Covariances: ...

    @property
    def diagnostics(self) -> str:
        """The certificate and conditioning of a model that is a bilinear problem; otherwise empty."""

    @property
    def reservations(self) -> list[str]:
        """For each output, why its training data forbid a pass; or an empty text."""

    @property
    def fingerprints(self) -> list[str]:
        """Those of the training records."""


@dataclass(frozen=True, eq=False)
class StoredEvidence:
    """Evidence that is at hand: read from a file, or computed with the fit."""

    covariances: Covariances
    diagnostics: str
    reservations: list[str]
    fingerprints: list[str]
