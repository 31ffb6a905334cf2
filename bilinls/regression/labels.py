"""What the caller's data call their axes, cells and covariates. Later data are matched by those labels, or refused."""

from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array
from .._core.errors import InputError
from .._core.names import Names, as_text, column_names


class Axes(NamedTuple):
    """Those of one sample in an xarray: their names, and each one's coordinates or None."""

    names: tuple[Hashable, ...] = ()
    coordinates: tuple[Array | None, ...] = ()

    @classmethod
    def of(cls, X: Any) -> "Axes":
        names = tuple(getattr(X, "dims", ()))[1:]
        return cls(names, tuple(np.array(X.indexes[name]) if name in X.indexes else None for name in names))

    def matched(self, X: Any) -> Any:
        """With its axes and coordinates in the order of these, if both have labels."""
        if not self.names or not hasattr(X, "dims"):
            return X
        if not set(self.names) <= set(X.dims):
            raise InputError(f"X has the dimensions {X.dims}, but the model was fitted to samples of {self.names}")
        X = X.transpose(..., *self.names)
        for name, wanted in zip(self.names, self.coordinates, strict=True):
            if wanted is not None and name in X.indexes and not np.array_equal(X.indexes[name], wanted):
                X = X.isel({name: order_of(list(X.indexes[name]), list(wanted), f"X's coordinates along {name}")})
        return X

    def name(self, axis: int) -> str:
        return as_text(str(self.names[axis])) if self.names else f"axis {axis + 1} of X"

    def ticks(self, axis: int, length: int) -> Array:
        """The coordinates, or else the positions."""
        coordinates = self.coordinates[axis] if self.names else None
        return np.arange(length) if coordinates is None else coordinates


def order_of(given: Sequence[Hashable], wanted: Sequence[Hashable], what: str) -> list[int]:
    """Where each wanted label stands among those given."""
    if list(given) == list(wanted):
        return list(range(len(wanted)))
    places = {label: place for place, label in enumerate(given)}
    lacking, unknown = [label for label in wanted if label not in places], sorted(map(str, places.keys() - set(wanted)))
    if lacking or unknown:
        parts = [f"lack {', '.join(map(str, lacking[:5]))}"] * bool(lacking)
        parts += [f"have {', '.join(unknown[:5])}"] * bool(unknown)
        raise InputError(f"{what} {' and '.join(parts)}, unlike those of the fit: rename them, or pass a bare array")
    if not len(places) == len(given) == len(wanted):
        raise InputError(f"{what} repeat a label, so they must be in the order of the fit")
    return [places[label] for label in wanted]


def require_same_order(**by_sample: Any) -> None:
    """Samples are paired by position, as in scikit-learn. That is surely a mistake if their labels say otherwise."""
    labelled = [(name, index) for name, value in by_sample.items() if (index := _sample_labels(value)) is not None]
    for (first, wanted), (second, index) in combinations(labelled, 2):
        if not index.equals(wanted) and set(index) == set(wanted):
            raise InputError(
                f"{first} and {second} label the same samples in different orders: align them, as with reindex, or "
                "pass bare arrays to pair the rows by position"
            )


def _sample_labels(value: Any) -> Any:
    """The index of a pandas object, or of an xarray's first dimension. None if it only counts the rows."""
    if hasattr(value, "dims"):
        index = value.indexes.get(next(iter(value.dims), None))
    else:
        index = value.index if hasattr(value, "iloc") else None
    return None if index is None or np.array_equal(index, np.arange(len(index))) else index


class Covariates(NamedTuple):
    """Their names; and for each column of text or categories, the categories. So many first ones get no column."""

    names: Names | None = None
    categories: tuple[tuple[Hashable, ...] | None, ...] = ()
    skipped: int = 0

    @classmethod
    def of(cls, covariates: ArrayLike | None, *, has_intercept: bool) -> "Covariates":
        import pandas as pd

        is_table = hasattr(covariates, "iloc") or isinstance(covariates, list | np.ndarray)
        if not is_table or np.array(covariates, object).ndim not in (1, 2):
            return cls(column_names(covariates))
        categories = tuple(
            tuple(pd.Categorical(column).remove_unused_categories().categories)
            if pd.api.types.infer_dtype(column) in ("string", "categorical")
            else None
            for _, column in pd.DataFrame(covariates).items()
        )
        return cls(column_names(covariates), categories if any(categories) else (), int(has_intercept))

    def encoded(self, covariates: Any) -> Any:
        """In the order of the names, with a column of 0 and 1 for each category."""
        import pandas as pd

        given = column_names(covariates)
        if given is not None and self.names is not None and given != self.names:
            covariates = pd.DataFrame(covariates).iloc[:, order_of(given, self.names, "the covariates")]
        if covariates is None or not self.categories:
            return covariates
        table, columns = pd.DataFrame(covariates), []
        if table.shape[1] != len(self.categories):
            raise InputError(f"the model was fitted with {len(self.categories)} covariates, not {table.shape[1]}")
        for (name, column), categories in zip(table.items(), self.categories, strict=True):
            unknown = column[~column.isin(categories)] if categories else ()
            if len(unknown):
                raise InputError(f"covariate {name} holds {next(iter(unknown))!r}, which is not among {categories}")
            columns += (
                [1.0 * (column == category) for category in categories[self.skipped :]] if categories else [column]
            )
        return np.column_stack(columns) if columns else None

    def labels(self, count: int) -> list[str]:
        """Of the `count` columns that `encoded` gives."""
        by_column = self.categories or (None,) * count
        names = self.names or [f"covariate {k}" for k in range(len(by_column))]
        return [
            as_text(label)
            for name, categories in zip(names, by_column, strict=True)
            for label in ([f"{name} = {category}" for category in categories[self.skipped :]] if categories else [name])
        ]
