"""bilinls identify."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._core import Array, checks
from .._core.errors import InputError, silenced, warn
from ..hammerstein import (
    Backlash,
    DeadZone,
    Envelope,
    EnvelopeModel,
    HammersteinModel,
    Hysteresis,
    PiecewiseLinear,
    Polynomial,
    Saturation,
    Spline,
    Validation,
)
from ..hammerstein.blocks.curves import Basis
from ..hammerstein.examination.mending import mended
from ..hammerstein.identify import identify
from ..hammerstein.model.tuning import Wishes
from ..hammerstein.records import Records
from ..io.saving import save
from ..io.tables import Table
from ..logs.time_unit import SampleTime
from .control import check_control_flags, require_a_tuning, tunings, write_c
from .headline import failing_outputs, headline
from .output import print_json
from .reading import read, warmup_for
from .report import details, json_report, text_report
from .signals import Expected, Signals, read_any_signals
from .targets import CONTROLLER_CODE, MODEL, PICTURE, PLANT_CODE, check_targets

T = TypeVar("T")

_HOLDOUT = 0.25
# An input that stays within this share of its whole range is flat: what moves is the noise of its measurement.
_FLAT = 0.15
_NOTHING_HELD_OUT = (
    "The input hardly moves in the last quarter, or before it, so every row was fitted and none held out."
)

_SIZED_BASES: dict[str, Callable[..., Basis]] = {
    "polynomial": Polynomial,
    "piecewise-linear": PiecewiseLinear,
    "spline": Spline,
    "hysteresis": Hysteresis,
}
_UNSIZED_BASES: dict[str, Basis] = {
    "saturation": Saturation(),
    "dead-zone": DeadZone(),
    "backlash": Backlash(),
    "linear": Polynomial(1),
}


class _Data(NamedTuple):
    """A frame of inputs and a frame of outputs for each record, and the set points if there are any."""

    u: list[pd.DataFrame]
    y: list[pd.DataFrame]
    set_points: list[Array]


def run(args: Namespace) -> int:
    _check_flags(args)
    tables = [read(path, args) for path in args.files]
    signals, data = _read_data(tables, args)
    dt = _sample_time(signals, args.dt)
    if signals.step is None and args.dt is not None:
        signals = signals._replace(clocks=[f"none was found or asked for, and --dt gives a step of {args.dt:g}"])
    check_control_flags(args, is_complex=checks.is_complex([data.u, data.y]))
    holdout = _default_holdout(data, mend=args.mend) if args.holdout is None else args.holdout

    model = _fit(data, args, dt)
    validation, split = _trial(model, data, holdout, args, dt)
    refusals = failing_outputs(model, validation)
    tuned = tunings(model, refusals, args)
    if args.save:
        save(model, args.save)
    write_c(model, tuned, args)
    if args.json:
        print_json(json_report(tables, signals, model, validation, tuned))
    else:
        ending = (
            details(model, validation) if args.verbose else ["--verbose adds every coefficient, test and candidate."]
        )
        print(*text_report(tables, signals, model, validation, tuned), *filter(None, [split]), *ending, sep="\n")
    if args.plot:
        _draw(model, data, holdout, validation, refusals.get(0, ""), args)
    require_a_tuning(tuned, args)
    return 0 if model.converged else 1


def _trial(
    model: HammersteinModel | EnvelopeModel, data: _Data, holdout: float, args: Namespace, dt: SampleTime
) -> tuple[Validation, str]:
    """The scores of a fit without the last rows, or else of the model itself; and a line that says which."""
    training, held_out = _split(data, holdout)
    if not held_out.u:
        return _score(model, data, args), _NOTHING_HELD_OUT if args.holdout is None else ""
    with silenced():  # they would be about another model
        scores = _score(_fit(training, args, dt), held_out, args)
    split = (
        f"The scores are of a trial fit without the last {holdout:.0%} of each record. The model then used all rows."
    )
    return scores, split


def _fit(data: _Data, args: Namespace, dt: SampleTime) -> HammersteinModel | EnvelopeModel:
    is_complex = checks.is_complex([data.u, data.y])
    inputs = len(args.input)
    return identify(
        data.u,
        data.y,
        nb=_for_each_input("nb", args.nb, inputs),
        nf=_for_each_input("nf", args.nf, inputs),
        nk=_for_each_input("nk", args.nk, inputs),
        basis=_envelope(args) if is_complex or args.basis == ["envelope"] else _bases(args),
        process=args.process and [name or "auto" for name in _for_each_input("process", args.process, inputs)],
        bounds=_bounds(args),
        monotone=args.monotone,
        noise=args.noise,
        trend=args.trend,
        period=False if args.period == "off" else args.period,
        initial=args.initial,
        integrating=args.integrating,
        friction=args.friction,
        input_filter=_for_each_input("input-filter", args.input_filter, inputs),
        extend=args.extend,
        setpoint=_set_points(data, args),
        mend=args.mend,
        dt=dt,
        loss=args.loss,
        progress=sys.stderr is not None and sys.stderr.isatty(),
    )


def _score(model: HammersteinModel | EnvelopeModel, data: _Data, args: Namespace) -> Validation:
    warmup = warmup_for(model, data.u)
    if isinstance(model, EnvelopeModel):
        return model.validate(data.u, data.y, warmup=warmup)
    return model.validate(data.u, data.y, warmup=warmup, setpoint=_set_points(data, args), mend=args.mend)


def _draw(
    model: HammersteinModel | EnvelopeModel,
    data: _Data,
    holdout: float,
    scores: Validation,
    refusal: str,
    args: Namespace,
) -> None:
    from ..plots import HeldOut, Scoring, draw_model, new_figure, plot, plt

    scoring = Scoring(warmup_for(model, data.u), _set_points(data, args), args.mend)
    with silenced():  # the fit and the trial have given them
        if isinstance(model, EnvelopeModel):
            plt.close(plot(model, data.u, data.y, warmup=scoring.warmup, path=args.plot))
            return
        ends, counts = np.cumsum([len(u) for u in data.u]), [round(holdout * len(u)) for u in data.u]
        rows = [slice(end - count, end) for end, count in zip(ends, counts, strict=True) if count]
        wishes = Wishes(args.closed_loop_time, args.form, args.linearised)
        with new_figure(args.plot) as figure:
            draw_model(
                figure, model, data.u, data.y, scoring, wishes, HeldOut(rows, scores, headline(model, scores), refusal)
            )
    plt.close(figure)


def _set_points(data: _Data, args: Namespace) -> list[Array] | Literal[False] | None:
    """False if --setpoint says that there is none."""
    return data.set_points or (False if args.setpoint else None)


def _read_data(tables: list[Table], args: Namespace) -> tuple[Signals, _Data]:
    """A set point is read as an input is, for it too is held between its samples."""
    columns = args.setpoint or []
    named = [column for column in columns if column.lower() != "none" or any(column in table for table in tables)]
    if named and len(columns) != len(args.output):
        raise InputError(
            f"give --setpoint once for each of {len(args.output)} outputs, with 'none' where there is none"
        )
    signals = read_any_signals(
        tables, args.input + named, args.output, args, Expected(args.dt and SampleTime(args.dt, ""))
    )
    if not named:
        return signals, _Data(signals.u, signals.y, [])
    set_points = [np.full(y.shape, np.nan) for y in signals.y]
    for point, u in zip(set_points, signals.u, strict=True):
        point[:, np.isin(columns, named)] = u.iloc[:, -len(named) :]
    return signals, _Data([u.iloc[:, : -len(named)] for u in signals.u], signals.y, set_points)


def _check_flags(args: Namespace) -> None:
    if args.holdout is not None and not 0 <= args.holdout < 1:
        raise InputError(f"--holdout must be at least 0 and below 1, not {args.holdout}")
    targets = (args.save, MODEL), (args.plot, PICTURE), (args.to_c, PLANT_CODE), (args.pid_to_c, CONTROLLER_CODE)
    check_targets(targets, args.files, force=args.force)


def _default_holdout(data: _Data, *, mend: bool) -> float:
    """A quarter, unless that would leave nothing to score or nothing to fit, as in a test with a single step."""
    if checks.is_complex(data.u):
        return _HOLDOUT
    records, _ = mended(Records.checked(data.u, data.y), (), mend=mend)  # a filler value would dwarf every step
    data = data._replace(u=[pd.DataFrame(records.u[span]) for span in records.spans])
    ranges = np.ptp(records.u, axis=0)
    training, held_out = _split(data, _HOLDOUT)
    if not held_out.u:
        return 0.0
    moves_in_training = np.ptp(np.concatenate(training.u), axis=0) > _FLAT * ranges
    moves_when_held_out = np.any([np.ptp(u.to_numpy(), axis=0) > _FLAT * ranges for u in held_out.u], axis=0)
    return _HOLDOUT if moves_in_training.all() and moves_when_held_out.any() else 0.0


def _split(data: _Data, holdout: float) -> tuple[_Data, _Data]:
    """The rows to fit, and the last share of each record."""
    cuts = [len(u) - round(holdout * len(u)) for u in data.u]
    training = ([record[:cut] for record, cut in zip(side, cuts, strict=False)] for side in data)
    held_out = ([record[cut:] for record, cut in zip(side, cuts, strict=False) if cut < len(record)] for side in data)
    return _Data(*training), _Data(*held_out)


def _sample_time(signals: Signals, given: float | None) -> SampleTime:
    """That of the stamps, unless --dt overrules them."""
    logged = None if signals.step is None else SampleTime(signals.step, signals.time_unit)
    if given is None:
        return logged or SampleTime()
    unit = logged and SampleTime(given, "").unit_that_fits(logged)
    if logged and unit is None:
        warn(f"--dt {given:g} is used, although the time stamps step by {logged.dt:g}")
    return SampleTime(given, unit or "")


def _for_each_input(flag: str, values: list[T] | None, inputs: int) -> list[T | None]:
    """The values of a flag that is left out, given once, or given once for each input."""
    if values is None:
        return [None] * inputs
    if len(values) == 1:
        return [values[0]] * inputs
    if len(values) != inputs:
        raise InputError(f"--{flag} is given {len(values)} times; give it once, or once for each of {inputs} inputs")
    return list(values)


def _bounds(args: Namespace) -> dict[str, tuple[float | None, float | None]] | None:
    bounds = dict(args.bound or [])
    if len(bounds) < len(args.bound or []):
        raise InputError("--bound names a value twice: give both ends at once, as in dead_time=0:30")
    return bounds or None


def _envelope(args: Namespace) -> Envelope | None:
    if args.basis not in (None, ["envelope"]):
        raise InputError("complex signals take only --basis envelope")
    return Envelope(args.size[0]) if args.size else None


def _bases(args: Namespace) -> list[Basis | None]:
    names = _for_each_input("basis", args.basis, len(args.input))
    if args.size and all(name in _UNSIZED_BASES for name in names):
        raise InputError(f"--size has no meaning for --basis {names[0]}")
    return list(map(_basis, names, _for_each_input("size", args.size, len(args.input))))


def _basis(name: str | None, size: int | None) -> Basis | None:
    if name is None:
        return None if size is None else Polynomial(size)
    if name == "envelope":
        raise InputError("--basis envelope is for one complex input")
    if name in _UNSIZED_BASES:
        return _UNSIZED_BASES[name]
    return _SIZED_BASES[name]() if size is None else _SIZED_BASES[name](size)
