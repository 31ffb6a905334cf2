"""The moves of a search. Each gives structures that differ from a fit's in one thing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..blocks.curves import CANDIDATE_BASES, Basis, levels_needed
from ..blocks.cycle import HARMONICS
from ..blocks.filters import Orders
from ..blocks.roles import ROLES
from ..fitting.estimate import Estimate
from ..fitting.structure import Slot, Structure

Move: TypeAlias = Callable[[Estimate], Iterable[Structure]]

NOISE_ORDERS = (0, 1, 2, 3, 5, 8)

# Changes of (nb, nf, nk). Those that simplify come first, for a smaller model is quicker to fit.
ORDER_CHANGES = (
    (-1, 0, 1), (-1, 0, 0), (-1, -1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (0, -1, 1),
    (1, 0, -1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 1, -1), (2, 2, 0), (-2, -2, 0), (2, 0, -2),
)  # fmt: skip
# A pole is tried as an integrator if its time constant is over this share of the record.
_NEARLY_INTEGRATING = 0.1


def candidate_bases(levels: int) -> list[Basis]:
    """Those that an input with so many distinct values determines, the smallest first."""
    return [basis for basis in sorted(CANDIDATE_BASES, key=levels_needed) if levels_needed(basis) <= levels]


def disturbance(current: Estimate) -> Iterator[Structure]:
    """Another start, trend, integrator, noise model or number of harmonics."""
    structure = current.structure
    if structure.cycle is not None:
        yield from (structure._replace(cycle=structure.cycle.with_harmonics(count)) for count in HARMONICS)
    if not structure.steady:  # a free start hides an error in the delay, which a steady one shows
        for shift in 1, -1:
            orders = tuple(own._replace(nk=own.nk + shift) for own in structure.orders)
            yield structure._replace(steady=True, orders=orders)
    variants = [structure._replace(steady=not structure.steady), structure._replace(trend=not structure.trend)]
    for o, i in np.ndindex(current.problem.outputs, len(structure.orders)):
        paths = {(o, j) for j in range(len(structure.orders))} if structure.blocks else {(o, i)}
        if (o, i) in structure.integrators or current.time_constant(o, i) > _NEARLY_INTEGRATING:
            variants.append(structure._replace(integrators=structure.integrators ^ paths, trend=False))
    for variant in variants:
        yield variant
        yield variant._replace(noise=0)  # the noise model may have been standing in for it
    yield structure._replace(noise=0)
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order < structure.noise][-1:]
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order > structure.noise][:2]


def of_orders(i: int, changes: Iterable[tuple[int, int, int]]) -> list[Move]:
    return [partial(with_orders_changed, i, [change]) for change in changes]


def with_orders_changed(i: int, changes: Iterable[tuple[int, int, int]], current: Estimate) -> Iterator[Structure]:
    nb, nf, nk = current.structure.orders[i]
    for more_nb, more_nf, more_nk in changes:
        yield current.structure.with_orders(i, Orders(nb + more_nb, nf + more_nf, nk + more_nk))


def shortcuts(i: int, current: Estimate) -> Iterator[Structure]:
    """Half the numerator, half the delay, or an FIR model."""
    nb, nf, nk = current.structure.orders[i]
    halve = [(-(nb // 2), 0, 0), (-(nb // 2), 0, nb // 2)] if nb > 3 else []
    earlier = [(0, 0, -(nk // 2))] if nk > 3 else []
    return with_orders_changed(i, [*halve, *earlier, *([(0, -nf, 0)] if nb > 1 else [])], current)


def extra_integrator(i: int, current: Estimate) -> Iterator[Structure]:
    """With one beside the path's lags, and not in place of one; or without that."""
    structure = current.structure
    nb, nf, nk = structure.orders[i]
    for path in ((o, i) for o in range(current.problem.outputs)):
        change = -1 if path in structure.integrators else 1
        toggled = structure._replace(integrators=structure.integrators ^ {path}, trend=False)
        yield toggled.with_orders(i, Orders(nb + change, nf + change, nk))


def of_basis(i: int, bases: Sequence[Basis], current: Estimate) -> Iterator[Structure]:
    return (current.structure.with_basis(i, basis) for basis in bases)


def of_block(slot: Slot, current: Estimate) -> Iterator[Structure]:
    """Without that block, or with each other form of it."""
    for form in None, *ROLES[slot[1]].candidates:
        yield current.structure.with_forms({**current.structure.forms, slot: form}, current.problem.outputs)
