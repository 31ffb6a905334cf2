"""From what a caller passes to a storage, and `ttv`."""

import math
from typing import TYPE_CHECKING, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from .._core.pairs import as_complex
from .complex import Complex
from .dense import Dense
from .interface import Storage, as_dense, runs_of

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from scipy.sparse import coo_array

# The entries that are searched for NaN at a time, so that no mask as large as the tensor is made.
_SEARCH_ENTRIES = 2**22
# 1 MB.
_COPY_UP_TO = 2**17


class SparseArray(Protocol):
    """A sparse array in any format that converts to SciPy's coordinate format."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def tocoo(self) -> "coo_array": ...


# Both are recognised by their attributes, so that neither library is imported for a dense array.
def _is_dask(value: object) -> TypeGuard["DaskArray"]:
    return hasattr(value, "__dask_graph__") and hasattr(value, "chunks")


def _is_sparse(value: object) -> TypeGuard[SparseArray]:
    return hasattr(value, "tocoo")


def unwrapped(value: object) -> object:
    """The array inside one of xarray's, or else `value`."""
    return value.data if hasattr(value, "dims") and hasattr(value, "data") else value


def sliceable(name: str, value: object, *, or_complex: bool = False) -> Array:
    """An array of numbers, which is not read. A Dask array stays one, and is sliced like any other."""
    value = unwrapped(value)
    if hasattr(value, "chunks") and hasattr(value, "dtype"):
        checks.real_array(name, np.empty(0, value.dtype), or_complex=or_complex)
        return value  # type: ignore[return-value]
    return checks.real_array(name, value, or_complex=or_complex)


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    if any(map(math.isnan, shape)):
        raise InputError(f"{name} has chunks of unknown size: call {name}.compute_chunk_sizes() first")
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"{name} must have shape (samples, m, n), none of them 0, but its shape is {shape}")


def as_storage(name: str, value: object, blank: Array | None = None) -> Storage:
    """Wrap a 3-D array. A dense one is not read: its values are checked by the first pass that needs them.

    Cells marked in `blank`, of shape (m, n), read as zero. A small array is copied, so that a result which refers
    to it is safe from the caller's later changes.
    """
    value = unwrapped(value)
    if hasattr(value, "matvec") or hasattr(value, "jacobian_x"):
        raise InputError(
            f"{name} is an operator, which only solve takes, as bilinls.Operator(shape, jacobian_x, jacobian_y)"
        )
    if _is_sparse(value):
        from .sparse import Sparse

        _check_shape(name, value.shape)
        return Sparse(name, value.tocoo(), blank)
    if _is_dask(value):
        from .distributed import Distributed

        _check_shape(name, value.shape)
        checks.real_array(name, value._meta)  # Dask's empty array of the same type as the chunks
        return Distributed(value, blank)
    array = checks.real_array(name, value)
    _check_shape(name, array.shape)
    if array.size <= _COPY_UP_TO:
        return Dense(array.astype(float, order="C"), blank, is_private=True)
    return Dense(array, blank, mapped=isinstance(value, np.memmap))


def as_complex_storage(name: str, value: object) -> Complex:
    """For a problem in which anything is complex. A dense array is copied only if its last axis is not contiguous."""
    value = unwrapped(value)
    if not checks.is_complex(value):
        return Complex(as_storage(name, value), is_paired=False)
    paired: object
    if _is_sparse(value):
        from scipy.sparse import coo_array

        _check_shape(name, value.shape)
        entries = value.tocoo()
        (i, j, k), (l, m, n) = entries.coords, value.shape
        coords = np.tile(i, 2), np.tile(j, 2), np.append(2 * k.astype(np.int64), 2 * k.astype(np.int64) + 1)
        usable = np.abs(entries.data) <= checks.LARGEST
        if not usable.all():
            raise checks.bad_entry(
                name, [index[usable.argmin()] for index in (i, j, k)], abs(entries.data[usable.argmin()])
            )
        paired = coo_array((np.append(entries.data.real, entries.data.imag), coords), (l, m, 2 * n))
    elif _is_dask(value):
        _check_shape(name, value.shape)
        paired = value.astype(complex).view(float)
    else:
        array = value if isinstance(value, np.memmap) else checks.real_array(name, value, or_complex=True)
        _check_shape(name, array.shape)
        if array.strides[2] != array.itemsize:
            array = array.copy(order="C")
        paired = array.view(array.real.dtype)
    return Complex(as_storage(name, paired), is_paired=True)


def always_missing(name: str, value: object) -> Array | None:
    """The cells that are NaN in every sample, if there are any. Other NaNs are left for a later check."""
    if _is_sparse(value):
        _check_shape(name, value.shape)
        return _always_missing_sparse(value.tocoo())
    array = value if _is_dask(value) else checks.real_array(name, value)
    _check_shape(name, array.shape)
    l, m, n = array.shape
    missing = np.isnan(checks.real_array(name, array[0]))
    if not missing.any():
        return None
    run_length = l if _is_dask(value) else 1 + _SEARCH_ENTRIES // (m * n)
    for rows in runs_of(slice(0, l), run_length):
        missing &= np.asarray(np.isnan(array[rows]).all(axis=0))
    return missing if missing.any() else None


def _always_missing_sparse(array: "coo_array") -> Array | None:
    l, m, n = array.shape
    is_nan = np.isnan(array.data)
    if not is_nan.any():
        return None
    # A place may be listed more than once, and must count only once.
    _, j, k = np.unique([index[is_nan] for index in array.coords], axis=1)
    nans_by_cell = np.bincount(j * n + k, minlength=m * n).reshape(m, n)
    return nans_by_cell == l


def raise_for_bad_entry(name: str, tensor: Storage) -> None:
    """Raise for the first entry that is not a usable number, once a sum has shown that there may be one."""
    stored = tensor.base if isinstance(tensor, Complex) else tensor
    is_paired = isinstance(tensor, Complex) and tensor.is_paired

    def first_error(part: Storage, row_numbers: Array) -> InputError | None:
        for rows in part.blocks(slice(0, part.shape[0])):
            block = np.abs(as_complex(part.block(rows))) if is_paired else part.block(rows)
            try:
                checks.require_finite(name, block, first_row=row_numbers[rows.start])
            except InputError as error:
                return error
        return None

    if error := stored.reduce(first_error, lambda upper, lower: upper or lower, np.arange(stored.shape[0])):
        raise error


def ttv(A: ArrayLike | SparseArray, v: ArrayLike, axis: int) -> Array:
    """Contract a 3-tensor with a vector.

    Parameters
    ----------
    A : array_like, sparse array or Dask array, shape (l, m, n)
    v : array_like, shape (A.shape[axis],)
    axis : {0, 1, 2}

    Returns
    -------
    ndarray
        The matrix of the two remaining axes, in their order, in float64 or complex128. Nothing is conjugated.
    """
    axis = checks.integer("axis", axis, -3, 2) % 3
    if checks.is_complex(A) or checks.is_complex(v):
        return _complex_ttv(as_complex_storage("A", A), v, axis)
    tensor = as_storage("A", A)
    vector = checks.vector(f"v, for axis {axis} of A with shape {tensor.shape},", v, tensor.shape[axis])
    with np.errstate(all="ignore"):
        if axis == 0:
            result = as_dense(tensor.contract(r=vector).ar)
        elif axis == 1:
            result = tensor.contract(x=vector).jy
        else:
            result = tensor.contract(y=vector).jx
        if not np.isfinite(result.sum()):
            raise_for_bad_entry("A", tensor)
    return result


def _complex_ttv(tensor: Complex, v: ArrayLike, axis: int) -> Array:
    vector = checks.complexes("v", v, 1)
    checks.vector(f"v, for axis {axis} of A,", vector.real, tensor.shape[axis] // 2)
    with np.errstate(all="ignore"):
        if axis == 0:
            result = tensor.sum_rows(vector)
        else:
            both = tensor.complex_contractions(vector if axis == 1 else None, vector if axis == 2 else None)
            result = next(side for side in both if side is not None)
        if not np.isfinite(result.sum()):
            raise_for_bad_entry("A", tensor)
    return result
