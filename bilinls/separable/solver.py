"""A curvature and a step rule, put to work on an objective."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import EPS, Array
from .._core.linalg import norm
from .._core.report import format_brief
from ..optimize.arrow import Arrow
from ..optimize.constrained import Constrained
from ..optimize.local import LocalProblem
from ..optimize.loop import Controls, Iteration, Outcome, minimize
from ..optimize.quadratic import Factored
from ..optimize.steps import StepRule
from .curvatures import Curvature, kaufman
from .linearization import Linearization
from .objective import Point
from .projection import matvec


class _Memory(NamedTuple):
    scale: Array | float = 0.0
    curvature: Any = None


@dataclass(frozen=True)
class Solver:
    """`scaled` measures steps by their effect on the residual, which makes them free of units.

    With `hold_coef`, a step in θ leaves c as it is. A model with special structure has its own `linearize`.
    """

    curvature: Curvature
    rule: StepRule
    scaled: bool = True
    hold_coef: bool = False
    linearize: type[Linearization] = Linearization

    @property
    def joint(self) -> bool:
        return self.curvature.joint

    def run(self, start: Point, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome[Point]:
        return minimize(self.approximate, self.rule, start, controls, past)

    def approximate(self, point: Point, memory: _Memory | None) -> LocalProblem:
        memory = memory or _Memory()
        objective, joint = point.objective, self.curvature.joint
        mixed = self.curvature.needs_mixed(point.cost, memory.curvature)
        lin = self.linearize(point, memory.scale if self.scaled else None, mixed)
        choice = self.curvature.choose(lin, memory.curvature)
        chart, coef_scale, free = lin.chart, lin.coef_scale, objective.free(point.coef)

        limits, model = objective.limits, choice.model
        if (region := limits.region(point.theta, chart, free if joint else None, coef_scale)) is not None:
            model = Constrained(model if isinstance(model, Factored | Arrow) else kaufman(lin), region)

        def move(p: Array) -> Point | None:
            shared = len(p) - free.size * joint
            theta = limits.land("theta", point.theta, chart.step(p[:shared]))
            if joint:
                coef = limits.land("coef", free, p[shared:].reshape(free.shape) / coef_scale)
                return objective.evaluate(theta, objective.whole(coef))
            if self.hold_coef:
                return objective.evaluate(theta, point.coef)
            return objective.evaluate(objective.adapter.normalize(theta))

        gradient = norm(lin.gradient)
        if joint:
            gradient = np.hypot(gradient, norm(matvec(point.basis.mT, point.residual)))
        # Terms that cancel bring more rounding than the data's size shows; past a limit, that is a
        # degenerate point and no excuse to stop.
        terms = norm(lin.coef_norms * free) + norm(lin.norms * point.theta)
        return LocalProblem(
            point=point,
            model=model,
            move=move,
            resolution=EPS * (objective.size + min(terms, 1e7 * objective.size or terms)),
            initial_radius=chart.initial_radius or norm(lin.scale * point.theta) or (2 * point.cost) ** 0.5,
            gradient=float(gradient / (objective.size or 1.0)),
            curvature=choice.name,
            parameters=objective.adapter.parameters(point.theta, point.coef),
            fallback=choice.fallback,
            memory=_Memory(lin.scale, choice.memory),
            defect=None if lin.finite else f"the derivative is not finite at theta = {format_brief(point.theta)}",
        )
