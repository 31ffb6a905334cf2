"""Where the estimators that releases 0.1.0 and 0.2.0 pickled look for this class."""

from .diagnostics.conditioning import Conditioning

__all__ = ["Conditioning"]
