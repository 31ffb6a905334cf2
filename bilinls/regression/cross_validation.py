"""The choice of rank and penalty by cross-validation: which search serves which problem."""

from contextlib import suppress

import numpy as np

from .._core.progress import progress_bar
from .convex_search import ConvexSearch, PathFails, has_convex_path
from .path import Path, SquaredPath
from .rank_search import RankSearch
from .ridge import RidgePath
from .splits import Folds
from .trials import Alphas, Choice, Search, least_error


def choose_rank_and_alpha(path: Path, rank: int | None, alphas: Alphas, folds: Folds) -> Choice:
    """For the problem of `path`. A `rank` of None is to be chosen."""
    if not path.has_anything_to_fit():
        return Choice(rank or 1, alphas[0] if alphas else _alpha_of_zero_model(path), [])
    with progress_bar(None, desc="cross-validating", unit=" fits") as bar:
        if has_convex_path(path):
            with suppress(PathFails):
                return ConvexSearch(path, folds, bar.update).choice(rank, alphas)
        return RankSearch(path, folds, bar.update).choice(rank, alphas)


def choose_ridge(path: SquaredPath, folds: Folds) -> Choice:
    """The penalty of a flattened problem."""
    search = Search(path, folds, on_trial=lambda: None)
    ridge = RidgePath(path.problem, np.vstack([search.training_weights, search.overall_weights]))
    trials = {
        strength: search.recorded(search.scored(1, ridge.alpha(strength), ridge.deviances(strength)))
        for strength in ridge.strengths()
    }
    if not trials or not path.has_anything_to_fit():
        return Choice(1, _alpha_of_zero_model(path), [])
    best = least_error(list(trials.values()))
    best_strength = next(strength for strength, trial in trials.items() if trial is best)
    return search.chosen(best, 1, None, ridge.point(best_strength))


def _alpha_of_zero_model(path: Path) -> float:
    """With room to spare, for an `alpha_max` that comes of rounding differs from one computation to the next."""
    return max(1.0, 1000 * path.alpha_max)
