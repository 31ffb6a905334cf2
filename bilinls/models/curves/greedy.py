"""The search that finds a start for a curve.

Components are added one at a time: the candidate that explains most of the residual joins the others, within the bounds
of its place, and all are then refined together. At the end the least useful component is tried elsewhere. Later starts
vary the choice of candidates at random, or place all components of a kind at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import safe_divisor
from ..._core.pairs import as_complex
from ...optimize.loop import Controls
from ...separable.core.limits import Box
from ...separable.core.model import Samples
from .layout import Draft, Layout
from .thinning import thinned

# A start need only lie in the right basin, so the search fits loosely and briefly.
_LOOSELY = Controls(tol=1e-2, max_iter=15)
# Refining is the costly step, so only this many of the ways to split a component are refined.
_SPLITS_REFINED = 5
# Moving a component must bring the cost under this share. A smaller gain may be the same minimum, better converged.
_REQUIRED_COST_RATIO = 0.99
# A column counts as having at least this share of its length outside the span of the others, so that a candidate
# which repeats a component cannot score on rounding error.
_MIN_NEW_SHARE = 1e-3
# Where the residual is white, a component whose loss would raise the cost by this share is where it belongs.
_SETTLED = 1.0
# The bounds that keep amplitudes finite are to blame if they add more than this many samples' worth to the cost.
_MUCH_WORSE = 15
# Greedy starts whose cost is over this many times that of a spread one are made only every so many turns.
_FAR_HIGHER = 1.02
_GREEDY_EVERY = 6


def starts(layout: Layout, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
    if np.ptp(samples.t) == 0:
        raise InputError(f"t is constant at {samples.t[0]:g}, so no curve can be fitted")
    # Outputs without noise span no more dimensions than the basis has columns, an offset included.
    few = thinned(samples, layout.p + 1, is_smooth=all(part.is_smooth for part in layout.parts))
    theta = np.zeros(layout.q)
    for part, shared in zip(layout.parts, layout.shared, strict=True):
        theta[shared] = part.first_shared(few) if given is None else given[shared]
    search = _Search(layout, few, theta)
    first = search.find_start(None)
    _require_finite_amplitudes(search, first)
    yield first.theta
    # The two kinds take turns, unless greedy starts are seen to end far higher.
    best_greedy = first.cost
    for turn in count(1):
        spread = search.spread_start(first, rng)
        if spread is not None:
            yield spread.theta
        if spread is None or best_greedy < _FAR_HIGHER * spread.cost or turn % _GREEDY_EVERY == 0:
            greedy = search.find_start(rng)
            best_greedy = min(best_greedy, greedy.cost)
            yield greedy.theta


def _require_finite_amplitudes(search: "_Search", found: Draft) -> None:
    """Far from t = 0, only slow decays have amplitudes there that can be written. Raise if the data need others."""
    samples = search.samples
    origin = max((part.origin(samples.t) for part in search.layout.parts), key=abs)
    box = samples.limits.theta
    if not origin or box is None or (found.point is not None and not box.touches(found.theta).any()):
        return
    natural = search.layout.with_counts([part.component_count for part in search.layout.parts])
    natural_box = None if natural is None else natural.natural_bounds(samples)
    if natural_box is None or (found.point is not None and not natural_box.touches(found.theta).any()):
        return
    shifted = samples._replace(t=samples.t - origin, limits=samples.limits._replace(theta=None))
    free = _Search(search.layout, shifted, search.theta).find_start(None)
    if not natural_box.contains(free.theta).all() and found.cost > (1 + _MUCH_WORSE / len(samples.t)) * free.cost:
        raise InputError(
            f"t begins at {origin:g}, so far from 0 that the amplitudes there would overflow: pass t - min(t)"
        )


@dataclass(frozen=True, eq=False)
class _Search:
    """`theta` has the first values of the parameters that belong to no component."""

    layout: Layout
    samples: Samples
    theta: Array

    def find_start(self, rng: np.random.Generator | None) -> Draft:
        """With `rng`, the choice among candidates is partly random."""
        draft = self.refined(self.theta, frozenset())
        for _ in self.layout.slots:
            draft = self.with_one_more(draft, rng)
        return self.relocate_weakest(draft)

    def spread_start(self, like: Draft, rng: np.random.Generator) -> Draft | None:
        """`like`, with the components of each kind that can be spread placed anew. None if there is no such kind."""
        theta = like.theta.copy()
        for number, part in enumerate(self.layout.parts):
            part_slots = [s for s, slot in enumerate(self.layout.slots) if slot.part == number]
            others = self.layout.draft(self.samples, like.theta, like.slots - set(part_slots))
            spread = (
                part.spread(self.samples.t, self.residual(others) / self.weights, rng) if len(part_slots) > 1 else None
            )
            if spread is not None:
                theta[self.layout.slots[part_slots[0]].theta.start :][: spread.size] = spread.ravel()
        return None if np.array_equal(theta, like.theta) else self.relocate_weakest(self.refined(theta, like.slots))

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.samples.targets)

    @property
    def weights(self) -> Array:
        assert self.samples.weights is not None, "thinning gives weights"
        return self.samples.weights

    def residual(self, draft: Draft) -> Array:
        """What is left to explain, weighted."""
        if draft.point is None:
            return self.samples.targets * self.weights
        return -(as_complex(draft.point.residual) if self.is_complex else draft.point.residual)

    def refined(self, theta: Array, slots: frozenset[int]) -> Draft:
        return self.layout.draft(self.samples, theta, slots, _LOOSELY)

    def relocate_weakest(self, draft: Draft) -> Draft:
        """While it helps, drop the component whose loss costs least, and split another or add a new one."""
        if len(draft.slots) < 2:
            return draft
        for _ in draft.slots:
            without_one = [self.layout.draft(self.samples, draft.theta, draft.slots - {s}) for s in draft.slots]
            rest = min(without_one, key=_cost)
            if rest.cost > (1 + _SETTLED) * draft.cost and self._is_white(draft):
                break
            rest = self.refined(rest.theta, rest.slots)
            splits = sorted(self._splits(rest, draft.slots), key=_cost)[:_SPLITS_REFINED]
            best = min(
                [*(self.refined(split.theta, split.slots) for split in splits), self.with_one_more(rest, None)],
                key=_cost,
            )
            if not best.cost < _REQUIRED_COST_RATIO * draft.cost:
                break
            draft = best
        return draft

    def _is_white(self, draft: Draft) -> bool:
        residual = self.residual(draft)
        correlation = abs(np.vdot(residual[:, 1:], residual[:, :-1]))
        return bool(correlation < 2 * np.linalg.norm(residual) ** 2 / residual.size**0.5)

    def _splits(self, rest: Draft, all_slots: frozenset[int]) -> Iterator[Draft]:
        (free,) = (self.layout.slots[s] for s in all_slots - rest.slots)
        for slot in (self.layout.slots[s] for s in rest.slots):
            if slot.part == free.part:
                theta = rest.theta.copy()
                theta[slot.theta], theta[free.theta] = self.layout.parts[slot.part].split(theta[slot.theta])
                yield self.layout.draft(self.samples, theta, all_slots)

    def with_one_more(self, draft: Draft, rng: np.random.Generator | None) -> Draft:
        """With the candidate that explains most of the residual or, with `rng`, much of it."""
        t = self.samples.t
        residual = self.residual(draft)
        Q = np.empty((len(t), 0)) if draft.point is None else draft.point.projection.Q
        if self.is_complex and draft.point is not None:  # as complex vectors, its columns span their space twice over
            Q = as_complex(Q.T).T / 2**0.5
        options = []
        for number, box, signs in self._free_slots(draft):
            slot = self.layout.slots[number]
            part = self.layout.parts[slot.part]
            candidates = np.clip(part.candidates(t, residual * self.weights, box), box.lower, box.upper)
            columns = part.candidate_columns(candidates, draft.theta[slot.shared], t) * self.weights[:, None, None]
            scores = _explained_squares(residual, columns, Q, signs)
            if rng is not None:
                scores = scores * rng.random(len(scores)) ** 2
            options.append((scores.max(), number, candidates[scores.argmax()]))
        _, number, parameters = max(options, key=lambda option: option[0])
        theta = draft.theta.copy()
        theta[self.layout.slots[number].theta] = parameters
        return self.refined(theta, draft.slots | {number})

    def _free_slots(self, draft: Draft) -> list[tuple[int, Box, Box]]:
        """One of each kind and set of bounds, with its bounds on θ and on c."""
        limits = self.samples.limits
        theta_box = limits.theta or Box.open(self.layout.q)
        coef_box = limits.coef or Box.open(self.layout.p)
        kinds: dict[tuple[int, bytes], tuple[int, Box, Box]] = {}
        for number, slot in enumerate(self.layout.slots):
            boxes = theta_box.part(slot.theta), coef_box.part(slot.coef)
            if number not in draft.slots:
                kinds.setdefault((slot.part, np.hstack(boxes).tobytes()), (number, *boxes))
        return list(kinds.values())


def _cost(draft: Draft) -> float:
    return draft.cost


def _explained_squares(residual: Array, columns: Array, Q: Array, coef_box: Box) -> Array:
    """For each candidate, the fall in the sum of squares if each of its columns alone joins the orthonormal basis Q."""
    l, candidates, width = columns.shape
    flat = columns.reshape(l, -1)
    norms = np.linalg.norm(flat, axis=0)
    flat = np.where(np.isfinite(norms), flat, 0.0) / safe_divisor(np.nan_to_num(norms))  # zeros for an overflow
    lengths = np.sqrt(np.maximum(1 - np.linalg.norm(Q.conj().T @ flat, axis=0) ** 2, _MIN_NEW_SHARE**2))
    gains = ((residual - residual @ Q.conj() @ Q.T) @ flat.conj() / lengths).reshape(-1, candidates, width)
    allowed = np.where(gains.real > 0, coef_box.upper > 0, coef_box.lower < 0)
    return np.sum(np.abs(gains * allowed) ** 2, axis=(0, 2))
