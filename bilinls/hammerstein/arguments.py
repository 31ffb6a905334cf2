"""Checks of the arguments with which `identify` is told a structure. They become a request for each output."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .blocks.curves import Basis, checked_basis, has_line, levels_needed
from .blocks.cycle import Cycle, cycle_site
from .blocks.filters import MAX_ORDERS
from .blocks.functions import Functions
from .blocks.input_filter import MAX_ORDER
from .blocks.roles import ROLES
from .composition.block import Choice
from .model.disturbance import MAX_NOISE_ORDER
from .model.training import STARTS
from .process_arguments import checked_bounds, checked_process, require_agreement, require_used
from .records import Records, for_each, is_one_value
from .selection.request import EquationRequest, PathRequest, Request


class Arguments(NamedTuple):
    """Those of `identify` that concern the structure, before they are checked. `blocks` has that of each role."""

    basis: object
    nb: object
    nf: object
    nk: object
    process: object
    bounds: object
    monotone: object
    noise: object
    trend: object
    period: object
    initial: object
    integrating: object
    input_filter: object
    extend: object
    blocks: Mapping[str, object]


def is_open(value: object) -> bool:
    return value is None or checks.is_auto(value)


def checked_requests(records: Records, given: Arguments, dt: float) -> list[Request]:
    inputs, outputs = len(records.input_names), len(records.output_names)
    by_path = {name: _by_path(name, getattr(given, name), outputs, inputs) for name in ("nb", "nf", "nk", "process")}
    by_output = {
        name: for_each(name, getattr(given, name), outputs, "outputs")
        for name in ("noise", "trend", "period", "initial")
    }
    by_output["integrating"] = _integrating_by_output(given.integrating, outputs)
    blocks = {name: for_each(name, value, outputs, "outputs") for name, value in given.blocks.items()}
    requests = []
    for o in range(outputs):
        of_output: dict[str, Any] = {name: values[o] for name, values in (by_path | by_output).items()}
        of_output["blocks"] = {name: values[o] for name, values in blocks.items()}
        requests.append(_checked_request(records, given._replace(**of_output), dt))
    require_agreement(given.process, given.integrating)
    require_used([path for request in requests for path in request.paths], for_each("bounds", given.bounds, inputs))
    return requests


def checked_order(name: str, value: object, least: int, most: int) -> int | None:
    return None if is_open(value) else checks.integer(name, value, least, most)


def _by_path(name: str, value: object, outputs: int, inputs: int) -> list[list[object]]:
    """One value for all paths, a list with one for each input, or such a list for each output."""
    has_rows = not is_one_value(value) and isinstance(value, Collection) and not all(map(is_one_value, value))
    rows = for_each(name, value, outputs, "outputs") if has_rows else [value] * outputs
    return [for_each(name, row, inputs) for row in rows]


def _integrating_by_output(value: object, outputs: int) -> list[object]:
    """`integrating` has an entry for each output, which may have one for each input. One output needs no list."""
    is_by_input = outputs == 1 and isinstance(value, Collection) and not is_one_value(value) and len(value) > 1
    return [value] if is_by_input else for_each("integrating", value, outputs, "outputs")


def _checked_request(records: Records, given: Arguments, dt: float) -> Request:
    """`given` holds only what concerns one output."""
    inputs = len(records.input_names)
    noise, trend, initial = given.noise, given.trend, given.initial
    extend = checks.flag("extend", given.extend)
    bases = tuple(
        None if is_open(entry) else checked_basis("basis", entry) for entry in for_each("basis", given.basis, inputs)
    )
    paths = _checked_paths(given, inputs, dt, max(records.lengths))
    equations = [path for path in paths if isinstance(path, EquationRequest)]
    may_extend = len(equations) == inputs
    given_nf = [path.nf for path in equations if path.nf is not None and path.nb != 0]
    given_blocks, open_blocks = _checked_blocks(given.blocks, extend=extend, nf=max(given_nf, default=MAX_ORDERS.nf))
    if given_blocks and len({path.integrates for path in equations if path.nb != 0} - {None}) > 1:
        raise InputError("the inputs of an extended model share one F, so an output integrates all of them or none")
    monotone = [checks.flag("monotone", entry) for entry in for_each("monotone", given.monotone, inputs)]
    request = Request(
        bases=bases,
        paths=paths,
        noise=checked_order("noise", noise, 0, MAX_NOISE_ORDER),
        trend=None if is_open(trend) else checks.flag("trend", trend),
        initial=None if is_open(initial) else checks.choice("initial", initial, STARTS),
        given_blocks=given_blocks,
        open_blocks=open_blocks if may_extend else (),
        input_filters=_checked_filters(given.input_filter, bases, extend=extend and may_extend),
        extend=extend,
        monotone=frozenset(np.flatnonzero(monotone).tolist()),
    )
    if request.fixes_plant:
        request = replace(
            request,
            noise=0 if noise is None else request.noise,
            trend=False if trend is None else request.trend,
            initial="free" if initial is None else request.initial,
        )
    # Where nothing else is selected, an integrator is not either, unless it is "auto".
    selects_others = not request.fixes_plant or None in (request.noise, request.trend, request.initial)
    asks = any(map(checks.is_auto, for_each("integrating", given.integrating, inputs)))
    request = replace(request, selects_integrators=selects_others or asks)
    return _with_cycle(request, given.period, dt, max(records.lengths))


def _checked_paths(given: Arguments, inputs: int, dt: float, samples: int) -> tuple[PathRequest, ...]:
    """The longest record has so many `samples`."""
    names = "nb", "nf", "nk", "process", "bounds", "integrating"
    by_input = list(zip(*(for_each(name, getattr(given, name), inputs) for name in names), strict=True))
    has_process = any(process is not None for _, _, _, process, *_ in by_input)
    if has_process:
        for name, value in {"input_filter": given.input_filter, **given.blocks}.items():
            if np.any(np.array(value, object).astype(bool)):
                raise InputError(f"{name} needs a difference equation, so it does not go with process")
    paths: list[PathRequest] = []
    for *orders, process, bounds, integrating in by_input:
        integrates = None if is_open(integrating) else checks.flag("integrating", integrating)
        nb, nf, nk = map(checked_order, MAX_ORDERS._fields, orders, (0, 0, 0), MAX_ORDERS)
        limits = checked_bounds(bounds, dt, samples)
        if has_process and (nb != 0 or process is not None):
            for name, order in zip(MAX_ORDERS._fields, orders, strict=True):
                if order is not None:
                    raise InputError(f"a process model has no {name}: pass process or the orders, not both")
            paths.append(checked_process(process, limits, integrates))
        elif integrates and nf == 0 and nb != 0:
            raise InputError("an integrator is one of the nf poles, so with integrating=True nf must be at least 1")
        else:
            paths.append(EquationRequest(nb, nf, nk, integrates=False if nb == 0 else integrates))
    if all(isinstance(path, EquationRequest) and path.nb == 0 for path in paths):
        raise InputError("nb must be at least 1 for some input of each output: 0 leaves a path out")
    return tuple(paths)


def _with_cycle(request: Request, period: object, dt: float, longest_record: int) -> Request:
    if period is False or is_open(period):
        return replace(
            request, selects_disturbances=checks.is_auto(period) or (period is None and request.trend is None)
        )
    samples = checks.number("period", period, positive=True) / dt
    if not 2 < samples <= longest_record:
        raise InputError(
            f"period is {period:g}, or {samples:g} samples at dt={dt:g}: it must be over 2 samples, and no more than "
            f"the {longest_record} of the longest record"
        )
    return replace(request, given_disturbances={cycle_site(0): Cycle(samples)})


def _checked_filters(value: object, bases: tuple[Basis | None, ...], *, extend: bool) -> tuple[int | None, ...]:
    orders: list[int | None] = []
    for entry, basis in zip(for_each("input_filter", value, len(bases)), bases, strict=True):
        order = 0 if is_open(entry) or entry is False else checks.integer("input_filter", entry, 0, MAX_ORDER)
        is_straight = basis is not None and levels_needed(basis) <= 2 and has_line(basis)
        if order and is_straight:
            raise InputError(
                f"{basis!r} is a straight line, so input_filter cannot be told from the filter after it: raise nf"
            )
        if order and isinstance(basis, Functions):
            raise InputError("input_filter does not go with Functions: use a Spline or a PiecewiseLinear curve")
        is_wanted = checks.is_auto(entry) or (extend and entry is None)
        orders.append(None if is_wanted and not is_straight and not isinstance(basis, Functions) else order)
    return tuple(orders)


def _checked_blocks(given: Mapping[str, object], *, extend: bool, nf: int) -> tuple[dict[str, Choice], tuple[str, ...]]:
    """The roles that the caller filled, and those that are left open. `nf` is the highest that there can be."""
    choices = {}
    left_open = []
    for name, role in ROLES.items():
        value, is_possible = given.get(role.argument), nf >= role.least_order
        choice = False if is_open(value) or value is False else role.checked(value)
        if choice is not False and not is_possible:
            raise InputError(f"{name} acts on the past of the inner output, so nf must be at least {role.least_order}")
        if choice is not False:
            choices[name] = choice
        elif is_possible and (checks.is_auto(value) or (extend and value is None)):
            left_open.append(name)
    return choices, tuple(left_open)
