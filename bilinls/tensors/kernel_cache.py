"""The cache of compiled kernels on disk, which never raises and never serves code whose source has changed.

numba watches only a kernel's own file. But a kernel holds copies of the functions that it calls and of the constants
that it reads, which may be in other modules. So the key has a digest of the whole package's source.
"""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba.core.caching import FunctionCache

_PACKAGE = __name__.partition(".")[0]

# It is told of each kernel that is not in the cache, before that is compiled.
_log = logging.getLogger("bilinls.compiler")


class KernelCache(FunctionCache):
    """numba raises if its cache is damaged or cannot be written. With this one, it compiles without."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # At once, for a later edit is not in the running code.
        self._digest = _digest_of(_PACKAGE) + _digest_of(function.__module__.partition(".")[0])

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

    def is_empty(self) -> bool:
        """Whether it holds nothing that was compiled from the present source."""
        with suppress(Exception):
            return all(key[-1] != self._digest for key in self._cache_file._load_index())
        return True

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        return *super()._index_key(signature, codegen), self._digest


def is_yet_to_be_cached(kernel: object) -> bool:
    """Whether a kernel has a cache on disk, and that is empty."""
    kernel_cache = getattr(kernel, "_cache", None)
    return isinstance(kernel_cache, KernelCache) and kernel_cache.is_empty()


@cache
def _digest_of(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        for file in sorted(Path(folder).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
