"""Checked access to a JSON document that may be damaged. Every error names the place."""

from typing import TypeAlias, TypeGuard

import numpy as np

from . import Array
from .errors import InputError

JsonObject: TypeAlias = dict[str, object]

# No model has a longer list, or a larger number: the product of a few such would overflow.
_LONGEST_LIST = 100_000
_LARGEST_NUMBER = 1e300
# Knots and the ends of a range are at least this far apart, so that dividing by their distance cannot overflow.
_LEAST_GAP = 1e-290


class Field:
    """A value from the document, and its `place` there, such as "outputs[0].offset"."""

    def __init__(self, value: object, place: str = "") -> None:
        self.value = value
        self.place = place

    def fault(self, rule: str) -> InputError:
        return InputError(f"{self.place or 'the document'} must be {rule}")

    def __getitem__(self, key: str) -> "Field":
        if not isinstance(self.value, dict) or key not in self.value:
            raise self.fault(f"an object that holds {key!r}")
        return Field(self.value[key], f"{self.place}.{key}".lstrip("."))

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def names(self) -> list[str]:
        if not isinstance(self.value, dict):
            raise self.fault("an object")
        return list(self.value)

    def add(self, **entries: object) -> None:
        """Put these keys into the object."""
        if not isinstance(self.value, dict):
            raise self.fault("an object")
        self.value.update(entries)

    def items(self, least: int = 0, most: int = _LONGEST_LIST) -> list["Field"]:
        if not isinstance(self.value, list) or not least <= len(self.value) <= most:
            raise self.fault(f"a list of length {_count_range(least, most)}")
        return [Field(item, f"{self.place}[{k}]") for k, item in enumerate(self.value)]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.fault("text")
        return self.value.encode(errors="replace").decode()  # JSON can spell what UTF-8 cannot

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.fault("true or false")
        return self.value

    def integer(self, least: int, most: int) -> int:
        if type(self.value) is not int or not least <= self.value <= most:
            raise self.fault(f"an integer from {least} to {most}")
        return self.value

    def number(self) -> float:
        if not _is_number(self.value):
            raise self.fault("a finite number")
        return float(self.value)

    def vector(self, least: int, most: int) -> Array:
        values = self.value
        if not isinstance(values, list) or not least <= len(values) <= most or not all(map(_is_number, values)):
            raise self.fault(f"a list of {_count_range(least, most)} finite numbers")
        return np.array(values, float)

    def increasing(self, least: int, most: int) -> Array:
        values = self.vector(least, most)
        if not (np.diff(values) > _LEAST_GAP).all():
            raise self.fault("increasing")
        return values

    def interval(self) -> tuple[float, float]:
        low, high = self.increasing(2, 2).tolist()
        return low, high

    def square(self, order: int) -> Array:
        return np.array([row.vector(order, order) for row in self.items(order, order)]).reshape(order, order)


def _count_range(least: int, most: int) -> str:
    return f"{least} to {most}" if most > least else str(least)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST_NUMBER
