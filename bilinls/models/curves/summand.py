"""The models that can be added to one another, and their sums."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import InputError
from ...separable.core.limits import Box
from ...separable.core.model import Differentiable, Measures, Samples
from ...separable.core.objective import Point
from ...tensors.interface import Tensor, as_dense
from ...tensors.results import Contractions
from . import diagnosis, greedy
from .layout import Layout, Part

# A polynomial of a higher degree loses every digit in powers of t.
_MAX_DEGREE = 20
# To powers of t that are nearly alike.
_MOST_LOST_DIGITS = 10


class Summand(Part):
    """A function of one variable, unless it is the caller's own."""

    def __add__(self, other: object) -> "Sum":
        if not isinstance(other, Summand):
            return NotImplemented
        return Sum((*self.parts, *other.parts))

    @property
    def parts(self) -> tuple["Summand", ...]:
        return (self,)

    def inputs(self, t: ArrayLike) -> Array:
        inputs = checks.floats("t", t, (0, 1, 2))
        if inputs.ndim == 2 and inputs.shape[1] != 1:
            raise InputError(f"{self!r} is a function of one variable, but t has shape {inputs.shape}")
        return inputs.ravel()

    @abstractmethod
    def with_components(self, count: int) -> "Summand | None":
        """The same with fewer components, or None if nothing is left."""

    def sized_for(self, samples: Samples) -> "Summand":
        return self

    def as_part(self, samples: Samples) -> "Summand":
        """The same, ready to be a part of a sum."""
        return self.sized_for(samples)

    def numbered_from(self, first: int) -> "Summand":
        """The same, with this number in the names of its first component."""
        return self

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        return greedy.starts(self.layout(), samples, given, rng)

    def doubts(self, point: Point, samples: Samples, *, thorough: bool) -> list[str]:
        return diagnosis.doubts(self.layout(), point, samples, thorough=thorough)

    def layout(self) -> Layout:
        def with_counts(counts: list[int]) -> Differentiable | None:
            kept = tuple(filter(None, (part.with_components(n) for part, n in zip(self.parts, counts, strict=True))))
            return Sum(kept) if len(kept) > 1 else next(iter(kept), None)

        return Layout(self.parts, with_counts)


@dataclass(frozen=True)
class Baseline(Summand):
    """A polynomial in t, to add to another model. It has no θ, and its coefficients are those of 1, t, t², …."""

    degree: int = 0

    def __post_init__(self) -> None:
        checks.integer("degree", self.degree, 0, _MAX_DEGREE)

    @property
    def size(self) -> int:
        return 0

    @property
    def coefficients(self) -> int:
        return self.degree + 1

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        return [], [f"baseline_{power}" for power in range(p)]

    def terms(self, p: int) -> dict[str, Array]:
        return {"baseline": np.arange(p)}

    def sized_for(self, samples: Samples) -> "Baseline":
        middle, half_span = (samples.t.max() + samples.t.min()) / 2, np.ptp(samples.t) / 2
        if half_span and self.degree * np.log10(1 + abs(middle) / half_span) > _MOST_LOST_DIGITS:
            raise InputError(
                f"t lies too far from 0 for the powers of {self!r} to be told apart: pass t - {middle:.6g}"
            )
        return self

    def basis(self, theta: Array, t: Array) -> Array:
        return np.vander(t, self.degree + 1, increasing=True)

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        return _SideBySide([], (len(t), 0, self.degree + 1))

    def with_components(self, count: int) -> "Baseline":
        return self


@dataclass(frozen=True, repr=False)
class Sum(Summand):
    """θ and c are those of the parts, in order. Any terms with no coefficient are added up in the last column."""

    summands: tuple[Summand, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.summands))

    @property
    def parts(self) -> tuple[Summand, ...]:
        return self.summands

    @property
    def has_offset(self) -> bool:  # type: ignore[override]  # it depends on the parts
        return any(part.has_offset for part in self.parts)

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return max(part.tolerance for part in self.parts)

    @property
    def size(self) -> int | None:
        sizes = [part.size for part in self.parts if part.size is not None]
        return sum(sizes) if len(sizes) == len(self.parts) else None

    @property
    def coefficients(self) -> int:
        return sum(part.coefficients or 0 for part in self.parts)

    @cached_property
    def _places(self) -> list[tuple[Summand, slice, Array]]:
        """Each part, with its entries of θ and its columns of Φ."""
        if any(part.coefficients is None for part in self.parts):
            raise InputError("a sum with a Custom part knows its sizes only in a fit: use the fit's own model")
        theta_edges = pairwise(accumulate((part.size or 0 for part in self.parts), initial=0))
        coef_edges = pairwise(accumulate((part.coefficients or 0 for part in self.parts), initial=0))
        return [
            (part, slice(*theta), np.array([*range(*coef), *[self.coefficients] * part.has_offset], int))
            for part, theta, coef in zip(self.parts, theta_edges, coef_edges, strict=True)
        ]

    def variants(self, t: Array) -> list["Sum"]:
        each = [part.variants(t) for part in self.parts]
        pairs = list(zip(self.parts, each, strict=True))
        return [
            replace(self, summands=tuple(variants[k] if variants else part for part, variants in pairs))  # type: ignore[misc]
            for k in range(max(map(len, each)))
        ]

    def sized_for(self, samples: Samples) -> "Sum":
        """One part that does not know its size takes what the others leave of the start."""
        given = samples.start
        sizes = [part.size for part in self.parts]
        if given is not None and sizes.count(None) == 1:
            sizes[sizes.index(None)] = max(len(given) - sum(filter(None, sizes)), 0)
        if given is not None and None not in sizes and sum(filter(None, sizes)) != len(given):
            raise InputError(f"start has {len(given)} entries, which does not fit the parameters of {self!r}")
        parts = []
        position = 0
        number = 1
        for part, size in zip(self.parts, sizes, strict=True):
            of_part = None if given is None or None in sizes else given[position : position + (size or 0)]
            parts.append(part.as_part(samples._replace(start=of_part)).numbered_from(number))
            position += size or 0
            number += part.component_count
        return Sum(tuple(parts))

    def basis(self, theta: Array, t: Array) -> Array:
        bases = [part.basis(theta[place], t) for part, place, _ in self._places]
        basis = np.zeros((len(t), self.coefficients + self.has_offset), np.result_type(*bases))
        for (_, _, columns), part_basis in zip(self._places, bases, strict=True):
            basis[:, columns] += part_basis
        return basis

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        blocks = []
        for part, place, columns in self._places:
            if part.size:
                part_basis = part.basis(theta[place], t) if part.has_offset else basis[:, columns]
                blocks.append((part.derivative(theta[place], t, part_basis), place, columns))
        return _SideBySide(blocks, (len(t), len(theta), basis.shape[1]))

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        by_part = [part.names(part.size or 0, part.coefficients or 0) for part in self.parts]
        return _distinct([theta for theta, _ in by_part]), _distinct([coef for _, coef in by_part])

    def terms(self, p: int) -> dict[str, Array]:
        by_part = [part.terms(part.coefficients or 0) for part in self.parts]
        columns = [
            place[term] for (_, _, place), terms in zip(self._places, by_part, strict=True) for term in terms.values()
        ]
        named = dict(zip(_distinct([list(terms) for terms in by_part]), columns, strict=True))
        if sum(part.has_offset for part in self.parts) > 1:  # their last column is one and the same
            named = {name: indices[indices < p] for name, indices in named.items()} | {"offsets": np.array([p])}
        return named

    def measures(self, theta: Array, p: int) -> Measures:
        names: list[str] = []
        rows = [np.empty((0, p + 1))]
        for part, place, columns in self._places:
            width = part.coefficients or 0
            measures = part.measures(theta[place], width)
            names += measures.names
            rows.append(np.zeros((len(measures.names), p + 1)))
            rows[-1][:, [*columns[:width], p]] = measures.rows
        return Measures(names, np.vstack(rows))

    def natural_bounds(self, samples: Samples) -> Box | None:
        boxes = [part.natural_bounds(samples) for part in self.parts]
        if not any(boxes):
            return None
        filled = [box or Box.open(part.size or 0) for box, part in zip(boxes, self.parts, strict=True)]
        return Box(np.concatenate([box.lower for box in filled]), np.concatenate([box.upper for box in filled]))

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        theta, coef = theta.copy(), coef.copy()
        for part, place, columns in self._places:
            theta[place], coef[:, columns] = part.canonical(theta[place], coef[:, columns])
        return theta, coef

    def with_components(self, count: int) -> None:
        raise NotImplementedError("a sum is never a part")


def _distinct(by_part: list[list[str]]) -> list[str]:
    """A name that several parts have gets the number of its part."""
    counts = Counter(name for names in by_part for name in names)
    return [
        name if counts[name] == 1 else f"{name} of part {k}" for k, names in enumerate(by_part, 1) for name in names
    ]


class _SideBySide(Tensor):
    """Tensors that each fill some of the rows and columns of the slices of a larger one."""

    def __init__(self, blocks: list[tuple[Tensor, slice, Array]], shape: tuple[int, int, int]) -> None:
        self.blocks = blocks
        self.shape = shape

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        l, m, n = self.shape
        jx = None if y is None else np.empty((*y.shape[:-1], l, m), y.dtype)
        jy = None if x is None else np.zeros((*x.shape[:-1], l, n))
        ar = None if r is None else np.zeros((*r.shape[:-1], m, n), r.dtype)
        for tensor, rows, columns in self.blocks:
            of_tensor = tensor.contract(None if x is None else x[..., rows], None if y is None else y[..., columns], r)
            if jx is not None:
                jx[..., rows] = of_tensor.jx
            if jy is not None and of_tensor.jy is not None:
                jy[..., columns] += of_tensor.jy
            if ar is not None and of_tensor.ar is not None:
                ar[..., rows, columns] = as_dense(of_tensor.ar)
        return Contractions(jx, jy, ar)
