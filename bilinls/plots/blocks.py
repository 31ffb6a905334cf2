"""The panels of an extended model."""

import warnings
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._core.errors import DataWarning
from ..hammerstein.model.model import HammersteinModel, system_of
from .bands import CURVE_POINTS, draw_band

# Steps go from the middle of an input's range to these shares of it.
_STEP_ENDS = (1.0, 0.75, 0.25, 0.0)
# These tell outputs apart.
_STYLES: tuple[Literal["solid", "dashed", "dotted", "dashdot"], ...] = ("solid", "dashed", "dotted", "dashdot")


class Block(NamedTuple):
    of: str
    output: int
    input: int = 0


def list_blocks(model: HammersteinModel) -> list[Block]:
    blocks = []
    for o, extension in enumerate(system_of(model).extensions):
        if extension.feedback:
            blocks.append(Block("feedback", o))
        blocks += [Block("coupling", o, i) for i, d in enumerate(extension.coupling) if len(d)]
        if extension.output is not None:
            blocks.append(Block("output", o))
    return blocks


def draw_block(axes: Axes, model: HammersteinModel, block: Block) -> None:
    x = np.linspace(*system_of(model).extensions[block.output].trusted_range, CURVE_POINTS)
    draw_band(axes, x, model.band(block.of, x, input=block.input, output=block.output))
    axes.plot(x, model.block(block.of, x, input=block.input, output=block.output))
    output = model.output_names[block.output]
    title, label = {
        "feedback": ("Feedback", "Σ h(x)"),
        "coupling": (f"Coupling with {model.input_names[block.input]}", "added for each unit of input"),
        "output": ("Output curve", output),
    }[block.of]
    axes.set(title=f"{title}, with 95% band", xlabel=f"inner output x of {output}", ylabel=label)


def draw_simulated_steps(axes: Axes, model: HammersteinModel, i: int, length: int) -> None:
    """The response depends on the step's size and direction, so there are several. Other inputs stay in the middle."""
    ranges = np.array([(curve.low, curve.high) for curve in system_of(model).curves])
    low, high = ranges[i]
    time = model.dt * np.arange(-1, length)
    for colour, share in enumerate(_STEP_ENDS):
        u = np.tile(ranges.mean(axis=1), (len(time), 1))
        u[1:, i] = low + share * (high - low)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the picture shows where the output goes
            lines = axes.step(time, model.simulate(u), where="post", color=f"C{colour}", linewidth=1)
        for line, style in zip(lines, cycle(_STYLES)):
            line.set_linestyle(style)
        lines[0].set_label(f"to {u[-1, i]:.3g}")
    axes.set(title=f"Steps of {model.input_names[i]} from {(low + high) / 2:.3g}", xlabel="time")
    styled = (f"{name} {style}" for name, style in zip(model.output_names, cycle(_STYLES)))
    axes.set_ylabel(", ".join(styled if len(model.output_names) > 1 else model.output_names))
    axes.legend(ncols=2)
