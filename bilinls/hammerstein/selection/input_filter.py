"""A filter ahead of one input's curve: the starts and moves of its search.

The best linear model is fitted at several orders, and `splitting` shares out each. The best few splits are fitted. The
two filters of the best fit show the plant's poles more sharply than a linear model can, so their product is shared out
again. The best of all is then changed one thing at a time. All are fitted for least simulation error.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import norm
from ..._core.threads import parallel_map
from ..blocks import stable
from ..blocks.curves import Basis, Curve, levels_needed
from ..blocks.filters import Filter, without_integrator
from ..blocks.input_filter import Filtered, FilteredCurve, signatures
from ..blocks.limits import DeadZone, Saturation
from ..blocks.smooth import PiecewiseLinear, Polynomial, Spline
from ..blocks.stable_filter import Equation
from ..composition.program import input_site
from ..fitting.estimate import Estimate
from ..fitting.fits import START_ITERATIONS, best_fit, fit_from_values, lazy_long_fir, start_with_poles
from ..fitting.gains import has_lasting_mode
from ..fitting.problem import EXACT
from ..fitting.starts import hammerstein_starts
from ..fitting.structure import Structure
from ..fitting.units import bare_plant, output_signals
from ..model.residual_tests import standardised
from ..records import Records
from ..signals import apply_from_steady_state, lags
from ..spectra import without_fit
from .plant_search import PlantSearch
from .request import EquationRequest
from .search import Scored, best
from .splitting import Split, splits

# The highest order of a filter that is selected, and of the two together in the linear model.
_HIGHEST_ORDER = 5
_HIGHEST_LINEAR = 7
# So many orders of the linear model are split, on so many samples, and so many splits are fitted.
_ORDERS_SPLIT = 3
_SAMPLES = 6000
_SPLITS_FITTED = 6
_FIRST_CURVE = PiecewiseLinear(9)
_CURVES = (
    *map(Polynomial, (2, 3, 5, 7)), Saturation(), DeadZone(), *map(Spline, (6, 8, 12, 24, 48)),
    *map(PiecewiseLinear, (5, 7, 9, 13, 17, 33, 65)),
)  # fmt: skip
# Changes of the first filter's order, and of nb, nf and nk.
_CHANGES = (
    (1, 0, 0, 0), (0, -1, 0, 1), (0, -1, 0, 0), (0, -1, -1, 0), (-1, 0, 0, 0), (0, 1, 1, 0), (0, 1, 0, -1),
    (0, 1, 0, 0), (0, 0, 0, 1), (0, 0, -1, 0),
)  # fmt: skip
# The search goes on from a first fit whose mean square error is within this factor of the one to beat.
_PROMISING = 1.3
# A filter's unknown state has faded at this share. No more than the second share of a record is given up for that.
_FADED = 1e-6
_MOST_SKIPPED = 0.1
# Within so many rows, it must fall to this share.
_SETTLED = 0.2
_ADDED_POLE = 0.3


def search_input_filter(
    search: PlantSearch, plain: Estimate, i: int, to_beat: float = np.inf
) -> Scored[Estimate] | None:
    """For input i of `plain`, which has no filter there. None if no first fit comes near the mean square `to_beat`."""
    records = search.estimator.records

    def is_admissible(estimate: Estimate) -> bool:
        is_selected = search.request.input_filters[i] is None
        gains_a_mode = is_selected and has_lasting_mode(estimate, i) and not has_lasting_mode(plain, i)
        return _settles(_curve_of(estimate, i).path, records) and not gains_a_mode

    def best_split_of(models: list[Estimate]) -> Scored[Estimate] | None:
        fits = parallel_map(lambda start: _fit_split(search, i, *start), _best_splits(search, models, i))
        return best(search.scored(fit) for fit in fits if fit is not None and is_admissible(fit))

    first = best_split_of([*_linear_models(search, plain, i), plain])
    if first is None or not first.fit.simulation_mean_square < _PROMISING * max(to_beat, EXACT):
        return None
    first = best([first, best_split_of([first.fit])]) or first
    # A long record affords few fits, so the moves that can gain most come first: a higher order, and a richer curve.
    moves = [partial(_changed, search, i, change) for change in _CHANGES]
    if search.request.bases[i] is None:
        moves.insert(1, partial(_with_other_curves, search, i, richer=True))
        moves.append(partial(_with_other_curves, search, i, richer=False))
    return search.descend(search.adopt(first.fit), moves, is_admissible, budgets=2)  # one for each filter


def _best_splits(search: PlantSearch, models: list[Estimate], i: int) -> list[tuple[Split, Estimate]]:
    """Each with the model whose filters it shares out."""
    records = search.estimator.records
    span = max(records.spans, key=lambda span: min(span.stop - span.start, _SAMPLES))
    rows = slice(span.start, min(span.stop, span.start + _SAMPLES))
    highest = search.request.input_filters[i] or _HIGHEST_ORDER
    found = []
    for model in models:
        plant = bare_plant(records, model)
        still = records.u[rows].copy()
        still[:, i] = still[0, i]
        others = plant.program.run(still.T).y[0]
        target = (records.y[rows, 0] - others) / model.problem.data.scale[0] - model.unsimulated[0, rows]
        found += [
            (split, model) for split in splits(_whole_path(search, model, i), records.u[rows, i], target, highest)
        ]
    found = [(split, model) for split, model in found if _settles(split.first, records)]
    found.sort(key=lambda pair: pair[0].error)
    # A fast filter hardly shows in the linear model, so one without poles is always among them.
    without_poles = [(split, model) for split, model in found[_SPLITS_FITTED:] if len(split.first.f) == 1]
    return found[:_SPLITS_FITTED] + without_poles[:1]


def _whole_path(search: PlantSearch, estimate: Estimate, i: int) -> Filter:
    """Both filters in series."""
    plant = bare_plant(search.estimator.records, estimate)
    return plant.curves[i].in_series(plant.filters[0][i])


def _linear_models(search: PlantSearch, plain: Estimate, i: int) -> list[Estimate]:
    """The best of them. Each has a numerator as long as its denominator, which begins a little early."""
    request, estimator = search.request, search.estimator
    asked, path = request.paths[i], plain.structure.path(i)
    assert isinstance(asked, EquationRequest), "no other path has a filter ahead of it"
    given_order, given_nf, nk = request.input_filters[i], asked.nf, asked.nk
    early = 0
    if nk is None:
        nk = max(path.orders.nk - 3, asked.least_delay)
        early = max(path.orders.nk - nk, 0)
    highest = (given_order or _HIGHEST_ORDER) + (_HIGHEST_LINEAR if given_nf is None else given_nf)
    highest = min(highest, max(_HIGHEST_LINEAR, (given_order or 0) + (given_nf or 1)))
    least = (given_order or 1) + (given_nf or 0)
    base = request.imposed_on(plain.structure.with_output(steady=False)).with_basis(i, Polynomial(1))
    fits: list[Scored[Estimate]] = []
    for order in range(1, highest + 1):
        structure = base.with_path(i, Equation(order + 1 + early, order, nk, path.integrates))
        try:
            problem = estimator.problem(structure)
        except InputError:
            break
        neighbour = fits[-1].fit if fits else plain
        starts = hammerstein_starts(problem, neighbour, lazy_long_fir(estimator, structure), thorough=search.inputs)
        fits.append(search.scored(best_fit([(problem, start) for start in starts], START_ITERATIONS)))
        if order >= least + _ORDERS_SPLIT - 1 and best(fits) not in fits[-_ORDERS_SPLIT:]:
            break
    return [fit.fit for fit in sorted(fits, key=lambda candidate: candidate.score)[:_ORDERS_SPLIT]]


def _fit_split(search: PlantSearch, i: int, split: Split, model: Estimate) -> Estimate | None:
    """The second filter starts with what the first leaves of that model's filters."""
    search.on_fit()
    path, whole = model.structure.path(i), _whole_path(search, model, i)
    nb, nf, nk = len(whole.b), len(whole.f) - 1, whole.nk
    poles, zeros = len(split.first.f) - 1, len(split.first.b) - 1
    left = max(nf - poles, int(model.structure.integrates()))
    basis = _filtered(search, i, max(poles, 1), _FIRST_CURVE, split.first, split.curve)
    free = model.structure.with_output(steady=False)  # a start at rest can spoil the fit of the right split
    second = Equation(max(nb - zeros, left + 1), left, nk, path.integrates)
    wanted = free.with_basis(i, basis).with_path(i, second)
    structure = search.request.imposed_on(wanted)
    try:
        problem = search.estimator.problem(structure)
        values = start_with_poles(problem, {i: _without(without_integrator(whole).poles, split.first.poles)})
        fit = fit_from_values(search.estimator, problem, model, values)
        # A score charges for the rows that are left out. So they must suit the fitted filter, and not the split's.
        settled = search.problem(_with_curve(search, i, _curve_of(fit, i).basis, fit))
        return fit if settled.skips == problem.skips else fit_from_values(search.estimator, settled, fit, {})
    except InputError:
        return None


def _with_curve(search: PlantSearch, i: int, basis: Basis, current: Estimate) -> Structure:
    curve = _curve_of(current, i)
    return current.structure.with_basis(i, _filtered(search, i, curve.order, basis, curve.path, curve.static))


def _with_other_curves(search: PlantSearch, i: int, current: Estimate, *, richer: bool) -> Iterator[Structure]:
    size = levels_needed(_curve_of(current, i).basis)
    return (_with_curve(search, i, basis, current) for basis in _CURVES if (levels_needed(basis) > size) == richer)


def _changed(search: PlantSearch, i: int, change: tuple[int, int, int, int], current: Estimate) -> Iterator[Structure]:
    curve, path = _curve_of(current, i), current.structure.path(i)
    order, nb, nf, nk = np.add([curve.order, *path.orders], change).tolist()
    if nb > 0 and nf <= _HIGHEST_LINEAR and 1 <= order <= max(_HIGHEST_ORDER, curve.order):
        basis = _filtered(search, i, order, curve.basis, curve.path, curve.static)
        yield current.structure.with_basis(i, basis).with_path(i, Equation(nb, nf, nk, path.integrates))


def _filtered(search: PlantSearch, i: int, order: int, basis: Basis, path: Filter, start: Curve) -> Filtered:
    """With this order and basis, unless the caller gave others. Its fit starts near `path` and `start`."""
    request, estimator = search.request, search.estimator
    rows = np.log(_FADED) / np.log(np.abs(path.poles).max(initial=_FADED))
    # In powers of two, so that most neighbours are fitted to the same rows.
    settling = min(2 ** np.ceil(np.log2(rows + len(path.f))), _MOST_SKIPPED * estimator.records.typical_length)
    first = _of_order(path, request.input_filters[i] or order, estimator.data.inputs[i])
    return Filtered(request.bases[i] or basis, first, start, int(settling))


def _curve_of(estimate: Estimate, i: int) -> FilteredCurve:
    curve = estimate.problem.curve(i).fitted_curve(estimate.values_at(input_site(i)))
    assert isinstance(curve, FilteredCurve), "every fit of this search has one"
    return curve


def _settles(first: Filter, records: Records) -> bool:
    """A slower pole, which a zero all but cancels, serves a fit as a state that the filter is not given."""
    slowest = np.abs(first.poles).max(initial=0)
    return bool(slowest ** (_MOST_SKIPPED * records.typical_length) < _SETTLED)


def likeliest_input(records: Records, plain: Estimate, among: list[int]) -> int:
    """That whose filter, to first order, would explain most of the error."""
    if len(among) == 1:
        return among[0]
    (signals,) = output_signals(records, plain)

    def unexplained(i: int) -> float:
        found = signatures(standardised(records.u[:, [i]]), [signals.filters[i]])
        left = [np.nanvar(without_fit(signals.residual, columns)) for (columns,) in found]
        return float(min(left, default=np.nanvar(signals.residual)))

    return min(among, key=unexplained)


def _without(poles: Array, taken: Array) -> list[complex]:
    """Slowest first."""
    left = poles.tolist()
    for pole in taken[: len(left)]:
        left.pop(int(np.argmin(np.abs(np.array(left) - pole))))
    return sorted(left, key=abs, reverse=True)


def _of_order(path: Filter, order: int, u: Array) -> Filter:
    """With poles added that zeros cancel; or without those that are missed least, and a new numerator."""
    lacking = order + 1 - len(path.f)
    if lacking >= 0:
        added = stable.with_roots([_ADDED_POLE] * (order + 1 - max(len(path.f), len(path.b))))
        f = np.convolve(path.f, added)
        return Filter(np.convolve(path.b, added), np.pad(f, (0, order + 1 - len(f))), 0)
    moves = u[:_SAMPLES] - u[0]
    v = apply_from_steady_state(path.b, path.f, moves)
    fits = []
    for f in (f for f in stable.factors(path.poles, len(path.f)) if order <= len(f) <= order + 1):
        columns = lags(apply_from_steady_state(np.ones(1), f, moves), 0, order + 1)
        b = np.linalg.lstsq(columns, v)[0]
        smaller = Filter(b * f.sum() / (b.sum() or 1.0), np.pad(f, (0, order + 1 - len(f))), 0)
        fits.append((norm(columns @ b - v), smaller))
    return min(fits, key=lambda fit: fit[0], default=(0.0, Filter(np.ones(1), np.eye(1, order + 1)[0], 0)))[1]
