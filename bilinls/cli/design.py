"""bilinls design."""

from argparse import Namespace

import numpy as np

from .._core.errors import InputError
from ..hammerstein.design import design_test
from ..io.tables.write import csv_text, write_csv
from .targets import check_targets, table_of

# The values are rounded to so many digits of their range, for someone may have to type them.
_DIGITS = 4


def run(args: Namespace) -> int:
    u = design_test(args.low, args.high, args.settling_time, args.duration, args.dt, seed=args.seed).T
    names = args.input or (["u"] if len(u) == 1 else [f"u{i + 1}" for i in range(len(u))])
    if len({"time", *names}) != 1 + len(u):
        raise InputError(f"give --input once for each of {len(u)} inputs, with a name of its own that is not 'time'")
    columns = {"time": np.round(args.dt * np.arange(u.shape[1]), _DIGITS + 8 - int(np.log10(args.duration)))}
    for name, values in zip(names, u, strict=True):
        rounded = np.round(values, _DIGITS - int(np.ceil(np.log10(np.ptp(values)))))
        columns[name] = np.clip(rounded, values.min(), values.max())
    check_targets([(args.to, table_of(columns, is_simulated=False))], [], force=args.force)
    if not args.to:
        print(*csv_text(columns), sep="", end="")
        return 0
    write_csv(args.to, columns)
    steps = ", ".join(f"{np.count_nonzero(np.diff(columns[name]))} steps of {name}" for name in names)
    print(f"Wrote {u.shape[1]} rows to {args.to}, with {steps}. Start with the plant at rest under the first row.")
    return 0
