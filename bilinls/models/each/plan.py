"""A ready model in the plain arrays that the kernels take."""

import numpy as np
from scipy.linalg import solve_triangular

from ..._core import Array
from ..._core.linalg import column_norms
from ...separable.core.limits import Box
from ...separable.core.model import Model, Samples
from ..curves.components import Components
from ..curves.decays import DampedSinusoids, Exponentials
from ..curves.peaks import Peaks
from ..curves.summand import Baseline, Summand
from . import shape_kernels as shapes
from .shape_kernels import Plan

# Past this many numbers, scoring every candidate for every curve is slower than the search that `fit_separable` makes.
_MOST_ATOM_NUMBERS = 3e7
_COMPILED = (Baseline, DampedSinusoids, Exponentials, Peaks)
_PEAK_KINDS = {"gaussian": shapes.GAUSSIAN, "lorentzian": shapes.LORENTZIAN, "voigt": shapes.VOIGT}


def make_plan(model: Model, samples: Samples) -> Plan | None:
    """None if the kernels cannot take the model. `samples.t` is sorted, and its targets are a typical curve."""
    if not isinstance(model, Summand) or not all(type(part) in _COMPILED for part in model.parts):
        return None
    t = samples.t
    layout = model.layout()
    responses = [(k, p.instrument) for k, p in enumerate(model.parts) if isinstance(p, Exponentials) and p.instrument]
    if len(responses) > 1 or not layout.slots:
        return None
    box = samples.limits.theta or Box.open(layout.q)
    first = np.zeros(layout.q)
    for part, shared in zip(layout.parts, layout.shared, strict=True):
        first[shared] = part.first_shared(samples)
    first = np.clip(first, box.lower, box.upper)

    moving = [column for slot in layout.slots for column in range(slot.coef.start, slot.coef.stop)]
    fixed = np.setdiff1d(np.arange(layout.p), moving)
    Q, R = np.linalg.qr(model.basis(np.ones(layout.q), t)[:, fixed])
    if (np.abs(R.diagonal()) <= 1e-12 * column_norms(R)).any():  # such as two constants
        return None
    to_coef = np.zeros((layout.p, layout.p))
    to_coef[fixed, : len(fixed)] = solve_triangular(R, np.eye(len(fixed))) if len(fixed) else 0
    to_coef[moving, len(fixed) :] = np.eye(len(moving))

    slots = []
    atoms: list[Array] = []
    atom_parameters = []
    ranges: dict[tuple[int, bytes], tuple[int, int]] = {}
    for slot in layout.slots:
        part = layout.parts[slot.part]
        assert isinstance(part, DampedSinusoids | Exponentials | Peaks), "no other compiled part has components"
        slot_box = box.part(slot.theta)
        key = slot.part, np.hstack(slot_box).tobytes()
        if key not in ranges:  # a library is a grid that comes near any component which t can show within the box
            parameters = np.unique(np.clip(part.library(t, slot_box), slot_box.lower, slot_box.upper), axis=0)
            if 2 * len(parameters) * len(t) > _MOST_ATOM_NUMBERS:
                return None
            ranges[key] = (count := sum(map(len, atoms))), count + len(parameters)
            atoms.append(_atoms(part.candidate_columns(parameters, first[slot.shared], t)))
            atom_parameters.append(np.pad(parameters, ((0, 0), (0, 3 - parameters.shape[1]))))
        row = len(fixed) + moving.index(slot.coef.start)
        slots.append([_kind(part), slot.theta.start, slot.theta.stop, row, *ranges[key]])

    step = np.ptp(t) / (len(t) - 1)
    is_even = bool(responses) or np.allclose(t, np.linspace(t[0], t[-1], len(t)), rtol=0, atol=1e-12 * step * len(t))
    return Plan(
        t=t,
        step=float(step) if is_even else 0.0,
        slots=np.array(slots),
        fixed=np.ascontiguousarray(Q.T),
        to_coef=to_coef,
        lower=box.lower.copy(),
        upper=box.upper.copy(),
        first=first,
        atoms=np.concatenate(atoms),
        atom_parameters=np.concatenate(atom_parameters),
        response=responses[0][1].values if responses else np.empty(0),
        period=responses[0][1].period if responses else 0.0,
        shift=layout.shared[responses[0][0]].start if responses else -1,
        always_relocate=any(kind > shapes.CONVOLVED for kind, *_ in slots),
        typical=np.empty(0),
    )


def _kind(part: Components) -> int:
    if isinstance(part, Peaks):
        return _PEAK_KINDS[part.shape]
    if isinstance(part, DampedSinusoids):
        return shapes.SINUSOID
    return shapes.EXPONENTIAL if part.size == part.n else shapes.CONVOLVED


def _atoms(columns: Array) -> Array:
    """From shape (l, candidates, width), scaled to a largest entry of 1, and without numbers too small to square."""
    atoms = np.zeros((columns.shape[1], 2, len(columns)))
    atoms[:, : columns.shape[2]] = np.nan_to_num(columns / np.abs(columns).max(axis=0)).transpose(1, 2, 0)
    atoms[np.abs(atoms) < 1e-100] = 0
    return atoms
