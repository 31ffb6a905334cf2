"""Choosing the blocks of an extended model, and the orders that go with them.

Each set of blocks is fitted at each low order, from the fits with one block less. The best on held-out samples is
then changed one thing at a time. A structure that can run away is never chosen, and unless the caller asked for a
block, the Hammerstein model stays if no extended one is clearly better.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..fitting.estimator import Estimator
from ..fitting.extended_starts import ExtendedEstimate, fit_extended
from ..fitting.extended_units import extended_system
from ..fitting.guesses import Guess, guess_from_extended, guess_from_hammerstein, guesses_behind_fold
from ..fitting.plant import Plant
from ..fitting.problem import EXACT, Estimate, EstimateOf
from ..fitting.structure import Structure
from ..model.safety import runs_away, steps
from ..model.simulation import simulate
from ..model.training import Candidate
from .extension_moves import ORDERS, Proposals, with_one_block_less
from .held_out import blocks, hammerstein_system, held_out_errors
from .request import BlocksRequest, Request

# Twice the parameters must cut the held-out RMS by this share, and each block by this much more. The refits start
# from the fit to all samples and are cut short, which flatters a large model.
_MARGIN = 0.1
_BLOCK_MARGIN = 0.05
# If a fit leaves more than this share of the variance, the output curve may fold, and so many starts are tried.
_MAY_FOLD = 0.2
_FOLD_STARTS = 4
# For each path: the changes that may follow the standard structures, and the rows times parameters that they may take.
_LEAST_CHANGES = 12
_MOST_CHANGES = 40
_WORK_BUDGET = 2e6


class Ranked(NamedTuple):
    """`score` is the logarithm of the held-out RMS, with the margin."""

    score: float
    estimate: ExtendedEstimate


class ExtensionSearch:
    """`hammerstein` is a rough fit of the model without blocks. `on_fit` is called after each fit."""

    def __init__(
        self,
        estimator: Estimator,
        request: Request,
        wanted: BlocksRequest,
        hammerstein: Estimate,
        least_delays: list[int],
        on_fit: Callable[[], object],
    ) -> None:
        self.estimator = estimator
        self.request = request._replace(noise=request.noise or 0)
        self.proposals = Proposals(estimator, self.request, wanted, hammerstein.structure, least_delays)
        self.wanted = wanted
        self.hammerstein = hammerstein
        self.on_fit = on_fit
        self._first_guess = guess_from_hammerstein(estimator, hammerstein)
        self._blocks = blocks(estimator.records, hammerstein.structure.longest_lag + max(ORDERS))
        self._fits: dict[Structure, ExtendedEstimate | None] = {}
        self._ranked: dict[Structure, Ranked | None] = {}
        self._reference = self._hammerstein_extremes()

    def run(self) -> tuple[ExtendedEstimate | None, list[Candidate]]:
        """The chosen fit, or None for the Hammerstein model; and the ranking."""
        standards = list(dict.fromkeys(chain.from_iterable(map(self.proposals.standards, ORDERS))))
        if self.request.fixes_plant and len(standards) == 1:
            return self._only(standards[0]), []
        self._try_standards()
        self._improve_leader()
        if self._leader() is not None:
            return self._choice(self._ranking())
        if not self.wanted.forces_a_block:
            return None, []
        return self._closest() or self._only(standards[0]), []

    def _try_standards(self) -> None:
        """The highest order is tried only if the one before it took the lead."""
        for order in ORDERS:
            leader = self._leader()
            for structure in self.proposals.standards(order):
                self._rank(structure)
            if order == ORDERS[-2] and leader is not None and leader is self._leader():
                return

    def _improve_leader(self) -> None:
        """Take the first change that scores better, until none does or the work is spent."""
        paths = len(self.request.bases) * len(self.wanted.given)
        work_left = _WORK_BUDGET * paths
        changes = 0
        leader = None
        while (best := self._leader()) is not None and best is not leader:
            leader = best
            for structure in self.proposals.neighbours(leader.estimate.structure):
                if structure in self._ranked:
                    continue
                if changes >= paths * (_MOST_CHANGES if work_left > 0 else _LEAST_CHANGES):
                    return
                changes += 1
                work_left -= leader.estimate.problem.y.size * leader.estimate.problem.parameter_count(0)
                self._rank(structure, leader.estimate)
                if self._leader() is not leader:
                    break

    def _leader(self) -> Ranked | None:
        return next(iter(self._ranking()), None)

    def runs_away(self, estimate: ExtendedEstimate) -> bool:
        return runs_away(extended_system(self.estimator, estimate), self.estimator.records.y, self._reference)

    def _only(self, structure: Structure) -> ExtendedEstimate:
        estimate = self._fit(structure, None, strict=True)
        if estimate is None:
            raise InputError(f"{structure} has no finite value on these data")
        return estimate

    def _closest(self) -> ExtendedEstimate | None:
        """The best fit to the training data with the caller's blocks, for when none has a held-out score."""
        fits = filter(None, map(self._fits.get, self._ranked))
        return min(fits, key=lambda fit: _score(fit.mean_squares, fit), default=None)

    def _choice(self, ranking: list[Ranked]) -> tuple[ExtendedEstimate | None, list[Candidate]]:
        best = ranking[0]
        unit = float(self.estimator.scale[0]) if len(self.estimator.scale) == 1 else 1.0
        lines = [(score, str(e.structure), e.simulation_mean_square) for score, e in ranking]
        chosen: ExtendedEstimate | None = best.estimate
        if not self.wanted.forces_a_block:
            plain = self.hammerstein
            errors = held_out_errors(self.estimator, plain, hammerstein_system, self._blocks).whole
            score = _score(errors, plain)
            lines = sorted([(score, str(plain.structure), plain.simulation_mean_square), *lines])
            chosen = best.estimate if best.score < score else None
        return chosen, [
            Candidate(text, 100 * (score - lines[0][0]), unit * ms**0.5)
            for score, text, ms in lines
            if np.isfinite(score)
        ]

    def _ranking(self) -> list[Ranked]:
        return sorted(filter(None, self._ranked.values()), key=lambda ranked: ranked.score)

    def _rank(self, structure: Structure, neighbour: ExtendedEstimate | None = None) -> None:
        if structure not in self._ranked:
            self._ranked[structure] = None
            estimate = self._fit(structure, neighbour)
            if estimate is not None and self._is_eligible(estimate):
                errors = held_out_errors(self.estimator, estimate, extended_system, self._blocks).whole
                self._ranked[structure] = Ranked(_score(errors, estimate), estimate)

    def _is_eligible(self, estimate: ExtendedEstimate) -> bool:
        """The refits of a fit that is slow to converge do not forget the held-out samples, so its score is void."""
        return estimate.stop.converged and not self._cannot_lead(estimate) and not self.runs_away(estimate)

    def _cannot_lead(self, estimate: ExtendedEstimate) -> bool:
        """A fit does no better on held-out samples than on its own, so one that loses on those needs no refits."""
        leader = self._leader()
        own = _score(np.array([[estimate.simulation_mean_square]]), estimate)
        return leader is not None and own > leader.score + _BLOCK_MARGIN

    def _fit(
        self, structure: Structure, neighbour: ExtendedEstimate | None, *, strict: bool = False
    ) -> ExtendedEstimate | None:
        """With `strict`, a structure that is too large for the data is an error."""
        if structure not in self._fits or strict:
            self._fits[structure] = None
            with suppress(*(() if strict else (InputError,))):
                self._fits[structure] = self._fit_anew(structure, neighbour)
            self.on_fit()
        return self._fits[structure]

    def _fit_anew(self, structure: Structure, neighbour: ExtendedEstimate | None) -> ExtendedEstimate | None:
        parents = [neighbour] if neighbour else [self._fit(smaller, None) for smaller in with_one_block_less(structure)]
        fitted = sorted(filter(None, parents), key=lambda parent: parent.simulation_mean_square)
        guesses = [guess_from_extended(self.estimator, parent) for parent in fitted[:2]] or [self._first_guess]
        has_curve = any(own.output for own in structure.blocks)
        if neighbour is None or not has_curve:
            guesses.append(Guess(self.estimator.records.y, guesses[0].w, None))
        best = fit_extended(self.estimator, structure, guesses)
        if has_curve and neighbour is None and not fitted and self.hammerstein.simulation_mean_square > _MAY_FOLD:
            delays = [orders.nk for orders in structure.orders]
            folded = guesses_behind_fold(self.estimator, structure.orders[0].nf, delays, _FOLD_STARTS)
            fits = filter(None, [best, fit_extended(self.estimator, structure, folded)])
            best = min(fits, key=lambda fit: fit.mean_squares.sum(), default=None)
        return best

    def _hammerstein_extremes(self) -> Array:
        """Each output's lowest and highest value under the steps that test for running away."""
        system = hammerstein_system(self.estimator, self.hammerstein)
        hold = self.hammerstein.plant.longest_record
        y = np.concatenate(
            [simulate(system, u, system.inner_signals(u), None, ()) for u in steps(system, min(hold, 4000))]
        )
        return np.array([y.min(axis=0), y.max(axis=0)])


def _score(mean_squares: Array, estimate: EstimateOf[Plant]) -> float:
    block_count = sum(own.count_used for own in estimate.structure.blocks) / estimate.plant.outputs
    sampling_error = estimate.problem.y.shape[1] ** -0.5  # of the ratio of two RMS errors
    margins = _MARGIN * np.log2(estimate.problem.parameter_count(0)) + (_BLOCK_MARGIN + sampling_error) * block_count
    return float(np.log(np.maximum(mean_squares, EXACT)).mean() / 2 + margins)
