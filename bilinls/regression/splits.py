"""The folds of a cross-validation."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, PredefinedSplit, check_cv

from .._core import Array, checks
from .._core.errors import InputError, warn
from ..bilinear.problem import Problem
from ..separable.inference.serial import autocorrelation, is_sorted, neighbours_are_alike

Splitter: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None
# The rows to train on and to test on, in each fold.
Splits: TypeAlias = list[tuple[Array, Array]]

DEFAULT_FOLDS = 5
# The matrices are tested for dependence along so many random directions.
_PROBES = 4
# Blocks lie so far apart that the autocorrelations of the response and of the matrices multiply to less than this. But
# a gap takes no more than this share of the samples.
_FORGOTTEN = 0.05
_LONGEST_GAP = 0.1
# Sorted samples are a series if, beside a polynomial in y of so many terms, their matrices have this autocorrelation.
_SMOOTH_TERMS = 6
_WANDERS = 0.7


class Folds(NamedTuple):
    """`gap` is that between the blocks of samples that were found to be a series.

    A fold may have rows of its own, with no weight outside it. `rows` then has the sample that each row stands for.
    """

    splits: Splits
    gap: int = 0
    rows: Array | slice = slice(None)


def reusable(cv: Splitter) -> Splitter:
    """A generator of splits would serve only the first response."""
    return list(cv) if isinstance(cv, Iterator) else cv


def require_no_missing_label(name: str, labels: ArrayLike) -> None:
    """They are taken as they were given, for in an array of text a NaN would be the word."""
    import pandas as pd

    missing = np.flatnonzero(pd.isna(np.array(labels, object)))
    if missing.size:
        raise InputError(f"{name}[{missing[0]}] is missing, as are {missing.size} in all: leave those samples out")


def checked_folds(
    cv: Splitter, problem: Problem, groups: ArrayLike | None, seed: int, *, of_classes: bool, is_in_order: bool = True
) -> Folds:
    """If `of_classes`, `problem.b` holds them."""
    if cv is None and groups is None and is_in_order:
        rows = problem.counted_rows
        gap = _reach_of_dependence(problem, of_classes=of_classes)
        if gap:
            warn(
                "neighbouring samples are dependent, as in a time series, so cross-validation uses blocks of "
                f"consecutive samples with a gap of {gap} between them; pass cv or groups to choose other folds"
            )
            blocks = np.array_split(np.arange(len(rows)), DEFAULT_FOLDS)
            cv = [
                (np.delete(rows, slice(max(block[0] - gap, 0), block[-1] + 1 + gap)), rows[block]) for block in blocks
            ]
            return Folds(_checked_splits(cv, problem, None, seed, of_classes=of_classes), gap)
    return Folds(_checked_splits(cv, problem, groups, seed, of_classes=of_classes))


def may_be_series(problem: Problem, y: Array, *, of_classes: bool) -> bool:
    """False for a table that was sorted by its responses `y`.

    A series may only rise too, as wear does. Its matrices then wander in a way that no smooth function of y explains.
    """
    if not is_sorted(y, of_classes=of_classes):
        return True
    ranks = np.unique(y[problem.counted_rows], return_inverse=True)[1]
    if ranks.max() < _SMOOTH_TERMS or len(ranks) < _SMOOTH_TERMS**2:
        return False
    smooth = chebvander(2 * ranks / ranks.max() - 1, _SMOOTH_TERMS - 1)
    return autocorrelation(_probes(problem, smooth)) > _WANDERS


def _probes(problem: Problem, known: Array) -> Array:
    """The matrices along a few random directions, less what these columns explain."""
    rng, (_, m, n) = np.random.default_rng(0), problem.tensor.shape
    probes = np.column_stack(
        [problem.tensor.apply(rng.standard_normal(m), rng.standard_normal(n)) for _ in range(_PROBES)]
    )
    problem.require_finite(probes)
    probes = probes[problem.counted_rows]
    return np.asarray(probes - known @ np.linalg.lstsq(known, probes)[0])


def _reach_of_dependence(problem: Problem, *, of_classes: bool) -> int:
    """Over how many samples a neighbour gives a response away; 0 if it does not.

    That takes both responses and matrices that are like their neighbours', and the matrices not just because the
    responses are.
    """
    rows = problem.counted_rows
    y = problem.b[rows]
    responses = (y[:, None] == np.unique(y)).astype(float) if of_classes else y.reshape(len(y), -1)
    rng = np.random.default_rng(0)
    if not of_classes and responses.shape[1] > _PROBES:
        responses = responses @ rng.standard_normal((responses.shape[1], _PROBES))
    if not neighbours_are_alike(responses):
        return 0
    probes = _probes(problem, np.column_stack([responses / np.abs(responses).max(), np.ones(len(rows))]))
    if not neighbours_are_alike(probes):
        return 0
    longest = max(int(_LONGEST_GAP * len(rows)), 1)
    lags = np.unique(np.geomspace(1, longest, 40).astype(int)).tolist()
    return next((k for k in lags if autocorrelation(responses, k) * autocorrelation(probes, k) < _FORGOTTEN), longest)


def _checked_splits(cv: Splitter, problem: Problem, groups: ArrayLike | None, seed: int, *, of_classes: bool) -> Splits:
    y = problem.b
    rows = np.arange(len(y))
    labels = None if groups is None else _checked_groups(groups, len(y))
    if cv is None or np.isscalar(cv):
        rows = problem.counted_rows
        folds = DEFAULT_FOLDS if cv is None else checks.integer("cv", cv, 2)
        if labels is not None:
            folds = max(min(folds, len(np.unique(labels[rows]))), 2)
        cv = _shuffled(folds, y[rows], seed, by_group=labels is not None, of_classes=of_classes)
    try:
        given = check_cv(cv).split(rows[:, None], y[rows], None if labels is None else labels[rows])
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


def _checked_groups(groups: ArrayLike, samples: int) -> Array:
    labels = np.asarray(groups)
    if labels.shape != (samples,):
        raise InputError(f"groups must have one label for each of {samples} samples, but its shape is {labels.shape}")
    require_no_missing_label("groups", groups)
    try:
        np.unique(labels)
    except TypeError as error:
        raise InputError(f"the labels in groups must all be of one kind: {error}") from error
    return labels


def _shuffled(folds: int, y: Array, seed: int, *, by_group: bool, of_classes: bool) -> BaseCrossValidator:
    if len(y) < folds:
        raise InputError(f"{len(y)} sample(s) are too few for {folds} folds: give rank and alpha as numbers")
    if of_classes and not by_group:  # dealt out class by class, which scikit-learn would warn of for a rare one
        order = np.lexsort((np.random.default_rng(seed).random(len(y)), y))
        return PredefinedSplit(np.argsort(order) % folds)
    splitter = GroupKFold if by_group else KFold
    return splitter(folds, shuffle=True, random_state=seed % 2**32)  # scikit-learn's seeds have 32 bits
