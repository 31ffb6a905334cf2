"""How far beyond its training range a feedback curve is followed, before it levels off.

A stiff spring goes on stiffening, and to level off there is a larger error than to go on. But a polynomial that only
imitates some other curve soon runs wild. So a curve goes further only as far as the data fix it, and the plant stays
safe.
"""

from dataclasses import replace

import numpy as np

from ..blocks.feedback import Feedback
from ..composition.block import Spread
from ..composition.program import Site
from .plant import Plant
from .safety import swings_under_steps

# The shares of the present limits' distance by which they are tried further out, on each side.
_FURTHER = (0.3, 0.15)
# There the curve must differ from its levelled self by this many standard errors.
_PLAIN = 10


def with_widest_limits(plant: Plant, spreads: dict[Site, Spread]) -> Plant:
    for site, block in plant.blocks.items():
        if isinstance(block, Feedback) and spreads[site].determined and not plant.recursions[site.output].integrates:
            trials = (_widened(plant, site, block, share, spreads[site]) for share in _FURTHER)
            plant = next(filter(None, trials), plant)
    return plant


def _widened(plant: Plant, site: Site, block: Feedback, share: float, spread: Spread) -> Plant | None:
    o = site.output
    low, high = block.limits
    limits = low - share * (high - low), high + share * (high - low)
    wider = replace(block, limits=limits)
    ends = np.array(limits)
    further = wider.at_rest(ends)
    if (
        np.abs(further.values - block.at_rest(ends).values) < _PLAIN * further.standard_errors(spread.covariance)
    ).any():
        return None
    blocks = {where: other.with_limits(limits) if where.output == o else other for where, other in plant.blocks.items()}
    recursions = {**plant.recursions, o: replace(plant.recursions[o], limits=limits)}
    candidate = replace(plant, blocks=blocks, recursions=recursions)
    return None if swings_under_steps(candidate, o, reach=share + 0.1) else candidate
