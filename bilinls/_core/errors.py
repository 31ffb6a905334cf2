"""The package's error and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_is_silenced = ContextVar("is_silenced", default=False)


class InputError(ValueError):
    """An argument or a file breaks a rule. The message names the value and the rule."""


class ConvergenceWarning(UserWarning):
    """A solver stopped short of its tolerance and returned its best point."""


class DataWarning(UserWarning):
    """The data support less than was asked of them. The message says what was done instead."""


@contextmanager
def silenced() -> Iterator[None]:
    """With none of the package's warnings, in this thread alone. A warning filter would act on the whole process."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if _is_silenced.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bilinls."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
