"""bilinls simulate."""

import sys
from argparse import Namespace

import numpy as np

from .._core.errors import InputError, warn
from ..hammerstein.records import reorder_columns
from ..io.saving import load
from ..io.tables.write import csv_text, write_csv
from .reading import SAMPLE_TIME_TOLERANCE, check_target, read, time_column


def run(args: Namespace) -> int:
    check_target(args.to, [args.model, args.file])
    model = load(args.model)
    table = read(args.file, args)
    columns = args.input or model.input_names
    if len(columns) != len(model.input_names):
        raise InputError(f"the model's inputs are {', '.join(model.input_names)}: give --input once for each")
    u = np.column_stack([table.column(column) for column in columns])
    y = model.simulate(reorder_columns(u, tuple(map(table.name, columns)), model.input_names))
    result = dict(zip(model.output_names, y.reshape(len(u), -1).T, strict=True))
    time = time_column(table, args, columns)
    if time is not None and len(u) > 1:
        step = table.sample_time(time)
        if not np.isclose(step, model.dt, rtol=SAMPLE_TIME_TOLERANCE, atol=0):
            warn(f"{time} steps by {step:g}, but the model's sample time is {model.dt:g}")
        result = {time: table.column(time)} | result
    if args.to:
        write_csv(args.to, result)
        print(f"Read {table.describe()}\nWrote {len(u)} simulated rows to {args.to}")
    else:
        sys.stdout.writelines(csv_text(result))
    return 0
