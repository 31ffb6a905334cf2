"""What `summary` says of a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core import Array
from .._core.report import format_table
from .labels import Axes
from .trials import Score

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor

# So many terms are shown, and so many of a long factor's largest entries.
MOST_TERMS = 3
_MOST_ENTRIES = 20


class Predictor(NamedTuple):
    """One linear predictor. `linear` has the covariates' coefficients and then the intercept."""

    title: str
    terms: "CPTensor"
    linear: Array
    factor_stderr: tuple[Array, Array] | None = None
    linear_stderr: Array | None = None


def describe_choice(rank: int, alpha: float, is_flat: bool, is_standardized: bool) -> list[tuple[str, str]]:
    return [
        ("rank", "full, with a ridge penalty on the flattened cells" if is_flat else str(rank)),
        ("penalty", f"alpha {alpha:.4g}" + ", on standardised cells" * bool(is_standardized)),
    ]


def describe_score(score: Score | None, *, is_squared: bool) -> list[tuple[str, str]]:
    if score is None:
        return [("cross-validation", "none is on record")]
    deviance, standard_error, of_zero_model, p = score
    if is_squared:
        root = deviance**0.5
        text = f"RMSE {root:.4g} ± {standard_error / (2 * root or 1):.2g}"
    else:
        text = f"mean deviance {deviance:.4g} ± {standard_error:.2g}"
    explained = 1 - deviance / of_zero_model if of_zero_model else 0.0
    return [
        ("cross-validated", f"{text} (one standard error)"),
        ("against the zero model", f"{explained:.1%} of its held-out deviance is explained; p = {p:.2g}"),
    ]


def describe_predictor(predictor: Predictor, axes: Axes, covariates: Sequence[str]) -> list[str]:
    weights, factors = predictor.terms
    terms = np.flatnonzero(weights)[:MOST_TERMS]
    lines = [predictor.title] * bool(predictor.title)
    if len(terms):
        shown = f"; the first {len(terms)} are shown" * bool(np.count_nonzero(weights) > len(terms))
        lines.append(f"Weights of the terms: {', '.join(f'{weight:.4g}' for weight in weights[weights != 0])}{shown}")
    for axis, factor in enumerate(factors if len(terms) else ()):
        errors = None if predictor.factor_stderr is None else predictor.factor_stderr[axis]
        ticks = axes.ticks(axis, len(factor))
        largest = np.sort(np.argsort(-np.abs(factor[:, terms] * weights[terms]).max(axis=1))[:_MOST_ENTRIES])
        rows = [
            [str(ticks[j]), *(_with_error(factor[j, k], None if errors is None else errors[j, k]) for k in terms)]
            for j in largest
        ]
        note = f", its {len(largest)} largest entries of {len(factor)}" * (len(largest) < len(factor))
        lines += [f"Factors along {axes.name(axis)}{note}", format_table([["", *(f"term {k}" for k in terms)], *rows])]
    errors = predictor.linear_stderr
    linear = [
        (name, _with_error(predictor.linear[k], None if errors is None else errors[k]))
        for k, name in enumerate(covariates)
    ]
    return [*lines, "Linear part", format_table(linear)] if linear else lines


def _with_error(value: float, error: float | None) -> str:
    return f"{value:.4g}" if error is None else f"{value:.4g} ± {error:.2g}"
