"""`identify`, the public edge of this package."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from ..logs.time_unit import SampleTime, TimeLike
from ..optimize.loop import Controls
from ..optimize.result import solving
from .arguments import Arguments, checked_order, checked_requests, is_open
from .blocks.curves import Basis
from .blocks.filters import MAX_ORDERS
from .examination.loop import checked_setpoint
from .frames import for_identification
from .model.envelope import Envelope, EnvelopeModel, history_of
from .model.model import HammersteinModel, training_of
from .model.training import Training
from .pipeline import Options, build_model
from .records import Records, RecordsLike, for_each
from .selection.envelope import identify_envelope

# One order for all inputs, or one for each. None and "auto" ask for it to be selected.
OrderLike: TypeAlias = int | str | Sequence[int | None] | Array | None

# One basis for all outputs, or one for each. False is no block; None is none too, unless `extend` selects it.
BlockLike: TypeAlias = Basis | bool | str | Sequence[Basis | bool | str | None] | None

BoundsLike: TypeAlias = Mapping[str, Sequence[float | None] | Sequence[Sequence[float | None]]]


def identify(
    u: RecordsLike,
    y: RecordsLike,
    *,
    basis: Basis | Envelope | str | Sequence[Basis | None] | None = None,
    nb: OrderLike = None,
    nf: OrderLike = None,
    nk: OrderLike = None,
    process: str | Sequence[str] | None = None,
    bounds: BoundsLike | Sequence[BoundsLike | None] | None = None,
    monotone: bool | Sequence[bool] = False,
    noise: int | str | None = None,
    trend: bool | str | None = None,
    period: float | bool | str | None = None,
    initial: str | None = None,
    integrating: bool | str | Sequence[bool | str | Sequence[bool | None] | None] | None = None,
    output_basis: BlockLike = None,
    feedback: BlockLike = None,
    coupling: bool | str | Sequence[bool | str | None] | None = None,
    friction: bool | str | Sequence[bool | str | None] | None = None,
    input_filter: OrderLike = None,
    extend: bool = False,
    setpoint: RecordsLike | bool | None = None,
    mend: bool = True,
    dt: TimeLike | None = None,
    loss: str = "squared",
    max_iter: int = Controls.max_iter,
    progress: bool = False,
) -> HammersteinModel | EnvelopeModel:
    """Fit y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)) + trend·k + e(k)/D(q), for least e.

    Whatever of `basis`, `nb`, `nf` and `nk` is left out is selected from the data. So is whatever of
    `noise`, `trend` and `initial`, unless those four are all given: then they are 0, False and "free", and "auto" asks
    for one to be selected.

    `basis` is one value, or a list with one for each input. So are `nb`, `nf`, `nk` and `process`, which may also be
    such a list for each output. `noise`, `trend`, `period` and `initial` may be a list with one for each output.

    Parameters
    ----------
    u, y : array_like, shape (samples,) or (samples, channels), or a list of such arrays
        A list of arrays is several records. NaN in `y` is a missing sample. Outputs share the
        nonlinearities. A pandas time index sets the order of the rows, aligns `u` with `y`, and shows the gaps.
    basis : Polynomial, PiecewiseLinear, Spline, Saturation, DeadZone, Backlash, Hysteresis or Functions, optional
        Or, for complex signals, Envelope. They take only `nb`, `nk`, `dt` and `max_iter` besides.
    nb : int, optional
        The number of coefficients in B. 0 leaves that path out.
    nf : int, optional
        The number in F after the leading 1. F is kept stable, and 0 gives an FIR model.
    nk : int, optional
        The first lag that acts; 0 is a direct term.
    process : str, optional
        A process model in place of B, F and nk: a gain, time constants and a dead time that need not be a whole number
        of samples. Its name is P, the number of lags from 0 to 3, and any of I (integrator), D (dead time), Z (a zero)
        and U (two of the lags are an underdamped pair), as in "P1D". "auto" selects it. Without it and without orders,
        a process model is selected where it does better.
    bounds : dict, optional
        What is known of a process model: a pair (lower, upper) for any of "gain", "dead_time", "time_constants", "zero"
        and "damping", in the units of `characteristics`. None is no bound, and equal ends fix the value.
        "time_constants" may have a pair for each lag, slowest first. It may be a list with a dict for each input.
    monotone : bool
        Keep the input's curve from turning back. It may be a list with one for each input.
    noise : int, optional
        The order of D, which may have a root at 1. With 0 the fit is for least simulation error.
    trend : bool, optional
        Whether the output drifts along a straight line.
    period : float, optional
        That of a periodic disturbance, such as the day's, in the unit of `dt`. Left out, one is selected whenever
        `trend` is. False rules it out, and "auto" selects it in any case.
    initial : {"steady", "step", "free"}, optional
        "steady" takes the plant to be at rest at each record's first input, so that every row is fitted. "step" takes
        it to be at rest under an earlier input, which is estimated. "free" fits each record's initial state, and
        leaves out the rows whose lags reach before it.
    integrating : bool, optional
        Whether one of the nf roots of F is fixed at 1, as for a tank's level. False rules that out. Left out, it is
        selected whenever anything else is. It may be a list with one for each output, and each of those a list with
        one for each input.
    output_basis : a basis, optional
        A curve g at the output, y = g(x), which makes this a Wiener or a Hammerstein-Wiener model.
    feedback : Polynomial, PiecewiseLinear or Spline, optional
        Curves of x(k − 1), …, x(k − nf) are added to the recursion for x.
    coupling : bool, optional
        So are products of each input and those values of x.
    friction : bool, optional
        So is a term in the sign of x's rate, which needs an nf of 2. Each of these four is one value for all outputs,
        or a list with one for each. With any of them the inputs share one F.
    input_filter : int, optional
        The order of a filter ahead of the input's curve, which makes this a Wiener-Hammerstein model. It may be a
        list with one for each input.
    extend : bool
        Select whichever of those five is left out, and always try Backlash and Hysteresis as the basis. False for one
        of them rules it out, and "auto" selects that one even without `extend`.
    setpoint : array_like, optional
        The set point of a closed loop, in the shape of `y`, or one number. The model then has a noise model and no
        direct term. False says that the loop is open. Left out, the record is tested for feedback.
    mend : bool
        Whether spikes, frozen rows and clipped ones are kept out of the fit. They are in `findings` either way.
    dt : float or Timedelta, optional
        The sample time. By default it is that of a time index, or else 1. A number states the step of the rows, in the
        unit in which you want all times. A Timedelta gives seconds, and resamples a time index to that step.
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
        For each of the model's `findings`; and if a gain is undetermined, the plant turns out to integrate, a value
        ends on its bound, or the search met a limit.
    """
    given = Arguments(
        basis=basis,
        nb=nb,
        nf=nf,
        nk=nk,
        process=process,
        bounds=bounds,
        monotone=monotone,
        noise=noise,
        trend=trend,
        period=period,
        initial=initial,
        integrating=integrating,
        input_filter=input_filter,
        extend=extend,
        blocks={"output_basis": output_basis, "feedback": feedback, "coupling": coupling, "friction": friction},
    )
    mend = checks.flag("mend", mend)
    if isinstance(basis, Envelope) or checks.is_complex(u) or checks.is_complex(y):
        has_setpoint = setpoint is not None and setpoint is not False
        _require_no_real_options(given, loss=loss != "squared", setpoint=has_setpoint)
        return _identify_complex(u, y, given, 1.0 if dt is None else SampleTime.checked("dt", dt).dt, max_iter)
    even = for_identification(u, y, setpoint, dt)
    logged, is_robust = Records.checked(even.u, even.y), checks.loss(loss, None)[1]
    requests = checked_requests(logged, given, even.sample_time.dt)
    options = Options(
        checked_setpoint(even.setpoint, logged), mend, is_robust, progress, even.sample_time, even.repairs
    )
    if options.setpoint is not None and options.setpoint is not False:  # with no noise model, a fit would be biased
        pairs = zip(requests, for_each("noise", noise, len(requests), "outputs"), strict=True)
        requests = [
            replace(request, noise=None, least_noise=1) if is_open(order) else request for request, order in pairs
        ]
    with solving(max_iter=max_iter) as controls:
        model = build_model(logged, requests, options, controls)
    _warn_of(training_of(model), even.repairs)
    return model


def _require_no_real_options(given: Arguments, **others: bool) -> None:
    unused = {name: value for name, value in given._asdict().items() if name not in ("basis", "nb", "nk", "blocks")}
    unused |= {**given.blocks, **others, "process": given.process is not None, "bounds": given.bounds is not None}
    for name, value in unused.items():
        if not is_open(value) and np.any(np.asarray(value, bool)):
            raise InputError(f"{name} does not apply to complex signals, whose model is an Envelope and an FIR filter")


def _identify_complex(u: object, y: object, given: Arguments, dt: float, max_iter: int) -> EnvelopeModel:
    basis, nb, nk = given.basis, given.nb, given.nk
    if not is_open(basis) and not isinstance(basis, Envelope):
        raise InputError(f"complex signals need an Envelope basis, not {basis!r}")
    records = Records.checked(u, y, are_complex=True)
    taps = checked_order("nb", for_each("nb", nb, 1)[0], 1, MAX_ORDERS.nb)
    delay = checked_order("nk", for_each("nk", nk, 1)[0], 0, MAX_ORDERS.nk)
    terms = basis.terms if isinstance(basis, Envelope) else None
    with solving(max_iter=max_iter) as controls:
        model = identify_envelope(records, terms, taps, delay, dt, controls)
    _warn_of(history_of(model)[0])
    return model


def _warn_of(training: Training, repairs: Sequence[str] = ()) -> None:
    for note in training.notes:
        if note not in repairs:
            warn(note)
    if not training.converged:
        warn(f"the fit did not converge: {training.message}", ConvergenceWarning)
