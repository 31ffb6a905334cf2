"""What the examination and the selection hand on to the last steps of a fit."""

from dataclasses import dataclass, field

from ...logs.time_unit import SampleTime
from ..blocks.curves import Curve
from ..examination.findings import Finding
from ..examination.loop import Loop
from ..model.training import Candidate


@dataclass(frozen=True, eq=False)
class Background:
    """What was known before the final fit.

    Attributes
    ----------
    voided
        The inputs whose gains the findings have declared undetermined.
    integrating
        By output and input, what the caller said of it, if anything.
    gain_variance
        By output and input, the spread of the gain among the structures that a selection compared.
    output_limits
        As in `Plant`.
    penalised, monotone
        The inputs whose curves have a roughness penalty, and those whose curves must not turn back.
    options
        As in `Training`.
    """

    notes: list[str]
    findings: list[Finding]
    loop: Loop
    voided: set[int]
    integrating: dict[tuple[int, int], bool]
    ranking: tuple[Candidate, ...] = ()
    gain_variance: dict[tuple[int, int], float] = field(default_factory=dict)
    output_limits: dict[int, Curve] = field(default_factory=dict)
    penalised: frozenset[int] = frozenset()
    monotone: frozenset[int] = frozenset()
    sample_time: SampleTime = field(default_factory=SampleTime)
    options: tuple[str, ...] = ()
