"""The form of a model, before its parameters are known."""

from typing import NamedTuple

from ..blocks.bases import Basis
from ..blocks.filters import Orders
from ..blocks.recursion import Blocks


def coupling_lags(nb: int) -> int:
    """How many lags of an input, from its delay on, multiply the inner output. A flow acts over a sample or two."""
    return 2 if nb < 3 else 3


class Structure(NamedTuple):
    """A basis and orders for each input, and the form of the disturbance.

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
        For each output of an extended model. A Hammerstein model has none.
    """

    bases: tuple[Basis, ...]
    orders: tuple[Orders, ...]
    noise: int = 0
    trend: bool = False
    steady: bool = False
    integrators: frozenset[tuple[int, int]] = frozenset()
    blocks: tuple[Blocks, ...] = ()

    @property
    def longest_lag(self) -> int:
        coupled = any(blocks.coupling for blocks in self.blocks)
        return max(nk + max(nb, coupling_lags(nb) if coupled else 0) - 1 for nb, _, nk in self.orders)

    @property
    def skipped_rows(self) -> int:
        """The first rows of each record that are not fitted, because their lags reach before it."""
        return 0 if self.steady else self.longest_lag

    def free_poles(self, o: int, i: int) -> int:
        nf = self.orders[i].nf
        return nf - 1 if (o, i) in self.integrators else nf

    def integrates(self, o: int) -> bool:
        return any(output == o for output, _ in self.integrators)

    def has_ramp(self, o: int) -> bool:
        """An integrator turns a constant into a ramp, which the data cannot tell from a trend."""
        return self.trend or self.integrates(o)

    def with_basis(self, i: int, basis: Basis) -> "Structure":
        return self._replace(bases=(*self.bases[:i], basis, *self.bases[i + 1 :]))

    def with_orders(self, i: int, orders: Orders) -> "Structure":
        integrators = frozenset(path for path in self.integrators if path[1] != i or orders.nf)
        return self._replace(orders=(*self.orders[:i], orders, *self.orders[i + 1 :]), integrators=integrators)

    def __str__(self) -> str:
        pairs = zip(self.bases, self.orders, strict=True)
        parts = ["; ".join(f"{basis}, nb {nb}, nf {nf}, nk {nk}" for basis, (nb, nf, nk) in pairs)]
        if self.blocks:
            parts.append("; ".join(dict.fromkeys(map(str, self.blocks))))
        if self.integrators:
            parts.append("integrating")
        if self.noise:
            parts.append(f"noise {self.noise}")
        if self.trend:
            parts.append("trend")
        if self.steady:
            parts.append("steady start")
        return ", ".join(parts)
