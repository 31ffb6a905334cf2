"""What a model knows of how it was fitted."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..._core import Array


class Candidate(NamedTuple):
    """One line of a ranking. `score` is relative to that of the model chosen, and lower is better."""

    structure: str
    score: float
    rmse: float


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


class Spread(NamedTuple):
    """The covariance of some quantities, and whether the data determine every one."""

    covariance: Array
    determined: bool


class BlockSpreads(NamedTuple):
    """The uncertainty of one output's blocks, where it has them.

    `feedback` is of the sum of the curves over their lags, and `output` of the curve with the output's offset: their
    parameters followed by the constant. `coupling` has one for each input, of d row by row.
    """

    feedback: Spread | None
    coupling: list[Spread]
    output: Spread | None


class Covariances(NamedTuple):
    """The uncertainty of a model's parts.

    Attributes
    ----------
    curves
        By input, the covariance of the curve's parameters followed by its constant.
    filters
        By output and input, the covariance of b followed by f[1:].
    determined
        By output and input, whether the data fix the filter's coefficients at all.
    curve_determined
        By input, the same for the curve.
    gain_determined
        By output and input, whether they fix the gain closely enough to use; for an integrator, its slope.
    blocks
        By output, for an extended model.
    """

    curves: list[Array]
    filters: list[list[Array]]
    determined: list[list[bool]]
    curve_determined: list[bool]
    gain_determined: list[list[bool]]
    blocks: list[BlockSpreads]


class Evidence(Protocol):
    """The facts that take work to find. After a fit they are computed when first asked for."""

    @property
    def covariances(self) -> Covariances: ...

    @property
    def diagnostics(self) -> str:
        """The certificate and conditioning of a model that is a bilinear problem; otherwise empty."""

    @property
    def fingerprints(self) -> list[str]:
        """Those of the training records."""


@dataclass(frozen=True, eq=False)
class StoredEvidence:
    """Evidence that is at hand: read from a file, or computed with the fit."""

    covariances: Covariances
    diagnostics: str
    fingerprints: list[str]
