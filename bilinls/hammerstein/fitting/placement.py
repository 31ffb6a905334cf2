"""One output's blocks, placed on the range of its inner output x before they are fitted."""

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import numerical_range, r_factor
from ..blocks.bases import Basis, PiecewiseLinear, Polynomial, Spline, unfitted_curve
from ..blocks.curves import ChebyshevCurve, Curve, LimitCurve, SplineCurve
from ..blocks.filters import Orders
from ..blocks.recursion import Blocks, piecewise_form
from .structure import Structure, coupling_lags

# A function of the feedback's basis is its own only if this share of it is not straight on the samples.
_OWN_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Placement:
    """Curves take x in the output's own terms. `breaks` are measured from `centre`, as x is during the fit.

    Attributes
    ----------
    centre, scale : float
        The output's mean and standard deviation.
    feedback, output : Curve or None
        Still to be fitted.
    to_feedback : ndarray
        From the feedback's parameters in θ to those of its curve, followed by its constant. It spans the curves that
        have no straight part on the samples, for that is F's and the constant's.
    breaks, feedback_pieces : ndarray
        Those curves as piecewise polynomials.
    coupling_masks
        For each input, which entries of d are fitted.
    """

    centre: float
    scale: float
    feedback: Curve | None
    output: Curve | None
    to_feedback: Array
    breaks: Array
    feedback_pieces: Array
    coupling_masks: tuple[Array, ...]

    @property
    def feedback_size(self) -> int:
        """For each lag."""
        return self.to_feedback.shape[1]

    @property
    def output_size(self) -> int:
        """The output curve's parameters that are coefficients."""
        return 0 if self.output is None or isinstance(self.output, LimitCurve) else len(self.output.parameters)

    @property
    def needs_constant(self) -> bool:
        """Whether y needs a level of its own. x's serves with no curve or a saturation, and B-splines sum to one."""
        if isinstance(self.output, LimitCurve):
            return self.output.is_dead_zone
        return self.output is not None and not isinstance(self.output, SplineCurve)

    @property
    def free_moments(self) -> int:
        """How many of x's mean and spread the output curve can undo. A saturation and a dead zone have slope 1."""
        if isinstance(self.output, LimitCurve):
            return 1 if self.output.is_dead_zone else 0
        return 0 if self.output is None else 2

    @property
    def has_smooth_output(self) -> bool:
        is_cubic_spline = isinstance(self.output, SplineCurve) and self.output.degree > 1
        return is_cubic_spline or isinstance(self.output, ChebyshevCurve)

    def feedback_functions(self, z: Array) -> Array:
        """Shape (len(z), feedback_size), for z measured from `centre`."""
        assert self.feedback is not None, "only feedback has functions"
        return self.feedback.jacobian(self.centre + z) @ self.to_feedback[:-1] + self.to_feedback[-1]


def place(structure: Structure, blocks: Blocks, x: Array, centre: float, scale: float) -> Placement:
    """`x` holds values of the inner output in the output's own terms, with no NaN."""
    if not np.ptp(x):
        raise InputError("the inner output is constant, so no curve can be placed on it")
    nf = max(orders.nf for orders in structure.orders)
    masks = tuple(
        _coupling_mask(basis, orders, nf) if blocks.coupling else np.zeros((0, nf + 1), bool)
        for basis, orders in zip(structure.bases, structure.orders, strict=True)
    )
    output = None if blocks.output is None else unfitted_curve(blocks.output, x)
    curve = unfitted_curve(blocks.feedback or Polynomial(1), x)
    breaks, pieces = piecewise_form(curve)
    to_feedback = _without_straight_part(curve, x)
    feedback = curve if to_feedback.size else None
    return Placement(
        centre, scale, feedback, output, to_feedback, breaks - centre, np.tensordot(to_feedback.T, pieces, 1), masks
    )


def _without_straight_part(curve: Curve, x: Array) -> Array:
    """Combinations of the curve's functions and a constant that, on `x`, are orthogonal to each other and to lines."""
    columns = np.column_stack([curve.jacobian(x), np.ones(len(x))])
    line = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])  # orthogonal columns of mean square 1
    line_in_columns, *_ = np.linalg.lstsq(columns, line)
    combinations = np.eye(columns.shape[1]) - line_in_columns @ (line.T @ columns) / len(x)
    _, orthogonal = numerical_range(
        r_factor(columns @ combinations), np.full(len(combinations), len(x) ** 0.5), _OWN_SHARE
    )
    return combinations @ orthogonal[:, orthogonal.any(axis=0)] * len(x) ** 0.5


def _coupling_mask(basis: Basis, orders: Orders, nf: int) -> Array:
    """The first column of d multiplies the input alone, and so lets the products count x from any origin.

    What B and the input's curve can already do is left out of it.
    """
    mask = np.ones((coupling_lags(orders.nb), nf + 1), bool)
    if basis == Polynomial(1):
        mask[: orders.nb, 0] = False
    elif orders.nb <= len(mask) and isinstance(basis, Polynomial | PiecewiseLinear | Spline):
        mask[0, 0] = False
    return mask
