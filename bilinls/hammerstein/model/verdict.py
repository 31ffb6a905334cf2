"""The verdict on one output's simulation. A model has no fault only if it has earned that."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._core import EPS, Array
from ..blocks.filters import dynamics_of
from ..blocks.modes import modes
from ..examination.loop import Loop
from ..records import Records
from ..signals import grid_step
from ..spectra import without_fit
from .advice import better_test_of
from .direction_tests import Direction, direction_fault, remedies_in_use, size_error
from .disturbance import Disturbance
from .plant import Plant
from .residual_tests import SIGNIFICANCE, OutputSignals, PValues, find_outlier, likeliest_block, run_tests
from .training import Evidence, Training

# With fewer samples the tests have about as many regressors as rows.
_LEAST_SAMPLES = 40
# A simulation is clearly better than a constant if it leaves under this share of the variance, and is no better if it
# leaves over the second.
CLEARLY_BETTER = 0.5
_NO_BETTER = 0.95
_UNTESTED = PValues(np.nan, np.nan, np.nan, np.nan)

_NOT_HAMMERSTEIN = "The plant is not a Hammerstein system: products of past values explain part of the residual."
_BLOCKS_FALL_SHORT = (
    "Products of past values still explain part of the residual: the blocks do not capture the plant, so test it over "
    "a narrower range."
)
_CLOSED_LOOP = (
    "The loop is closed: the input reacts to the output, so only an open-loop record, or one with its moving setpoint, "
    "can test the model."
)
_LOOP_IN_DOUBT = "The loop may be closed, and then this record is no test: give its setpoint, or setpoint=False."


FaultKind: TypeAlias = Literal[
    "closed_loop", "untestable", "outlier", "rise_and_fall", "reversals", "other_structure", "offset", "no_better",
    "dynamics", "curve", "gain", "weak", "undetermined_gain", "training_data",
]  # fmt: skip


class Fault(NamedTuple):
    """One reason why an output does not pass. `message` says what was seen, and what to try."""

    kind: FaultKind
    output: str
    message: str


_Reason: TypeAlias = tuple[FaultKind, str]


class Judgement(NamedTuple):
    """Of one output. The gravest of its `faults` is first."""

    p: PValues
    faults: list[Fault]
    is_of_its_kind: bool

    def verdict(self, *, passes: bool) -> str:
        """The model `passes` only if no output has a fault."""
        if self.faults:
            return " ".join(fault.message for fault in self.faults)
        colour = "is coloured but" if self.p.whiteness < SIGNIFICANCE else "is white and"
        return f"The residual {colour} does not depend on the input{': the model passes' * passes}."


class Trial(NamedTuple):
    """A model's simulation of some mended records.

    `simulated` and `residual` have a column for each output. `inflation` is as in `run_tests`.
    """

    plant: Plant
    training: Training
    evidence: Evidence
    records: Records
    loop: Loop
    simulated: Array
    residual: Array
    inflation: float


def judge(trial: Trial, o: int) -> Judgement:
    plant, records, loop = trial.plant, trial.records, trial.loop
    w = np.column_stack([curve(u) for curve, u in zip(plant.curves, records.u.T, strict=True)])
    tested = _without_disturbance(trial.residual[:, o], records, plant.disturbances[o], _decays(plant, o))
    signals = OutputSignals(records.u, w, plant.filters[o], trial.simulated[:, o], tested, grid_step(records.y[:, o]))
    signals = _without_interpolated(signals, records.y[:, o])
    first_lag = int(bool(loop.closed))
    obstacle = _obstacle_to_tests(signals, records.y[:, o], trial.training)
    p = _UNTESTED if obstacle else run_tests(signals, trial.inflation, first_lag)
    direction = None

    reasons: list[_Reason]
    if loop.regulating or (loop.closed and not loop.is_known):
        reasons = [("closed_loop", _CLOSED_LOOP)]
    elif obstacle or loop.in_doubt:
        reasons = [obstacle or ("closed_loop", _LOOP_IN_DOUBT)]
    elif direction := direction_fault(signals, first_lag):
        reasons = _direction_reasons(trial, o, signals, p, direction)
    else:
        reasons = list(filter(None, [_first_reason(trial, o, signals, p) or _undetermined_gains(trial, o)]))
        if reservation := trial.evidence.reservations[o]:
            reasons.append(("training_data", reservation))
    faults = [Fault(kind, plant.output_names[o], message) for kind, message in reasons]
    return Judgement(p, faults, is_of_its_kind=direction is None and not p.interaction < SIGNIFICANCE)


def _direction_reasons(trial: Trial, o: int, signals: OutputSignals, p: PValues, direction: Direction) -> list[_Reason]:
    plant = trial.plant
    bases, roles = [curve.static.basis for curve in plant.curves], [site.role for site in plant.blocks_of(o)]
    advice = f"Here {direction.advice(remedies_in_use(trial.training.options, bases, [roles]))}."
    other_structure = [_other_structure(trial, o, signals)] if p.interaction < SIGNIFICANCE else []
    if direction is Direction.LEVEL_OR_DIRECTION:  # which says less than the test of products does
        return other_structure or [("other_structure", advice)]
    return [("reversals" if direction is Direction.REVERSALS else "rise_and_fall", advice), *other_structure]


def _decays(plant: Plant, o: int) -> list[tuple[int, float]]:
    """Each time constant, after the delay of its path."""
    paths = plant.filters[o] if plant.has_linear_dynamics(o) else ()
    return [(path.nk, time) for path in paths for time in modes(dynamics_of(path).settling.poles).time_constants]


def _without_disturbance(
    residual: Array, records: Records, disturbance: Disturbance, decays: list[tuple[int, float]]
) -> Array:
    """Less, in each record, a straight line if the model expects its level to move, and any cycle that it expects.

    Less too what is left of the start: a mode that is slow beside the warm-up after the delay hardly shows in that.
    """
    result = residual.copy()
    for span in records.spans:
        rows = np.arange(span.stop - span.start)
        columns = [rows[:, None]] if disturbance.moves_level else []
        warmup = np.argmax(~np.isnan(residual[span]))
        columns += [np.exp(-rows[:, None] / time) for nk, time in decays if 2 * (warmup - nk) < time < len(rows) / 2]
        regressors = np.hstack([*columns, disturbance.columns(len(rows))])
        if regressors.size and np.count_nonzero(~np.isnan(residual[span])) > 1:
            level = 0.0 if disturbance.moves_level else np.nanmean(residual[span])
            result[span] = level + without_fit(residual[span], regressors)
    return result


def _without_interpolated(signals: OutputSignals, y: Array) -> OutputSignals:
    """A value on the sloping line between its neighbours was not measured, and its error follows the input."""
    if signals.step or signals.is_exact:  # then it may well have been
        return signals
    bends = np.abs(np.diff(y, 2, prepend=np.nan, append=np.nan))
    moves = np.diff(y, prepend=np.nan) != 0
    is_interpolated = moves & (bends <= 100 * EPS * np.nanmax(np.abs(y)))
    return signals._replace(residual=np.where(is_interpolated, np.nan, signals.residual))


def _obstacle_to_tests(signals: OutputSignals, y: Array, training: Training) -> _Reason | None:
    """Why the tests would mean nothing, if they would."""
    scored = ~np.isnan(signals.residual)
    if scored.sum() < _LEAST_SAMPLES:
        return "untestable", "Too few samples for the residual tests."
    if not np.ptp(signals.u, axis=0).any():
        return "untestable", "The input is constant here, so the model cannot be tested."
    if not np.ptp(y[scored]):
        return "untestable", "The output is constant here, so the model cannot be tested."
    outlier = None if signals.is_exact else find_outlier(signals.residual)
    if outlier is not None:
        huber = "" if "huber" in training.options else " or fit with Huber's loss,"
        return "outlier", f"Sample {outlier} makes up much of the error: mend it,{huber} and test again."
    return None


def _first_reason(trial: Trial, o: int, signals: OutputSignals, p: PValues) -> _Reason | None:
    """The first thing that the residual shows to be wrong."""
    residual, raw = signals.residual, trial.residual[:, o]
    bias = np.nanmean(residual)
    # A bias is named if it is most of the error, and also matters beside the output's own movement.
    if not signals.is_exact and abs(bias) > max(2 * np.nanstd(residual), 0.1 * signals.spread):
        return (
            "offset",
            f"The model is off by {bias:.3g} on average: the offset differs from that of the training data.",
        )
    unexplained = np.nanmean(residual**2) / (signals.spread**2 or np.inf)
    if unexplained > _NO_BETTER:
        return (
            "no_better",
            "The model does no better than the output's mean: check the delay and the choice of columns.",
        )
    if p.interaction < SIGNIFICANCE:
        return _other_structure(trial, o, signals)
    if min(p.dynamics, p.curvature) < SIGNIFICANCE:
        return _too_small_a_model(p, trial.training)
    if excess := size_error(signals):
        seen = f"The error follows the input's size: the model's response is {excess:+.0%} off"
        return "gain", f"{seen}, so its gain is wrong here."
    # A known drift or cycle is excused, up to the point at which a constant would have done as well.
    if unexplained > CLEARLY_BETTER or np.nanmean(raw**2) > _NO_BETTER * np.nanvar(signals.simulated - raw):
        tests = _better_tests(trial, o, range(len(trial.plant.curves)))
        return "weak", f"The model is not clearly better than a constant, beside these disturbances: {tests}."
    return None


def _too_small_a_model(p: PValues, training: Training) -> _Reason:
    lacks_dynamics, lacks_curve = p.dynamics < SIGNIFICANCE, p.curvature < SIGNIFICANCE
    remedies = ["other orders or another delay"] * lacks_dynamics + ["a richer basis"] * lacks_curve
    extend = "" if "extend" in training.options else ", or extend=True"
    message = f"The input still explains part of the residual: try {' and '.join(remedies)}{extend}."
    return "dynamics" if lacks_dynamics else "curve", message


def _other_structure(trial: Trial, o: int, signals: OutputSignals) -> _Reason:
    if o in trial.plant.recursions:
        return "other_structure", _BLOCKS_FALL_SHORT
    if "extend" in trial.training.options:
        advice = "No further block helped, so test it over a narrower range."
    else:
        advice = f"The argument {likeliest_block(signals)!r} may help; extend=True, or --extend, tries them all."
    return "other_structure", f"{_NOT_HAMMERSTEIN} {advice}"


def _undetermined_gains(trial: Trial, o: int) -> _Reason | None:
    doubtful = [i for i, known in enumerate(trial.evidence.covariances.gain_determined[o]) if not known]
    if not doubtful:
        return None
    names = ", ".join(trial.plant.input_names[i] for i in doubtful)
    seen = f"The residual does not depend on the input, but the gain from {names} is undetermined"
    return "undetermined_gain", f"{seen}: {_better_tests(trial, o, doubtful)}."


def _better_tests(trial: Trial, o: int, inputs: Iterable[int]) -> str:
    return "; ".join(better_test_of(trial.plant, trial.training, o, i) for i in inputs)
