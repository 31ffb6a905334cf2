"""How well a model simulates some records, and the verdict on what it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.report import format_table
from ...optimize.result import solving
from ..records import Names, Records
from .closed_loop import inputs_in_closed_loop
from .plant import Plant
from .residual_tests import SIGNIFICANCE, OutputSignals, PValues, find_outlier, likeliest_block, run_tests
from .simulation import simulate
from .training import Evidence, Training

# With fewer samples the tests have about as many regressors as rows.
_LEAST_SAMPLES = 40
_NOT_HAMMERSTEIN = "The plant is not a Hammerstein system: products of past values explain part of the residual."
_BLOCKS_FALL_SHORT = "Products of past values still explain part of the residual: the blocks do not capture the plant."
_CLOSED_LOOP = "The loop is closed: the input reacts to the output, so only an open-loop record can test the model."
_UNTESTED = PValues(np.nan, np.nan, np.nan, np.nan)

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
        100 (1 − rmse / the output's standard deviation).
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
    verdict : str
    on_training_data : bool
        Whether any of the records is one that the model was fitted to, sample for sample.
    samples : int
        Those scored, which excludes the warm-up.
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
        data = "held-out data, unless they overlap the training data"
    p_values = [report.whiteness_p, report.input_correlation_p, report.curvature_p, report.interaction_p]
    figures = np.column_stack([report.rmse, report.fit_percent, *p_values])
    rows = [["output", "RMSE", "fit", "p: white", "p: dynamics", "p: curve", "p: Hammerstein"]]
    for name, (rmse, fit, *tests) in zip(report._names, figures, strict=True):
        rows.append([name, f"{rmse:.5g}", f"{fit:.1f}%", *(f"{p:.2g}" for p in tests)])
    if np.iscomplexobj(report.residual):  # it is not tested
        rows = [row[:3] for row in rows]
    verdict = "\n".join(f"  {line}" for line in report.verdict.splitlines())
    return f"Simulation error on {report.samples} samples of {data}\n{format_table(rows)}\n{verdict}"


def by_output(values: Sequence[float] | Array) -> ByOutput:
    return float(values[0]) if len(values) == 1 else np.array(values)


def validate(
    plant: Plant, training: Training, evidence: Evidence, records: Records, warmup: int, *, seen_before: bool
) -> Validation:
    """`seen_before` says that the model was fitted to one of the records."""
    w = np.column_stack([curve(u) for curve, u in zip(plant.curves, records.u.T, strict=True)])
    runs = [simulate(plant, records.u[span], records.y[span][:warmup]) for span in records.spans]
    simulated = np.concatenate(runs)
    residual = np.where(records.after(warmup)[:, None], simulated - records.y, np.nan)
    unscored = np.isnan(residual)
    if unscored.all(axis=0).any():
        raise InputError(f"no sample of y is left to score after a warmup of {warmup}: pass a smaller one")
    samples = int(np.sum(~unscored.all(axis=1)))
    inflation = 1 if seen_before else 1 + samples / training.samples

    tests, faults, verdicts = [], [], []
    with solving():
        rmse = np.sqrt(np.nanmean(residual**2, axis=0))
        deviation = np.nanstd(simulated - residual, axis=0)
        nmse_db = 10 * np.log10(rmse**2 / np.nanmean((simulated - residual) ** 2, axis=0))
        closed_loop = bool(inputs_in_closed_loop(records))
        for o, paths in enumerate(plant.filters):
            drifts = plant.disturbances[o].moves_level
            tested = _without_drift(residual[:, o], records) if drifts else residual[:, o]
            signals = OutputSignals(records.u, w, paths, simulated[:, o], tested)
            obstacle = _obstacle_to_tests(signals)
            tests.append(_UNTESTED if obstacle else run_tests(signals, inflation, first_lag=1 if closed_loop else 0))
            faults.append(obstacle or _fault(signals, tests[-1], drifts=drifts))
            if closed_loop:
                verdicts.append(_CLOSED_LOOP)
            elif faults[-1] == _NOT_HAMMERSTEIN:
                verdicts.append(_BLOCKS_FALL_SHORT if plant.recursions else _advice_to_extend(signals))
            else:
                verdicts.append(faults[-1] or _verdict_without_fault(plant, evidence, o, tests[-1]))

    names = plant.output_names
    single = len(names) == 1
    lines = verdicts if single else [f"{name}: {verdict}" for name, verdict in zip(names, verdicts, strict=True)]
    return Validation(
        rmse=by_output(rmse),
        fit_percent=by_output(100 * (1 - rmse / np.where(deviation > 0, deviation, np.nan))),
        whiteness_p=by_output([p.whiteness for p in tests]),
        input_correlation_p=by_output([p.dynamics for p in tests]),
        curvature_p=by_output([p.curvature for p in tests]),
        interaction_p=by_output([p.interaction for p in tests]),
        is_hammerstein=_NOT_HAMMERSTEIN not in faults,
        verdict="\n".join(lines),
        on_training_data=seen_before,
        samples=samples,
        simulated=simulated[:, 0] if single else simulated,
        residual=residual[:, 0] if single else residual,
        _names=names,
        closed_loop=closed_loop,
        nmse_db=by_output(nmse_db),
    )


def _obstacle_to_tests(signals: OutputSignals) -> str | None:
    """Why the tests would mean nothing, if they would."""
    if np.count_nonzero(~np.isnan(signals.residual)) < _LEAST_SAMPLES:
        return "Too few samples for the residual tests."
    if not np.ptp(signals.u, axis=0).any():
        return "The input is constant here, so the model cannot be tested."
    outlier = None if signals.is_exact else find_outlier(signals.residual)
    if outlier is not None:
        return f"Sample {outlier} makes up much of the error: mend it, or fit with Huber's loss, and test again."
    return None


def _without_drift(residual: Array, records: Records) -> Array:
    """Less a straight line in each record, for a model that expects its level to move."""
    result = residual.copy()
    for span in records.spans:
        rows = span.start + np.flatnonzero(~np.isnan(residual[span]))
        if len(rows) > 1:
            result[rows] -= np.polynomial.Polynomial.fit(rows, residual[rows], 1)(rows)
    return result


def _fault(signals: OutputSignals, p: PValues, *, drifts: bool) -> str | None:
    """The first thing that the residual shows to be wrong."""
    residual = signals.residual
    deviation = np.nanstd(signals.simulated - residual)  # of the measured output
    bias = np.nanmean(residual)
    # A bias is named if it is most of the error, and also matters beside the output's own movement.
    if not signals.is_exact and abs(bias) > max(2 * np.nanstd(residual), 0.1 * deviation):
        return f"The model is off by {bias:.3g} on average: the offset differs from that of the training data."
    # Where the level wanders, the right model may explain little of the output's spread.
    if not drifts and np.nanmean(residual**2) > 0.95 * deviation**2 > 0:
        return "The model does no better than the output's mean: check the delay and the choice of columns."
    if p.interaction < SIGNIFICANCE:
        return _NOT_HAMMERSTEIN
    remedies = []
    if p.dynamics < SIGNIFICANCE:
        remedies.append("other orders or another delay")
    if p.curvature < SIGNIFICANCE:
        remedies.append("a richer basis")
    if remedies:
        return f"The input still explains part of the residual: try {' and '.join(remedies)}."
    return None


def _advice_to_extend(signals: OutputSignals) -> str:
    block = likeliest_block(signals)
    return f"{_NOT_HAMMERSTEIN} The argument {block!r} may help; extend=True, or --extend, tries them all."


def _verdict_without_fault(plant: Plant, evidence: Evidence, o: int, p: PValues) -> str:
    determined = evidence.covariances.gain_determined[o]
    if not all(determined):
        names = ", ".join(name for name, known in zip(plant.input_names, determined, strict=True) if not known)
        return f"The residual does not depend on the input, but the gain from {names} is undetermined."
    colour = "is coloured but" if p.whiteness < SIGNIFICANCE else "is white and"
    return f"The residual {colour} does not depend on the input: the model passes."
