"""Blocks wired together by their sites.

    u₁ → INPUT → PATH ─┐
                       ├→ junction → RECURSION, with its TERMs → x → OUTPUT → LEVEL → y
    u₂ → INPUT → PATH ─┘

Each output has this shape, and the outputs share the blocks at the inputs. A place may be empty, or hold several blocks
one after another. x is the inner output. In a fit, a block at EARLIER may say what an input was before its record.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..records import consecutive_slices
from .calls import NO_TANGENTS, Routine
from .runner import JUNCTION, PREVIOUS, Begin, Wiring, run_output

# Stands for the output of a block that all outputs share, and for the input of one that belongs to no single input.
ALL = -1


class Place(IntEnum):
    INPUT = 0
    EARLIER = 1
    PATH = 2
    RECURSION = 3
    TERM = 4
    OUTPUT = 5
    LEVEL = 6


class Site(NamedTuple):
    """Where a block stands. `role` tells apart those at one place, and is empty for one that every plant has there."""

    output: int
    place: Place
    input: int = ALL
    role: str = ""


def input_site(i: int) -> Site:
    return Site(ALL, Place.INPUT, i)


def path_site(o: int, i: int) -> Site:
    return Site(o, Place.PATH, i)


class Runnable(Protocol):
    """What it takes to run a block. `input_lags` is how far back a term reads the plant's inputs."""

    @property
    def routine(self) -> Routine: ...
    @property
    def values(self) -> Array: ...
    @property
    def settings(self) -> Array: ...
    @property
    def state_size(self) -> int: ...
    @property
    def input_lags(self) -> int: ...


class Run(NamedTuple):
    """The outputs and the inner outputs, shape (outputs, samples)."""

    y: Array
    inner: Array


class _Wirer:
    """Builds a `Wiring`, one output after another."""

    def __init__(self, blocks: Mapping[Site, Runnable], slots: Mapping[Site, slice]) -> None:
        self.blocks = blocks
        self.state_slots: dict[Site, slice] = {}
        self.state_size = 0
        self._nodes: list[list[int]] = []
        self._terms: list[list[int]] = []
        self._extents: dict[Site, tuple[int, int, int, int]] = {}
        settings = [block.settings for block in blocks.values()]
        by_output: dict[int, list[Site]] = {}
        for (site, slot), in_settings in zip(slots.items(), consecutive_slices(map(len, settings)), strict=True):
            self._extents[site] = slot.start, slot.stop, in_settings.start, in_settings.stop
            by_output.setdefault(site.output, []).append(site)
        shared = by_output.pop(ALL, [])
        outputs = [self._add_output(shared + of_output) for of_output in by_output.values() or [[]]]
        terms = np.array(self._terms, np.int64).reshape(-1, 5)
        self.wiring = Wiring(np.array(self._nodes), np.array(outputs), terms, np.concatenate(settings))

    def _add_output(self, sites: list[Site]) -> list[int]:
        """Return its row of `Wiring.outputs`."""
        first = len(self._nodes)
        chains: dict[int, list[Site]] = {}
        for site in sites:
            if site.place <= Place.PATH:
                chains.setdefault(site.input, []).append(site)
        for i, chain in chains.items():
            upstream = len(self._nodes)
            for site in chain:
                self._add_node(site, i if site is chain[0] else PREVIOUS, upstream, [], joins=site is chain[-1])

        junction = inner = len(self._nodes)
        for site in sites:
            source = JUNCTION if len(self._nodes) == junction else PREVIOUS
            if site.place is Place.RECURSION:
                self._add_node(site, source, first, [term for term in sites if term.place is Place.TERM], joins=False)
                inner += 1
            elif site.place >= Place.OUTPUT:
                self._add_node(site, source, first, [], joins=False)
        return [first, inner, len(self._nodes)]

    def _add_node(self, site: Site, source: int, upstream: int, terms: list[Site], *, joins: bool) -> None:
        block = self.blocks[site]
        values, values_end, settings, settings_end = self._extents[site]
        first_term = len(self._terms)
        for term in terms:
            start, values_end, settings_start, settings_end = self._extents[term]
            within = [start - values, values_end - values, settings_start - settings, settings_end - settings]
            self._terms.append([self.blocks[term].routine.address, *within])
        self.state_slots[site] = state = slice(self.state_size, self.state_size + block.state_size)
        self.state_size = state.stop
        extents = [values, values_end, settings, settings_end, state.start, state.stop, first_term, len(self._terms)]
        self._nodes.append([block.routine.address, source, joins, upstream, *extents])


class Program:
    """Blocks, ready to run. Nothing is compiled until they do.

    Attributes
    ----------
    blocks
        In the order of `values`.
    values : ndarray
        The parameters of all blocks.
    slots
        Where each block's lie in `values`.
    """

    def __init__(self, blocks: Mapping[Site, Runnable]) -> None:
        self.blocks = dict(sorted(blocks.items(), key=lambda item: item[0][:3]))
        values = [block.values for block in self.blocks.values()]
        self.slots = dict(zip(self.blocks, consecutive_slices(map(len, values)), strict=True))
        self.values = np.concatenate(values)

    def __reduce__(self) -> tuple[type["Program"], tuple[Mapping[Site, Runnable]]]:
        return Program, (self.blocks,)  # the wiring holds addresses

    @cached_property
    def _wired(self) -> _Wirer:
        return _Wirer(self.blocks, self.slots)

    @cached_property
    def _no_rows(self) -> Array:
        return np.full(len(self.values), -1)

    @cached_property
    def wiring(self) -> Wiring:
        return self._wired.wiring

    @cached_property
    def input_lags(self) -> int:
        return max(block.input_lags for block in self.blocks.values())

    @property
    def state_size(self) -> int:
        return self._wired.state_size

    def state_slot(self, site: Site) -> slice:
        """Where that of one output's block lies in a state."""
        return self._wired.state_slots[site]

    def unwire(self) -> None:
        """Free the wiring, which holds a copy of every block's settings, until it is needed again."""
        for name in "_wired", "wiring":
            vars(self).pop(name, None)

    def run(self, u: Array, edges: Array | None = None, values: Array | None = None) -> Run:
        """From rest at the start of each record. `u` has shape (inputs, samples), with the records between `edges`."""
        return self._run(u, edges, values, np.empty(self.state_size), Begin.AT_REST)

    def rest(self, u: Array) -> Array:
        """The state at rest under one sample of the inputs."""
        state = np.zeros(self.state_size)
        self._run(u[:, None], None, None, state, Begin.SETTLE)
        return state

    def advance(self, state: Array, u: Array) -> Run:
        """From `state`, which it updates. `u` begins with `input_lags` earlier samples, which the result leaves out."""
        lags = self.input_lags
        y, inner = self._run(u, np.array([lags, u.shape[1]]), None, state, Begin.FROM_STATE)
        return Run(y[:, lags:], inner[:, lags:])

    def _run(self, u: Array, edges: Array | None, values: Array | None, state: Array, begin: Begin) -> Run:
        u = np.require(u, float, ["C", "W"])
        edges = np.array([0, u.shape[1]]) if edges is None else edges
        values = self.values if values is None else values
        y, inner = np.empty((2, len(self.wiring.outputs), u.shape[1]))
        for o in range(len(y)):
            run_output(
                self.wiring,
                o,
                values,
                state,
                begin.value,
                u,
                edges,
                NO_TANGENTS,
                self._no_rows,
                y[o],
                inner[o],
                NO_TANGENTS,
            )
        return Run(y, inner)

    def step(self, state: Array, u: Array, edges: Array, y: Array, inner: Array) -> None:
        """As `advance`, but into the caller's arrays and with no checks, which take longer than one sample does."""
        for o in range(len(y)):
            run_output(
                self.wiring, o, self.values, state, 0, u, edges, NO_TANGENTS, self._no_rows, y[o], inner[o], NO_TANGENTS
            )

    def differentiate(self, o: int, u: Array, edges: Array, values: Array, wanted: Array) -> tuple[Array, Array]:
        """Output o from rest; and its tangents in the entries of `values` that are `wanted`."""
        u = np.require(u, float, ["C", "W"])
        rows = np.full(len(values), -1)
        rows[wanted] = np.arange(len(wanted))
        tangents = np.zeros((len(wanted), u.shape[1]))
        y, inner = np.empty((2, u.shape[1]))
        state = np.empty(self.state_size)
        run_output(self.wiring, o, values, state, Begin.AT_REST.value, u, edges, tangents, rows, y, inner, NO_TANGENTS)
        return y, tangents
