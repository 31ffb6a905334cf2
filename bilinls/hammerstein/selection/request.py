"""What the caller fixed of one output's structure. The rest is to be selected."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from ..._core.errors import InputError
from ..blocks.curves import Basis, with_static_part
from ..blocks.earlier import EarlierInput, earlier_site
from ..blocks.filters import MAX_ORDERS
from ..blocks.forms import Form, PathForm, RoleForm
from ..blocks.level import OutputForm, level_site
from ..blocks.roles import ROLES
from ..blocks.smooth import Polynomial
from ..blocks.stable_filter import ABSENT, Equation
from ..composition.block import Choice
from ..composition.program import Place, Site, input_site, path_site
from ..fitting.estimate import Estimate
from ..fitting.structure import AnyForm, Structure

# The search goes no higher.
MAX_NB = 40
MAX_NF = MAX_ORDERS.nf
STRAIGHT = Polynomial(1)


@dataclass(frozen=True, kw_only=True)
class PathRequest(ABC):
    """What is fixed of one path. None is to be selected.

    In closed loop `least_delay` is 1, for a direct term would fit the controller.
    """

    integrates: bool | None = None
    least_delay: int = 0

    @property
    @abstractmethod
    def is_fixed(self) -> bool:
        """But for its integrator."""

    @property
    @abstractmethod
    def is_open(self) -> bool:
        """Whether the caller said nothing that needs the path to be there."""

    @property
    @abstractmethod
    def first_delay(self) -> int | None:
        """That from which its fits start, or None if the record is to be scanned for one."""

    @abstractmethod
    def imposed_on(self, wanted: PathForm, *, steady: bool) -> PathForm:
        """The nearest form that it may have."""

    @abstractmethod
    def allows(self, path: PathForm) -> bool:
        """Whether a form on which this has been imposed lies within the limits of the search."""

    @abstractmethod
    def require_delay(self) -> None:
        """Raise if it must have a direct term, in a loop that is known to be closed."""

    def admits(self, estimate: Estimate, i: int) -> bool:
        """Whether the search may choose this fit of the path from input i."""
        return True

    def with_longer_samples(self, factor: int) -> Self:
        return self


@dataclass(frozen=True)
class EquationRequest(PathRequest):
    """For a difference equation. An `nb` of 0 is no path."""

    nb: int | None = None
    nf: int | None = None
    nk: int | None = None

    @property
    def is_fixed(self) -> bool:
        return self.nb == 0 or None not in (self.nb, self.nf, self.nk)

    @property
    def is_open(self) -> bool:
        return (self.nb, self.nf, self.nk) == (None, None, None)

    @property
    def first_delay(self) -> int | None:
        return 0 if self.nb == 0 else self.nk

    def imposed_on(self, wanted: PathForm, *, steady: bool) -> PathForm:
        if self.nb == 0:
            return ABSENT
        given = self.nb, self.nf, self.nk
        nb, nf, nk = (order if value is None else value for value, order in zip(given, wanted.orders, strict=True))
        integrates = wanted.integrates and nf > 0 if self.integrates is None else self.integrates
        return Equation(nb or 1, max(nf, integrates), nk, integrates)

    def allows(self, path: PathForm) -> bool:
        nb, nf, nk = path.orders
        return (
            (1 <= nb <= MAX_NB or nb == self.nb)
            and (0 <= nf <= MAX_NF or nf == self.nf)
            and (nk >= self.least_delay or nk == self.nk)
        )

    def require_delay(self) -> None:
        if self.nk == 0 and self.nb != 0:
            raise InputError(
                "with a setpoint the loop is closed, and nk=0 would fit the controller: give nk of at least 1"
            )


@dataclass(frozen=True, kw_only=True)
class Request:
    """None is to be selected. `bases`, `paths` and `input_filters` have an entry for each input.

    Attributes
    ----------
    given_blocks, open_blocks
        The roles that must be filled, and those that are to be selected. All others are ruled out.
    input_filters
        The order of each input's filter, which is 0 if it has none.
    extend : bool
        Whether the curves with memory that only `extend=True` tries are candidates.
    selects_integrators : bool
        Whether an integrator that the caller left open is reason enough for a search.
    given_disturbances
        Blocks after the level that must be there. The search may change them only into their `variants`.
    selects_disturbances : bool
        Whether it may add any of its own.
    least_noise : int
        The lowest order of a noise model that may be selected.
    monotone
        The inputs whose curves must not turn back.
    resting
        The inputs that get no step at the start, even if the others do.
    """

    bases: tuple[Basis | None, ...]
    paths: tuple[PathRequest, ...]
    noise: int | None
    trend: bool | None
    initial: str | None
    given_blocks: Mapping[str, Choice]
    open_blocks: tuple[str, ...]
    input_filters: tuple[int | None, ...]
    extend: bool
    selects_integrators: bool = True
    given_disturbances: Mapping[Site, Form] = field(default_factory=dict)
    selects_disturbances: bool = False
    least_noise: int = 0
    monotone: frozenset[int] = frozenset()
    resting: frozenset[int] = frozenset()

    @property
    def fixes_plant(self) -> bool:
        return None not in self.bases and all(path.is_fixed for path in self.paths)

    @property
    def fixes_disturbance(self) -> bool:
        """And the start, and which paths integrate."""
        fixes_integrators = not self.selects_integrators or all(path.integrates is not None for path in self.paths)
        has_none = not (self.given_disturbances or self.selects_disturbances)
        return fixes_integrators and has_none and None not in (self.noise, self.trend, self.initial)

    @property
    def selects(self) -> bool:
        return not (self.fixes_plant and self.fixes_disturbance) or self.extends

    @property
    def extends(self) -> bool:
        """Whether there may be more than a Hammerstein model."""
        return bool(self.given_blocks or self.open_blocks) or any(order != 0 for order in self.input_filters)

    @property
    def requires_blocks(self) -> bool:
        """Whether there must be."""
        return bool(self.given_blocks) or any(self.input_filters)

    @property
    def curves_output(self) -> bool:
        """Whether there must be a block at the output."""
        return any(ROLES[name].place is Place.OUTPUT for name in self.given_blocks)

    @property
    def may_curve_output(self) -> bool:
        return any(ROLES[name].place is Place.OUTPUT for name in self.open_blocks)

    @property
    def in_closed_loop(self) -> bool:
        return any(path.least_delay for path in self.paths)

    @property
    def penalised(self) -> frozenset[int]:
        """The inputs whose curves get a roughness penalty: all but those for which the caller gave a polynomial."""
        return frozenset(i for i, basis in enumerate(self.bases) if not isinstance(basis, Polynomial))

    def allows(self, structure: Structure) -> bool:
        """Whether a structure on which this has been imposed lies within the limits of the search."""
        present = [
            (requested, path)
            for requested, path in zip(self.paths, structure.paths(), strict=True)
            if not path.is_absent
        ]
        return bool(present) and all(requested.allows(path) for requested, path in present)

    def without_blocks(self) -> "Request":
        return replace(self, given_blocks={}, open_blocks=(), input_filters=(0,) * len(self.bases))

    def with_disturbances_of(self, structure: Structure) -> "Request":
        return replace(self, given_disturbances=structure.at(Place.LEVEL), selects_disturbances=False)

    def with_longer_samples(self, factor: int) -> "Request":
        disturbances = {site: form.with_longer_samples(factor) for site, form in self.given_disturbances.items()}
        paths = tuple(path.with_longer_samples(factor) for path in self.paths)
        return replace(self, given_disturbances=disturbances, paths=paths)

    def fixed_structure(self) -> Structure:
        """The structure, if nothing is left to select."""
        inputs = len(self.bases)
        return self.imposed_on(Structure.of([STRAIGHT] * inputs, [Equation(1, 0, 0)] * inputs))

    def imposed_on(self, wanted: Structure) -> Structure:
        """`wanted`, but for what is fixed."""
        roles = {name: role for name, role in wanted.roles().items() if name in self.open_blocks} | {
            **self.given_blocks
        }
        steady = self._is_steady(wanted, has_recursion=bool(roles))
        paths = [
            ABSENT
            if path.is_absent and requested.is_open and not requested.integrates
            else requested.imposed_on(path, steady=steady)
            for requested, path in zip(self.paths, wanted.paths(), strict=True)
        ]
        paths = self._sharing_poles(paths, roles) if roles else paths
        may_drift = not (roles and paths[0].integrates)  # the recursion's constant is a ramp already
        output = wanted.output()
        noise = max(output.noise, self.least_noise) if self.noise is None else self.noise
        trend = may_drift and output.trend if self.trend is None else self.trend

        forms: dict[Site, AnyForm] = {level_site(0): OutputForm(noise, trend, steady), **self._disturbances(wanted)}
        for i, (given, basis, path) in enumerate(zip(self.bases, wanted.bases, paths, strict=True)):
            forms[input_site(i)] = with_static_part(basis, given) if given else STRAIGHT if path.is_absent else basis
            forms[path_site(0, i)] = path
            is_wanted = earlier_site(i) in wanted.forms if self.initial is None else self.initial == "step"
            if is_wanted and steady and not (roles or path.is_absent or i in self.resting):
                forms[earlier_site(i)] = EarlierInput()
        for name, choice in roles.items():
            forms |= dict.fromkeys(ROLES[name].sites(0, len(paths)), RoleForm(name, choice))
        return Structure(tuple(sorted(forms.items())))

    def _is_steady(self, wanted: Structure, *, has_recursion: bool) -> bool:
        """A recursion cannot start at a step, so its start is then free."""
        initial = self.initial or wanted.initial()
        return initial == "steady" or (initial == "step" and not has_recursion)

    def _sharing_poles(self, paths: list[PathForm], roles: Mapping[str, Choice]) -> list[PathForm]:
        """Ahead of a recursion, all paths have its F and any integrator."""
        present = [(requested, path) for requested, path in zip(self.paths, paths, strict=True) if not path.is_absent]
        given = [
            requested.nf
            for requested, _ in present
            if isinstance(requested, EquationRequest) and requested.nf is not None
        ]
        nf = max(given or [*(ROLES[name].least_order for name in roles), *(path.orders.nf for path in paths)])
        integrates = any(path.integrates for path in paths) and all(
            requested.integrates is not False for requested, _ in present
        )
        return [Equation(path.orders.nb, nf, path.orders.nk, integrates) for path in paths]

    def _disturbances(self, wanted: Structure) -> dict[Site, Form]:
        found = wanted.at(Place.LEVEL)
        if self.selects_disturbances:
            return found
        given = self.given_disturbances
        return {
            site: found[site] if site in found and found[site] in form.variants() else form
            for site, form in given.items()
        }
