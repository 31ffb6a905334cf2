"""A place in a JSON document that may be damaged. pydantic checks each value, and an error names its place."""

from collections.abc import Collection
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pydantic

from . import Array
from .errors import InputError

JsonObject: TypeAlias = dict[str, object]

# No model has a longer list, or a larger number: the product of a few such would overflow.
_LONGEST_LIST = 100_000
_Number = Annotated[float, pydantic.Field(gt=-1e300, lt=1e300)]
# Knots and the ends of a range are at least this far apart, so that dividing by their distance cannot overflow.
_LEAST_GAP = 1e-290


@lru_cache
def _validator(kind: Any, **bounds: Any) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(Annotated[kind, pydantic.Field(**bounds)])


class Field:
    """A value from the document, and its `place` there, such as "outputs[0].offset"."""

    def __init__(self, value: Any, place: str = "") -> None:
        self.value = value
        self.place = place

    def fault(self, rule: str) -> InputError:
        return InputError(f"{self.place or 'the document'} must be {rule}")

    def _checked(self, kind: Any, rule: str, **bounds: float) -> Any:
        try:
            return _validator(kind, **bounds).validate_python(self.value, strict=True)
        except pydantic.ValidationError:
            raise self.fault(rule) from None

    def __getitem__(self, key: str) -> "Field":
        if key not in self:
            raise self.fault(f"an object that holds {key!r}")
        return Field(self.value[key], f"{self.place}.{key}".lstrip("."))

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def names(self) -> list[str]:
        return list(self._checked(dict, "an object"))

    def add(self, **entries: object) -> None:
        """Put these keys into the object."""
        self._checked(dict, "an object")
        self.value.update(entries)

    def items(self, least: int = 0, most: int = _LONGEST_LIST) -> list["Field"]:
        items = self._checked(list, f"a list of length {_count_range(least, most)}", min_length=least, max_length=most)
        return [Field(item, f"{self.place}[{k}]") for k, item in enumerate(items)]

    def text(self) -> str:
        return str(self._checked(str, "text")).encode(errors="replace").decode()  # JSON can spell what UTF-8 cannot

    def one_of(self, options: Collection[str]) -> str:
        return str(self._checked(Literal[tuple(options)], f"one of {', '.join(options)}"))

    def flag(self) -> bool:
        return bool(self._checked(bool, "true or false"))

    def integer(self, least: int, most: int) -> int:
        return int(self._checked(int, f"an integer from {least} to {most}", ge=least, le=most))

    def number(self) -> float:
        return float(self._checked(_Number, "a finite number"))

    def above(self, least: float) -> float:
        return float(self._checked(_Number, f"a finite number above {least}", gt=least))

    def vector(self, least: int, most: int) -> Array:
        rule = f"a list of {_count_range(least, most)} finite numbers"
        return np.array(self._checked(list[_Number], rule, min_length=least, max_length=most), float)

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
