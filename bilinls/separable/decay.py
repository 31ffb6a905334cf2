"""Weight decay, and its strength from the data.

Variable projection solves for the output weights exactly, and so lets them grow huge to fit the noise. The
penalty ½λ(‖c‖² + s²‖θ‖²) prevents that, where s is the spread of y. λ is set by MacKay's rule from "Bayesian
interpolation": λ = γσ²/‖weights‖², where γ counts the weights that the data determine and σ² is the noise's
variance. Fit and rule take turns until they agree.
"""

from dataclasses import replace

import numpy as np

from .._core import Array
from .._core.linalg import norm
from ..optimize.loop import Controls
from ..optimize.steps import TrustRegion
from .curvatures import Fixed, quickest_kaufman
from .model import Model
from .objective import Objective, Point
from .solver import Solver
from .uncertainty import Uncertainty

# λ starts low: a network that is shrunk before it has learnt anything takes the whole signal for noise.
_FIRST, _LEAST = 1e-3, 1e-8
_SOLVER = Solver(Fixed("kaufman", quickest_kaufman), TrustRegion(), scaled=False)


def penalised(objective: Objective, model: Model, theta: Array, *, learning: bool) -> tuple[Objective, Array]:
    """A network's objective, and the θ to go on from. Without `learning`, "auto" means no decay."""
    if isinstance(model.decay, str):
        return _learn(objective, model.decaying(), theta) if learning else (objective, theta)
    return _with_decay(objective, model.decaying(), model.decay) if model.decay else objective, theta


def _with_decay(objective: Objective, shares: tuple[Array, Array], strength: float) -> Objective:
    """`shares` says which entries of θ and of c decay. A ridge that is there already stays."""
    weights = np.broadcast_to(1.0 if objective.weights is None else objective.weights, objective.targets.shape)
    root = (strength * np.mean(weights**2)) ** 0.5
    spread = norm(objective.targets.std(axis=1)) / len(objective.targets) ** 0.5 or 1.0
    ridge = np.hypot(root * shares[1], 0.0 if objective.ridge is None else objective.ridge)
    return replace(objective, decay=root * spread * shares[0], ridge=ridge)


def _learn(objective: Objective, shares: tuple[Array, Array], theta: Array) -> tuple[Objective, Array]:
    """The objective at the strength that the data call for, and a θ near its minimum."""
    strength = _FIRST
    for _ in range(20):
        if (
            start := _with_decay(objective, shares, strength).evaluate(
                theta if objective.limits.theta is None else np.clip(theta, *objective.limits.theta)
            )
        ) is None:
            break
        outcome = _SOLVER.run(start, Controls(2e-2, 12))
        theta, change = outcome.point.theta, _correction(outcome.point)
        strength = max(strength * float(np.clip(change, 0.03, 10)), _LEAST)
        if outcome.stop.converged and (0.8 < change < 1.25 or not _LEAST < strength < 1e6):
            break
    return _with_decay(objective, shares, strength), theta


def _correction(point: Point) -> float:
    """The factor by which the rule would change λ."""
    uncertainty, misfit = Uncertainty(point), point.objective.counted(point.objective.data_residual(point))
    penalty = 2 * point.cost - norm(point.residual[:, : point.objective.targets.shape[1]]) ** 2
    determined = max(misfit.size - uncertainty.freedom - len(point.coef), 1.0)
    variance = norm(misfit) ** 2 / max(uncertainty.freedom, 1.0)
    return determined * variance / penalty if penalty > 0 else 1.0
