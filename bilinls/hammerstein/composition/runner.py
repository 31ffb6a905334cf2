"""The compiled loop over one output's blocks. It is the only simulation: fits, the stepper and exports all use it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.methods.descent import copy, dot
from ...tensors.jit import kernel, subroutine
from .calls import EARLIER_ROW, EARLIER_SHIFT, Call, invoke

# The columns of `Wiring.nodes`. A node is a block in the chain of one output.
ADDRESS, SOURCE, JOINS, UPSTREAM = range(4)
VALUES, VALUES_END, SETTINGS, SETTINGS_END, STATE, STATE_END, TERMS, TERMS_END = range(4, 12)
# A source is the number of an input, or one of these.
PREVIOUS, JUNCTION = -1, -2


class Begin(IntEnum):
    """How a record begins. SETTLE is AT_REST, but leaves the state as it was before the first sample."""

    FROM_STATE = 0
    AT_REST = 1
    SETTLE = 2


class Wiring(NamedTuple):
    """A plant's blocks, in plain arrays.

    Attributes
    ----------
    nodes : ndarray of int
        In the order in which they run. One that JOINS adds its target to the junction. Those from UPSTREAM up to a
        node itself lead to its source.
    outputs : ndarray of int, shape (outputs, 3)
        Each one's first node, the node whose source is its inner output, and the end of its nodes.
    terms : ndarray of int
        As in `Call`.
    settings : ndarray
    """

    nodes: Array
    outputs: Array
    terms: Array
    settings: Array


@subroutine
def _find_carried(nodes: Array, index: int, rows: Array, carried: Array) -> int:
    """Write the rows of the blocks upstream of a node, and return how many there are."""
    count = 0
    for upstream in range(nodes[index, UPSTREAM], index):
        for row in rows[nodes[upstream, VALUES] : nodes[upstream, VALUES_END]]:
            if row >= 0:
                carried[count] = row
                count += 1
    return count


@kernel
def run_output(
    wiring: Wiring,
    o: int,
    values: Array,
    state: Array,
    begin: int,
    inputs: Array,
    edges: Array,
    tangents: Array,
    rows: Array,
    y: Array,
    inner: Array,
    moments: Array,
) -> None:
    """Fill `y` and `inner` for the records between `edges`, and the `tangents` that `rows` asks for.

    `rows` has an entry for each of `values`.
    If `moments` has two rows, they gain the sums of the inner output's tangents, alone and times that output.
    """
    nodes = wiring.nodes
    first_node, inner_node, last_node = wiring.outputs[o, 0], wiring.outputs[o, 1], wiring.outputs[o, 2]
    carried, earlier = np.empty(len(tangents), np.int64), np.empty(2)
    for record in range(len(edges) - 1):
        first, last = edges[record], edges[record + 1]
        signals = np.empty((3, last - first))
        junction, target, spare = signals[0], signals[1], signals[2]
        junction[:] = 0.0
        for index in range(first_node, last_node):
            node = nodes[index]
            target, spare = spare, target
            source = junction if node[SOURCE] == JUNCTION else spare
            if node[SOURCE] >= 0:
                source = inputs[node[SOURCE], first:last]
            if node[SOURCE] != PREVIOUS:
                earlier[EARLIER_SHIFT], earlier[EARLIER_ROW] = 0.0, -1.0
            if index == inner_node:
                copy(source, inner[first:last])
                for row in carried[: _find_carried(nodes, index, rows, carried) if len(moments) else 0]:
                    moments[0, row] += tangents[row, first:last].sum()
                    moments[1, row] += dot(tangents[row, first:last], source)
            of_node = rows[node[VALUES] : node[VALUES_END]]
            for row in of_node:
                if row >= 0:
                    tangents[row, first:last] = 0.0
            for repeat in range(2 if begin == Begin.SETTLE else 1):
                length = 0 if repeat else last - first
                call = Call(
                    values[node[VALUES] : node[VALUES_END]],
                    wiring.settings[node[SETTINGS] : node[SETTINGS_END]],
                    state[node[STATE] : node[STATE_END]],
                    begin != Begin.FROM_STATE,
                    source[0] + earlier[EARLIER_SHIFT],
                    earlier,
                    source[:length],
                    target[:length],
                    tangents,
                    carried[: _find_carried(nodes, index, rows, carried)],
                    of_node,
                    record,
                    inputs,
                    0 if begin == Begin.FROM_STATE else first,
                    first,
                    wiring.terms[node[TERMS] : node[TERMS_END]],
                )
                invoke(node[ADDRESS], (call,))
            for k in range(len(target) if node[JOINS] else 0):
                junction[k] += target[k]
        copy(target, y[first:last])
