"""The one set of compiler options, and the cache on disk."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import ParamSpec, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Reassociation lets sums be vectorised. The other fast-math flags would assume away NaN and infinity.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# For code that makes no array. It counts no references, which would cost more than a short loop does.
LEAN_OPTIONS = OPTIONS | {"_nrt": False}

# It is told of each kernel that is not in the cache, before that is compiled.
_log = logging.getLogger("bilinls.compiler")
_modules_with_kernels: set[str] = set()


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use, and cache on disk if that works."""
    return compiled(function, OPTIONS)


def inlined_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `lean_kernel` that is too short for a call to be worth its cost."""
    return compiled(function, LEAN_OPTIONS | {"forceinline": True})


def lean_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For one that makes no array."""
    return compiled(function, LEAN_OPTIONS)


def subroutine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiled only as a part of the kernels that call it, which is quicker. It makes no array."""
    return _as_subroutine(function, LEAN_OPTIONS)


def ordered_subroutine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """One whose sums stay in the order written, so that a recursion can wait for its newest value last."""
    return _as_subroutine(function, LEAN_OPTIONS | {"fastmath": {"contract"}})


def _as_subroutine(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    _modules_with_kernels.add(function.__module__)
    return register_jitable(**options, no_cfunc_wrapper=True)(function)


def compiled(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    """A kernel with these options."""
    _modules_with_kernels.add(function.__module__)
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # numba found no folder for its cache
        dispatcher._cache = _OptionalCache(function)  # what cache=True does, with numba's own class
    return dispatcher


class _OptionalCache(FunctionCache):
    """numba raises if its cache is damaged or cannot be written. With this one, it compiles without."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            _log.info("compiling %s", self._py_func.__qualname__)
        return found

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(OSError):
                self.flush()  # the index may now name a file that holds older code

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        """numba knows only the kernel's own file, and would miss a change to one that it calls."""
        files = (sys.modules[name].__file__ for name in sorted(_reachable(self._py_func.__module__, set())))
        return *super()._index_key(signature, codegen), *(os.stat(file).st_mtime for file in files if file)


def _reachable(module: str, seen: set[str]) -> Iterator[str]:
    """This module and those with kernels from which it has imported, directly or not."""
    if module in _modules_with_kernels and module in sys.modules and module not in seen:
        seen.add(module)
        yield module
        for value in list(vars(sys.modules[module]).values()):
            yield from _reachable(getattr(value, "__module__", ""), seen)
