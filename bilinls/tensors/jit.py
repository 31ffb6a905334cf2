"""The one set of compiler options."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import ParamSpec, TypeVar

import numba
from numba.core.caching import FunctionCache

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


class _OptionalCache(FunctionCache):
    """numba raises if its cache is damaged or cannot be written. With this one, it compiles without."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(OSError):
                self.flush()  # the index may now name a file that holds older code


def _compiled(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # numba found no folder for its cache
        compiled._cache = _OptionalCache(function)  # what cache=True does, with numba's own class
    return compiled
