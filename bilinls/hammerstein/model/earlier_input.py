"""The state of a curve with memory, as first outputs show it.

It is taken to be that which the curve would have if its input had rested at some other value until the record began.
That puts a linkage anywhere within its slack, and sets the slowest mode of a filter.
"""

from collections.abc import Callable

import numpy as np

from ..._core import Array
from .plant import Plant

_GRID = 9
# An earlier input is found to this share of its reach. It must cut the sum of squares as a real parameter would.
_TOLERANCE = 1e-9
_EVIDENCE = 4


def earlier_inputs(plant: Plant, u: Array, y_start: Array, simulate: Callable[[Array, Array], Array]) -> Array:
    """One sample of the inputs. `simulate` takes inputs and first outputs, and fits the rest of the state to those."""
    from scipy.optimize import minimize_scalar

    earlier = u[0].copy()
    y = np.vstack([np.full(y_start.shape[1], np.nan), y_start])
    sizes = np.array([own.simulation_error.deviation or 1.0 for own in plant.disturbances])
    samples = np.count_nonzero(~np.isnan(y))
    for i, curve in enumerate(plant.curves):

        def misfit(share: float, i: int = i, reach: float = curve.reach) -> float:
            inputs = np.vstack([earlier, u[: len(y_start)]])
            inputs[0, i] += share * reach
            return float(np.nansum(((simulate(inputs, y) - y) / sizes) ** 2))

        if not curve.reach:
            continue
        shares = np.linspace(-1, 1, _GRID)
        misfits = list(map(misfit, shares))
        best = int(np.argmin(misfits))
        bracket = shares[max(best - 1, 0)], shares[min(best + 1, _GRID - 1)]
        found = minimize_scalar(misfit, bounds=bracket, method="bounded", options={"xatol": _TOLERANCE, "maxiter": 25})
        if found.fun * (1 + _EVIDENCE / samples) < misfits[_GRID // 2]:
            earlier[i] += found.x * curve.reach
    return earlier
