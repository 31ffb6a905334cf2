"""A fit's factors as TensorLy's `CPTensor`, with their signs and scale normalised."""

from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._core.linalg import product_svd
from ..bilinear.adapters.rank_one import nearest_rank_one, outer
from ..bilinear.problem import Factors

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor


def as_svd(model: Factors, rank: int) -> "CPTensor":
    """The model may have fewer factors than `rank`, and the rest are zero."""
    weights = np.zeros(rank)
    U = np.zeros((model.x.shape[1], rank))
    V = np.zeros((model.y.shape[1], rank))
    used = model.x.any(axis=1)
    if used.any():
        left, singular_values, right = product_svd(model.x[used], model.y[used])
        count = min(len(singular_values), rank)
        weights[:count] = singular_values[:count]
        U[:, :count] = left[:count].T
        V[:, :count] = right[:count].T
    return _cp_tensor(weights, [U, V])


def as_terms(models: list[Factors], rank: int, shape: tuple[int, ...]) -> list["CPTensor"]:
    """For models whose terms differ only in their weights. Factors have unit length, and the terms falling weights.

    The largest entry of each factor is positive. For one model the last factor takes the sign, and not the weight.
    """
    weights = np.zeros((len(models), rank))
    factors = [np.zeros((length, rank)) for length in shape]
    for term, y in enumerate(models[0].y):
        xs = np.array([model.x[term] for model in models])
        x_size, (model_weights, first) = nearest_rank_one(xs)
        y_size, others = nearest_rank_one(y.reshape(shape[1:]))
        if not x_size * y_size:
            continue
        signs = [np.sign(unit[np.abs(unit).argmax()]) for unit in (first, *others)]
        if len(models) == 1:
            signs[-1] = model_weights[0] * np.prod(signs[:-1])
        weights[:, term] = x_size * y_size * np.prod(signs) * model_weights
        for factor, sign, unit in zip(factors, signs, (first, *others), strict=True):
            factor[:, term] = sign * unit
    order = np.argsort(-np.linalg.norm(weights, axis=0), kind="stable")
    return [_cp_tensor(weight[order], [factor[:, order] for factor in factors]) for weight in weights]


def as_two_modes(coefficients: "CPTensor") -> tuple[Array, Array]:
    """x and y, with a row for each term."""
    weights, (first, *others) = coefficients
    return (first * weights).T, outer([factor.T for factor in others])


def _cp_tensor(weights: Array, factors: list[Array]) -> "CPTensor":
    import tensorly
    from tensorly.cp_tensor import CPTensor

    if tensorly.get_backend() == "numpy":
        return CPTensor((weights, factors))
    with tensorly.backend_context("numpy", local_threadsafe=True):
        return CPTensor((weights, factors))
