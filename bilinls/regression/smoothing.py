"""How strongly to smooth. Each strength gets the usual search for a rank and a penalty, on the same folds."""

from collections.abc import Callable

import numpy as np

from .trials import Choice, is_clearly_lower

SIDES = {"rows": (0,), "columns": (1,), "both": (0, 1)}

# Each step halves the highest frequency that a factor can follow at little cost.
_STEP = 16.0
_FIRST = 1.0
# Under a penalty that is given, and may be small, the strength has to go this much further.
_BEYOND = 1e8
_PATIENCE = 2

Strengths = tuple[float, float]


def choose_smoothing(
    choose: Callable[[Strengths], Choice], sides: tuple[int, ...], lengths: tuple[int, ...], *, is_alpha_given: bool
) -> tuple[Strengths, Choice]:
    """One side after the other. A side is left rough unless some smoothing of it is clearly better."""
    strengths = (0.0, 0.0)
    choice = choose(strengths)
    for side in sorted(sides, key=lambda axis: -lengths[axis]):
        straightening = _STEP * (lengths[side] / np.pi) ** 4 * (_BEYOND if is_alpha_given else 1)
        trials: list[tuple[Strengths, Choice]] = []
        strength = _FIRST
        while choice.errors is not None and lengths[side] > 1 and (strength <= straightening or not trials):
            tried = (strength, strengths[1]) if side == 0 else (strengths[0], strength)
            trials.append((tried, choose(tried)))
            if _has_passed_its_best([choice, *(trial for _, trial in trials)], is_alpha_given=is_alpha_given):
                break
            strength *= _STEP
        if any(is_clearly_lower(trial.errors, choice.errors) for _, trial in trials):
            strengths, choice = min(trials, key=lambda trial: trial[1].total_error)
    return strengths, choice


def _has_passed_its_best(choices: list[Choice], *, is_alpha_given: bool) -> bool:
    """Under a small given penalty, the error may be flat for many steps before it falls."""
    best = int(np.argmin([choice.total_error for choice in choices]))
    is_worse = is_clearly_lower(choices[best].errors, choices[-1].errors)
    return is_worse or (not is_alpha_given and len(choices) - 1 - best >= _PATIENCE)
