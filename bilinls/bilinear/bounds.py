"""Where the estimators that releases 0.1.0 and 0.2.0 pickled look for these classes."""

from .diagnostics.bounds import BoundTerms, Geometry

__all__ = ["BoundTerms", "Geometry"]
