"""bilinls identify."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._core.errors import InputError, warn
from ..hammerstein import DeadZone, HammersteinModel, PiecewiseLinear, Polynomial, Saturation, Spline, Validation
from ..hammerstein.blocks.bases import Basis
from ..hammerstein.identify import identify
from ..hammerstein.model.model import evidence_of, system_of, training_of
from ..hammerstein.model.validation import describe
from ..io.extension_format import write_extension
from ..io.model_format import write_disturbance
from ..io.saving import save
from ..io.tables import Table
from .output import print_json
from .reading import SAMPLE_TIME_TOLERANCE, check_target, read, time_column

T = TypeVar("T")

_HOLDOUT = 0.25
# An input that stays within this share of its whole range is flat: what moves is the noise of its measurement.
_FLAT = 0.15

_SIZED_BASES: dict[str, Callable[..., Basis]] = {
    "polynomial": Polynomial,
    "piecewise-linear": PiecewiseLinear,
    "spline": Spline,
}
_UNSIZED_BASES: dict[str, Basis] = {"saturation": Saturation(), "dead-zone": DeadZone(), "linear": Polynomial(1)}


class _Data(NamedTuple):
    """A frame of inputs and a frame of outputs for each record."""

    u: list[pd.DataFrame]
    y: list[pd.DataFrame]


def run(args: Namespace) -> int:
    _check_flags(args)
    tables = [read(path, args) for path in args.files]
    data = _read_signals(tables, args)
    dt = _sample_time(tables, args)
    holdout = _default_holdout(data) if args.holdout is None else args.holdout
    training, held_out = _split(data, holdout)

    inputs = len(args.input)
    model = identify(
        training.u,
        training.y,
        nb=_for_each_input("nb", args.nb, inputs),
        nf=_for_each_input("nf", args.nf, inputs),
        nk=_for_each_input("nk", args.nk, inputs),
        basis=_bases(args),
        noise=args.noise,
        trend=args.trend,
        initial=args.initial,
        extend=args.extend,
        dt=dt,
        loss=args.loss,
        progress=sys.stderr.isatty(),
    )
    if args.save:
        save(model, args.save)
    scored = held_out if held_out.u else training
    warmup = min(system_of(model).default_warmup, min(map(len, scored.u)) // 2)
    validation = model.validate(scored.u, scored.y, warmup=warmup)
    if args.json:
        print_json(_json_report(tables, model, validation))
    else:
        for table in tables:
            print(f"Read {table.describe()}")
        print(model.summary())
        if held_out.u:
            print(f"The last {holdout:.0%} of each record was held out; its first {warmup} samples set the state.")
        elif args.holdout is None:
            print(
                "The input hardly moves in the last quarter, or before it, so every row was fitted and none held out."
            )
        print(describe(validation, known_held_out=True))
    if args.plot:
        from ..plots import plot, plt

        plt.close(plot(model, scored.u, scored.y, warmup=warmup, path=args.plot))
    return 0 if model.converged else 1


def _check_flags(args: Namespace) -> None:
    if args.holdout is not None and not 0 <= args.holdout < 1:
        raise InputError(f"--holdout must be at least 0 and below 1, not {args.holdout}")
    check_target(args.save, args.files)
    check_target(args.plot, [*args.files, args.save])
    if args.plot:
        from ..plots import picture_format

        picture_format(args.plot)


def _read_signals(tables: list[Table], args: Namespace) -> _Data:
    u = _frames(tables, args.input, allow_missing=False)
    y = _frames(tables, args.output, allow_missing=True)
    on_both_sides = set(u[0].columns) & set(y[0].columns)
    if on_both_sides:
        raise InputError(f"column {on_both_sides.pop()!r} is given as both an input and an output")
    return _Data(u, y)


def _frames(tables: list[Table], columns: list[str], *, allow_missing: bool) -> list[pd.DataFrame]:
    """These columns of each table, under the names that they have in the first."""
    names = [tables[0].name(column) for column in columns]
    if len(set(names)) < len(names):
        raise InputError(f"a column is given twice among {', '.join(names)}")
    frames = []
    for table in tables:
        values = [table.column(column, allow_missing=allow_missing) for column in columns]
        frames.append(pd.DataFrame(np.column_stack(values), columns=names))
    return frames


def _default_holdout(data: _Data) -> float:
    """A quarter, unless that would leave nothing to score or nothing to fit, as in a test with a single step."""
    ranges = np.ptp(np.concatenate(data.u), axis=0)
    training, held_out = _split(data, _HOLDOUT)
    if not held_out.u:
        return 0.0
    moves_in_training = np.ptp(np.concatenate(training.u), axis=0) > _FLAT * ranges
    moves_when_held_out = np.any([np.ptp(u.to_numpy(), axis=0) > _FLAT * ranges for u in held_out.u], axis=0)
    return _HOLDOUT if moves_in_training.all() and moves_when_held_out.any() else 0.0


def _split(data: _Data, holdout: float) -> tuple[_Data, _Data]:
    """The rows to fit, and the last share of each record."""
    training = _Data([], [])
    held_out = _Data([], [])
    for u, y in zip(data.u, data.y, strict=True):
        cut = len(u) - round(holdout * len(u))
        training.u.append(u[:cut])
        training.y.append(y[:cut])
        if cut < len(u):
            held_out.u.append(u[cut:])
            held_out.y.append(y[cut:])
    return training, held_out


def _sample_time(tables: list[Table], args: Namespace) -> float:
    columns = [time_column(table, args, args.input + args.output) for table in tables]
    steps = [table.sample_time(column) for table, column in zip(tables, columns, strict=True) if column]
    if not steps:
        return 1.0 if args.dt is None else args.dt
    if max(steps) > (1 + SAMPLE_TIME_TOLERANCE) * min(steps):
        raise InputError(f"the files' sample times differ, from {min(steps):g} to {max(steps):g}; resample them")
    if args.dt is None:
        return float(np.median(steps))
    if not np.isclose(args.dt, steps[0], rtol=SAMPLE_TIME_TOLERANCE):
        warn(f"--dt {args.dt:g} is used, although the time stamps step by {steps[0]:g}")
    return args.dt


def _for_each_input(flag: str, values: list[T] | None, inputs: int) -> list[T | None]:
    """The values of a flag that is left out, given once, or given once for each input."""
    if values is None:
        return [None] * inputs
    if len(values) == 1:
        return [values[0]] * inputs
    if len(values) != inputs:
        raise InputError(f"--{flag} is given {len(values)} times; give it once, or once for each of {inputs} inputs")
    return list(values)


def _bases(args: Namespace) -> list[Basis | None]:
    names = _for_each_input("basis", args.basis, len(args.input))
    if args.size and all(name in _UNSIZED_BASES for name in names):
        raise InputError(f"--size has no meaning for --basis {names[0]}")
    return list(map(_basis, names, _for_each_input("size", args.size, len(args.input))))


def _basis(name: str | None, size: int | None) -> Basis | None:
    if name is None:
        return None if size is None else Polynomial(size)
    if name in _UNSIZED_BASES:
        return _UNSIZED_BASES[name]
    return _SIZED_BASES[name]() if size is None else _SIZED_BASES[name](size)


def _json_report(tables: list[Table], model: HammersteinModel, validation: Validation) -> dict[str, object]:
    return {
        "read": [table.describe() for table in tables],
        "inputs": model.input_names,
        "outputs": model.output_names,
        "dt": model.dt,
        "structure": training_of(model).structure,
        "converged": model.converged,
        "nonlinearities": [dict(curve.describe()) for curve in system_of(model).curves],
        "filters": [[{"nk": path.nk, "b": path.b, "f": path.f} for path in row] for row in model.filters],
        "offset": model.offset,
        "gain_determined": evidence_of(model).covariances.gain_determined,
        "disturbances": [write_disturbance(disturbance) for disturbance in system_of(model).disturbances or ()],
        "extensions": list(map(write_extension, system_of(model).extensions, evidence_of(model).covariances.blocks)),
        "training_rmse": model.training_rmse,
        "validation": {
            "data": "training" if validation.on_training_data else "held-out",
            "kind": "simulation",
            "rmse": validation.rmse,
            "fit_percent": validation.fit_percent,
            "samples": validation.samples,
            "whiteness_p": validation.whiteness_p,
            "input_correlation_p": validation.input_correlation_p,
            "curvature_p": validation.curvature_p,
            "interaction_p": validation.interaction_p,
            "is_hammerstein": validation.is_hammerstein,
            "closed_loop": validation.closed_loop,
            "verdict": validation.verdict,
        },
        "diagnostics": evidence_of(model).diagnostics,
        "notes": training_of(model).notes,
        "ranking": [candidate._asdict() for candidate in model.ranking],
    }
