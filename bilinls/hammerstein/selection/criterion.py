"""The score by which models of the same rows are compared; lower is better.

    N log(mean square error) + k log N + 2(κ − k) log log N + (a charge for slow modes)

The first two terms are Schwarz's criterion for k parameters. κ is Takeuchi's count of them, in which each
counts by the share of the noise's power that it can absorb. With white noise κ = k; on a real plant, whose
residual drifts, slow parameters count for many, and the excess is charged at Hannan and Quinn's rate.
"""

import numpy as np

from ...separable.linearization import Linearization
from ...separable.objective import Point, has_weight
from ...separable.projection import Projection
from ..blocks.disturbance import Autoregression
from ..fitting.slow_modes import EXACT


def score(point: Point, slow_mode_charge: float) -> float:
    objective, lin = point.objective, Linearization(point, 0.0, mixed=False)
    counted = has_weight(objective.weights, point.residual.shape)
    shared = Projection(lin.projected.reshape(point.residual.size, -1)).Q.reshape(*point.residual.shape, -1)
    own = np.broadcast_to(point.projection.Q, (*point.residual.shape, point.projection.Q.shape[-1]))
    total = counted.sum() * slow_mode_charge
    for residual, n, columns in zip(
        point.residual, counted.sum(axis=1), np.concatenate([shared, own], axis=2), strict=True
    ):
        power, nominal = residual @ residual / n, float(np.sum(columns**2))
        effective = nominal
        if power > EXACT:
            effective = max(np.trace(Autoregression.fit(residual, n).covariance(columns)) / power, 0.5 * nominal)
        charge = nominal * np.log(n) + 2 * (effective - nominal) * np.log(np.log(max(n, 3)))
        total += n * np.log(max(power, EXACT)) + charge * n / max(n - nominal - 1, 1)
    return float(total)
