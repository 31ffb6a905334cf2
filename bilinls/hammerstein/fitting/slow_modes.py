"""A charge for slow modes.

A pole near 1, with its initial state, can fit any drift a little, and leaves the model with a wild gain.
So a time constant as long as the record must cut the mean square error by a fortieth to be worth having;
and so must an initial transient that is, over the whole record, of twice the output's variance.
"""

import numpy as np

from ...separable.objective import Point
from .output_error import OutputError

# Under this mean square only rounding is left, and the simplest exact model wins.
EXACT = 1e-20
# From this charge on, a fit is also tried with its time constants limited.
SUSPECT = 0.01


def slow_mode_charge(model: OutputError, point: Point) -> float:
    """In units of log(mean square error)."""
    paths = model.expand(point.theta, None).paths
    radii = [np.abs(np.roots(path.F.f)).max(initial=0) for path in paths if path.span == model.spans[0]]
    lasting = sum(radius / max((1 - radius) * model.longest_record, 1 / 6) for radius in radii)
    transients = np.zeros(point.residual.shape)
    for path in paths:
        transients[path.o, path.rows] += path.transient(point.coef[path.o])
    # Capped, so that a plant that really is slow, or integrates, gets its model.
    return min(0.025 * float(lasting / model.outputs + np.mean(transients**2) / 2), 1.0)


def log_error(point: Point) -> float:
    """With the charge added, this compares fits of one structure."""
    return float(np.log(max(point.cost / point.residual.size, EXACT)))
