"""The moves of a search. Each gives structures that differ from a fit's in one thing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from ..blocks.curves import CANDIDATE_BASES, Basis, levels_needed
from ..blocks.earlier import EarlierInput, earlier_site
from ..blocks.roles import ROLES
from ..blocks.stable_filter import ABSENT, Equation
from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.structure import Structure

Move: TypeAlias = Callable[[Estimate], Iterable[Structure]]

NOISE_ORDERS = (0, 1, 2, 3, 5, 8)

# Changes of (nb, nf, nk). Those that simplify come first, for a smaller model is quicker to fit.
ORDER_CHANGES = (
    (-1, 0, 1), (-1, 0, 0), (-1, -1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (0, -1, 1),
    (1, 0, -1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 1, -1), (2, 2, 0), (-2, -2, 0), (2, 0, -2),
)  # fmt: skip
# A pole is tried as an integrator if its time constant is over this share of the record.
_NEARLY_INTEGRATING = 0.1


def candidate_bases(estimator: Estimator, i: int) -> list[Basis]:
    """Those that the levels of input i determine, the smallest first."""
    small_enough = [basis for basis in CANDIDATE_BASES if levels_needed(basis) <= estimator.tested_levels[i]]
    return [basis for basis in sorted(small_enough, key=levels_needed) if estimator.fixes_curve(i, basis)]


def disturbance(current: Estimate) -> Iterator[Structure]:
    """Another start, trend, integrator, noise model or form of a disturbance."""
    structure = current.structure
    output, paths = structure.output(), structure.paths()
    for site, form in structure.at(Place.LEVEL).items():
        yield from (structure.with_forms({site: variant}) for variant in form.variants())
    if not output.steady:  # a free start hides an error in the delay, which a steady one shows
        for shift in 1, -1:
            delayed = [path.with_delay(path.orders.nk + shift) for path in paths]
            yield structure.with_paths(delayed).with_output(steady=True)
    variants = [structure.with_output(steady=not output.steady), structure.with_output(trend=not output.trend)]
    for i, path in enumerate(paths):
        if path.integrates or current.time_constant(0, i) > _NEARLY_INTEGRATING:
            toggled = [
                other_path.with_integrator(not path.integrates) if j == i or structure.roles() else other_path
                for j, other_path in enumerate(paths)
            ]
            variants.append(structure.with_paths(toggled).with_output(trend=False))
    for variant in variants:
        yield variant
        yield variant.with_output(noise=0)  # the noise model may have been standing in for it
    lower = [order for order in NOISE_ORDERS if order < output.noise]
    higher = [order for order in NOISE_ORDERS if order > output.noise]
    yield from (structure.with_output(noise=order) for order in (0, *lower[-1:], *higher[:2]))


def start_at_a_step(current: Estimate) -> Iterator[Structure]:
    """With an earlier value of every input, or of none."""
    structure = current.structure
    form = None if structure.at(Place.EARLIER) else EarlierInput()
    yield structure.with_output(steady=True).with_forms(dict.fromkeys(map(earlier_site, structure.inputs), form))


def at_rest_and_free(structures: Sequence[Structure]) -> list[Structure]:
    return [structure.with_output(steady=steady) for steady in (True, False) for structure in structures]


def with_each_start(structures: Sequence[Structure]) -> list[Structure]:
    """At rest, free, and at a step of every input."""
    earlier = dict.fromkeys(map(earlier_site, structures[0].inputs), EarlierInput())
    return at_rest_and_free(structures) + [
        structure.with_output(steady=True).with_forms(earlier) for structure in structures
    ]


def without_path(i: int, current: Estimate) -> Iterator[Structure]:
    yield current.structure.with_path(i, ABSENT)


def of_orders(i: int, changes: Iterable[tuple[int, int, int]]) -> list[Move]:
    return [partial(with_orders_changed, i, [change]) for change in changes]


def with_orders_changed(i: int, changes: Iterable[tuple[int, int, int]], current: Estimate) -> Iterator[Structure]:
    path = current.structure.path(i)
    nb, nf, nk = path.orders
    for more_nb, more_nf, more_nk in changes:
        if nb and nb + more_nb > 0 and nf + more_nf >= 0:
            yield current.structure.with_path(i, Equation(nb + more_nb, nf + more_nf, nk + more_nk, path.integrates))


def shortcuts(i: int, current: Estimate) -> Iterator[Structure]:
    """Half the numerator, half the delay, or an FIR model."""
    nb, nf, nk = current.structure.path(i).orders
    halve = [(-(nb // 2), 0, 0), (-(nb // 2), 0, nb // 2)] if nb > 3 else []
    earlier = [(0, 0, -(nk // 2))] if nk > 3 else []
    return with_orders_changed(i, [*halve, *earlier, *([(0, -nf, 0)] if nb > 1 else [])], current)


def extra_integrator(i: int, current: Estimate) -> Iterator[Structure]:
    """With one beside the path's lags, and not in place of one; or without that."""
    path = current.structure.path(i)
    change = -1 if path.integrates else 1
    for structure in with_orders_changed(i, [(change, change, 0)], current):
        yield structure.with_path(i, structure.path(i).with_integrator(not path.integrates)).with_output(trend=False)


def of_basis(i: int, bases: Sequence[Basis], current: Estimate) -> Iterator[Structure]:
    return (current.structure.with_basis(i, basis) for basis in bases)


def of_curve(bases: Sequence[Basis]) -> list[Move]:
    """For a structure with one input."""
    return [partial(of_basis, 0, [basis]) for basis in bases]


def of_role(name: str, current: Estimate) -> Iterator[Structure]:
    """Without that block, or with each other form of it."""
    for choice in None, *ROLES[name].candidates:
        yield current.structure.with_roles({**current.structure.roles(), name: choice})
