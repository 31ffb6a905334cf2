"""How well a model simulates some records, and the verdict on what it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._core import Array
from ..._core.errors import InputError, warn
from ..._core.names import Names
from ..._core.report import format_table
from ...optimize.result import solving
from ..composition.program import Place
from ..examination.findings import Finding
from ..examination.loop import SetPoint, examine_loop
from ..examination.mending import mended
from ..records import Records
from .plant import Plant
from .simulation import simulate
from .training import Evidence, Training
from .verdict import Fault, Trial, judge

# A number for a model with one output, and an array for one with several.
ByOutput: TypeAlias = float | Array


@dataclass(frozen=True, eq=False)
class Validation:
    """A model's free-run simulation of some records. `print` it for a report.

    For several outputs, each figure is an array with one entry for each, and the verdict has a line for each.

    Attributes
    ----------
    rmse : float
    fit_percent : float
        100 (1 − rmse / the output's standard deviation). It is NaN if the output is constant.
    nmse_db : float
        The error's mean square over the output's, in decibels.
    whiteness_p : float
        The Ljung-Box test's p-value. A small one means a coloured residual, which need not be a fault.
    input_correlation_p, curvature_p, interaction_p : float
        P-values. A small one means missing dynamics, too small a basis, or a plant of another structure.
    is_hammerstein : bool
        False if the residual shows that the plant is not. True is no proof that it is. For an extended model, False if
        the residual shows that the plant is not of that model's kind.
    closed_loop : bool
        Whether an input reacts to an output's disturbance, as it does under a controller. A good simulation then
        says little of the model.
    passes : bool
        Whether the model simulates every output clearly better than a constant does, with gains that its training data
        fix to 15%, and leaves no error that follows the inputs.
    verdict : str
        It holds the word "passes" only if that is true.
    faults : tuple
        The reasons why it does not pass, with each output's gravest first. Each has a `kind`, `output` and `message`.
        The kinds are "dynamics", "curve", "other_structure", "reversals", "rise_and_fall", "offset", "gain", "outlier",
        "no_better" and "weak" (beside a constant), "undetermined_gain", "closed_loop", "untestable", and
        "training_data" for a fault that shows in the rows that were fitted.
    findings : tuple of Finding
        The spikes, frozen rows and clipped ones in these records.
    on_training_data : bool
        Whether any of the records is one that the model was fitted to, sample for sample.
    samples : int
        Those scored, which excludes the warm-up and the rows that were left out.
    simulated, residual : ndarray
        For all samples, the records end to end. The residual is model minus measurement, and NaN where
        it is not scored.
    """

    rmse: ByOutput
    fit_percent: ByOutput
    whiteness_p: ByOutput
    input_correlation_p: ByOutput
    curvature_p: ByOutput
    interaction_p: ByOutput
    is_hammerstein: bool
    verdict: str
    on_training_data: bool
    samples: int
    simulated: Array = field(repr=False)
    residual: Array = field(repr=False)
    _names: Names = field(repr=False)
    closed_loop: bool = False
    nmse_db: ByOutput = np.nan
    passes: bool = False
    faults: tuple[Fault, ...] = ()
    findings: tuple[Finding, ...] = ()

    def summary(self) -> str:
        """The scores, the tests and the verdict."""
        return describe(self, known_held_out=False)

    def __str__(self) -> str:
        return self.summary()


def describe(report: Validation, *, known_held_out: bool) -> str:
    """A fingerprint shows only whole training records, so it takes the caller to know that data are held out."""
    if report.on_training_data:
        data = "the training data"
    elif known_held_out:
        data = "held-out data"
    else:
        data = "held-out data (assumed not to overlap the training data)"
    p_values = [report.whiteness_p, report.input_correlation_p, report.curvature_p, report.interaction_p]
    figures = np.column_stack([report.rmse, report.fit_percent, *p_values])
    rows = [["output", "RMSE", "fit", "p: white", "p: dynamics", "p: curve", "p: Hammerstein"]]
    for name, (rmse, fit, *tests) in zip(report._names, figures, strict=True):
        rows.append([name, f"{rmse:.5g}", format_fit(fit), *("none" if np.isnan(p) else f"{p:.2g}" for p in tests)])
    if np.iscomplexobj(report.residual):  # it is not tested
        rows = [row[:3] for row in rows]
    lines = [*report.verdict.splitlines(), *(f"Found {finding}" for finding in report.findings)]
    verdict = "\n".join(f"  {line}" for line in lines)
    return f"Simulation error on {report.samples} samples of {data}\n{format_table(rows)}\n{verdict}"


def format_fit(percent: float) -> str:
    return "none" if np.isnan(percent) else f"{percent:.1f}%"


def by_output(values: Sequence[float] | Array) -> ByOutput:
    return float(values[0]) if len(values) == 1 else np.array(values)


def validate(
    plant: Plant,
    training: Training,
    evidence: Evidence,
    logged: Records,
    warmup: int,
    setpoint: SetPoint,
    *,
    mend: bool,
) -> Validation:
    seen_before = not set(logged.fingerprints()).isdisjoint(evidence.fingerprints)
    curved = {site.output for site in plant.blocks if site.place is Place.OUTPUT}
    with solving():
        records, findings = mended(logged, curved, mend=mend)
    for finding in findings:
        warn(f"in the validation data, {finding.message}")
    simulated = np.concatenate([simulate(plant, records.u[span], records.y[span][:warmup]) for span in records.spans])
    residual = np.where(records.after(warmup)[:, None], simulated - records.y, np.nan)
    unscored = np.isnan(residual)
    if unscored.all(axis=0).any():
        raise InputError(f"no sample of y is left to score after a warmup of {warmup}: pass a smaller one")
    samples = int(np.sum(~unscored.all(axis=1)))

    with solving():
        measured = np.where(unscored, np.nan, records.y)
        rmse = np.sqrt(np.nanmean(residual**2, axis=0))
        is_constant = np.nanmax(measured, axis=0) == np.nanmin(measured, axis=0)
        fit_percent = 100 * (1 - rmse / np.where(is_constant, np.nan, np.nanstd(measured, axis=0)))
        nmse_db = 10 * np.log10(rmse**2 / np.nanmean(measured**2, axis=0))
        in_loop = [finding.signal for finding in training.findings if finding.kind == "closed_loop"]
        loop = examine_loop(records, setpoint, [i for i, name in enumerate(plant.input_names) if name in in_loop])
        inflation = 1 if seen_before else 1 + samples / training.samples
        trial = Trial(plant, training, evidence, records, loop, simulated, residual, inflation)
        judgements = [judge(trial, o) for o in range(len(rmse))]

    faults = tuple(fault for judgement in judgements for fault in judgement.faults)
    lines = [judgement.verdict(passes=not faults) for judgement in judgements]
    single = len(lines) == 1
    return Validation(
        rmse=by_output(rmse),
        fit_percent=by_output(fit_percent),
        whiteness_p=by_output([judgement.p.whiteness for judgement in judgements]),
        input_correlation_p=by_output([judgement.p.dynamics for judgement in judgements]),
        curvature_p=by_output([judgement.p.curvature for judgement in judgements]),
        interaction_p=by_output([judgement.p.interaction for judgement in judgements]),
        is_hammerstein=all(judgement.is_of_its_kind for judgement in judgements),
        verdict=lines[0] if single else "\n".join(map("{}: {}".format, plant.output_names, lines)),
        on_training_data=seen_before,
        samples=samples,
        simulated=simulated[:, 0] if single else simulated,
        residual=residual[:, 0] if single else residual,
        _names=plant.output_names,
        closed_loop=bool(loop.closed),
        nmse_db=by_output(nmse_db),
        passes=not faults,
        faults=faults,
        findings=tuple(findings),
    )
