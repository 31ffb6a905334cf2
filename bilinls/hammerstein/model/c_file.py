"""A plant as one C99 file. Each block gives its own `Code`, and this wires them as `composition.program` does."""

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import numpy as np

from ..blocks.filters import dynamics_of, integrates, slowest_real_pole
from ..composition.c_code import TERM_ARGUMENTS, Code, checked_name, checked_type, source_file
from ..composition.program import ALL, Place, Site
from .plant import Plant
from .simulation import slow_paths

# The share of a signal's range to which single precision should hold it.
_PROMISED = 1e-3


@runtime_checkable
class _HasCode(Protocol):
    def code(self) -> Code: ...


def c_file(plant: Plant, name: str, dtype: object, structure: str) -> str:
    checked_name(name)
    state = f"{name}_state *s, const real *u"
    signatures = {"rest": f"void {name}_init({state})", "step": f"void {name}_step({state}, real *y)"}
    root, heading = _root(plant), _heading(plant, name, structure)
    return source_file(root, name, checked_type(dtype, needs_double(plant)), signatures, heading)


def needs_double(plant: Plant) -> list[str]:
    """The signals that single precision cannot hold, for they are huge or move very little beside their level."""
    ends = np.array([(curve.low, curve.high) for curve in plant.curves])
    signals = dict(zip(plant.input_names, ends, strict=True))
    corners = np.hstack(
        [np.where(np.eye(len(ends), dtype=bool), ends[:, [side]], ends[:, [1 - side]]) for side in (0, 1)]
    )
    settled = plant.program.run(corners, np.arange(corners.shape[1] + 1)).y
    for name, y, paths, start in zip(plant.output_names, settled, plant.filters, plant.starts, strict=True):
        # An integrator has no range of its own, so it must show the move of one sample at full input.
        moves = [abs(dynamics_of(path).gain) * (high - low) for path, (low, high) in zip(paths, ends, strict=True)]
        signals[name] = (
            (start.level or 0.0) + np.array([0, max(moves) / _PROMISED]) if any(map(integrates, paths)) else y
        )
    single = np.finfo(np.float32)
    return [
        name
        for name, values in signals.items()
        if 0 < _PROMISED * np.ptp(values) < single.eps * np.abs(values).max() or np.abs(values).max() > single.max**0.5
    ]


def _heading(plant: Plant, name: str, structure: str) -> list[str]:
    lines = [f"A model from bilinls: {structure}.", ""]
    for i, (label, curve) in enumerate(zip(plant.input_names, plant.curves, strict=True)):
        lines.append(f"u[{i}] is {label}, which went from {curve.low:g} to {curve.high:g} in the training data.")
    lines += [f"y[{o}] is {label}." for o, label in enumerate(plant.output_names)]
    lines += [
        "",
        f"{name}_init puts the plant at rest under the inputs u. Then call {name}_step once in each",
        f"sample time of {plant.sample_time.text(1)}: it applies u, and writes the outputs of that sample to y.",
        "Do not compile with -ffast-math, which would undo the sums that keep a slow lag accurate.",
    ]
    return lines


def _root(plant: Plant) -> Code:
    """Its statements are the same at rest and in a step, but for the function of each part that they call."""
    blocks = plant.program.blocks
    parts = {_label(site): _code_of(plant, site) for site in blocks if site.place is not Place.TERM}
    lines = [f"real w{i} = {_label(site)}.{{kind}}(u[{i}]);" for i, site in enumerate(blocks) if site.output == ALL]
    for o in range(len(plant.output_names)):
        of_output = [site for site in blocks if site.output == o]
        paths = [f"{_label(site)}.{{kind}}(w{site.input})" for site in of_output if site.place is Place.PATH]
        lines.append(f"real x{o} = " + "\n    + ".join(paths) + ";")
        for site in of_output:
            if site.place is not Place.PATH and site.place is not Place.TERM:
                inputs = ", u" * (site.place is Place.RECURSION)
                lines.append(f"x{o} = {_label(site)}.{{kind}}(x{o}{inputs});")
        if plant.starts[o].level is not None and slow_paths(plant, o):
            parts[f"start{o}"] = _start(plant, o)
            lines.append(f"x{o} = start{o}.{{kind}}(x{o});")
    body = "\n".join(lines)
    step = body.format(kind="step") + "".join(f"\ny[{o}] = x{o};" for o in range(len(plant.output_names)))
    rest = body.format(kind="rest") + "".join(f"\n(void)x{o};" for o in range(len(plant.output_names)))
    return Code("The plant", step, rest, parts=parts)


def _label(site: Site) -> str:
    numbers = "_".join(str(number) for number in (site.output, site.input) if number != ALL)
    return f"{site.role or site.place.name.lower()}{numbers}"


def _code_of(plant: Plant, site: Site) -> Code:
    block = plant.program.blocks[site]
    assert isinstance(block, _HasCode), "every block of a finished model has it, or says why not"
    code = block.code()
    if site.place is not Place.RECURSION:
        return code
    terms = [term for term in plant.blocks_of(site.output) if term.place is Place.TERM]
    return code._replace(parts={**code.parts, "terms": _sum_of(plant, terms)})


def _sum_of(plant: Plant, terms: Iterable[Site]) -> Code:
    parts = {_label(site): _code_of(plant, site) for site in terms}
    body = "return " + ("\n    + ".join(f"{label}.{{kind}}(z, rate, u)" for label in parts) or "0") + ";"
    step, rest = body.format(kind="step"), body.format(kind="rest")
    return Code("The sum of the terms", step, rest, parts=parts, arguments=TERM_ARGUMENTS)


def _start(plant: Plant, o: int) -> Code:
    """As `simulation.start_state` does."""
    path = dynamics_of(plant.filters[o][slow_paths(plant, o)[0]])
    pole = 1.0 if path.integrates else slowest_real_pole(path.poles)
    return Code(
        "An output that has no steady state starts where the training data did",
        """
        real out = in + s->excess;
        accumulate(&s->excess, &s->lost, fade * s->excess);
        return out;""",
        """
        s->excess = level - in;
        s->lost = 0;
        return level;""",
        {"level": float(plant.starts[o].level or 0.0), "fade": pole - 1},
        ("real excess, lost",),
    )
