"""The structures that a search tries next: each differs from its leader in one thing."""

from collections.abc import Iterator

import numpy as np

from ..._core.linalg import column_norms
from ..blocks.bases import Basis, DeadZone, PiecewiseLinear, Polynomial, Saturation, Spline, levels_needed
from ..blocks.filters import Orders
from ..fitting.estimator import Estimator
from ..fitting.gains import time_constant
from ..fitting.inner_signals import LinearSignal
from ..fitting.levels import count_visits
from ..fitting.problem import Estimate
from ..fitting.structure import Structure

BASES: tuple[Basis, ...] = (
    *map(Polynomial, (1, 2, 3, 4, 5, 7)),
    Saturation(),
    DeadZone(),
    PiecewiseLinear(7),
    Spline(8),
    PiecewiseLinear(13),
)
NOISE_ORDERS = (0, 1, 2, 3, 5, 8)
# The search goes no higher. Past this many poles, the coefficients of F fix its roots too poorly.
MAX_NB = 40
MAX_NF = 10

# Changes of (nb, nf, nk). Those that simplify come first, for a smaller model is quicker to fit.
_ORDER_CHANGES = (
    (-1, 0, 1), (-1, 0, 0), (-1, -1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (0, -1, 1),
    (1, 0, -1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 1, -1), (2, 2, 0), (-2, -2, 0), (2, 0, -2),
)  # fmt: skip
# A pole is tried as an integrator if its time constant is over this share of the record.
_NEARLY_INTEGRATING = 0.1
# Each point of a curve must rest on as much as this many samples. That is judged between these quantiles of the input:
# any curve is less sure in the tails, and no basis would pass there.
_LEAST_SUPPORT = 10
_JUDGED_RANGE = (0.01, 0.99)


def admissible_bases(estimator: Estimator, i: int) -> list[Basis]:
    """Those that input i can determine."""
    # Nothing tests a curve that has a parameter for each visit to a level, so one visit must be left over.
    most = min(estimator.levels[i], max(count_visits(estimator.records, i) - 1, 2))
    return [basis for basis in BASES if levels_needed(basis) <= most and _is_supported(estimator, i, basis)]


def _is_supported(estimator: Estimator, i: int, basis: Basis) -> bool:
    """Whether the curve can bend only where there are samples.

    The leverage of a point is the variance of the fitted curve there, in units of one sample's. So its reciprocal is
    the number of samples that the point rests on. A short record passes if it does no worse than an even spread.
    """
    signal = estimator.signal(i, basis)
    if not isinstance(signal, LinearSignal):
        return True
    low, high = np.quantile(signal.u, _JUDGED_RANGE)
    grid = np.linspace(low, high, 100)
    leverage = (1 + column_norms(signal.functions_at(grid).T).max() ** 2) / len(signal.u)
    of_even_spread = (signal.size + 1) ** 2 / len(signal.u)
    return bool(leverage <= max(1 / _LEAST_SUPPORT, 2 * of_even_spread))


def disturbance_moves(leader: Estimate) -> Iterator[Structure]:
    """Another start, trend, integrator or noise model."""
    structure = leader.structure
    if not structure.steady:  # a free start hides an error in the delay, which a steady one shows
        for shift in 1, -1:
            orders = tuple(own._replace(nk=own.nk + shift) for own in structure.orders)
            yield structure._replace(steady=True, orders=orders)
    variants = [structure._replace(steady=not structure.steady), structure._replace(trend=not structure.trend)]
    for o, i in np.ndindex(leader.plant.outputs, len(structure.orders)):
        if (o, i) in structure.integrators or time_constant(leader, o, i) > _NEARLY_INTEGRATING:
            variants.append(structure._replace(integrators=structure.integrators ^ {(o, i)}, trend=False))
        if (o, i) in structure.integrators:
            # A zero may have cancelled the integrator, which is then there only for its ramp.
            nb, nf, nk = structure.orders[i]
            cancelled = structure._replace(integrators=structure.integrators - {(o, i)}, trend=True)
            variants.append(cancelled.with_orders(i, Orders(max(nb - 1, 1), nf - 1, nk)))
    for variant in variants:
        yield variant
        yield variant._replace(noise=0)  # the noise model may have been standing in for it
    yield structure._replace(noise=0)
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order < structure.noise][-1:]
    yield from [structure._replace(noise=order) for order in NOISE_ORDERS if order > structure.noise][:2]


def order_changes(orders: Orders) -> list[tuple[int, int, int]]:
    """The small changes, and leaps in the length of the numerator, in the delay, and to an FIR model."""
    nb = orders.nb
    halve = [(-(nb // 2), 0, 0), (-(nb // 2), 0, nb // 2)] if nb > 3 else []
    no_poles = [(0, -orders.nf, 0)] if nb > 1 else []
    earlier = [(0, 0, -(orders.nk // 2))] if orders.nk > 3 else []
    return [*halve, *earlier, *no_poles, *_ORDER_CHANGES, (min(max(nb, 3), MAX_NB - nb), 0, 0)]


def changed_orders(orders: Orders, change: tuple[int, int, int]) -> Orders:
    return Orders(*(order + step for order, step in zip(orders, change, strict=True)))
