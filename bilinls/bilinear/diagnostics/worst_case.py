"""The largest change that errors of a stated size can cause, as the caller sees it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.report import format_list, format_table
from ..constraint import Constraint
from ..problem import Factors
from .bounds import beyond_first_order
from .first_order import Gains

_NORMS = ("x", "y", "product", "residual")
_COMPONENTS = ("x_components", "y_components")
# A float holds no more.
_MOST_DIGITS = 15
# A report with more components than this lists only those that have the fewest digits.
_MOST_ROWS = 20
# Keeps a note to about one line.
_MOST_LISTED = 6


class Errors(NamedTuple):
    """The sizes of the errors in A and in b: norms or, if `relative`, shares of each entry."""

    tensor: float
    rhs: float
    relative: bool

    def __str__(self) -> str:
        if self.relative:
            return f"errors of {self.tensor:.3g} of each entry of A and {self.rhs:.3g} of each entry of b"
        return f"errors of norm {self.tensor:.3g} in A and {self.rhs:.3g} in b"


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The largest first-order changes for errors of a stated size. `print` it for the digits that can be trusted.

    Each figure has a worst error of its own. What the data leave free has an infinite one.

    Attributes
    ----------
    x, y, product, residual : float
        The largest ‖δx‖, ‖δy‖, ‖δ(xyᵀ)‖ and ‖δr‖. The residual is unweighted, as in the fit.
    x_components, y_components : ndarray, shapes (m,) and (n,)
        The largest change of each component. It is zero for the constrained one.
    upper_bounds : tuple of str
        The names of the figures above that may not be attained. Some error attains each of the others.
    notes : tuple of str
        Free directions, an error too large for first order, and the like.
    """

    x: float
    y: float
    product: float
    residual: float
    x_components: Array = field(repr=False)
    y_components: Array = field(repr=False)
    upper_bounds: tuple[str, ...]
    notes: tuple[str, ...] = field(repr=False)
    _estimates: Factors = field(repr=False)
    _constraint: Constraint = field(repr=False)
    _errors: Errors = field(repr=False)

    def __str__(self) -> str:
        components = [component for side in (0, 1) for component in components_of(self, side)]
        rows = [("", "value", "digits to trust", "largest change")]
        rows += [(c.name, f"{c.value:.6g}", c.describe_digits(), f"{c.change:.2g}") for c in _weakest(components)]
        lines = [f"{title_of(self)}, with {self._constraint}", format_table(rows)]
        if len(components) > _MOST_ROWS:
            lines.append(f"  The other {len(components) - _MOST_ROWS} components have at least as many digits.")
        lines.append("  Largest changes in norm: " + ", ".join(f"{name} {getattr(self, name):.2g}" for name in _NORMS))
        return "\n".join([*lines, *(f"  {note}" for note in self.notes)])


class Component(NamedTuple):
    """One of x or y, with its largest change."""

    name: str
    value: complex
    change: float
    is_held: bool

    @property
    def digits(self) -> int:
        """The most d for which the change is at most 10⁻ᵈ of the value."""
        if self.change >= abs(self.value):
            return _MOST_DIGITS if self.change == 0 else 0
        return int(-np.log10(max(self.change / abs(self.value), 10.0**-_MOST_DIGITS)))

    def describe_digits(self) -> str:
        return "held" if self.is_held else str(self.digits)


def components_of(worst: WorstCase, side: int) -> list[Component]:
    name = "xy"[side]
    values_and_changes = zip(worst._estimates.vector(side), getattr(worst, _COMPONENTS[side]), strict=True)
    return [
        Component(f"{name}[{i}]", value, change, worst._constraint == (name, i))
        for i, (value, change) in enumerate(values_and_changes)
    ]


def title_of(worst: WorstCase) -> str:
    return f"Worst case for {worst._errors}"


def _weakest(components: list[Component]) -> list[Component]:
    """Those that a report has room for, in their own order."""
    chosen = np.argsort([component.digits for component in components], kind="stable")[:_MOST_ROWS]
    return [components[i] for i in sorted(chosen)]


def worst_case_from(gains: Gains, errors: Errors, estimates: Factors, constraint: Constraint, free: Array) -> WorstCase:
    """`free` marks the components of x and y that the data do not determine."""
    changes = gains.at(errors.tensor, errors.rhs)
    x_free, y_free = np.split(free, [len(estimates.x)])
    x_components, y_components = np.split(np.where(free, np.inf, changes.components), [len(estimates.x)])

    upper_bounds: tuple[str, ...] = ()
    if errors.relative or (errors.tensor and errors.rhs):
        upper_bounds = _NORMS + _COMPONENTS if np.iscomplexobj(estimates.x) else _NORMS
    notes = [*_notes_on_freedom(x_free, y_free, errors), *beyond_first_order(changes.nonlinearity)]
    if upper_bounds == _NORMS:
        notes.append("The changes in norm are upper bounds. Each component's change can really occur.")
    elif upper_bounds:
        notes.append("These changes are upper bounds, and may not be attained.")
    return WorstCase(
        x=np.inf if x_free.any() else float(changes.x),
        y=np.inf if y_free.any() else float(changes.y),
        product=np.inf if free.any() else float(changes.product),
        residual=float(changes.residual),
        x_components=x_components,
        y_components=y_components,
        upper_bounds=upper_bounds,
        notes=tuple(notes),
        _estimates=estimates,
        _constraint=constraint,
        _errors=errors,
    )


def unlimited_worst_case(reason: str, errors: Errors, estimates: Factors, constraint: Constraint) -> WorstCase:
    """At a point that is no strict minimum, from which any error at all may lead far away."""
    x, y = (np.full(len(estimates.vector(side)), np.inf) for side in (0, 1))
    (x, y)[constraint.side][constraint.component] = 0.0
    notes = (f"Nothing limits the change: {reason}.",)
    return WorstCase(np.inf, np.inf, np.inf, np.inf, x, y, (), notes, estimates, constraint, errors)


def list_components(name: str, chosen: Array) -> str:
    return format_list([f"{name}[{i}]" for i in np.flatnonzero(chosen)], _MOST_LISTED)


def _notes_on_freedom(x_free: Array, y_free: Array, errors: Errors) -> list[str]:
    names = [list_components(name, free) for name, free in (("x", x_free), ("y", y_free)) if free.any()]
    if not names:
        return []
    notes = [f"The data do not determine {', '.join(names)}, which can move by any amount."]
    if errors.tensor:
        notes.append("The finite figures hold only for errors in A that keep this freedom.")
    return notes
