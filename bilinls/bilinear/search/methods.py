"""The named methods: each is a curvature, a step rule, and a way to fix the scale of x against y."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from ..._core import memory
from ..._core.errors import InputError
from ...optimize.steps import FullStep, TrustRegion
from ...separable.methods.curvatures import KAUFMAN, RUANO, HybridNewton, NewtonOnceSteady
from ...separable.methods.joint import GAUSS_NEWTON
from ...separable.methods.matrix_free import KrylovSolver
from ...separable.methods.method import Method, checked_method
from ...separable.methods.solver import Solver
from ..problem import Problem

# A dense method holds about this many arrays of the size of its Jacobian and its square matrices.
_JACOBIAN_COPIES = 6
# For a sparse tensor, "auto" turns to the Krylov method if those arrays would pass this many numbers (800 MB),
_KRYLOV_ABOVE_NUMBERS = 1e8
# or if one factorisation would cost more than a Krylov solve: so many flops for each entry, and a fixed part.
_KRYLOV_FLOPS_PER_ENTRY = 3e3
_KRYLOV_FIXED_FLOPS = 1e9


class Normalization(Enum):
    """How a method fixes the scale of x against y while it iterates."""

    SPHERE = auto()  # θ has unit length in its whitened basis
    HOLD_IN_THETA = auto()  # θ is the constrained vector, and one of its components does not move
    PIN_IN_COEF = auto()  # the constrained vector is the eliminated one, and one of its components stays at 1
    NONE = auto()  # the scale is left free


@dataclass(frozen=True)
class BilinearMethod:
    """A solver, and how it is applied to a bilinear problem.

    Attributes
    ----------
    solver : Solver or KrylovSolver
    normalization : Normalization
    warmup : int
        ALS sweeps before the first iteration.
    exact_line_search : bool
        Whether `ExactLineSearch` takes the place of the solver's step rule. It needs the tensor, so each run
        makes its own.
    """

    solver: Solver | KrylovSolver
    normalization: Normalization
    warmup: int = 3
    may_switch_to_krylov: bool = False  # where a sparse tensor's Jacobian is too large
    runs_directly: bool = False  # at first, on a dense tensor; see `direct`
    exact_line_search: bool = False


METHODS = {
    "auto": BilinearMethod(
        Solver(HybridNewton(), TrustRegion()),
        Normalization.SPHERE,
        warmup=1,
        may_switch_to_krylov=True,
        runs_directly=True,
    ),
    "gn": BilinearMethod(Solver(GAUSS_NEWTON, FullStep()), Normalization.HOLD_IN_THETA),
    "dgn": BilinearMethod(Solver(GAUSS_NEWTON, FullStep()), Normalization.HOLD_IN_THETA, exact_line_search=True),
    "vpx": BilinearMethod(Solver(KAUFMAN, FullStep()), Normalization.HOLD_IN_THETA),
    "vpy": BilinearMethod(Solver(KAUFMAN, FullStep()), Normalization.PIN_IN_COEF),
    "vpxn": BilinearMethod(Solver(NewtonOnceSteady(), FullStep()), Normalization.HOLD_IN_THETA),
    # A full step on Ruano's model solves for θ with c fixed, and the projection then solves for c.
    "als": BilinearMethod(Solver(RUANO, FullStep()), Normalization.NONE, warmup=0),
    "krylov": BilinearMethod(KrylovSolver(), Normalization.NONE, warmup=0),
}
_ACCEPTED_SETTINGS = dict.fromkeys(METHODS, ("warmup",)) | {"vpxn": ("warmup", "switch"), "krylov": ("forcing",)}


def look_up(requested: str | Method) -> tuple[str, BilinearMethod]:
    """The name of a caller's method, and the method with the caller's settings."""
    settings = checked_method(requested, _ACCEPTED_SETTINGS)
    method = METHODS[settings.name]
    if settings.forcing is not None:
        method = replace(method, solver=KrylovSolver(forcing=settings.forcing))
    if settings.switch is not None:
        method = replace(method, solver=Solver(NewtonOnceSteady(settings.switch), FullStep()))
    if settings.warmup is not None:
        method = replace(method, warmup=settings.warmup)
    return settings.name, method


def method_for_size(method: BilinearMethod, problem: Problem, rank: int = 1) -> BilinearMethod:
    """`method`, or the Krylov method in place of "auto" where the Jacobian is implicit, or sparse and too large.

    Raises if a method that needs the Jacobian has no memory for it.
    """
    if isinstance(method.solver, KrylovSolver):
        return method
    tensor = problem.tensor
    if tensor.is_implicit:
        if not method.may_switch_to_krylov:
            raise InputError("an operator this large is used only through its products: use method 'auto' or 'krylov'")
        return METHODS["krylov"]
    l, m, n = tensor.shape
    columns = rank * (m + n)
    numbers = _JACOBIAN_COPIES * (problem.rows_in_memory + 2 * columns) * columns
    if method.may_switch_to_krylov and tensor.is_sparse:
        krylov_flops = _KRYLOV_FLOPS_PER_ENTRY * tensor.size + _KRYLOV_FIXED_FLOPS
        if numbers > _KRYLOV_ABOVE_NUMBERS or l * columns**2 > krylov_flops:
            return METHODS["krylov"]
    advice = "use method='krylov'" if tensor.is_sparse else "use a lower rank, or a sparse tensor"
    memory.require(numbers, f"a Jacobian of shape ({l}, {columns}), with its factors,", advice)
    return method
