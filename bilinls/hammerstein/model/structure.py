"""A model's structure, as arguments of `identify`."""

from collections.abc import Sequence
from typing import Any

from ..blocks.filters import dynamics_of, integrates
from ..blocks.roles import ROLES
from .plant import Plant
from .training import Training


def structure_of(plant: Plant, training: Training) -> dict[str, Any]:
    """Each is one value if all channels agree, or else a list by input or by output, or a list of lists by path."""
    arguments = {"basis": _one_or_each([curve.basis for curve in plant.curves])}
    by_path = [[dynamics_of(path).arguments() for path in paths] for paths in plant.filters]
    for key in dict.fromkeys(key for row in by_path for of_path in row for key in of_path):
        rows = [[of_path.get(key) for of_path in row] for row in by_path]
        arguments[key] = _one_or_each(rows[0]) if rows.count(rows[0]) == len(rows) else rows
    by_output = [_of_output(plant, training, o) for o in range(len(plant.filters))]
    arguments |= {key: _one_or_each([of_output[key] for of_output in by_output]) for key in by_output[0]}
    if isinstance(by_output[0]["integrating"], list):  # which would otherwise be read as a list by output
        arguments["integrating"] = [of_output["integrating"] for of_output in by_output]
    arguments["input_filter"] = _one_or_each(
        [sum(len(section.f) - 1 for section in curve.ahead) for curve in plant.curves]
    )
    optional = "period", "input_filter", *(role.argument for role in ROLES.values())
    return {key: value for key, value in arguments.items() if key not in optional or value != 0}


def _of_output(plant: Plant, training: Training, o: int) -> dict[str, object]:
    """`integrating` is None where a very slow pole stands in for an integrator, as it does unless that is ruled out."""
    exact, start = [integrates(path) for path in plant.filters[o]], plant.starts[o]
    stands_in = not any(exact) and start.level is not None and start.may_integrate
    arguments = plant.disturbances[o].arguments(plant.dt)
    arguments |= {"initial": training.initial[o], "integrating": None if stands_in else _one_or_each(exact)}
    for role in ROLES.values():
        block = plant.blocks.get(role.sites(o, len(plant.curves))[0])
        arguments[role.argument] = False if block is None else block.form
    return arguments


def _one_or_each(values: Sequence[object]) -> object:
    return values[0] if all(value == values[0] for value in values) else list(values)
