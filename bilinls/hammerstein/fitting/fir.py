"""An FIR model with one input and one output, which is a bilinear problem and so needs no starting guess."""

import numpy as np

from ..._core.linalg import norm
from ...bilinear.problem import Problem as BilinearProblem
from ...bilinear.search.methods import METHODS
from ...bilinear.search.search import search
from ...optimize.loop import Controls
from ...tensors.lagged import Lagged
from ..blocks.input_curve import TabulatedCurve
from ..blocks.stable_filter import Equation
from .estimate import Estimate
from .problem import Problem
from .structure import Structure


def solve_fir(problem: Problem, controls: Controls) -> Estimate | None:
    """None if the problem is not of that kind. Rows whose lags leave their record get no weight."""
    structure, curve = problem.structure, problem.curve(0)
    nb, _, nk = structure.path(0).orders
    if structure != Structure.of(structure.bases[:1], [Equation(nb, 0, nk)]) or not isinstance(curve, TabulatedCurve):
        return None
    scale = problem.data.scale[0]
    usable = problem.measured[0, problem.skips[0] :]
    targets = np.where(usable, problem.data.y[0, problem.skips[0] :] / scale, 0.0)
    weights = None if usable.all() else usable.astype(float)
    tensor = Lagged(curve.S[: len(curve.S) - nk], nb)
    bilinear = BilinearProblem(tensor, targets, np.ones((len(targets), 1)), weights, "u")
    solution = search(bilinear, METHODS["auto"], controls, restarts=None)
    a, taps, offset = solution.point
    values = np.concatenate([a / norm(a), scale * norm(a) * taps, scale * offset, [0.0]])
    mean_square = 2 * solution.outcome.cost / solution.problem.samples
    return Estimate(problem, values, values, np.array([mean_square]), mean_square, solution.outcome.stop, solution)
