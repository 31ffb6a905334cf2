"""The derivatives of every block, alone and together, against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.signal import lfilter

from bilinls.hammerstein import (
    Backlash,
    DeadZone,
    Filter,
    Functions,
    Hysteresis,
    PiecewiseLinear,
    Polynomial,
    Saturation,
    Spline,
)
from bilinls.hammerstein.blocks import stable
from bilinls.hammerstein.blocks.curves import unfitted_curve
from bilinls.hammerstein.blocks.cycle import Cycle, cycle_site
from bilinls.hammerstein.blocks.earlier import EarlierInput, earlier_site
from bilinls.hammerstein.blocks.input_filter import Filtered
from bilinls.hammerstein.blocks.level import OutputForm
from bilinls.hammerstein.blocks.process.form import Bounds, parsed
from bilinls.hammerstein.blocks.process.unfitted import ProcessPath
from bilinls.hammerstein.blocks.smooth import ChebyshevCurve
from bilinls.hammerstein.blocks.stable_filter import ABSENT, Equation
from bilinls.hammerstein.fitting.adapter import PlantAdapter
from bilinls.hammerstein.fitting.estimator import Estimator
from bilinls.hammerstein.fitting.structure import Structure
from bilinls.hammerstein.records import Records
from bilinls.hammerstein.signals import apply_filter
from bilinls.separable.core.linearization import Linearization
from bilinls.separable.core.partial import PartialLinearization
from bilinls.separable.methods.curvatures import kaufman, newton_term
from tests.hammerstein.support import two_by_two


def output(*paths, bases=None, roles=None, **form):
    """One output's structure. A path is a form, or the arguments of an `Equation`."""
    paths = [Equation(*path) if isinstance(path, tuple) else path for path in paths or [(2, 1, 1), (3, 1, 0)]]
    return Structure.of(bases or [Polynomial(2)] * 2, paths, OutputForm(**form)).with_roles(roles or {})


def twice(structure):
    return Structure.side_by_side([structure, structure])


AT_A_STEP = {earlier_site(i): EarlierInput() for i in range(2)}
PROCESSES = [ProcessPath(parsed(name), Bounds()) for name in ("P2DZ", "P1D")]
STRUCTURES = [
    twice(output()),
    twice(output(steady=True)),
    twice(output(noise=2, trend=True)),
    twice(output(noise=1).with_forms({cycle_site(0): Cycle(17.3, 3, is_exact=False)})),
    twice(output(noise=5, steady=True, bases=(Saturation(), DeadZone()))),
    Structure.side_by_side([output((2, 4, 1, True), (3, 1, 0)), output((2, 4, 1, True), (3, 1, 0, True))]),
    twice(output((2, 2, 1, True), (1, 0, 2), steady=True)),
    Structure.side_by_side([output((1, 2, 5), ABSENT, noise=3), output(noise=1, steady=True, trend=True)]),
    twice(output(steady=True, noise=1)).with_forms(AT_A_STEP),
    Structure.side_by_side([output(*PROCESSES, steady=True), output(steady=True)]).with_forms(AT_A_STEP),
]
EXTENDED = [
    Structure.side_by_side(
        [
            output((2, 2, 1, integrates), (1, 2, 0, integrates), roles=roles, steady=steady, noise=1, trend=True),
            output((2, 2, 1), (1, 2, 0), roles={"feedback": Spline(4)}, steady=steady, noise=1, trend=True),
        ]
    )
    for steady in (False, True)
    for integrates in (False, True)
    for curve in (None, Spline(4), Saturation(), Functions(np.sin))
    for roles in [{"feedback": Polynomial(3), "coupling": True, "output": curve}]
]
LINE = ChebyshevCurve(low=-1.0, high=1.0, parameters=np.array([1.0, 0.3]))
AHEAD = Filter(np.array([0.3, 0.2, 0.1]), np.array([1, -0.6, 0.2]), 0)
WITH_MEMORY = [
    Structure.side_by_side(
        [output((2, 2, 1), (1, 2, 0), roles={"friction": True}, steady=steady), output(steady=steady)]
    ).with_bases((Backlash(), Hysteresis(3)))
    for steady in (False, True)
] + [
    twice(output(steady=steady, bases=(Filtered(inner, AHEAD, LINE), Polynomial(2))))
    for steady in (False, True)
    for inner in (Polynomial(3), Spline(4), Backlash(), Hysteresis(3))
]


def random_point(structure):
    u, y = (frame.to_numpy(copy=True) for frame in two_by_two(n=160, noise=0.2))
    y = (y - y.mean(axis=0)) / y.std(axis=0)
    y[30, 1] = np.nan
    estimator = Estimator(Records.checked([u[:90], u[90:]], [y[:90], y[90:]]))
    problem = estimator.problem(structure, y.T)
    adapter = PlantAdapter(problem, problem.layout.values)
    reach = 0.2 if structure.roles() and structure.integrates() else 0.7  # further out, such a recursion is chaotic
    theta = np.random.default_rng(0).uniform(-reach, reach, len(adapter.theta))
    theta = np.where(problem.layout.bounds[0] == 0, np.abs(theta), theta)  # a dead time is not negative
    if structure in WITH_MEMORY:  # a width has bounds, and a filter must keep its output on the curve
        theta = np.clip(adapter.theta + theta / 20, *problem.layout.bounds)
    return problem, adapter.objective.evaluate(theta)


@pytest.mark.parametrize("structure", STRUCTURES + EXTENDED + WITH_MEMORY, ids=str)
def test_derivatives_match_differences(structure):
    problem, point = random_point(structure)
    B, C = point.expansion.contract(point.coef, point.residual)
    S = point.expansion.second(point.coef, point.residual)
    for j, step in enumerate(1e-7 * np.eye(len(point.theta))):
        up, down = (point.objective.adapter.expand(point.theta + move, None) for move in (step, -step))
        basis_slope = (up.basis - down.basis) / 2e-7
        expected = np.einsum("flp,fp->fl", basis_slope, point.coef)[problem.counted]
        assert_allclose(B[:, :, j][problem.counted], expected, atol=1e-5 * (1 + np.abs(expected).max()))
        if not structure.is_extended:
            jacobian_slope = (up.contract(point.coef, None)[0] - down.contract(point.coef, None)[0]) / 2e-7
            mixed = np.einsum("flp,fl->fp", basis_slope[..., :-1], point.residual)
            assert_allclose(C[:, j, :-1], mixed, atol=1e-4 * np.abs(C).max())
            assert_allclose(S[j], np.einsum("flq,fl->q", jacobian_slope, point.residual), atol=1e-4 * np.abs(S).max())


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_each_outputs_own_columns_give_the_model_of_the_whole_jacobian(structure):
    _, point = random_point(structure)
    whole, partial = (linearize(point, 0.0, True) for linearize in (Linearization, PartialLinearization))
    for name in "norms", "gradient", "jacobian", "Z":
        assert_allclose(getattr(partial, name), getattr(whole, name), atol=1e-9)
    assert_allclose(newton_term(partial), newton_term(whole), atol=1e-9)
    assert_allclose(kaufman(partial).damped(1e-3), kaufman(whole).damped(1e-3), atol=1e-8)


@pytest.mark.parametrize("structure", STRUCTURES + EXTENDED[::3], ids=str)
def test_the_compiled_descent_has_the_general_solvers_cost(structure):
    problem, point = random_point(structure)
    values = point.objective.adapter.values(point.theta, None)
    assert problem.descend(values, 0).costs.sum() == pytest.approx(point.cost, rel=1e-8)
    end = problem.descend(values, 3)
    assert end.costs.sum() < point.cost
    assert point.objective.evaluate(end.values[problem.layout.rows.theta]).cost == pytest.approx(end.costs.sum())


def test_denominators_of_several_orders_have_their_roots_within_the_radius():
    rng = np.random.default_rng(0)
    for k in (rng.uniform(-0.9, 0.9, order) for order in (3, 0, 6, 1)):
        f = stable.denominator(k, 0.8)
        assert np.abs(np.roots(f)).max(initial=0) < 0.8
        assert_allclose(np.sort_complex(stable.roots(f)), np.sort_complex(np.roots(f)))
        assert_allclose(stable.reflections(f, 0.8), k)
    assert_allclose(stable.denominator(stable.reflections(np.poly([2.0, 0.25]), 1.0), 1.0), np.poly([0.5, 0.25]))


@pytest.mark.parametrize(("nb", "nf", "samples"), [(1, 0, 9), (2, 1, 1), (3, 2, 50), (8, 5, 50), (40, 3, 7)])
def test_the_compiled_filter_is_scipys(nb, nf, samples):
    rng = np.random.default_rng(0)
    b, f = np.r_[0, 0, rng.standard_normal(nb)], np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, nf)))
    x = rng.standard_normal((samples, 3))
    assert_allclose(apply_filter(b, f, x), lfilter(b, f, x, axis=0), atol=1e-12)


@pytest.mark.parametrize(("basis", "degree"), [(PiecewiseLinear([0.1, 0.2, 0.7]), 1), (Spline([0.1, 0.2, 0.7]), 3)])
def test_the_compiled_splines_are_scipys(basis, degree):
    curve, u = unfitted_curve(basis, np.array([0.0, 1.0])), np.linspace(-0.1, 1.1, 121)
    peer = BSpline(np.pad(curve.knots, degree, "edge"), np.eye(len(curve.parameters)), degree)
    assert_allclose(curve.jacobian(u), peer(u), atol=1e-12)
