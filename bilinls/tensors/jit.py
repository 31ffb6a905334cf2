"""The one set of compiler options."""

from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Reassociation lets sums be vectorised. The other fast-math flags would assume away NaN and infinity.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use, and cache on disk if that works."""
    return _compiled(function, _OPTIONS)


def inlined_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `lean_kernel` that is too short for a call to be worth its cost."""
    return _compiled(function, _OPTIONS | {"_nrt": False, "forceinline": True})


def lean_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For one that makes no array. It counts no references, which would cost more than a short loop does."""
    return _compiled(function, _OPTIONS | {"_nrt": False})


def _compiled(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder for its cache
        return numba.njit(**options)(function)
