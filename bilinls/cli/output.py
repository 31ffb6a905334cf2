"""Machine-readable output."""

import json
import math
from collections.abc import Mapping

import numpy as np


def _as_json(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _as_json(value.tolist())
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, complex):
        return _as_json([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(report: Mapping[str, object]) -> None:
    """Strict JSON, in which a number that is not finite is null, and a complex one is [real, imaginary]."""
    print(json.dumps(_as_json(report), indent=2))
