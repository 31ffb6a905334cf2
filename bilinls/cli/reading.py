"""What the commands share about their files."""

import os
from argparse import Namespace
from collections.abc import Iterable, Sequence, Sized
from pathlib import Path

from .._core.errors import InputError
from ..hammerstein.model.envelope import EnvelopeModel, default_warmup
from ..hammerstein.model.model import HammersteinModel, plant_of
from ..io.tables import Table, read_table
from ..io.tables.table import clock_of, require_one_machine
from ..io.tables.time.clock import Clock
from ..io.tables.values.columns import Column


def read(path: str, args: Namespace) -> Table:
    return read_table(
        path,
        sheet=args.sheet,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=args.header,
    )


def clock_for(table: Table, args: Namespace, signals: Sequence[Column]) -> Clock | None:
    """That in the column which --time names, or else one that is found among all but the `signals`."""
    if args.time is not None and args.time.lower() == "none" and args.time not in table.names:
        return None
    clock = clock_of(table, args.time, signals)
    if clock is not None:
        require_one_machine(table, clock, signals)
    return clock


def warmup_for(model: HammersteinModel | EnvelopeModel, records: Iterable[Sized]) -> int:
    """The model's own, unless that is over half of a record."""
    own = default_warmup(model) if isinstance(model, EnvelopeModel) else plant_of(model).default_warmup
    return min(own, min(map(len, records)) // 2)


def check_target(target: str | None, others: Iterable[str | None]) -> None:
    """Find out before the work that a file cannot be written, or would replace another that is needed."""
    if target is None:
        return
    if os.path.isdir(target) or not Path(target).absolute().parent.is_dir():
        raise InputError(f"cannot write {target}: it is a folder, or its folder does not exist")
    for other in filter(None, others):
        if os.path.realpath(other) == os.path.realpath(target):
            raise InputError(f"writing {target} would replace {other}; choose another name")


def check_picture_target(target: str | None, others: Iterable[str | None]) -> None:
    """As `check_target`, and the name must also end in a picture's format."""
    check_target(target, others)
    if target:
        from ..plots import picture_format

        picture_format(target)
