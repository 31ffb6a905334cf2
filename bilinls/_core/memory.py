"""Refusing, before it allocates, work that cannot fit in memory."""

import sys

from .errors import InputError

_BYTES_PER_NUMBER = 8
# Requests under this many bytes are granted without asking the system, which takes a file read.
_NEGLIGIBLE_BYTES = 2**27


class TooLargeError(InputError, MemoryError):
    """A request that needs more memory than there is."""


def available() -> float:
    """Bytes that this process can still have, as far as the system says."""
    import psutil

    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - psutil.Process().memory_info().vms)
    return float(min(limits))


def fits(numbers: float) -> bool:
    """Whether there is room for this many float64 numbers."""
    needed = _BYTES_PER_NUMBER * numbers
    return needed < _NEGLIGIBLE_BYTES or needed <= available()


def require(numbers: float, what: str, way_out: str) -> None:
    """Raise unless this many float64 numbers fit. The message says `what` needs them, and advises `way_out`."""
    if not fits(numbers):
        needed = _BYTES_PER_NUMBER * numbers
        sizes = f"about {needed / 1e9:.3g} GB of memory, and {available() / 1e9:.3g} GB is available"
        raise TooLargeError(f"{what} needs {sizes}: {way_out}")
