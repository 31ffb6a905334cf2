"""The last steps of bilinls identify: PID settings and a C file."""

import re
from argparse import Namespace
from pathlib import Path
from typing import TypeAlias

from .._core.errors import InputError
from .._core.files import atomic_write
from ..hammerstein import EnvelopeModel, HammersteinModel, Tuning
from ..hammerstein.model.c_file import checked_name
from ..hammerstein.model.model import gains_of
from .reading import check_target

# By output and input, the settings or why there are none.
Tunings: TypeAlias = dict[tuple[int, int], Tuning | str]


def wants_tuning(args: Namespace) -> bool:
    return args.tune or args.closed_loop_time is not None


def check_control_flags(args: Namespace, *, is_complex: bool) -> None:
    if is_complex and (wants_tuning(args) or args.to_c):
        raise InputError("--tune and --to-c are for real signals")
    if args.c_type and not args.to_c:
        raise InputError("--c-type has no meaning without --to-c")
    if args.to_c:
        check_target(args.to_c, [*args.files, args.save, args.plot])
        checked_name(_c_name(args), "the name of the C file, which its functions take,")


def _c_name(args: Namespace) -> str:
    return re.sub(r"[-. ]", "_", Path(args.to_c).stem)


def write_c(model: HammersteinModel | EnvelopeModel, args: Namespace) -> None:
    if args.to_c and isinstance(model, HammersteinModel):
        source = model.to_c(_c_name(args), dtype=args.c_type or "float32")
        with atomic_write(args.to_c) as stream:
            stream.write(source.encode())


def tunings(model: HammersteinModel | EnvelopeModel, args: Namespace) -> Tunings:
    found: Tunings = {}
    if wants_tuning(args) and isinstance(model, HammersteinModel):
        for o, i in gains_of(model).pairing:
            try:
                found[o, i] = model.tune(args.closed_loop_time, input=i, output=o)
            except InputError as error:
                found[o, i] = str(error)
    return found


def require_a_tuning(found: Tunings, args: Namespace) -> None:
    """An input that does not move one of several outputs is no fault."""
    if wants_tuning(args) and not found:
        raise InputError("no loop can be tuned, for no path has both a determined gain and a positive relative gain")
    if found and all(isinstance(own, str) for own in found.values()):
        raise InputError(str(next(iter(found.values()))))
