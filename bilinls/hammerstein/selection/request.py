"""The parts of a structure that the caller fixed."""

from typing import NamedTuple

from ..blocks.bases import Basis, Polynomial
from ..blocks.filters import Orders
from ..blocks.recursion import Blocks
from ..fitting.structure import Structure


class Request(NamedTuple):
    """None is to be selected. Each list has an entry for each input."""

    bases: list[Basis | None]
    nb: list[int | None]
    nf: list[int | None]
    nk: list[int | None]
    noise: int | None
    trend: bool | None
    steady: bool | None

    @property
    def fixes_plant(self) -> bool:
        return None not in (*self.bases, *self.nb, *self.nf, *self.nk)

    @property
    def fixes_all(self) -> bool:
        return self.fixes_plant and None not in (self.noise, self.trend, self.steady)

    def fixed_structure(self) -> Structure:
        """The structure, if nothing is left to select."""
        inputs = len(self.bases)
        return self.imposed_on(Structure((Polynomial(1),) * inputs, (Orders(1, 0, 0),) * inputs))

    def imposed_on(self, wanted: Structure) -> Structure:
        """`wanted`, but for what is fixed."""
        structure = wanted._replace(
            noise=wanted.noise if self.noise is None else self.noise,
            trend=wanted.trend if self.trend is None else self.trend,
            steady=wanted.steady if self.steady is None else self.steady,
        )
        for i, basis in enumerate(self.bases):
            fixed = self.nb[i], self.nf[i], self.nk[i]
            orders = (free if value is None else value for value, free in zip(fixed, wanted.orders[i], strict=True))
            structure = structure.with_orders(i, Orders(*orders)).with_basis(i, basis or wanted.bases[i])
        return structure


class OpenBlocks(NamedTuple):
    """Which of one output's blocks are to be selected."""

    output: bool
    feedback: bool
    coupling: bool


class BlocksRequest(NamedTuple):
    """For each output, the blocks that the caller fixed and those that are left open."""

    given: tuple[Blocks, ...]
    left_open: tuple[OpenBlocks, ...]

    @property
    def forces_a_block(self) -> bool:
        return any(blocks != Blocks() for blocks in self.given)

    @property
    def selects_a_block(self) -> bool:
        return any(map(any, self.left_open))

    def imposed_on(self, wanted: tuple[Blocks, ...]) -> tuple[Blocks, ...]:
        return tuple(
            Blocks(
                output=free.output if is_open.output else fixed.output,
                feedback=free.feedback if is_open.feedback else fixed.feedback,
                coupling=free.coupling if is_open.coupling else fixed.coupling,
            )
            for free, fixed, is_open in zip(wanted, self.given, self.left_open, strict=True)
        )
