"""Checks of the arguments with which `identify` is told a structure."""

from collections.abc import Collection, Mapping

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .blocks.curves import Basis, checked_basis, has_line, levels_needed
from .blocks.cycle import Cycle
from .blocks.filters import MAX_ORDERS
from .blocks.functions import Functions
from .blocks.input_filter import MAX_ORDER
from .blocks.roles import ROLES
from .composition.block import Form
from .fitting.structure import Slot
from .model.disturbance import MAX_NOISE_ORDER
from .process_arguments import with_processes
from .records import Records, for_each, is_one_value
from .selection.request import Arguments, Request


def is_open(value: object) -> bool:
    return value is None or checks.is_auto(value)


def checked_request(records: Records, given: Arguments, dt: float) -> Request:
    inputs, outputs = len(records.input_names), len(records.output_names)
    noise, trend, initial = given.noise, given.trend, given.initial
    extend = checks.flag("extend", given.extend)
    nf = checked_orders("nf", given.nf, inputs, 0, MAX_ORDERS.nf)
    given_blocks, open_blocks = _checked_blocks(
        given.blocks, outputs, extend=extend, nf=max([own for own in nf if own is not None], default=MAX_ORDERS.nf)
    )
    bases = _checked_bases(given.basis, inputs)
    request = Request(
        outputs=outputs,
        bases=bases,
        nb=checked_orders("nb", given.nb, inputs, 1, MAX_ORDERS.nb),
        nf=nf,
        nk=checked_orders("nk", given.nk, inputs, 0, MAX_ORDERS.nk),
        noise=None if is_open(noise) else checks.integer("noise", noise, 0, MAX_NOISE_ORDER),
        trend=None if is_open(trend) else checks.flag("trend", trend),
        steady=None if is_open(initial) else checks.choice("initial", initial, ("steady", "free")) == "steady",
        integrating={},
        given_blocks=given_blocks,
        open_blocks=open_blocks,
        input_filters=_checked_filters(given.input_filter, bases, extend=extend),
        extend=extend,
    )
    if request.fixes_plant:
        request = request._replace(
            noise=0 if noise is None else request.noise,
            trend=False if trend is None else request.trend,
            steady=False if initial is None else request.steady,
        )
    request = _with_cycle(request, given.period, dt, max(records.lengths))
    request = _with_integrators(request, _by_path(given.integrating, outputs, inputs))
    flags = [checks.flag("monotone", own) for own in for_each("monotone", given.monotone, inputs)]
    return with_processes(
        request._replace(monotone=frozenset(np.flatnonzero(flags).tolist())), given, dt, max(records.lengths)
    )


def _with_cycle(request: Request, period: object, dt: float, longest_record: int) -> Request:
    if period is False or is_open(period):
        return request._replace(selects_cycle=checks.is_auto(period) or (period is None and request.trend is None))
    samples = checks.number("period", period, positive=True) / dt
    if not 2 < samples <= longest_record:
        raise InputError(
            f"period is {period:g}, or {samples:g} samples at dt={dt:g}: it must be over 2 samples, and no more than "
            f"the {longest_record} of the longest record"
        )
    return request._replace(cycle=Cycle(samples))


def _checked_bases(value: object, inputs: int) -> list[Basis | None]:
    return [None if is_open(item) else checked_basis("basis", item) for item in for_each("basis", value, inputs)]


def checked_orders(name: str, value: object, inputs: int, least: int, most: int) -> list[int | None]:
    orders = for_each(name, value, inputs)
    return [None if is_open(order) else checks.integer(name, order, least, most) for order in orders]


def _checked_filters(value: object, bases: list[Basis | None], *, extend: bool) -> list[int | None]:
    orders: list[int | None] = []
    for own, basis in zip(for_each("input_filter", value, len(bases)), bases, strict=True):
        order = 0 if is_open(own) or own is False else checks.integer("input_filter", own, 0, MAX_ORDER)
        is_straight = basis is not None and levels_needed(basis) <= 2 and has_line(basis)
        if order and is_straight:
            raise InputError(
                f"{basis!r} is a straight line, so input_filter cannot be told from the filter after it: raise nf"
            )
        if order and isinstance(basis, Functions):
            raise InputError("input_filter does not go with Functions: use a Spline or a PiecewiseLinear curve")
        is_wanted = checks.is_auto(own) or (extend and own is None)
        orders.append(None if is_wanted and not is_straight and not isinstance(basis, Functions) else order)
    return orders


def _checked_blocks(
    given: Mapping[str, object], outputs: int, *, extend: bool, nf: int
) -> tuple[dict[Slot, Form], tuple[Slot, ...]]:
    """Those that the caller fixed, and those that are left open. `nf` is the highest that there can be."""
    forms = {}
    left_open = []
    for name, role in ROLES.items():
        is_possible = nf >= role.least_order
        for o, value in enumerate(for_each(role.argument, given.get(role.argument), outputs, "outputs")):
            form = False if is_open(value) or value is False else role.checked(value)
            if form is not False and not is_possible:
                raise InputError(
                    f"{name} acts on the past of the inner output, so nf must be at least {role.least_order}"
                )
            if form is not False:
                forms[o, name] = form
            elif is_possible and (checks.is_auto(value) or (extend and value is None)):
                left_open.append((o, name))
    return forms, tuple(left_open)


def _by_path(value: object, outputs: int, inputs: int) -> dict[tuple[int, int], object]:
    """`integrating` has an entry for each output, which may have one for each input. One output needs no list."""
    is_by_input = outputs == 1 and isinstance(value, Collection) and not is_one_value(value) and len(value) > 1
    by_output = [value] if is_by_input else for_each("integrating", value, outputs, "outputs")
    return {
        (o, i): own for o, row in enumerate(by_output) for i, own in enumerate(for_each("integrating", row, inputs))
    }


def _with_integrators(request: Request, given: Mapping[tuple[int, int], object]) -> Request:
    """Where nothing else is selected, an integrator is not either, unless it is "auto"."""
    stated = {path: checks.flag("integrating", value) for path, value in given.items() if not is_open(value)}
    for (o, i), integrates in stated.items():
        if integrates and request.nf[i] == 0:
            raise InputError("an integrator is one of the nf poles, so with integrating=True nf must be at least 1")
        if request.given_blocks and any(stated.get((o, j), integrates) != integrates for j in range(len(request.nf))):
            raise InputError("the inputs of an extended model share one F, so an output integrates all of them or none")
    request = request._replace(integrating=stated)
    selects_others = not request.fixes_plant or None in (request.noise, request.trend, request.steady)
    return request._replace(selects_integrators=selects_others or any(map(checks.is_auto, given.values())))
