"""The blocks that a plant may lack. Each has a role, which is all that the rest of the package knows of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from ..._core import Array
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from ..composition.block import Block, Choice, Spread, Unfitted
from ..composition.program import ALL, Place, Site
from ..records import Records
from .curves import Basis, Curve, checked_basis, has_memory
from .filters import Filter, Orders
from .recursion import Recursion, StableRecursion


class Placement(NamedTuple):
    """What a block is placed on.

    Attributes
    ----------
    x : ndarray
        Values of the inner output.
    recursion : StableRecursion
    input : int
        Its own, or ALL. The rest has an entry for each input.
    u : ndarray, shape (inputs, samples)
    bases, orders
    """

    x: Array
    recursion: StableRecursion
    input: int
    u: Array
    bases: Sequence[Basis]
    orders: Sequence[Orders]


class Surroundings(NamedTuple):
    """What a saved block stands among: its output's recursion, its input or ALL, and each input's curve and filter."""

    recursion: Recursion
    input: int
    curves: Sequence[Curve]
    paths: Sequence[Filter]


class Role(ABC):
    """One kind of block, of which an output has one or none; or, if `per_input`, one for each input.

    Attributes
    ----------
    name : str
        In a file, in a structure's text, and for `HammersteinModel.block`.
    argument : str
        Of `identify`.
    follows_level : bool
        Whether it makes the dynamics depend on the level of x.
    least_order : int
        The least nf that it can act on.
    usual, rich, candidates
        Forms for a selection: any that it tries with every set of other blocks, those that it tries alone, and
        those to which it may then change.
    equation : str
        Its line in the summary.
    title, label, axis : str
        Of its panel. Each may hold {input} and {output}.
    """

    name: ClassVar[str]
    argument: ClassVar[str]
    place: ClassVar[Place]
    per_input: ClassVar[bool] = False
    follows_level: ClassVar[bool] = False
    least_order: ClassVar[int] = 0
    usual: ClassVar[Choice | None]
    rich: ClassVar[tuple[Choice, ...]] = ()
    candidates: ClassVar[tuple[Choice, ...]]
    equation: ClassVar[str]
    title: ClassVar[str]
    label: ClassVar[str]
    axis: ClassVar[str] = "inner output x of {output}"

    @abstractmethod
    def checked(self, value: object) -> Choice:
        """The form that the caller's value names. That is not None, False or "auto"."""

    @abstractmethod
    def unfitted(self, form: Choice, placement: Placement) -> Unfitted: ...

    @abstractmethod
    def read(self, entry: Field, around: Surroundings) -> tuple[Block, Spread] | None:
        """The block that was saved, if the entry holds one."""

    @abstractmethod
    def signature(self, x: Array, u: Array, paths: Sequence[Filter]) -> list[Array]:
        """Signals that its absence leaves in a residual, to first order. Both x and u are standardised."""

    def checked_curve(self, value: object) -> Basis:
        """For a role whose forms are bases."""
        if value is True:
            raise InputError(
                f'{self.argument} must be a basis from bilinls.hammerstein, such as Polynomial(3), or "auto", not True'
            )
        basis = checked_basis(self.argument, value)
        if has_memory(basis):
            raise InputError(
                f"{basis!r} has a memory, which only an input's curve may: pass it as basis, not as {self.argument}"
            )
        return basis

    def saved_absence(self, recursion: Recursion, i: int) -> JsonObject | None:
        """What a file holds in place of a block."""
        return None

    def longest_lag(self, orders: Orders) -> int:
        """How far back it reads an input that has these orders."""
        return 0

    def guesses(self, form: Choice, x: Array) -> list[Array]:
        """Other guesses at the inner output that this one suggests."""
        return []

    def blind_guesses(self, records: Records, orders: Sequence[Orders]) -> list[Array]:
        """Guesses at it for a plant of which the model without this block explains little."""
        return []

    def sites(self, o: int, inputs: int) -> list[Site]:
        return [Site(o, self.place, i, self.name) for i in (range(inputs) if self.per_input else [ALL])]


ROLES: dict[str, Role] = {}


def register(role: Role) -> None:
    ROLES[role.name] = role
