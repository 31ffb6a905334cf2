"""The folds of a cross-validation."""

import warnings
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, StratifiedKFold, check_cv

from .._core import Array, checks
from .._core.errors import InputError
from ..bilinear.problem import Problem

Splitter: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]
# The rows to train on and to test on, in each fold.
Splits: TypeAlias = list[tuple[Array, Array]]


def checked_splits(cv: Splitter, problem: Problem, groups: ArrayLike | None, seed: int, *, of_classes: bool) -> Splits:
    """If `of_classes`, `problem.b` holds them."""
    y = problem.b
    rows = np.arange(len(y))
    labels = None if groups is None else np.asarray(groups)
    if labels is not None and labels.shape != y.shape:
        raise InputError(f"groups must have one label for each of {len(y)} samples, but its shape is {labels.shape}")
    if cv is None or np.isscalar(cv):
        rows = rows if problem.w is None else np.flatnonzero(problem.w)
        folds = checks.integer("cv", cv, 2)
        if labels is not None:
            folds = max(min(folds, len(np.unique(labels[rows]))), 2)
        cv = _shuffled(folds, y[rows], seed, by_group=labels is not None, of_classes=of_classes)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")
            given = check_cv(cv).split(y[rows, None], y[rows], None if labels is None else labels[rows])
            splits = [(rows[train], rows[test]) for train, test in given]
    except (ValueError, IndexError, TypeError) as error:
        advice = "; pass them as fit(X, y, groups=...)" if labels is None and "groups" in str(error) else ""
        raise InputError(f"cv cannot split {len(rows)} samples: {error}{advice}") from error
    if of_classes:  # a class that a fold has never seen has an infinite deviance, whatever the penalty
        splits = [(train, test[np.isin(y[test], y[train])]) for train, test in splits]
        splits = [(train, test) for train, test in splits if len(test)]
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise InputError("cv must give at least one split, with samples on both sides of each")
    return splits


def _shuffled(folds: int, y: Array, seed: int, *, by_group: bool, of_classes: bool) -> BaseCrossValidator:
    if len(y) < folds:
        raise InputError(f"{len(y)} sample(s) are too few for {folds} folds: give rank and alpha as numbers")
    can_stratify = of_classes and np.unique(y, return_counts=True)[1].max() >= folds
    splitter = GroupKFold if by_group else StratifiedKFold if can_stratify else KFold
    return splitter(folds, shuffle=True, random_state=seed % 2**32)  # scikit-learn's seeds have 32 bits
