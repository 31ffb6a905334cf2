"""Selecting the terms, the taps and the delay of an `EnvelopeModel`, by their BIC, and the last fit."""

from functools import partial
from itertools import product

import numpy as np

from ..._core import Array
from ...optimize.loop import Controls
from ..blocks.filters import MAX_ORDERS, Filter
from ..fitting.envelope import EnvelopeData, EnvelopeOrders
from ..model.envelope import EnvelopeModel
from ..model.training import Candidate, Training
from ..records import Records
from ..signals import cross_correlation
from .search import Budget, Scored, Search

_MOST_TERMS = 12
# The taps that are tried lie up to so many lags before the strongest, and so many after it.
_BEFORE, _AFTER = 16, 31
# No lag that is tried takes more than this share of a record's samples from the fit.
_LAG_SHARE = 0.15
# One change moves the number of terms, the first lag or the last by one of these.
_STEPS = (1, -1, 2, -2, 5, -5, 12)
_ROUGH = Controls(tol=1e-4, max_iter=30)
# A mean square under this share of the output's is that of an exact fit.
_EXACT = 1e-20
# Where the error is over this share of the output's power, a wrong minimum is plausible, and these further starts are
# run.
_POOR_FIT = 0.05
_RESTARTS = 8


def identify_envelope(
    records: Records, terms: int | None, nb: int | None, nk: int | None, dt: float, controls: Controls
) -> EnvelopeModel:
    power = float(np.nanmean(np.abs(records.y) ** 2))
    ranking: tuple[Candidate, ...] = ()
    notes: list[str] = []
    if terms is None or nb is None or nk is None:
        wanted, ranking, notes = _select(records, terms, nb, nk, power)
    else:
        wanted = EnvelopeOrders(terms, nb, nk)
    data = EnvelopeData(records, wanted)
    orders = data.largest
    if orders.terms < wanted.terms:
        notes.append(f"|u| takes too few values for {wanted.terms} terms, so {orders.terms} are used")
    fit = data.fit(orders, controls, restarts=0)
    if fit.mean_square > _POOR_FIT * power:
        fit = data.fit(orders, controls, _RESTARTS)
    training = Training(
        structure=str(orders),
        samples=data.samples,
        records=len(records.lengths),
        rmse=(fit.mean_square**0.5,),
        converged=fit.stop.converged,
        message=fit.stop.message,
        notes=tuple(notes),
        ranking=ranking,
    )
    return EnvelopeModel(
        a=fit.a,
        peak=float(np.abs(records.u).max()),
        dt=dt,
        input_names=records.input_names,
        output_names=records.output_names,
        _path=Filter(fit.b, np.ones(1), orders.nk),
        _training=training,
        _fingerprints=records.fingerprints(),
    )


def _select(
    records: Records, terms: int | None, nb: int | None, nk: int | None, power: float
) -> tuple[EnvelopeOrders, tuple[Candidate, ...], list[str]]:
    room = int(_LAG_SHARE * max(records.lengths))
    strongest = max(_strongest_lag(records, min(2 * room, MAX_ORDERS.nk)), nk or 0)
    first = max(strongest - max(_BEFORE, (nb or 0) - 1), 0) if nk is None else nk
    last = strongest + max(min(_AFTER, room), (nb or 0) - 1)
    if nk is not None and nb is not None:
        last = nk + nb - 1
    data = EnvelopeData(records, EnvelopeOrders(terms or _MOST_TERMS, min(last - first + 1, MAX_ORDERS.nb), first))
    last = first + data.largest.nb - 1

    def attempt(orders: EnvelopeOrders, neighbour: object, incumbent: object) -> Scored[tuple[EnvelopeOrders, float]]:
        mean_square = data.fit(orders, _ROUGH, restarts=0).mean_square
        penalty = 2 * (orders.terms + orders.nb) * np.log(2 * data.samples)
        return Scored(2 * data.samples * np.log(mean_square + _EXACT * power) + penalty, (orders, mean_square**0.5))

    def allowed(count: int, start: int, end: int) -> EnvelopeOrders:
        start = int(np.clip(start, first, last - (nb or 1) + 1)) if nk is None else nk
        count = data.largest.terms if terms else int(np.clip(count, 1, data.largest.terms))
        return EnvelopeOrders(count, nb or int(np.clip(end, start, last)) - start + 1, start)

    def move(change: Array, fit: tuple[EnvelopeOrders, float]) -> list[EnvelopeOrders]:
        orders, _ = fit
        return [allowed(*np.array([orders.terms, orders.nk, orders.nk + orders.nb - 1]) + change)]

    search: Search[EnvelopeOrders, tuple[EnvelopeOrders, float]] = Search(attempt)
    search.visit([allowed(3, strongest - 2, strongest + 2)])
    moves = [partial(move, step * axis) for step, axis in product(_STEPS, np.diag([1, -1, 1]))]
    lead, (chosen, _), _ = search.descend(search.ranked()[0], moves, Budget(np.inf, price=lambda fit: 1))
    ranking = tuple(Candidate(str(orders), value - lead, rmse) for value, (orders, rmse), _ in search.ranked())
    notes = []
    if nb is None and chosen.nk + chosen.nb - 1 == last:
        notes.append(f"the taps reach the last lag that was tried, {last}: a larger nb may do better")
    return chosen._replace(terms=terms or chosen.terms), ranking, notes


def _strongest_lag(records: Records, most: int) -> int:
    u, y = records.u[:, 0], np.nan_to_num(records.y[:, 0])
    return int(np.abs(cross_correlation(y, u, min(most + 1, len(u)))).argmax())
