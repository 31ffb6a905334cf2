"""Hammerstein models: y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)) + trend·k + e(k)/D(q)."""

from .blocks.bases import DeadZone, Functions, PiecewiseLinear, Polynomial, Saturation, Spline
from .blocks.filters import Filter
from .model.model import HammersteinModel
from .model.validation import Validation

__all__ = [
    "DeadZone",
    "Filter",
    "Functions",
    "HammersteinModel",
    "PiecewiseLinear",
    "Polynomial",
    "Saturation",
    "Spline",
    "Validation",
]
