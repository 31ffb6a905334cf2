"""The findings that concern a whole record. What each means depends on the structure that was fitted to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.report import format_count
from ...logs.time_unit import SampleTime, with_unit
from ..blocks.filters import Orders
from ..examination.cycles import repeats
from ..examination.excitation import collinear_inputs, count_frequencies
from ..examination.findings import Finding, throughout
from ..examination.instability import instability_of
from ..examination.loop import Loop
from ..records import Records
from .estimate import Estimate
from .structure import Structure
from .units import fitted_cycle

# Each frequency shows two numbers. A selected structure needs one of them for its delay, and two more to be tested.
_SPARE_NUMBERS = 3
# A cycle is named in an output if it has this share of the output's spread.
_VISIBLE = 0.01


class Cautions(NamedTuple):
    """`voided` holds the inputs whose gains the record cannot show, however small their standard errors are."""

    findings: list[Finding]
    voided: set[int]

    def add(self, finding: Finding, voids: int | None = None) -> None:
        self.findings.append(finding)
        if voids is not None:
            self.voided.add(voids)


def cautions_for(
    records: Records, loop: Loop, estimate: Estimate, sample_time: SampleTime, proposed: Sequence[Structure]
) -> Cautions:
    """If the plant's orders were selected, `proposed` has those that each output's data asked for."""
    cautions = Cautions([], set())
    structure, names = estimate.structure, records.input_names
    for i in loop.suspected:
        finding = throughout("closed_loop", names[i], _loop_message(names[i], loop, structure, i))
        cautions.add(finding, i if i in loop.regulating else None)
    if loop.suspected:
        _add_instabilities(cautions, records, estimate, sample_time.dt)
    collinear = collinear_inputs(records)
    for i in collinear:
        others = " and ".join(names[j] for j in collinear if j != i) or "the other inputs"
        message = (
            f"the inputs move together, {names[i]} with {others}, so their separate gains are undetermined: "
            "step them at different times"
        )
        cautions.add(throughout("collinear", names[i], message), i)
    for i in range(len(names)):
        paths = [candidate.path(i, o) for candidate in proposed or [structure] for o in candidate.outputs]
        count = count_frequencies(records, i)
        orders = max((path.orders for path in paths), key=lambda orders: orders.nb + orders.nf)
        if count is not None and 2 * count < orders.nb + orders.nf + _SPARE_NUMBERS * bool(proposed):
            cautions.add(throughout("narrow_input", names[i], _narrow_message(names[i], count, orders)), i)
    sizes = estimate.unsimulated.std(axis=1)
    for o in np.flatnonzero((sizes > _VISIBLE) | (sizes == sizes.max())).tolist():
        _add_cycle(cautions, records, estimate, o, sample_time)
    return cautions


def _add_instabilities(cautions: Cautions, records: Records, estimate: Estimate, dt: float) -> None:
    for o, name in enumerate(records.output_names):
        delays = [path.orders.nk for path in estimate.structure.paths(o)]
        if behaviour := instability_of(records, estimate.inner_signals, o, delays, dt):
            message = (
                f"without its controller, {name} {behaviour}. No model of bilinls can describe that, so this one holds "
                "only under the logged controller: its gains are undetermined, and no loop can be tuned on it"
            )
            cautions.add(throughout("unstable", name, message))
            cautions.voided.update(range(len(delays)))


def may_fit_controller(structure: Structure, o: int, i: int) -> bool:
    """Without a noise model, or with a direct term, a fit in closed loop tends to the controller's inverse."""
    path = structure.path(i, o)
    return not path.is_absent and (not structure.output(o).noise or path.orders.nk == 0)


def _loop_message(name: str, loop: Loop, structure: Structure, i: int) -> str:
    if i in loop.regulating:
        return (
            f"the loop around {name} is closed and its set point never moves, so this log cannot give the plant, and "
            "the gain is undetermined: step the set point, or put the controller in manual"
        )
    if loop.is_known:
        return (
            f"the loop around {name} is closed, so no direct term is fitted, and the set point's moves identify the "
            "plant; larger or more steps of it give a surer model"
        )
    if i in loop.in_doubt:
        return (
            f"the data may be closed-loop: {name} and the output move together at once, and the record cannot settle "
            "which leads; pass the loop's setpoint, or setpoint=False if it is open, or test it with steps in manual"
        )
    seen = f"the data look closed-loop: {name} seems to react to the output, as under feedback control"
    advice = "pass its setpoint, and an open-loop test gives a surer model"
    if outputs := [o for o in structure.outputs if may_fit_controller(structure, o, i)]:
        needs = ["nk of at least 1"] * any(structure.path(i, o).orders.nk == 0 for o in outputs)
        needs += ["a noise model"] * any(not structure.output(o).noise for o in outputs)
        return f"{seen}, so this fit may be the controller's inverse: use {', and '.join(needs)}; {advice}"
    return f"{seen}, so no direct term is fitted (nk=0 fits one); {advice}"


def _narrow_message(name: str, count: int, orders: Orders) -> str:
    frequencies = "one frequency, or one narrow band" if count == 1 else f"only {count} strong frequencies"
    return (
        f"{name} has {frequencies}, which cannot fix a delay and {format_count(orders.nb + orders.nf, 'coefficient')}: "
        "the model holds there alone, and its gain and dynamics are undetermined; test with steps or a wide sweep"
    )


def _add_cycle(cautions: Cautions, records: Records, estimate: Estimate, o: int, sample_time: SampleTime) -> None:
    cycle, name = fitted_cycle(estimate, o), records.output_names[o]
    if cycle is None:
        return
    followers = [i for i in range(records.u.shape[1]) if repeats(records, i, cycle.period)]
    cautions.voided.update(followers)
    advice = "measure its cause and give that as an input, or step the inputs at other intervals"
    if followers:
        names = " and ".join(records.input_names[i] for i in followers)
        advice = f"{names} has no movement but that cycle, so its gain is undetermined: step it at other times too"
    period = with_unit(cycle.period * sample_time.dt, sample_time.unit, 4)
    size = estimate.unsimulated[o].std() * estimate.problem.data.scale[o]
    message = (
        f"{name} has a cycle of period {period} and RMS {size:.3g} that no input explains: it is fitted "
        f"as a disturbance, and is not simulated; {advice}"
    )
    cautions.add(throughout("periodic", name, message))
