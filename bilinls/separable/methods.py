"""The named methods of `fit_separable`, each a curvature and a step rule."""

from dataclasses import dataclass, replace
from typing import Any

from .._core import checks
from .._core.errors import InputError
from ..optimize.local import LocalProblem
from ..optimize.loop import Controls, Outcome
from ..optimize.steps import FullStep, LevenbergMarquardt, LineSearch, Step, StepRule, TrustRegion, dogleg
from ..optimize.stopping import Status
from .curvatures import GOLUB_PEREYRA, KAUFMAN, KAUFMAN_BY_GRAM, NEWTON, RUANO, STEEPEST, NewtonWhenItPays, Secant
from .joint import GAUSS_NEWTON, H1, H2
from .matrix_free import KrylovSolver
from .method import Method, resolve
from .objective import Point
from .solver import Solver


@dataclass(frozen=True)
class Alternate:
    """Up to `steps` steps in θ with c held, and then the best c."""

    inner: Solver
    steps: int

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        here = local.point
        theta = self.inner.run(here, Controls(tol=1e-6 * (self.steps > 1), max_iter=self.steps)).point.theta
        trial = here.objective.evaluate(theta)
        return Step(trial) if trial is not None and trial.cost < here.cost else None


# Mizutani and Demmel's dogleg, and Liu and Yuan's three step rules. Both papers leave parameters unscaled.
# The first does not say how the radius grows; tripling comes nearer its iteration counts than doubling.
_DOGLEG = TrustRegion(dogleg, accept=0.01, grow=3.0, min_radius=0.01, cauchy_first=True)
_STRUCTURED: dict[str, StepRule] = {
    "ls": LineSearch(rho=0.01, goldstein=True),
    "lm": LevenbergMarquardt(first=None, poor=0.1, good=0.4, factor=2.0),
    "tr": TrustRegion(accept=0.0, poor=0.1, good=0.4, shrink=0.5),
}
_STEPS: dict[str, StepRule] = {
    "trust-region": TrustRegion(),
    "dogleg": TrustRegion(dogleg),
    "lm": LevenbergMarquardt(),
    "line-search": LineSearch(),
    "full": FullStep(),
}

METHODS: dict[str, Any] = {
    "auto": Solver(NewtonWhenItPays(costly=True), TrustRegion()),
    "kaufman": Solver(KAUFMAN, TrustRegion()),
    "golub-pereyra": Solver(GOLUB_PEREYRA, TrustRegion()),
    "ruano": Solver(RUANO, TrustRegion()),
    "newton": Solver(NEWTON, TrustRegion()),
    "vplr": Solver(Secant(), LineSearch()),
    "tr-gpk": Solver(KAUFMAN, _DOGLEG, scaled=False),
    "ba-vp": Solver(KAUFMAN_BY_GRAM, _DOGLEG, scaled=False),
    "ba": Solver(GAUSS_NEWTON, _DOGLEG, scaled=False),
    **{f"{h.name}-{tag}": Solver(h, rule, scaled=False) for h in (H1, H2) for tag, rule in _STRUCTURED.items()},
    "gn": Solver(GAUSS_NEWTON, LineSearch()),
    "lm": Solver(GAUSS_NEWTON, LevenbergMarquardt()),
    "krylov": KrylovSolver(TrustRegion(accept=0.01)),
    # Kaufman's model takes no part in these two steps; it measures how far the minimum still is.
    "alternating": Solver(KAUFMAN, Alternate(Solver(RUANO, TrustRegion(), hold_coef=True), steps=10)),
    "bcd": Solver(KAUFMAN, Alternate(Solver(STEEPEST, LineSearch(), hold_coef=True), steps=1)),
}
_BY_GRAM = {"tr-gpk": False, "ba-vp": True, "ba": True}
_SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(METHODS, ()),
    **dict.fromkeys(("kaufman", "golub-pereyra", "ruano", "gn"), ("step",)),
    **dict.fromkeys(("tr-gpk", "ba-vp"), ("max_radius", "min_radius", "delay")),
    "ba": ("max_radius", "min_radius"),
    "krylov": ("max_radius", "min_radius", "forcing"),
}


@dataclass(frozen=True)
class Plan:
    """A method with its settings. For `delay` iterations c keeps its first value."""

    name: str
    solver: Any
    delay: int = 0

    @property
    def by_gram(self) -> bool | None:
        return _BY_GRAM.get(self.name)

    def run(self, start: Point, controls: Controls) -> Outcome:
        """`start` has the best c for its θ, unless the method is joint or delays."""
        if isinstance(self.solver, KrylovSolver):
            outcome = self.solver.run(start, controls)
            return outcome._replace(point=start.objective.evaluate(outcome.point.theta, outcome.point.coef))
        if not self.delay:
            return self.solver.run(start, controls)
        held = replace(self.solver, curvature=RUANO, hold_coef=True)
        first = held.run(start, replace(controls, max_iter=min(self.delay, controls.max_iter)))
        solved = start.objective.evaluate(first.point.theta)
        if solved is None or first.stop.status is Status.CALLBACK:
            return first
        return self.solver.run(solved, controls, first.history)


def look_up(method: str | Method, *, ball: bool = False, network: bool = False) -> Plan:
    name, settings = resolve(method, _SETTINGS)
    solver, delay = METHODS[name], settings.pop("delay", 0)
    if ball and name == "auto":
        solver = Solver(H1, TrustRegion())
    elif network and name == "auto":
        # Weights have one natural scale, and scaling by the Jacobian would fling a saturated unit far away.
        solver = replace(solver, scaled=False)
    if "forcing" in settings:
        solver = replace(solver, forcing=settings.pop("forcing"))
    if ball and not solver.joint:
        raise InputError(
            f"method {name!r} eliminates the coefficients, so it cannot keep to a ball; use 'auto' or a "
            "structured method such as 'h1-tr'"
        )
    rule: Any = solver.rule
    if "step" in settings:
        rule = _STEPS[checks.choice("step", settings.pop("step"), _STEPS)]
    return Plan(name, replace(solver, rule=replace(rule, **settings)), delay)
