"""A regressor that release 0.1.0 pickled, as one of today's. It kept errors only at rank 1 with no penalty."""

from typing import NoReturn

import numpy as np
from scipy.special import ndtr

from .._core import Array
from .._core.errors import InputError
from ..bilinear.certificate.proof import Certificate
from ..bilinear.diagnostics.conditioning import Conditioning, estimates_of
from ..separable.inference.sandwich import Sandwich
from .uncertainty import Inference, MatrixConditioning

_NOT_KEPT = "a regressor that release 0.1.0 pickled did not keep what this needs: fit it again"


def is_of_first_release(state: dict[str, object]) -> bool:
    return "coef_" in state and "_matrices" not in state


def upgraded(state: dict[str, object]) -> dict[str, object]:
    """The attributes of a fitted one."""
    state = dict(state)
    conditioning = state.pop("_least_squares")
    assert conditioning is None or isinstance(conditioning, Conditioning), "its pickle held no fit"
    return state | {
        "_matrices": [state["cp_weight_"]],
        "_is_poisson": False,
        "_has_offset": False,
        "_plain_fits": [None],
        "_factor_conditioning": conditioning,
        "_uncertainties": [_KeptErrors(conditioning, has_intercept=bool(state["fit_intercept"]))],
        "_certificates": [Certificate(False, 0.0, f"not proven: {_NOT_KEPT}")],
    }


class _KeptErrors(Inference):
    """The errors that follow from the covariance of the two factors, and no others."""

    _has_intercept = True  # release 0.3.0 pickled this class without it

    def __init__(self, conditioning: Conditioning | None, *, has_intercept: bool) -> None:
        self._has_intercept = has_intercept
        self._of_factors = conditioning

    @property
    def local(self) -> NoReturn:
        raise InputError(_NOT_KEPT)

    def doubts(self, sandwich: Sandwich | None) -> list[str]:
        return []

    def conditioning(self, sandwich: Sandwich | None, *, stacked: bool) -> MatrixConditioning:
        coef_stderr, factors = self._coef_stderr(sandwich), self._of_factors
        assert factors is not None, "or there would be no errors"
        linear = np.append(factors.coef_stderr, np.zeros(int(not self._has_intercept)))
        parameters = len(factors.covariance) - 1
        cells, intercept, covariates = (
            stderr[None] if stacked else stderr for stderr in (coef_stderr, linear[-1], linear[:-1])
        )
        return MatrixConditioning(np.nan, parameters, cells, intercept, covariates, ())

    def p_values(self, ratios: Array) -> Array:
        return np.asarray(2 * ndtr(-np.abs(ratios)))

    def factor_stderr(self, model: int, weights: Array, U: Array, V: Array) -> None:
        return None

    def _coef_stderr(self, sandwich: Sandwich | None) -> Array:
        if sandwich or self._of_factors is None:
            raise InputError(_NOT_KEPT)
        errors = self._of_factors
        x, y, _ = estimates_of(errors)
        mixed = np.outer(x, y) * errors.covariance[: len(x), len(x) : len(x) + len(y)]
        with np.errstate(invalid="ignore"):
            variance = np.outer(errors.x_stderr, y) ** 2 + np.outer(x, errors.y_stderr) ** 2 + 2 * mixed
        return np.sqrt(np.abs(np.nan_to_num(variance, nan=np.inf, posinf=np.inf)))
