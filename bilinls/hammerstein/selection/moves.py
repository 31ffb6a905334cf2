"""The moves of a search. Each gives structures that differ from a fit's in one thing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._core.linalg import column_norms
from ..blocks.curves import CANDIDATE_BASES, EXTENDED_BASES, Basis, levels_needed
from ..blocks.cycle import HARMONICS
from ..blocks.filters import Orders
from ..blocks.input_curve import TabulatedCurve
from ..blocks.roles import ROLES
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.structure import Slot, Structure

Move: TypeAlias = Callable[[Estimate], Iterable[Structure]]

NOISE_ORDERS = (0, 1, 2, 3, 5, 8)
# The search goes no higher. Past this many poles, the coefficients of F fix its roots too poorly.
MAX_NB = 40
MAX_NF = 10

# Changes of (nb, nf, nk). Those that simplify come first, for a smaller model is quicker to fit.
ORDER_CHANGES = (
    (-1, 0, 1), (-1, 0, 0), (-1, -1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (0, -1, 1),
    (1, 0, -1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 1, -1), (2, 2, 0), (-2, -2, 0), (2, 0, -2),
)  # fmt: skip
# A pole is tried as an integrator if its time constant is over this share of the record.
_NEARLY_INTEGRATING = 0.1
# Each point of a curve must rest on as much as this many samples. That is judged between these quantiles of the input:
# any curve is less sure in the tails, and no basis would pass there.
_LEAST_SUPPORT = 10
_JUDGED_RANGE = (0.01, 0.99)


def admissible_bases(estimator: Estimator, i: int, *, extend: bool = False) -> list[Basis]:
    """Those that input i can determine, the smallest first."""
    # Nothing tests a curve that has a parameter for each visit to a level, so one visit must be left over.
    most = min(estimator.levels[i], max(estimator.visits[i] - 1, 2))
    bases = sorted(CANDIDATE_BASES + (EXTENDED_BASES if extend else []), key=levels_needed)
    low, high = np.quantile(estimator.data.inputs[i], _JUDGED_RANGE)
    grid = np.linspace(low, high, 100)
    return [basis for basis in bases if levels_needed(basis) <= most and _is_supported(estimator, i, basis, grid)]


def _is_supported(estimator: Estimator, i: int, basis: Basis, grid: np.ndarray) -> bool:
    """Whether the curve can bend only where there are samples.

    The leverage of a point is the variance of the fitted curve there, in units of one sample's. So its reciprocal is
    the number of samples that the point rests on. A short record passes if it does no worse than an even spread.
    """
    curve = estimator.curve(i, basis)
    if not isinstance(curve, TabulatedCurve):
        return True
    leverage = (1 + column_norms(curve.functions_at(grid).T).max() ** 2) / len(curve.u)
    of_even_spread = (len(curve.values) + 1) ** 2 / len(curve.u)
    return bool(leverage <= max(1 / _LEAST_SUPPORT, 2 * of_even_spread))


def disturbance(leader: Estimate) -> Iterator[Structure]:
    """Another start, trend, integrator, noise model or number of harmonics."""
    structure = leader.structure
    if structure.cycle is not None:
        yield from (structure._replace(cycle=structure.cycle.with_harmonics(count)) for count in HARMONICS)
    if not structure.steady:  # a free start hides an error in the delay, which a steady one shows
        for shift in 1, -1:
            orders = tuple(own._replace(nk=own.nk + shift) for own in structure.orders)
            yield structure._replace(steady=True, orders=orders)
    variants = [structure._replace(steady=not structure.steady), structure._replace(trend=not structure.trend)]
    for o, i in np.ndindex(leader.problem.outputs, len(structure.orders)):
        paths = {(o, j) for j in range(len(structure.orders))} if structure.blocks else {(o, i)}
        if (o, i) in structure.integrators or leader.time_constant(o, i) > _NEARLY_INTEGRATING:
            variants.append(structure._replace(integrators=structure.integrators ^ paths, trend=False))
    for variant in variants:
        yield variant
        yield variant._replace(noise=0)  # the noise model may have been standing in for it
    yield structure._replace(noise=0)
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order < structure.noise][-1:]
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order > structure.noise][:2]


def of_orders(i: int, changes: Iterable[tuple[int, int, int]]) -> list[Move]:
    return [partial(_changed, i, [change]) for change in changes]


def _changed(i: int, changes: Iterable[tuple[int, int, int]], leader: Estimate) -> Iterator[Structure]:
    nb, nf, nk = leader.structure.orders[i]
    for more_nb, more_nf, more_nk in changes:
        yield leader.structure.with_orders(i, Orders(nb + more_nb, nf + more_nf, nk + more_nk))


def shortcuts(i: int, leader: Estimate) -> Iterator[Structure]:
    """Half the numerator, half the delay, or an FIR model."""
    nb, nf, nk = leader.structure.orders[i]
    halve = [(-(nb // 2), 0, 0), (-(nb // 2), 0, nb // 2)] if nb > 3 else []
    earlier = [(0, 0, -(nk // 2))] if nk > 3 else []
    return _changed(i, [*halve, *earlier, *([(0, -nf, 0)] if nb > 1 else [])], leader)


def longer_numerator(i: int, leader: Estimate) -> Iterator[Structure]:
    nb = leader.structure.orders[i].nb
    return _changed(i, [(min(max(nb, 3), MAX_NB - nb), 0, 0)], leader)


def of_basis(i: int, bases: Sequence[Basis], leader: Estimate) -> Iterator[Structure]:
    return (leader.structure.with_basis(i, basis) for basis in bases)


def of_block(slot: Slot, leader: Estimate) -> Iterator[Structure]:
    """Without that block, or with each other form of it."""
    for form in None, *ROLES[slot[1]].candidates:
        yield leader.structure.with_forms({**leader.structure.forms, slot: form}, leader.problem.outputs)
