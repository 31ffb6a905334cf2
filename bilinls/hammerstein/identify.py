"""`identify`, the public edge of this package."""

from collections.abc import Collection, Sequence
from typing import TypeAlias

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from ..optimize.loop import Controls
from ..optimize.result import solving
from .blocks.bases import Basis, levels_needed, reduced_basis
from .blocks.filters import MAX_ORDERS
from .fitting.estimator import Estimator, refit_with_huber
from .fitting.finish import finish
from .model.model import HammersteinModel, training_of
from .model.training import Candidate
from .records import Records, RecordsLike
from .selection.request import Request
from .selection.search import select

# One order for all inputs, or one for each. None and "auto" ask for it to be selected.
OrderLike: TypeAlias = int | str | Sequence[int | None] | Array | None


def identify(
    u: RecordsLike,
    y: RecordsLike,
    *,
    basis: Basis | str | Sequence[Basis | None] | None = None,
    nb: OrderLike = None,
    nf: OrderLike = None,
    nk: OrderLike = None,
    dt: float = 1.0,
    loss: str = "squared",
    max_iter: int = Controls.max_iter,
    progress: bool = False,
) -> HammersteinModel:
    """Fit y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)) + noise, by least simulation error.

    Whatever of `basis`, `nb`, `nf` and `nk` is left out is selected from the data. Each is one value for
    all inputs, or a list with one for each.

    Parameters
    ----------
    u, y : array_like, shape (samples,) or (samples, channels), or a list of such arrays
        A list of arrays is several records. NaN in `y` is a missing sample. Outputs share the
        nonlinearities. Rows whose lags reach before their record are left out.
    basis : Polynomial, PiecewiseLinear, Spline, Saturation, DeadZone or Functions, optional
    nb : int, optional
        The number of coefficients in B.
    nf : int, optional
        The number in F after the leading 1. F is kept stable, and 0 gives an FIR model.
    nk : int, optional
        The first lag that acts; 0 is a direct term.
    dt : float
        The sample time.
    loss : {"squared", "huber"}
        Huber's loss resists outliers in `y`. Its threshold is estimated.
    max_iter : int
        For each start of the final fit.
    progress : bool
        Show a progress bar for the selection.

    Returns
    -------
    HammersteinModel
    """
    records = Records.checked(u, y)
    inputs = len(records.input_names)
    request = Request(
        bases=_checked_bases(basis, inputs),
        nb=_checked_orders("nb", nb, inputs, 1, MAX_ORDERS.nb),
        nf=_checked_orders("nf", nf, inputs, 0, MAX_ORDERS.nf),
        nk=_checked_orders("nk", nk, inputs, 0, MAX_ORDERS.nk),
    )
    dt = checks.number("dt", dt, positive=True)
    _, robust = checks.loss(loss, None)
    with solving(max_iter=max_iter) as controls:
        estimator = Estimator(records, [delay or 0 for delay in request.nk])
        request, notes = _reduce_to_levels(request, estimator)
        structure = request.structure()
        rough_fit = None
        ranking: tuple[Candidate, ...] = ()
        if structure is None:
            rough_fit, ranking = select(estimator, request, robust=robust, progress=progress)
            structure = rough_fit.structure
            estimator.delays = [orders.nk for orders in structure.orders]
        estimate = estimator.fit(structure, controls, rough_fit)
        if robust:
            estimate = refit_with_huber(estimate, controls)
        model = finish(estimator, estimate, dt, notes, ranking)
    training = training_of(model)
    for note in training.notes:
        warn(note)
    if not training.converged:
        warn(f"the fit did not converge: {training.message}", ConvergenceWarning)
    return model


def _for_each_input(name: str, value: object, inputs: int) -> list[object]:
    if isinstance(value, str | set | dict) or not isinstance(value, Collection) or getattr(value, "ndim", 1) == 0:
        return [None if checks.is_auto(value) else value] * inputs
    if len(value) != inputs:
        raise InputError(f"{name} must be one value, or one for each of {inputs} inputs, not {len(value)}")
    return list(value)


def _checked_bases(value: object, inputs: int) -> list[Basis | None]:
    bases: list[Basis | None] = []
    for item in _for_each_input("basis", value, inputs):
        if item is not None and not isinstance(item, Basis):
            raise InputError(f"basis must come from bilinls.hammerstein, such as Polynomial(3), not {item!r}")
        bases.append(item)
    return bases


def _checked_orders(name: str, value: object, inputs: int, least: int, most: int) -> list[int | None]:
    orders = _for_each_input(name, value, inputs)
    return [None if order is None else checks.integer(name, order, least, most) for order in orders]


def _reduce_to_levels(request: Request, estimator: Estimator) -> tuple[Request, list[str]]:
    """Replace a basis that has more parameters than its input has levels: between them it would be arbitrary."""
    bases = list(request.bases)
    notes = []
    for i, name in enumerate(estimator.records.input_names):
        basis = bases[i]
        levels = estimator.levels[i]
        if basis is not None and levels_needed(basis) > levels:
            bases[i] = reduced_basis(basis, levels)
            shown = "no curvature" if levels == 2 else "little curvature"
            notes.append(f"{name} takes only {levels} levels, which show {shown}: {bases[i]} is used for {basis}")
        elif basis is None and levels <= 3:
            consequence = "show no curvature" if levels == 2 else "cannot test the curve between them"
            notes.append(f"{name} takes only {levels} levels, which {consequence}")
    return request._replace(bases=bases), notes
