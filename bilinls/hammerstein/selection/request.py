"""The parts of a structure that the caller fixed."""

from collections.abc import Mapping
from itertools import product, zip_longest
from typing import NamedTuple

from ..blocks.curves import Basis
from ..blocks.cycle import Cycle
from ..blocks.filters import Orders
from ..blocks.input_filter import Filtered
from ..blocks.process_form import Bounds, ProcessForm
from ..blocks.roles import ROLES
from ..blocks.smooth import Polynomial
from ..composition.block import Form
from ..composition.program import Place
from ..fitting.structure import Slot, Structure

# The search goes no higher. Past this many poles, the coefficients of F fix its roots too poorly.
MAX_NB = 40
MAX_NF = 10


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


class Request(NamedTuple):
    """None is to be selected. Each list has an entry for each input.

    Attributes
    ----------
    integrating
        By output and input, for the paths of which the caller said it. If `selects_integrators`, the others are open.
    given_blocks, open_blocks
        Those that must be there, and those that are to be selected. All others are ruled out.
    input_filters
        The order of each input's filter, which is 0 if it has none.
    extend : bool
        Whether the curves with memory that only `extend=True` tries are candidates.
    cycle
        One that must be there. If there is none and `selects_cycle`, one may be found.
    least_delays
        In closed loop it is 1, for a direct term would fit the controller.
    least_noise : int
        The lowest order of a noise model that may be selected.
    processes, bounds
        For a process model, whose orders are then all open. A difference equation has no `processes`.
    monotone
        The inputs whose curves must not turn back.
    """

    outputs: int
    bases: list[Basis | None]
    nb: list[int | None]
    nf: list[int | None]
    nk: list[int | None]
    noise: int | None
    trend: bool | None
    steady: bool | None
    integrating: dict[tuple[int, int], bool]
    given_blocks: dict[Slot, Form]
    open_blocks: tuple[Slot, ...]
    input_filters: list[int | None]
    extend: bool
    selects_integrators: bool = True
    selects_cycle: bool = False
    cycle: Cycle | None = None
    least_delays: tuple[int, ...] = ()
    least_noise: int = 0
    processes: tuple[ProcessForm | None, ...] = ()
    bounds: tuple[Bounds, ...] = ()
    monotone: frozenset[int] = frozenset()

    @property
    def fixes_plant(self) -> bool:
        return None not in (*self.bases, *self.nb, *self.nf, *self.nk)

    @property
    def fixes_disturbance(self) -> bool:
        """And the start, and which paths integrate."""
        fixes_integrators = not self.selects_integrators or len(self.integrating) == self.outputs * len(self.bases)
        fixes_cycle = self.cycle is None and not self.selects_cycle
        return fixes_integrators and fixes_cycle and None not in (self.noise, self.trend, self.steady)

    @property
    def leaves_dynamics_open(self) -> bool:
        """Whether the caller said nothing that only a difference equation can meet."""
        return all(order is None for order in self.nb + self.nf + self.nk) and not self.requires_blocks

    @property
    def extends(self) -> bool:
        """Whether there may be more than a Hammerstein model."""
        return bool(self.given_blocks or self.open_blocks) or any(order != 0 for order in self.input_filters)

    @property
    def requires_blocks(self) -> bool:
        """Whether there must be."""
        return bool(self.given_blocks) or any(self.input_filters)

    @property
    def curved_outputs(self) -> set[int]:
        """Those that must have a block at the output."""
        return {o for o, name in self.given_blocks if ROLES[name].place is Place.OUTPUT}

    @property
    def may_curve_outputs(self) -> bool:
        return any(ROLES[name].place is Place.OUTPUT for _, name in self.open_blocks)

    @property
    def penalised(self) -> frozenset[int]:
        """The inputs whose curves get a roughness penalty: all but those for which the caller gave a polynomial."""
        return frozenset(i for i, basis in enumerate(self.bases) if not isinstance(basis, Polynomial))

    def allows(self, structure: Structure) -> bool:
        """Whether a structure on which this has been imposed lies within the limits of the search."""
        if structure.processes:
            paths = product(range(self.outputs), range(len(self.bases)))
            return all(self.allows_form(i, structure.processes[i], (o, i) in structure.integrators) for o, i in paths)
        return all(
            (1 <= nb <= MAX_NB or nb == self.nb[i])
            and (0 <= nf <= MAX_NF or nf in self.nf)
            and (nk >= self.least_delays[i] or nk == self.nk[i])
            for i, (nb, nf, nk) in enumerate(structure.orders)
        )

    def allows_form(self, i: int, form: ProcessForm, integrates: bool) -> bool:
        if self.processes[i] is not None:
            return form == self.processes[i]
        fits_controller = self.least_delays[i] and form.is_direct(integrates)
        return form.is_possible(integrates) and not fits_controller and form.conflict(self.bounds[i]) is None

    def without_blocks(self) -> "Request":
        return self._replace(given_blocks={}, open_blocks=(), input_filters=[0] * len(self.bases))

    def fixed_structure(self) -> Structure:
        """The structure, if nothing is left to select."""
        inputs = len(self.bases)
        return self.imposed_on(Structure((Polynomial(1),) * inputs, (Orders(1, 0, 0),) * inputs))

    def imposed_on(self, wanted: Structure) -> Structure:
        """`wanted`, but for what is fixed. The inputs of an extended model share their F, with any integrator."""
        structure = wanted
        if wanted.blocks or self.given_blocks:
            kept = {slot: form for slot, form in wanted.forms.items() if slot in self.open_blocks}
            structure = wanted.with_forms(kept | self.given_blocks, self.outputs)
        orders = [
            Orders(own.nb if nb is None else nb, own.nf if nf is None else nf, own.nk if nk is None else nk)
            for own, nb, nf, nk in zip(wanted.orders, self.nb, self.nf, self.nk, strict=True)
        ]
        integrators = {
            path
            for path in wanted.integrators
            if (self.processes or orders[path[1]].nf) and path not in self.integrating
        }
        for (o, i), integrates in self.integrating.items():
            if integrates:
                integrators.add((o, i))
                orders[i] = orders[i]._replace(nf=max(orders[i].nf, 1))
        if structure.blocks:
            least = [ROLES[name].least_order for _, name in structure.forms]
            nf = max([nf for nf in self.nf if nf is not None] or [*least, *(own.nf for own in orders)])
            orders = [own._replace(nf=nf) for own in orders]
            ruled_out = {o for (o, _), integrates in self.integrating.items() if not integrates}
            integrators = {(o, i) for o, _ in integrators if o not in ruled_out for i in range(len(orders))}
        may_drift = not (structure.blocks and integrators)  # the recursion's constant is a ramp already
        structure = Structure(
            bases=tuple(
                own if isinstance(own, Filtered) else given or own
                for given, own in zip(self.bases, wanted.bases, strict=True)
            ),
            orders=tuple(orders),
            noise=max(wanted.noise, self.least_noise) if self.noise is None else self.noise,
            trend=may_drift and wanted.trend if self.trend is None else self.trend,
            steady=wanted.steady if self.steady is None else self.steady,
            integrators=frozenset(integrators),
            blocks=structure.blocks,
            cycle=self._imposed_cycle(wanted.cycle),
        )
        return self._with_processes(structure, wanted) if self.processes else structure

    def with_longer_samples(self, factor: int) -> "Request":
        cycle = self.cycle and self.cycle._replace(period=self.cycle.period / factor)
        return self._replace(cycle=cycle, bounds=tuple(own.with_longer_samples(factor) for own in self.bounds))

    def _with_processes(self, structure: Structure, wanted: Structure) -> Structure:
        forms = [given or own for given, own in zip_longest(self.processes, wanted.processes)]
        forms = [form or ProcessForm(1) for form in forms]
        integrated = {i for _, i in structure.integrators}
        orders = [
            form.orders(i in integrated, 1 if structure.steady else max(own.nk, 1))
            for i, (form, own) in enumerate(zip(forms, wanted.orders, strict=True))
        ]
        return structure._replace(processes=tuple(forms), bounds=self.bounds, orders=tuple(orders))

    def _imposed_cycle(self, wanted: Cycle | None) -> Cycle | None:
        if self.cycle is None:
            return wanted if self.selects_cycle else None
        return self.cycle.with_harmonics((wanted or self.cycle).harmonics)
