"""bilinls simulate."""

import sys
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

from .._core.errors import InputError, warn
from .._core.files import is_stream
from ..hammerstein import EnvelopeModel, HammersteinModel
from ..hammerstein.records import Names
from ..io.saving import load
from ..io.tables.write import csv_text, write_csv
from ..logs.even_grid import is_same_step
from ..logs.time_names import seconds_in
from ..logs.time_unit import SampleTime
from .complex import split_complex
from .reading import read, warmup_for
from .signals import Expected, read_any_signals
from .targets import check_targets, table_of


def run(args: Namespace) -> int:
    model = load(args.model)
    inputs = _columns("input", args.input or list(model.input_names), model.input_names)
    outputs = _columns("output", args.output, model.output_names) if args.output else []
    if args.warmup is not None and not outputs:
        raise InputError("--warmup counts the measured outputs that set the state, so it needs --output")
    tables = [read(path, args) for path in args.files]
    named = split_complex(tables, inputs) or inputs
    if not args.input and not all(any(name in table for table in tables) for name in named):
        names = ", ".join(map(repr, tables[0].names))
        raise InputError(
            f"the model's inputs are {', '.join(inputs)}, but the columns are {names}: choose with --input"
        )
    is_real = isinstance(model, HammersteinModel)  # a held sample is no stand-in for a complex envelope
    sample_time = SampleTime(model.dt, model.time_unit if isinstance(model, HammersteinModel) else "")
    signals = read_any_signals(tables, inputs, outputs, args, Expected(sample_time, is_of_model=is_real))
    if signals.step is not None and len(signals.t[0]) > 1:
        _warn_of_other_step(signals.time_name, SampleTime(signals.step, signals.time_unit), sample_time)

    report = []
    if outputs:
        validate = partial(model.validate, mend=args.mend) if isinstance(model, HammersteinModel) else model.validate
        validation = validate(signals.u, signals.y, warmup=_warmup(args, model, signals.u))
        y = validation.simulated
        report.append(str(validation))
    else:
        y = np.concatenate(model.simulate(signals.u))
    result = dict(zip(model.output_names, y.reshape(len(y), -1).T, strict=True))
    if np.iscomplexobj(y):
        name = model.output_names[0]
        result = dict(
            zip(name.split(",") if name.count(",") == 1 else (f"{name}_I", f"{name}_Q"), (y.real, y.imag), strict=True)
        )
    if signals.time_name is not None and len(y) > 1:
        result = {signals.time_name: np.concatenate(signals.t)} | result

    check_targets([(args.to, table_of(result, is_simulated=True))], [args.model, *args.files], force=args.force)
    prints_rows = not args.to or is_stream(args.to)
    if args.to:
        write_csv(args.to, result)
    else:
        print(*csv_text(result), sep="", end="")
    lines = [f"Repaired: {note}" for note in signals.repairs] + report
    if not prints_rows:
        lines = [
            *(f"Read {table.describe()}" for table in tables),
            *(f"Clock: {line}" for line in signals.clocks),
            *lines,
            f"Wrote {len(y)} simulated rows to {args.to}",
        ]
    if lines and (stream := sys.stderr if prints_rows else sys.stdout):
        print(*lines, sep="\n", file=stream)
    return 0


def _columns(side: str, columns: list[str], names: Names) -> list[str]:
    if len(columns) != len(names):
        raise InputError(f"the model's {side}s are {', '.join(names)}: give --{side} once for each")
    return columns


def _warmup(args: Namespace, model: HammersteinModel | EnvelopeModel, u: list[pd.DataFrame]) -> int:
    return warmup_for(model, u) if args.warmup is None else args.warmup


def _warn_of_other_step(name: str | None, logged: SampleTime, model: SampleTime) -> None:
    step = model.in_unit(logged.unit)
    if not is_same_step(logged.dt, step) and (seconds_in(model.unit) or model.unit_that_fits(logged) is None):
        warn(f"{name} steps by {logged.dt:g}, but each row is taken as one sample of the model, whose dt is {step:g}")
