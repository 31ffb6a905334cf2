"""Argument checks for the public functions. Everything that those call trusts its arrays.

A check takes the argument's name, for its message, and any value. It returns the value in the type that the
package works with, or raises `InputError`.
"""

import numbers
import sys
from collections.abc import Collection, Sequence
from typing import TypeGuard

import numpy as np

from . import Array
from .errors import InputError

# Squares of the data are summed, so magnitudes past this would overflow.
LARGEST = 1e140
# A sum of squares under this has lost digits to underflow.
LEAST_SQUARES = sys.float_info.min


def real_array(name: str, value: object, *, or_complex: bool = False) -> Array:
    """`value` as an array of real numbers, in the type and layout it came in where NumPy allows."""
    if isinstance(value, np.ma.MaskedArray):
        raise InputError(f"{name} is a masked array, which is not supported: pass {name}.filled(...)")
    try:
        array = np.asarray(value)
        if array.dtype == object and value is not None:
            array = _unbox(value, array)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if array.dtype.kind == "c" and not or_complex:
        raise InputError(f"{name} is complex, but only real numbers are supported here")
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "US" else type(value).__name__
        raise InputError(f"{name} must hold real numbers, not {kind} (dtype {array.dtype})")
    return array


def _unbox(value: object, objects: Array) -> Array:
    """The array of `objects` that `value` converts to, in a numeric type if its entries allow one."""
    if hasattr(value, "isna") and hasattr(value, "to_numpy"):
        # Nullable pandas columns mark a gap with an object that has no float value.
        return np.asarray(value.to_numpy(float, na_value=np.nan))
    return np.asarray(objects.tolist())


def floats(name: str, value: object, ndim: int | tuple[int, ...], *, missing: bool = False) -> Array:
    """A float64 copy of `value`, with `ndim` dimensions and finite entries (or NaN, if `missing`)."""
    array = np.array(real_array(name, value), dtype=float, order="C")
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if array.ndim not in allowed:
        wanted = " or ".join(map(str, allowed))
        raise InputError(f"{name} must have {wanted} dimension(s), but its shape is {array.shape}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    require_finite(name, array, missing=missing)
    return array


def is_complex(value: object) -> bool:
    """Whether an array of any kind, or a list of numbers or of arrays, holds complex numbers."""
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    dtypes = [value.dtype] if hasattr(value, "dtype") else getattr(value, "dtypes", ())
    return isinstance(value, complex) or any(getattr(dtype, "kind", "") == "c" for dtype in dtypes)


def complexes(name: str, value: object, ndim: int | tuple[int, ...], *, missing: bool = False) -> Array:
    """Like `floats`, for complex numbers."""
    array = np.array(real_array(name, value, or_complex=True), dtype=complex, order="C")
    floats(name, array.real, ndim, missing=missing)
    require_finite(name, array.imag, missing=missing)
    return array


def require_finite(name: str, array: Array, *, missing: bool = False, first_row: int = 0) -> None:
    """Raise for the first entry that is not a usable number. `first_row` places a block in a larger array."""
    good = (array <= LARGEST) & (array >= -LARGEST)
    if missing:
        good |= np.isnan(array)
    if not good.all():
        index = np.unravel_index(good.argmin(), array.shape)
        place = (index[0] + first_row, *index[1:]) if index else ()
        raise bad_entry(name, place, float(array[index]))


def require_not_tiny(name: str, array: Array) -> None:
    """Raise if `array` is not zero, but its squares would pass for that."""
    largest = np.abs(array).max(initial=0)
    if 0 < largest < LEAST_SQUARES**0.5:
        raise InputError(f"{name} is too small to square, at {largest:.1e} or less: use other units")


class BadEntry(InputError):
    """It keeps what its message says, for a caller who knows better what to call the entry."""

    name: str
    index: Sequence[int | np.integer]
    value: float


def bad_entry(name: str, index: Sequence[int | np.integer], value: float) -> InputError:
    """The error for an entry that is NaN, infinite or too large."""
    where = f"{name}[{', '.join(str(i) for i in index)}]" if index else name
    if np.isfinite(value):
        error = BadEntry(f"{where} is {value:g}, too large to square; rescale to below {LARGEST:g}")
    else:
        error = BadEntry(f"{where} is {'NaN' if np.isnan(value) else value}; every value must be finite")
    error.name, error.index, error.value = name, index, value
    return error


def per_sample(name: str, value: object, rows: int, ndim: int | tuple[int, ...] = 1, *, missing: bool = False) -> Array:
    """Like `floats`, for an array with one row for each of `rows` samples."""
    array = floats(name, value, ndim, missing=missing)
    if len(array) != rows:
        hint = " (it looks transposed)" if rows in array.shape[1:] else ""
        raise InputError(f"{name} has shape {array.shape}, but there are {rows} samples, which run along axis 0{hint}")
    return array


def vector(name: str, value: object, length: int) -> Array:
    """Like `floats`, for a vector of this length."""
    array = floats(name, value, 1)
    if len(array) != length:
        raise InputError(f"{name} must have length {length}, but its shape is {array.shape}")
    return array


def root_weights(sample_weight: object, rows: int) -> Array | None:
    """The factors that multiply residuals, from weights that multiply their squares."""
    if sample_weight is None:
        return None
    weights = per_sample("sample_weight", sample_weight, rows)
    if weights.min() < 0:
        raise InputError(f"sample_weight[{weights.argmin()}] is {weights.min():g}; it must not be negative")
    if not weights.any():
        raise InputError("sample_weight is zero for every sample; at least one weight must be positive")
    return np.sqrt(weights)


def _is_real(value: object) -> TypeGuard[float]:
    # A bool and a timedelta64 are registered as integers, but neither is meant as a number.
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def _is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and _is_real(value)


def integer(name: str, value: object, low: int = 0, high: int | None = None) -> int:
    """An integer from `low` to `high`, both included."""
    if not _is_integer(value) or value < low or (high is not None and value > high):
        rule = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be an integer {rule}, not {value!r}")
    return int(value)


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is not negative, and not zero either if `positive`."""
    if not _is_real(value) or not 0 <= value <= sys.float_info.max or (positive and value == 0):
        rule = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {rule}, not {value!r}")
    return float(value)


def probability(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    if not _is_real(value) or not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}")
    return float(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    """True or False, and nothing else that merely has a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def sigma(value: object, shape: tuple[int, ...]) -> Array:
    """Standard deviations for data of this shape: one for all, one for each sample, or one for each value."""
    array = floats("sigma", value, (0, 1, 2))
    if array.shape not in ((), shape[:1], shape):
        shapes = f"{shape[:1]} or {shape}" if len(shape) > 1 else f"{shape}"
        raise InputError(f"sigma must be a number or standard deviations of shape {shapes}, not shape {array.shape}")
    if array.min() <= 0:
        raise InputError(f"sigma holds {array.min():g}; every value must be above 0")
    # NumPy broadcasts along the last axis, and samples run along the first.
    return np.broadcast_to(array.T, shape[::-1]).T


def loss(name: object, threshold: object) -> tuple[float | None, bool]:
    """Huber's threshold, if it is given, and whether it is to be estimated."""
    is_huber = choice("loss", name, ("squared", "huber")) == "huber"
    if threshold is None:
        return None, is_huber
    if not is_huber:
        raise InputError("huber_threshold has no effect unless loss='huber'")
    return number("huber_threshold", threshold, positive=True), False


def is_auto(value: object) -> bool:
    """Whether `value` is "auto". Unlike ==, this is safe for an array."""
    return isinstance(value, str) and value == "auto"


def auto_or_integer(name: str, value: object, low: int = 0, high: int | None = None) -> int | None:
    """None for "auto", otherwise a checked integer."""
    return None if is_auto(value) else integer(f"{name}, unless 'auto',", value, low, high)
