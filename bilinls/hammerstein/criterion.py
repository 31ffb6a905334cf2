"""The score by which models of the same rows are compared; lower is better.

    N log(mean square error) + k log N + 2(κ − k) log log N + (a charge for slow modes)

The first two terms are Schwarz's criterion for k parameters. κ is Takeuchi's count of them, in which each
counts by the share of the noise's power that it can absorb. With white noise κ = k; on a real plant, whose
residual drifts, slow parameters count for many, and the excess is charged at Hannan and Quinn's rate.

A pole near 1, with its initial state, can fit any drift a little, and leaves the model with a wild gain.
So a time constant as long as the record must cut the mean square error by a fortieth to be worth having;
and so must an initial transient that is, over the whole record, of twice the output's variance.
"""

import numpy as np

from ..separable.linearization import Linearization
from ..separable.objective import Point, has_weight
from ..separable.projection import Projection
from .noise import Noise
from .output_error import OutputError

# Under this mean square only rounding is left, and the simplest exact model wins.
EXACT = 1e-20
# From this charge on, a fit is also tried with slow modes barred.
SUSPECT = 0.01


def slowness(point: Point) -> float:
    """The charge for slow modes, in units of log(mean square error)."""
    model, paths = point.objective.adapter, point.expansion.paths  # type: ignore[attr-defined]
    assert isinstance(model, OutputError)
    longest = max(span.stop - span.start for span in model.spans)
    radii = [np.abs(np.roots(path.f)).max(initial=0) for path in paths if path.span == model.spans[0]]
    lasting = sum(radius / max((1 - radius) * longest, 1 / 6) for radius in radii)
    transients = np.zeros(point.residual.shape)
    for path in paths:
        transients[path.o, path.rows] += path.transient(point.coef[path.o])
    # Capped, so that a plant that really is slow, or integrates, gets its model.
    return min(0.025 * float(lasting / model.outputs + np.mean(transients**2) / 2), 1.0)


def merit(point: Point) -> float:
    """The score among fits of one structure, for each sample."""
    return float(np.log(max(point.cost / point.residual.size, EXACT))) + slowness(point)


def score(point: Point) -> float:
    objective, lin = point.objective, Linearization(point, 0.0, mixed=False)
    counted = has_weight(objective.weights, point.residual.shape)
    shared = Projection(lin.projected.reshape(point.residual.size, -1)).Q.reshape(*point.residual.shape, -1)
    own = np.broadcast_to(point.projection.Q, (*point.residual.shape, point.projection.Q.shape[-1]))
    total = counted.sum() * slowness(point)
    for residual, n, columns in zip(
        point.residual, counted.sum(axis=1), np.concatenate([shared, own], axis=2), strict=True
    ):
        power, nominal = residual @ residual / n, float(np.sum(columns**2))
        effective = nominal
        if power > EXACT:
            effective = max(np.trace(Noise.of(residual, n).covariance(columns)) / power, 0.5 * nominal)
        charge = nominal * np.log(n) + 2 * (effective - nominal) * np.log(np.log(max(n, 3)))
        total += n * np.log(max(power, EXACT)) + charge * n / max(n - nominal - 1, 1)
    return float(total)
