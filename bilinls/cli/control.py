"""The last steps of bilinls identify: PID settings and a C file."""

import re
from argparse import Namespace
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TypeAlias

from .._core.errors import InputError, silenced
from .._core.files import atomic_write
from ..hammerstein import EnvelopeModel, HammersteinModel, Tuning
from ..hammerstein.composition.c_code import checked_name
from ..hammerstein.model.model import gains_of

# By output and input, the settings or why there are none.
Tunings: TypeAlias = dict[tuple[int, int], Tuning | str]


def wants_tuning(args: Namespace) -> bool:
    return bool(args.tune or args.closed_loop_time or args.form or args.linearised or args.pid_to_c)


def check_control_flags(args: Namespace, *, is_complex: bool) -> None:
    if is_complex and (wants_tuning(args) or args.to_c):
        raise InputError("--tune and --to-c are for real signals")
    if args.c_type and not (args.to_c or args.pid_to_c):
        raise InputError("--c-type has no meaning without --to-c or --pid-to-c")
    if args.pid_to_c and len(args.input) * len(args.output) > 1:
        raise InputError("--pid-to-c is for one input and one output: in Python, use model.tune(...).to_c()")
    for target in filter(None, [args.to_c, args.pid_to_c]):
        checked_name(_c_name(target), "the name of the C file, which its functions take,")


def _c_name(path: str) -> str:
    return re.sub(r"[-. ]", "_", Path(path).stem)


def write_c(model: HammersteinModel | EnvelopeModel, tuned: Tunings, args: Namespace) -> None:
    for target, source in (args.to_c, model), (args.pid_to_c, tuned.get((0, 0))):
        if target and isinstance(source, HammersteinModel | Tuning):
            text = source.to_c(_c_name(target), dtype=args.c_type)
            with atomic_write(target) as stream:
                stream.write(text.encode())


def tunings(model: HammersteinModel | EnvelopeModel, refusals: Mapping[int, str], args: Namespace) -> Tunings:
    """`refusals` says, for some outputs, why they are not tuned."""
    found: Tunings = {}
    if wants_tuning(args) and isinstance(model, HammersteinModel):
        for o, i in gains_of(model).pairing:
            try:
                with silenced() if o in refusals else nullcontext():
                    tuning = model.tune(
                        args.closed_loop_time, form=args.form, linearised=args.linearised, input=i, output=o
                    )
                found[o, i] = refusals.get(o, tuning)
            except InputError as error:
                found[o, i] = str(error)
    return found


def require_a_tuning(found: Tunings, args: Namespace) -> None:
    """An input that does not move one of several outputs is no fault."""
    if wants_tuning(args) and not found:
        raise InputError("no loop can be tuned, for no path has both a determined gain and a positive relative gain")
    if found and all(isinstance(setting, str) for setting in found.values()):
        raise InputError(str(next(iter(found.values()))))
