"""The one check on held-out rows, which decides between the search's proposal and the simpler models.

The whole selection is run again without the last rows of the record, and again without the first. Each of its models
then simulates the rows that it has not seen. The models that were fitted to all rows simulate those rows too, for a
selection may go wrong on all rows and not on fewer. The least geometric mean of the three errors wins, with a small
charge for size.

That is a noisy judge beside the likelihood, if the plant is of the proposal's form. So a proposal that passes the
residual tests, and whose gains are determined, loses only to a model with determined gains that clearly beats it at
both ends. What `extend=True` adds must clearly beat the default model, in the mean of the same three errors.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from threading import Event
from typing import TypeAlias

import numpy as np

from ..._core.errors import InputError
from ..._core.threads import parallel_until
from ..blocks.smooth import Polynomial
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.gains import assess_gain
from ..fitting.problem import EXACT
from ..fitting.uncertainty import Propagation
from ..fitting.units import output_signals
from ..model.direction_tests import direction_fault
from ..model.residual_tests import SIGNIFICANCE, run_tests
from .extension import extended
from .held_out import ends, log_error, log_error_of_a_constant
from .proposal import Model, Proposal, propose
from .request import Request

# The logarithm of each model's standardised RMS error.
Errors: TypeAlias = Mapping[Model, float]

# A model clearly beats another if it has under this share of its RMS error.
_CLEARLY = 0.9
# A model with so many times the error of its refit for simulation has left a part of the plant to its noise model.
_FAR_WORSE = 5
# A model with twice the parameters must have an error that is less by this share.
_PER_DOUBLING = 0.05
# Errors within this share of each other are a tie.
_TIE = 1e-6
# Residual tests say little around a model that leaves more than this share of the output's variance.
_EXPLAINS_LITTLE = 0.5


class Check:
    """`on_fit` is called before each fit."""

    def __init__(self, estimator: Estimator, request: Request, on_fit: Callable[[], object]) -> None:
        self._estimator, self._request, self._report = estimator, request, on_fit
        self._records, self._ends = estimator.records, ends(estimator.records)
        self._has_failed = Event()
        requests = request, replace(request, initial=None)  # without its first rows, a record starts in another way
        self._proposal_at = cache(lambda end: propose(Estimator(self._ends[end][0]), requests[end], self._on_fit))
        self.passes_residual_tests = cache(self._passes_residual_tests)

    def run(self) -> tuple[Proposal, Errors]:
        """The proposal for all rows, and the errors of those of its models that may be chosen, the winner first."""
        proposal = propose(self._estimator, self._request, self._on_fit)
        errors = self._decide(proposal, self._errors_at(lambda candidate: candidate.models))
        return self._with_blocks(proposal, errors) if self._request.extends else (proposal, errors)

    def _with_blocks(self, plain: Proposal, plain_errors: Errors) -> tuple[Proposal, Errors]:
        request, plain_winner = self._request, next(iter(plain_errors))
        hammerstein = plain.models[plain_winner]
        is_needless = not request.requires_blocks and self._is_adequate(hammerstein)
        proposal = None if is_needless else extended(plain, plain_winner, request)
        if proposal is None:
            return plain, plain_errors

        def models_at_an_end(shorter: Proposal) -> dict[Model, Estimate]:
            larger = extended(shorter, plain_winner, request)
            start = shorter.models.get(plain_winner, shorter.equation)
            return {Model.HAMMERSTEIN: start, **(larger.models if larger else {})}

        errors_at = self._errors_at(models_at_an_end)
        if request.requires_blocks:
            return proposal, self._decide(proposal, errors_at)
        models = {**proposal.models, Model.HAMMERSTEIN: hammerstein}
        on_all_rows = self._errors(models, None)
        if not _clearly_better(on_all_rows, Model.HAMMERSTEIN):  # which spares the searches at the ends
            return plain, plain_errors
        errors = self._decide(proposal, errors_at)
        means = _ranked([on_all_rows, *self._at_ends(errors_at)], models)
        keeps_blocks = next(iter(errors)) in _clearly_better(means, Model.HAMMERSTEIN)
        return (proposal, errors) if keeps_blocks else (plain, plain_errors)

    def _decide(self, proposal: Proposal, errors_at: Callable[[int], Errors]) -> Errors:
        best, kept = proposal.models[Model.PROPOSAL], {Model.PROPOSAL: 0.0}
        if len(set(proposal.models.values())) == 1 or best.mean_squares.max() <= EXACT:
            return kept
        passes = self.passes_residual_tests(best, None)
        if self._request.least_noise or (passes and self._request.in_closed_loop):
            return kept  # under feedback, the best simulation is the controller's inverse

        on_all_rows = self._errors(proposal.models, None)
        far_worse = on_all_rows.get(Model.WITHOUT_DISTURBANCE, np.inf) + np.log(_FAR_WORSE)
        failure = min(log_error_of_a_constant(self._records), far_worse)
        simulates = on_all_rows[Model.PROPOSAL] < failure
        names: Collection[Model] = on_all_rows
        if simulates and passes and self._curves_are_tested(best) and _gains_are_determined(best):
            winners = self._clear_winners(errors_at)
            names = [name for name in names if name in winners and _gains_are_determined(proposal.models[name])]
            trials = self._at_ends(errors_at) if names else []
        else:
            if not best.structure.is_extended:  # fitted for simulation, a doubtful curve would follow any misfit
                names = [name for name in names if name is not Model.WITHOUT_DISTURBANCE]
            trials = [on_all_rows, *self._at_ends(errors_at)]
        if not all(trials):  # nothing can be held out
            return kept if simulates else _ranked([on_all_rows], proposal.models)
        names = [name for name in names if on_all_rows[name] < failure] or names
        return _ranked(trials, {name: proposal.models[name] for name in names}) or kept

    def _curves_are_tested(self, estimate: Estimate) -> bool:
        """A curve through each level of a short staircase passes every residual test, whatever it stands in for."""
        inputs = zip(self._request.bases, estimate.structure.bases, self._estimator.tested_levels, strict=True)
        return all(
            given or not isinstance(basis, Polynomial) or basis.degree < levels for given, basis, levels in inputs
        )

    def _clear_winners(self, errors_at: Callable[[int], Errors]) -> set[Model]:
        """Those that clearly beat the proposal at both ends. If none does at the first, the second is not needed."""
        winners = partial(_clearly_better, incumbent=Model.PROPOSAL)
        return set.intersection(*map(winners, self._at_ends(errors_at, lambda errors: not winners(errors))))

    def _at_ends(
        self, errors_at: Callable[[int], Errors], suffices: Callable[[Errors], bool] = lambda _: False
    ) -> list[Errors]:
        """Side by side, up to one that `suffices`. After an error or Ctrl-C in one thread, the other's search ends."""

        def guarded(end: int) -> Errors:
            try:
                return errors_at(end)
            except BaseException:
                self._has_failed.set()
                raise

        try:
            return [errors for _, errors in parallel_until(guarded, range(len(self._ends)), suffices)]
        except BaseException:
            self._has_failed.set()
            raise

    def _on_fit(self) -> None:
        if self._has_failed.is_set():
            raise CancelledError
        self._report()

    def _errors_at(self, models_of: Callable[[Proposal], Mapping[Model, Estimate]]) -> Callable[[int], Errors]:
        """A function of an end. It gives no errors if no model can be fitted without that end."""

        @cache
        def errors_at(end: int) -> Errors:
            with suppress(InputError, CancelledError):
                return self._errors(models_of(self._proposal_at(end)), end)
            return {}

        return errors_at

    def _errors(self, models: Mapping[Model, Estimate], end: int | None) -> Errors:
        records = self._records if end is None else self._ends[end][1]
        by_fit = {}
        for fit in dict.fromkeys(models.values()):
            # A trend may stand in for what a model lacks. Only one that passes the tests is trusted to go on.
            goes_on = fit.structure.output().trend and self.passes_residual_tests(fit, end)
            by_fit[fit] = log_error(fit, records, self._request.penalised, trend_goes_on=goes_on)
        return {name: by_fit[fit] for name, fit in models.items()}

    def _passes_residual_tests(self, estimate: Estimate, end: int | None) -> bool:
        """Of a fit to all rows, or to those without that end."""
        (signals,) = output_signals(self._records if end is None else self._ends[end][0], estimate)
        exact = signals._replace(step=0.0)  # or a large model could fit the rounding
        p = run_tests(exact, 1.0, int(self._request.in_closed_loop))
        return min(p.dynamics, p.curvature, p.interaction) >= SIGNIFICANCE

    def _is_adequate(self, hammerstein: Estimate) -> bool:
        """Whether it leaves no sign of a missing block, which a noise model could hide."""
        if hammerstein.structure.output().noise or hammerstein.mean_squares.max() > _EXPLAINS_LITTLE:
            return False
        follows_direction = any(map(direction_fault, output_signals(self._records, hammerstein)))
        return not follows_direction and self.passes_residual_tests(hammerstein, None)


def _clearly_better(errors: Errors, incumbent: Model) -> set[Model]:
    to_beat = errors.get(incumbent, -np.inf) + np.log(_CLEARLY)
    return {name for name, error in errors.items() if error < to_beat}


def _ranked(trials: Sequence[Errors], models: Mapping[Model, Estimate]) -> Errors:
    """The models' mean errors, with the charge for their size, the winner first. Empty if a trial has no errors."""
    if not all(trials):
        return {}
    means = {}
    for name, estimate in models.items():
        doublings = np.log2(estimate.problem.parameter_count(0))
        means[name] = float(np.mean([_error_of(name, errors) for errors in trials]) + _PER_DOUBLING * doublings)
    least = min(means.values(), default=0.0)
    return dict(sorted(means.items(), key=lambda item: (max(item[1], least + _TIE), item[0])))


def _error_of(name: Model, errors: Errors) -> float:
    """A run that lacks a model would have kept its proposal; or its Hammerstein model, if it found no block."""
    return next(errors[kept] for kept in (name, Model.PROPOSAL, Model.HAMMERSTEIN) if kept in errors)


def _gains_are_determined(estimate: Estimate) -> bool:
    """A model with blocks has no gains to determine."""
    if estimate.structure.roles():
        return True
    propagation = Propagation(estimate)
    return all(assess_gain(propagation, 0, i, None).determined for i in estimate.structure.inputs)
