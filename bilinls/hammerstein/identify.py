"""`identify`, the public edge of this package."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from ..optimize.loop import Controls
from ..optimize.result import solving
from .arguments import checked_orders, checked_request, is_open
from .blocks.curves import Basis, levels_needed
from .blocks.filters import MAX_ORDERS
from .blocks.smooth import reduced_basis
from .fitting.adapter import solve
from .fitting.estimate import Estimate
from .fitting.estimator import Estimator
from .fitting.finish import Background, finish
from .fitting.fits import extended_fit, hammerstein_fit, loose_controls, own_pilot, trial
from .fitting.outliers import without_outliers, without_spikes
from .model.closed_loop import inputs_in_closed_loop
from .model.envelope import Envelope, EnvelopeModel, history_of
from .model.model import HammersteinModel, training_of
from .model.training import Training
from .records import Records, RecordsLike
from .selection.envelope import identify_envelope
from .selection.request import Request
from .selection.select import Selection, select

# One order for all inputs, or one for each. None and "auto" ask for it to be selected.
OrderLike: TypeAlias = int | str | Sequence[int | None] | Array | None

# One basis for all outputs, or one for each. False is no block; None is none too, unless `extend` selects it.
BlockLike: TypeAlias = Basis | bool | str | Sequence[Basis | bool | str | None] | None


def identify(
    u: RecordsLike,
    y: RecordsLike,
    *,
    basis: Basis | Envelope | str | Sequence[Basis | None] | None = None,
    nb: OrderLike = None,
    nf: OrderLike = None,
    nk: OrderLike = None,
    noise: int | str | None = None,
    trend: bool | str | None = None,
    initial: str | None = None,
    integrating: bool | str | Sequence[bool | str | Sequence[bool | None] | None] | None = None,
    output_basis: BlockLike = None,
    feedback: BlockLike = None,
    coupling: bool | str | Sequence[bool | str | None] | None = None,
    extend: bool = False,
    dt: float = 1.0,
    loss: str = "squared",
    max_iter: int = Controls.max_iter,
    progress: bool = False,
) -> HammersteinModel | EnvelopeModel:
    """Fit y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)) + trend·k + e(k)/D(q), for least e.

    Whatever of `basis`, `nb`, `nf` and `nk` is left out is selected from the data. Each is one value for
    all inputs, or a list with one for each. So is whatever of `noise`, `trend` and `initial` is left out, unless
    those four are all given: then they are 0, False and "free", and "auto" asks for one to be selected.

    Parameters
    ----------
    u, y : array_like, shape (samples,) or (samples, channels), or a list of such arrays
        A list of arrays is several records. NaN in `y` is a missing sample. Outputs share the
        nonlinearities.
    basis : Polynomial, PiecewiseLinear, Spline, Saturation, DeadZone or Functions, optional
        Or, for complex signals, Envelope. They take only `nb`, `nk`, `dt` and `max_iter` besides.
    nb : int, optional
        The number of coefficients in B.
    nf : int, optional
        The number in F after the leading 1. F is kept stable, and 0 gives an FIR model.
    nk : int, optional
        The first lag that acts; 0 is a direct term.
    noise : int, optional
        The order of D, which may have a root at 1. With 0 the fit is for least simulation error.
    trend : bool, optional
        Whether the output drifts along a straight line.
    initial : {"steady", "free"}, optional
        "steady" takes the plant to be at rest at each record's first input, so that every row is fitted. "free" fits
        each record's initial state, and leaves out the rows whose lags reach before it.
    integrating : bool, optional
        Whether one of the nf roots of F is fixed at 1, as for a tank's level. False rules that out. Left out, it is
        selected whenever anything else is. It may be a list with one for each output, and each of those a list with
        one for each input.
    output_basis : a basis, optional
        A curve g at the output, y = g(x), which makes this a Wiener or a Hammerstein-Wiener model.
    feedback : Polynomial, PiecewiseLinear or Spline, optional
        Curves of x(k − 1), …, x(k − nf) are added to the recursion for x.
    coupling : bool, optional
        So are products of each input and those values of x. Each of these three is one value for all outputs, or a
        list with one for each. With any of them the inputs share one F.
    extend : bool
        Select whichever of those three is left out. False for one of them rules it out, and "auto"
        selects that one even without `extend`.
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
        Or an `EnvelopeModel`, for complex signals.

    Warns
    -----
    DataWarning
        If a gain is undetermined, the loop was closed, the plant turns out to integrate, or the search met a limit.
    """
    given: dict[str, object] = {"nf": nf, "noise": noise, "trend": trend, "initial": initial}
    given |= {"integrating": integrating, "output_basis": output_basis, "feedback": feedback, "coupling": coupling}
    given |= {"extend": extend}
    if isinstance(basis, Envelope) or checks.is_complex(u) or checks.is_complex(y):
        return _identify_complex(u, y, basis, nb, nk, dt, max_iter, given | {"loss": loss != "squared"})
    records = Records.checked(u, y)
    request = checked_request(records, given | {"basis": basis, "nb": nb, "nk": nk})
    dt = checks.number("dt", dt, positive=True)
    _, robust = checks.loss(loss, None)
    with solving(max_iter=max_iter) as controls:
        estimator = Estimator(records)
        request, notes = _reduce_to_levels(request, estimator)
        in_closed_loop = inputs_in_closed_loop(records)
        notes += [_closed_loop_note(records.input_names[i], request, i) for i in in_closed_loop]
        background = Background(notes, in_closed_loop, request.integrating)
        selection = None
        if not (request.fixes_plant and request.fixes_disturbance) or request.given_blocks or request.open_blocks:
            selection = select(estimator, request, in_closed_loop, robust=robust, progress=progress)
            notes += selection.notes
            background = Background(
                notes, in_closed_loop, request.integrating, selection.ranking, selection.gain_variance
            )
        if selection is not None and selection.estimate.structure.blocks:
            estimate = _final_extended_fit(estimator, selection, controls, notes, robust=robust)
        else:
            estimate = _final_fit(estimator, request, selection, controls, robust=robust)
        model = finish(records, estimate, background, dt)
    _warn_of(training_of(model))
    return model


def _identify_complex(
    u: object, y: object, basis: object, nb: object, nk: object, dt: float, max_iter: int, others: Mapping[str, object]
) -> EnvelopeModel:
    for name, value in others.items():
        if not is_open(value) and np.any(np.asarray(value)):
            raise InputError(f"{name} does not apply to complex signals, whose model is an Envelope and an FIR filter")
    if not is_open(basis) and not isinstance(basis, Envelope):
        raise InputError(f"complex signals need an Envelope basis, not {basis!r}")
    records = Records.checked(u, y, are_complex=True)
    (taps,), (delay,) = checked_orders("nb", nb, 1, 1, MAX_ORDERS.nb), checked_orders("nk", nk, 1, 0, MAX_ORDERS.nk)
    terms = basis.terms if isinstance(basis, Envelope) else None
    with solving(max_iter=max_iter) as controls:
        model = identify_envelope(records, terms, taps, delay, checks.number("dt", dt, positive=True), controls)
    _warn_of(history_of(model)[0])
    return model


def _warn_of(training: Training) -> None:
    for note in training.notes:
        warn(note)
    if not training.converged:
        warn(f"the fit did not converge: {training.message}", ConvergenceWarning)


def _final_fit(
    estimator: Estimator, request: Request, selection: Selection | None, controls: Controls, *, robust: bool
) -> Estimate:
    """Of a Hammerstein model, to full accuracy. Its records may lack their outliers."""
    rough = None if selection is None else selection.estimate
    structure = request.fixed_structure() if rough is None else rough.structure
    if robust and (structure.noise or rough is not None):
        despiked = without_spikes(estimator)
        first = trial(despiked.problem(structure._replace(noise=0)), rough, own_pilot(despiked, structure))
        estimator = without_outliers(estimator, first)
    # Another start might find a lower cost, but it was this minimum that held-out folds approved.
    thorough = selection is None or selection.by_likelihood
    estimate = hammerstein_fit(estimator, structure, controls, rough, thorough=thorough)
    return solve(estimate, controls, robust=True) if robust else estimate


def _final_extended_fit(
    estimator: Estimator, selection: Selection, controls: Controls, notes: list[str], *, robust: bool
) -> Estimate:
    """It adds to `notes` if the model can run away."""
    rough = selection.estimate
    estimate = extended_fit(without_spikes(estimator) if robust else estimator, rough, controls)
    if robust:
        estimate = solve(estimate, loose_controls(estimate.problem, controls), robust=True)
    if selection.runs_away is None or not selection.runs_away(estimate):
        return estimate
    if not selection.runs_away(rough):
        return rough  # which is within a fifth of a standard error, or was cut short on its way out of safety
    notes.append("a step within the input's range can make this model run away: try smaller curves, or extend=True")
    return estimate


def _closed_loop_note(name: str, request: Request, i: int) -> str:
    note = f"the data look closed-loop: {name} seems to react to the output, as under feedback control"
    if request.nk[i] == 0 or request.noise == 0:
        return f"{note}, so this fit may be the controller's inverse: use nk of at least 1, and a noise model"
    if request.nk[i] is None:
        return f"{note}, so no direct term is fitted (nk=0 fits one); an open-loop test gives a surer model"
    return f"{note}; an open-loop test gives a surer model"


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
