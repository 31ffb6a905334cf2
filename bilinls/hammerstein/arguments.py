"""Checks of the arguments with which `identify` is told a structure."""

from collections.abc import Collection

from .._core import checks
from .._core.errors import InputError
from .blocks.bases import Basis, PiecewiseLinear, Polynomial, Spline
from .blocks.recursion import MAX_FEEDBACK_DEGREE, Blocks
from .records import Records
from .selection.request import BlocksRequest, OpenBlocks, Request


def is_open(value: object) -> bool:
    return value is None or checks.is_auto(value)


def _for_each(name: str, value: object, count: int, channels: str = "inputs") -> list[object]:
    if isinstance(value, str | set | dict) or not isinstance(value, Collection) or getattr(value, "ndim", 1) == 0:
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} must be one value, or one for each of {count} {channels}, not {len(value)}")
    return list(value)


def checked_bases(value: object, inputs: int) -> list[Basis | None]:
    bases: list[Basis | None] = []
    for item in _for_each("basis", value, inputs):
        bases.append(None if is_open(item) else _checked_basis("basis", item))
    return bases


def checked_orders(name: str, value: object, inputs: int, least: int, most: int) -> list[int | None]:
    orders = _for_each(name, value, inputs)
    return [None if is_open(order) else checks.integer(name, order, least, most) for order in orders]


def checked_blocks(
    output: object, feedback: object, coupling: object, extend: bool, request: Request, records: Records
) -> BlocksRequest:
    outputs = len(records.output_names)
    curves = _for_each("output_basis", output, outputs, "outputs")
    loops = _for_each("feedback", feedback, outputs, "outputs")
    couplings = _for_each("coupling", coupling, outputs, "outputs")
    has_past = any(nf != 0 for nf in request.nf)

    def is_selected(value: object) -> bool:
        return checks.is_auto(value) or (extend and value is None)

    given = []
    left_open = []
    for curve, loop, product in zip(curves, loops, couplings, strict=True):
        is_coupled = not is_open(product) and checks.flag("coupling", product)
        given.append(Blocks(_checked_curve("output_basis", curve), _checked_feedback(loop), is_coupled))
        left_open.append(
            OpenBlocks(is_selected(curve), has_past and is_selected(loop), has_past and is_selected(product))
        )
    if not has_past and any(blocks.feedback or blocks.coupling for blocks in given):
        raise InputError("feedback and coupling act on the past of the inner output, so nf must be at least 1")
    return BlocksRequest(tuple(given), tuple(left_open))


def _checked_basis(name: str, item: object) -> Basis:
    if not isinstance(item, Basis):
        raise InputError(f"{name} must come from bilinls.hammerstein, such as Polynomial(3), not {item!r}")
    return item


def _checked_curve(name: str, item: object) -> Basis | None:
    if item is True:
        raise InputError(f'{name} must be a basis from bilinls.hammerstein, such as Polynomial(3), or "auto", not True')
    return None if is_open(item) or item is False else _checked_basis(name, item)


def _checked_feedback(item: object) -> Basis | None:
    basis = _checked_curve("feedback", item)
    if basis is None:
        return None
    if not isinstance(basis, Polynomial | PiecewiseLinear | Spline):
        raise InputError(f"feedback must be a Polynomial, a PiecewiseLinear or a Spline, not {basis!r}")
    if isinstance(basis, Polynomial) and not 2 <= basis.degree <= MAX_FEEDBACK_DEGREE:
        raise InputError(f"feedback must have a degree from 2 to {MAX_FEEDBACK_DEGREE}, for F holds its straight part")
    return basis
