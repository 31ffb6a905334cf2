"""What the commands share about their files."""

from argparse import Namespace
from collections.abc import Iterable, Sequence, Sized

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
    usual_warmup = default_warmup(model) if isinstance(model, EnvelopeModel) else plant_of(model).default_warmup
    return min(usual_warmup, min(map(len, records)) // 2)
