"""The form of a model, before its parameters are known."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias

from ..._core.report import format_count
from ..blocks.curves import Basis, unknown_rows
from ..blocks.cycle import Cycle
from ..blocks.filters import Orders
from ..blocks.input_filter import Filtered
from ..blocks.process_form import ANY, Bounds, ProcessForm
from ..blocks.roles import ROLES
from ..composition.block import Form
from ..composition.program import Place

# An output, and the name of a role.
Slot: TypeAlias = tuple[int, str]


class Structure(NamedTuple):
    """A basis and orders for each input, the form of the disturbance, and any further blocks.

    Attributes
    ----------
    noise : int
        The order of D.
    trend : bool
    steady : bool
        Whether each record starts at rest, and not in a state that is fitted.
    integrators : frozenset of (output, input)
        The paths whose F has one of its nf roots fixed at 1.
    blocks
        For each output of an extended model, its roles with their forms. A Hammerstein model has none.
    cycle : Cycle or None
    processes, bounds
        For each input of a process model, whose `orders` follow from them. A difference equation has none.
    """

    bases: tuple[Basis, ...]
    orders: tuple[Orders, ...]
    noise: int = 0
    trend: bool = False
    steady: bool = False
    integrators: frozenset[tuple[int, int]] = frozenset()
    blocks: tuple[tuple[tuple[str, Form], ...], ...] = ()
    cycle: Cycle | None = None
    processes: tuple[ProcessForm, ...] = ()
    bounds: tuple[Bounds, ...] = ()

    @property
    def forms(self) -> dict[Slot, Form]:
        return {(o, name): form for o, own in enumerate(self.blocks) for name, form in own}

    @property
    def longest_lag(self) -> int:
        lags = [orders.longest_lag + unknown_rows(basis) for basis, orders in zip(self.bases, self.orders, strict=True)]
        return max(lags + [ROLES[name].longest_lag(orders) for _, name in self.forms for orders in self.orders])

    @property
    def skipped_rows(self) -> int:
        """The first rows of each record that are not fitted, because their lags reach before it."""
        return 0 if self.steady else self.longest_lag

    @property
    def is_extended(self) -> bool:
        """Whether it has further blocks or an input filter. Those can imitate one another, so a fit is slow."""
        return bool(self.blocks) or any(isinstance(basis, Filtered) for basis in self.bases)

    @property
    def identity(self) -> Hashable:
        """What tells it from other structures. That leaves out where the fit of an input filter starts."""
        bases = tuple((own.order, own.basis) if isinstance(own, Filtered) else own for own in self.bases)
        return bases, self[1:]

    def integrates(self, o: int) -> bool:
        return any(output == o for output, _ in self.integrators)

    def has_ramp(self, o: int) -> bool:
        """An integrator turns a constant into a ramp, which the data cannot tell from a trend.

        A recursion has a constant of its own for that.
        """
        return self.trend or (self.integrates(o) and not self.blocks)

    def hides_inner_output(self, o: int) -> bool:
        """Whether a block stands between output o and its inner output."""
        return bool(self.blocks) and any(ROLES[name].place is Place.OUTPUT for name, _ in self.blocks[o])

    def with_basis(self, i: int, basis: Basis) -> "Structure":
        return self._replace(bases=(*self.bases[:i], basis, *self.bases[i + 1 :]))

    def with_orders(self, i: int, orders: Orders) -> "Structure":
        integrators = frozenset(path for path in self.integrators if path[1] != i or orders.nf)
        return self._replace(orders=(*self.orders[:i], orders, *self.orders[i + 1 :]), integrators=integrators)

    def with_free_gains(self) -> "Structure":
        return self._replace(bounds=tuple(own._replace(gain=ANY) for own in self.bounds))

    def with_forms(self, forms: Mapping[Slot, Form | None], outputs: int) -> "Structure":
        """With these blocks and no others. A form of None is no block."""
        blocks = tuple(
            tuple((name, forms[o, name]) for name in ROLES if forms.get((o, name)) is not None) for o in range(outputs)
        )
        return self._replace(blocks=blocks if any(blocks) else ())

    def __str__(self) -> str:
        dynamics = [f"nb {nb}, nf {nf}, nk {nk}" for nb, nf, nk in self.orders]
        if self.processes:
            integrated = {i for _, i in self.integrators}
            dynamics = [form.name(i in integrated) for i, form in enumerate(self.processes)]
        parts = ["; ".join(map("{}, {}".format, self.bases, dynamics))]
        if self.blocks:
            by_output = (", ".join(ROLES[name].text(form) for name, form in own) or "no blocks" for own in self.blocks)
            parts.append("; ".join(dict.fromkeys(by_output)))
        if self.integrators:
            parts.append("integrating")
        if self.noise:
            parts.append(f"noise {self.noise}")
        if self.trend:
            parts.append("trend")
        if self.cycle:
            parts.append(f"cycle with {format_count(self.cycle.harmonics, 'harmonic')}")
        if self.steady:
            parts.append("steady start")
        elif self.processes and max(own.nk for own in self.orders) > 1:
            parts.append(f"from row {self.skipped_rows}")
        return ", ".join(parts)
