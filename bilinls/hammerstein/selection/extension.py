"""Choosing the blocks of an extended model, and the orders that go with them.

Each set of blocks is fitted at each low order, from the fits with one block less. The best on held-out samples is
then changed one thing at a time. A structure that can run away is never chosen, and unless the caller asked for a
block, the Hammerstein model stays if no extended one is clearly better.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, combinations, groupby, product

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.lazy import cached_property
from ..blocks.curves import has_memory
from ..blocks.filters import Orders
from ..blocks.input_filter import Filtered
from ..blocks.limits import LimitCurve
from ..blocks.output_curve import OutputCurve
from ..blocks.roles import ROLES
from ..blocks.smooth import Polynomial
from ..examination.excitation import count_frequencies
from ..examination.findings import stretches
from ..fitting.estimate import Estimate
from ..fitting.fits import extended_trial
from ..fitting.levels import count_moves
from ..fitting.problem import EXACT
from ..fitting.starts import Guess, own_guess
from ..fitting.structure import Slot, Structure
from ..fitting.units import bare_plant
from ..model.safety import runs_away, step_responses
from ..model.training import Candidate
from ..records import Records
from . import moves
from .held_out import folds, held_out
from .likelihood import LikelihoodSearch
from .moves import Move
from .request import Request
from .search import Budget, Scored, Search

_ORDERS = (1, 2, 3, 4)
_ORDER_CHANGES = ((0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (1, 1, 0), (0, 1, 0), (0, -1, 0), (-1, -1, 0))
_USUAL_CURVE = Polynomial(3)
# Twice the parameters must cut the held-out RMS by this share, and each block by this much more. The refits start
# from the fit to all samples and are cut short, which flatters a large model.
_MARGIN = 0.1
_BLOCK_MARGIN = 0.05
# A fit whose score on its own samples is this far behind the leader's on held-out ones is given up.
_FAR_BEHIND = 0.1
# If the Hammerstein model leaves more than this share of the variance, it says little of the inner output.
_EXPLAINS_LITTLE = 0.2
# The changes that may follow the standard structures, for each path. One counts as more, up to this many, where its
# rows times its parameters exceed this much work.
_BUDGET = 40
_HIGHEST_PRICE = 3.3
_WORK_OF_A_FIT = 5e4
# The steps that test for running away are held for no more samples than this.
_LONGEST_STEP = 4000
# A straight ramp takes about three independent values in turn, and a rise and a fall about six.
_LEAST_SWEEPS = 8


class ExtensionSearch:
    """`plain` is the search that gave `hammerstein`, a rough fit without blocks.

    A score is the logarithm of the held-out RMS, with the margins. It is infinite for a fit that may not be chosen.
    """

    def __init__(
        self, plain: LikelihoodSearch, request: Request, hammerstein: Estimate, on_fit: Callable[[], object]
    ) -> None:
        self.estimator = plain.estimator
        open_blocks = _testable_blocks(plain.estimator.records, request, hammerstein)
        self.request = request._replace(noise=request.noise or 0, open_blocks=open_blocks)
        self.hammerstein = hammerstein
        self.search: Search[Structure, Estimate] = Search(self._attempt, on_fit)
        self._plain = plain
        self._first_guess = own_guess(hammerstein)
        self._folds = folds(self.estimator.records, hammerstein.structure.longest_lag + max(_ORDERS))
        self._blind: dict[tuple[str, tuple[Orders, ...]], list[Array]] = {}

    def run(self) -> tuple[Estimate, list[Candidate]]:
        """The chosen fit, which may be the Hammerstein model's, and the ranking."""
        standards = list(dict.fromkeys(structure for order in _ORDERS for structure in self._standards(order)))
        if not standards:
            return self.hammerstein, []
        if self.request.fixes_plant and len(standards) == 1:
            return self._only(standards[0]), []
        self._try_standards()
        leader = self._leader
        if leader is not None:
            budget = Budget(_BUDGET * len(self.request.bases) * self.request.outputs, _price)
            self.search.descend(leader, [self._neighbours], budget)
            return self._choice()
        if not self.request.given_blocks:
            return self.hammerstein, []
        fits = [scored.fit for scored in self.search.ranked()]  # none has a score, so take the closest
        return min(fits, key=_own_score) if fits else self._only(standards[0]), []

    def runs_away(self, estimate: Estimate) -> bool:
        records = self.estimator.records
        return runs_away(bare_plant(records, estimate), records.y, self._hammerstein_extremes)

    @property
    def _leader(self) -> Scored[Estimate] | None:
        leader = self.search.leader
        return leader if leader is not None and np.isfinite(leader.score) else None

    @cached_property
    def _hammerstein_extremes(self) -> Array:
        """Each output's lowest and highest value under the steps that test for running away."""
        plant = bare_plant(self.estimator.records, self.hammerstein)
        y = step_responses(plant, min(self.hammerstein.problem.longest_record, _LONGEST_STEP)).y
        return np.array([y.min(axis=(1, 2)), y.max(axis=(1, 2))])

    def _try_standards(self) -> None:
        """The highest order is tried only if the one before it took the lead."""
        for order in _ORDERS:
            leader = self._leader
            standards = sorted(self._standards(order), key=lambda structure: len(structure.forms))
            for _, alike in groupby(standards, key=lambda structure: len(structure.forms)):
                self.search.visit(list(alike), rival=self._leader)
            if order == _ORDERS[-2] and leader is not None and leader is self._leader:
                return

    def _standards(self, order: int) -> Iterator[Structure]:
        """Each set of blocks at this order, with the Hammerstein model's delays or none."""
        plain = self.hammerstein.structure
        # Without the blocks an input's curve may have gained nothing, and yet be needed with them.
        pairs = zip(plain.bases, self._plain.bases, strict=True)
        bases = tuple(_USUAL_CURVE if basis == Polynomial(1) and _USUAL_CURVE in own else basis for basis, own in pairs)
        usual = [(name, role.usual) for name, role in ROLES.items() if role.usual is not None]
        sets = [blocks for count in range(len(usual) + 1) for blocks in combinations(usual, count)]
        # Or else more blocks and lags would stand in for what the usual form lacks, and no one change could undo that.
        sets += [((name, form),) for name, role in ROLES.items() for form in role.rich]
        # A simple model's delay may stand for a lag, and behind a curve that turns back it means nothing.
        delays = [orders.nk for orders in plain.orders]
        early = [min(nk, max(least, 1)) for nk, least in zip(delays, self._plain.least_delays, strict=True)]
        starts = [(bases, blocks) for blocks in sets]
        # An input's curve may have stood in for such a block, as a dead zone does for friction.
        straight = tuple(basis if has_memory(basis) else Polynomial(1) for basis in bases)
        starts += [(straight, ((name, role.rich[0]),)) for name, role in ROLES.items() if role.usual is None]
        for (curves, blocks), nks in product(starts, (delays, early)):
            orders = tuple(Orders(order, order, nk) for nk in nks)
            wanted = Structure(curves, orders, integrators=plain.integrators, blocks=(blocks,) * self.request.outputs)
            structure = self.request.imposed_on(wanted)
            if structure.blocks:
                yield structure

    def _moves(self) -> list[Move]:
        """The blocks' forms come first, or higher orders would make up for a wrong one."""
        result: list[Move] = [partial(moves.of_block, slot) for slot in self.request.open_blocks]
        for i, admissible in enumerate(self._plain.bases):
            is_filtered = isinstance(self.hammerstein.structure.bases[i], Filtered)
            bases = [basis for basis in (Polynomial(1), _USUAL_CURVE) if basis in admissible and not is_filtered]
            result += [partial(moves.of_basis, i, bases), *moves.of_orders(i, _ORDER_CHANGES)]
        if self.hammerstein.structure.trend:
            result.append(lambda leader: [leader.structure._replace(trend=not leader.structure.trend)])
        return result

    def _neighbours(self, leader: Estimate) -> Iterator[Structure]:
        """All the moves as one, so that each gain has the blocks looked at again."""
        for wanted in chain.from_iterable(move(leader) for move in self._moves()):
            changed = [(i, own) for i, own in enumerate(wanted.orders) if own != leader.structure.orders[i]]
            least = self._plain.least_delays
            if all(
                1 <= nb <= moves.MAX_NB and 1 <= nf <= max(_ORDERS) and nk >= least[i] for i, (nb, nf, nk) in changed
            ):
                structure = self.request.imposed_on(wanted)
                if structure.blocks:
                    yield structure

    def _attempt(
        self, structure: Structure, neighbour: Estimate | None, rival: Scored[Estimate] | None
    ) -> Scored[Estimate] | None:
        to_beat = np.inf if rival is None else rival.score
        useful_cost = np.inf
        if neighbour is not None and not structure.noise:
            useful_cost = (
                sum(neighbour.problem.row_counts) / 2 * np.exp(2 * (to_beat - margins_of(neighbour) + _FAR_BEHIND))
            )
        try:
            estimate = self._fit(structure, neighbour, useful_cost)
        except InputError:
            return None
        # The refits of a fit that is slow to converge do not forget the held-out samples, so its score would be void.
        if not estimate.stop.converged or _own_score(estimate) > to_beat + _FAR_BEHIND:
            return Scored(np.inf, estimate)
        margins = margins_of(estimate)
        score = held_out(estimate, self._folds, to_beat - margins).error + margins
        is_refused = score < to_beat and (self._rests_on_one_visit(estimate) or self.runs_away(estimate))
        return Scored(np.inf if is_refused else score, estimate)

    def _rests_on_one_visit(self, estimate: Estimate) -> bool:
        """Whether a selected limit was passed only once.

        It then bends one peak to fit, and cuts off every higher one.
        """
        for site, own in estimate.finished.items():
            is_selected = (site.output, site.role) in self.request.open_blocks
            if is_selected and isinstance(own.block, OutputCurve) and isinstance(own.block.curve, LimitCurve):
                x = estimate.inner[site.output, estimate.problem.measured[site.output]]
                lower, upper = own.block.curve.parameters
                if any(len(stretches(np.flatnonzero(beyond))) == 1 for beyond in (x < lower, x > upper)):
                    return True
        return False

    def _fit(self, structure: Structure, neighbour: Estimate | None, useful_cost: float = np.inf) -> Estimate:
        known = [self.search.tried.get(smaller) for smaller in _with_one_block_less(structure)]
        parents = [neighbour] if neighbour else [scored.fit for scored in filter(None, known)]
        parent = min(parents, key=lambda fit: fit.simulation_mean_square, default=None)
        guesses = [self._first_guess if parent is None else own_guess(parent)]
        if neighbour is None:
            guesses.append(Guess(self.estimator.records.y.T, guesses[0].neighbour))
        fits = [extended_trial(self.estimator, structure, guesses, useful_cost)]
        if not parents and self.hammerstein.simulation_mean_square > _EXPLAINS_LITTLE:
            blind = [
                Guess(x, self.hammerstein)
                for name in _role_names(structure)
                for x in self._blind_guesses(name, structure)
            ]
            fits += [extended_trial(self.estimator, structure, blind)] if blind else []
        return min(fits, key=lambda fit: fit.mean_squares.sum())

    def _blind_guesses(self, name: str, structure: Structure) -> list[Array]:
        key = name, structure.orders
        if key not in self._blind:
            self._blind[key] = ROLES[name].blind_guesses(self.estimator.records, structure.orders)
        return self._blind[key]

    def _only(self, structure: Structure) -> Estimate:
        """From the fits of each smaller set of its blocks. If it is too large for the data, that is an error."""
        levels = [[structure]]
        while levels[-1]:
            levels.append(list(dict.fromkeys(less for own in levels[-1] for less in _with_one_block_less(own))))
        for alike in reversed(levels[1:]):
            self.search.visit(alike, rival=Scored(-np.inf, self.hammerstein))
        return self._fit(structure, None)

    def _choice(self) -> tuple[Estimate, list[Candidate]]:
        ranking = self.search.ranked()
        if not self.request.given_blocks:
            plain = held_out(self.hammerstein, self._folds).error + margins_of(self.hammerstein)
            ranking = sorted([Scored(plain, self.hammerstein), *ranking], key=lambda scored: scored.score)
        lead = ranking[0].score
        lines = [candidate(fit, 100 * (score - lead)) for score, fit, _ in ranking if np.isfinite(score)]
        return ranking[0].fit, lines


def _testable_blocks(records: Records, request: Request, hammerstein: Estimate) -> tuple[Slot, ...]:
    """The open ones that these records can show.

    If an integrator hardly comes back to where it has been, as when a battery is drained, x is a clock. Any term in x
    can then follow whatever changed with time, and held-out folds of that same sweep approve.
    """
    outputs, structure = hammerstein.problem.data.y, hammerstein.structure
    is_clock = [structure.integrates(o) and count_moves(y) < _LEAST_SWEEPS for o, y in enumerate(outputs)]
    is_narrow = all(count_frequencies(records, i) == 1 for i in range(len(request.bases)))
    return tuple(
        (o, name)
        for o, name in request.open_blocks
        if not (is_clock[o] and ROLES[name].follows_level) and not (is_narrow and ROLES[name].imitates_damping)
    )


def candidate(estimate: Estimate, score: float) -> Candidate:
    """Its line in a ranking. With several outputs, the error is that of the standardised ones."""
    scale = estimate.problem.data.scale
    unit = float(scale[0]) if len(scale) == 1 else 1.0
    return Candidate(str(estimate.structure), score, unit * estimate.simulation_mean_square**0.5)


def _role_names(structure: Structure) -> list[str]:
    return list(dict.fromkeys(name for _, name in structure.forms))


def _with_one_block_less(structure: Structure) -> list[Structure]:
    """Those that still have a block. The same block goes from every output."""
    forms, outputs = structure.forms, len(structure.blocks)
    smaller = [{slot: form for slot, form in forms.items() if slot[1] != name} for name in _role_names(structure)]
    return [structure.with_forms(own, outputs) for own in smaller if own]


def _price(estimate: Estimate) -> float:
    work = estimate.problem.data.y.size * estimate.problem.parameter_count(0)
    return min(max(work / _WORK_OF_A_FIT, 1), _HIGHEST_PRICE)


def margins_of(estimate: Estimate) -> float:
    problem = estimate.problem
    sampling_error = problem.row_counts[0] ** -0.5  # of the ratio of two RMS errors
    filters = sum(isinstance(basis, Filtered) for basis in estimate.structure.bases)
    blocks = len(estimate.structure.forms) / problem.outputs + filters
    return float(_MARGIN * np.log2(problem.parameter_count(0)) + (_BLOCK_MARGIN + sampling_error) * blocks)


def _own_score(estimate: Estimate) -> float:
    """On the samples that it was fitted to."""
    return float(np.log(max(estimate.simulation_mean_square, EXACT)) / 2 + margins_of(estimate))
