"""`cached_property` without a lock.

Before Python 3.12 the standard one holds one lock for all instances of a class. That makes fits in several
threads wait for one another, and can hang a forked child.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        def __init__(self, function: Callable[[object], object]) -> None:
            self.function = function
            self.__doc__ = function.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            value = self.function(instance)
            instance.__dict__[self.function.__name__] = value  # this entry hides the descriptor from now on
            return value


__all__ = ["cached_property"]
