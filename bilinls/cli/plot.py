"""bilinls plot."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._core.errors import InputError, warn
from ..io.tables import Table
from ..io.tables.table import checked_values, column_of, without_words
from ..io.tables.time.clock import Clock
from ..logs.time_unit import SAMPLES
from ..plots import new_figure, plt
from ..plots.log import draw_log
from .reading import clock_for, read
from .signals import logged_series
from .targets import PICTURE, check_targets

_MOST_PANELS = 12


def run(args: Namespace) -> int:
    target = args.to or f"{Path(args.file).stem}.png"
    check_targets([(target, PICTURE)], [args.file], force=args.force)
    table = read(args.file, args)
    clock = clock_for(table, args, [column_of(table, wanted) for wanted in args.column or ()])
    signals = logged_series(table, args.column or _columns_of_numbers(table, clock), clock, args)
    title = Path(args.file).name + (f", with time 0 at {start}" if clock and (start := clock.start) else "")
    with new_figure(target) as figure:
        draw_log(figure, signals, clock.unit if clock else SAMPLES, title)
    plt.close(figure)
    print(
        f"Read {table.describe()}",
        f"Clock: {clock or 'none, so times count the rows from 0'}",
        f"Wrote {target}",
        sep="\n",
    )
    return 0


def _columns_of_numbers(table: Table, clock: Clock | None) -> list[str]:
    names = []
    for number, name in enumerate(table.names, 1):
        column = column_of(table, number)
        if not (column.holds_timestamps or (clock and column is clock.column)):
            with suppress(InputError):
                if np.isfinite(checked_values(without_words(column)[0], allow_missing=True)).any():
                    names.append(name)
    if not names:
        raise InputError(f"no column of {table.describe()} holds numbers to draw")
    if len(names) > _MOST_PANELS:
        warn(f"the first {_MOST_PANELS} of {len(names)} columns are drawn; --column chooses others")
    return names[:_MOST_PANELS]
