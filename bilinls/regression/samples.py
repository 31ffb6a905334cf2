"""The checks on an estimator's X. The messages have the words that scikit-learn's users search for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse import coo_array, issparse

from .._core import Array, checks, memory
from .._core.errors import InputError
from ..tensors.edge import sliceable, unwrapped

_ADVICE = '; to fill gaps that differ from sample to sample, pass missing="impute"'


def checked_samples(X: object) -> Array:
    """An array of three or more axes, of whatever kind."""
    X = unwrapped(X)
    if np.iscomplexobj(X) if hasattr(X, "dtype") else False:
        raise InputError("Complex data not supported by this estimator: X must be real. bilinls.solve takes it")
    array = X if hasattr(X, "dtype") and hasattr(X, "shape") else checks.real_array("X", X)
    shape = array.shape
    if len(shape) < 3:
        raise InputError(
            f"X must have shape (samples, m, n), or more axes, but its shape is {shape}. Reshape your data, or "
            "give the estimator its shape"
        )
    if 0 in shape[1:]:
        raise InputError(f"X has 0 feature(s) (shape=({shape[0]}, 0)) while a minimum of 1 is required.")
    return array  # type: ignore[return-value]  # a sparse or a Dask array stays one


def unflattened(X: object, shape: object, estimator: str) -> Array:
    """The samples of `shape` for which X has a row each."""
    if not isinstance(shape, tuple | list) or len(shape) < 2:
        raise InputError(f"shape must be that of one sample, such as (6, 11), not {shape!r}")
    lengths = [checks.integer("each length in shape", length, 1) for length in shape]
    flat = coo_array(X) if issparse(X) else sliceable("X", X)
    if flat.shape[1] != math.prod(lengths):
        raise InputError(
            f"X has {flat.shape[1]} features, but {estimator} is expecting {math.prod(lengths)} features as input, for "
            f"its shape is {tuple(lengths)}"
        )
    return checked_samples(flat.reshape((flat.shape[0], *lengths)))


def require_shape(shape: tuple[int, ...], fitted: tuple[int, ...], estimator: str) -> None:
    """`fitted` is that of one sample."""
    if shape[1:] != fitted:
        message = f"X has shape {shape}, but the model was fitted to shape (samples, {', '.join(map(str, fitted))})"
        if shape[1] != fitted[0]:
            message += f": X has {shape[1]} features, but {estimator} is expecting {fitted[0]} features as input"
        raise InputError(message)


def as_matrices(samples: Array) -> Array:
    """With all axes after the second taken as one."""
    l, m, *others = samples.shape
    return samples if len(others) == 1 else samples.reshape((l, m, int(np.prod(others))))


def with_gaps(samples: Array) -> Array:
    """As a dense array of floats, whose entries are usable numbers or NaN."""
    if hasattr(samples, "tocoo"):
        raise InputError('missing="impute" is not offered for sparse data: pass X.toarray()')
    memory.require(4 * samples.size, "X with its gaps filled", "fill them yourself")
    return as_matrices(checks.floats("X", samples, samples.ndim, missing=True))


@contextmanager
def naming_bad_entries(shape: tuple[int, ...]) -> Iterator[None]:
    """An error for an entry of X gets its place among axes of this `shape`, and advice if it is a gap."""
    try:
        yield
    except checks.BadEntry as error:
        if error.name != "X":
            raise
        sample, *cell = error.index
        place = cell if len(cell) == len(shape) else np.unravel_index(cell[0] * np.prod(shape[1:]) + cell[1], shape)
        raise InputError(
            f"{checks.bad_entry('X', (sample, *place), error.value)}{_ADVICE * bool(np.isnan(error.value))}"
        ) from None
