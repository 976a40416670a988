"""The convexifying iteration: its condition is sound, and its algorithms reach known answers."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import certune
from certune import H2, PID, Abscissa, Gain, Hinf, Parameter, Plant, Poles, Problem, StateSpace
from certune.published.convexify import Convexify
from certune.published.convexify.bernstein import coefficient_count, product_weights, raised
from certune.published.convexify.condition import Condition, coefficient
from certune.published.convexify.constraints import Constraint
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.polytope import WHOLE
from certune.published.toolkit.vertex import ClosedLoop
from certune.runtime import Clock, Run

PROBLEMS = Path(__file__).parents[1] / "problems"
a, b = Parameter("a", 0.9, 1.3), Parameter("b", 0.8, 1.2)
FIRST_ORDER = Plant([[a]], [[1]], [[1]], Bw=[[1]], Cz=[[1]], dt=True)


def load(name):
    return certune.load_problem(PROBLEMS / f"{name}.toml")


def design(*arguments, options=None, **keywords):
    return certune.design(*arguments, method="convexify", options=options, jobs=1, **keywords)


def least_eigenvalue(matrix):
    return np.linalg.eigvalsh(matrix).min()


class TestCounterexample:
    """Both vertices are nilpotent, and their midpoint has spectral radius 1.25."""

    A = (np.array([[0, 2.5], [0, 0]]), np.array([[0, 0], [2.5, 0]]))
    P = (np.diag([6.875, 1]), np.diag([1, 6.875]))

    def test_the_printed_theorem_accepts_it(self):
        A, P, G = self.A, self.P, [np.linalg.inv(each) for each in self.P]
        assert np.abs(np.linalg.eigvals(sum(A) / 2)).max() == pytest.approx(1.25)
        for i, j in ((0, 1), (1, 0)):
            corner = 2 * G[i] - G[i] @ P[i] @ G[i]
            assert least_eigenvalue(np.block([[P[i], A[i]], [A[i].T, corner]])) > 0
            cross = G[i] @ P[i] @ G[j] + G[i] @ P[j] @ G[i] + G[j] @ P[i] @ G[i]
            assert least_eigenvalue(3 * G[i] @ P[i] @ G[i] + cross) > 0

    def test_the_mixed_coefficient_refuses_the_same_matrices(self):
        loops = [ClosedLoop(A, None, None, None) for A in self.A]
        signs = [
            least_eigenvalue(
                coefficient(w, loops, self.P, self.P, np.tensordot(w.sum(0), self.P, 1), None)
            )
            > 0
            for w in product_weights((2,), 1)
        ]
        assert signs == [True, False, True]

    @pytest.mark.parametrize("degree", [0, 1, 2])
    def test_no_other_matrices_pass(self, degree):
        feedback = StaticFeedback.of(load("two-nilpotent-vertices"))
        constraints = Constraint.all_of(feedback)
        condition = Condition(
            constraints, [constraints[0].vertices(WHOLE)], degree, False, True, Run()
        )
        fixed = feedback.gains._replace(mask=np.zeros((1, 1), dtype=bool))
        points = [np.array([np.eye(2)] * (degree + 1))]
        for _ in range(4):
            iterate = condition.solve(np.zeros((1, 1)), points, fixed)
            assert 1 + iterate.value >= 1.25 - 1e-6
            points = condition.best_Y(iterate)

    def test_it_has_no_margin(self):
        result = certune.margin(load("two-nilpotent-vertices"), method="convexify", jobs=1)
        assert (result.status, result.method_bound) == ("violated", None)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_coefficients_of_a_product_give_its_values(degree):
    random, sizes = np.random.default_rng(degree), (3, 2)
    point = np.kron(*(random.dirichlet(np.ones(size)) for size in sizes))

    def value(coefficients, degree):
        """De Casteljau: each basis polynomial is a sum of lower ones times a weight."""
        basis = np.ones(1)
        for lower in range(degree):
            basis = np.einsum("kij,i,j->k", product_weights(sizes, lower) > 0, point, basis)
        return basis @ coefficients

    A, Y = random.normal(size=6), random.normal(size=coefficient_count(sizes, degree))
    product = np.einsum("kij,i,j->k", product_weights(sizes, degree), A, Y)
    assert value(product, degree + 1) == pytest.approx((point @ A) * value(Y, degree))
    assert value(raised(Y, sizes, degree), degree + 1) == pytest.approx(value(Y, degree))


def test_analysis_reaches_the_exact_margin_and_keeps_the_controller():
    result = certune.margin(load("four-state-open-loop"), method="convexify", jobs=1)
    assert result.proved
    assert 0.4619 <= result.method_bound <= result.margin.fails
    assert not result.gains.D.any()


def test_a_design_passes_the_printed_margin():
    result = certune.margin(
        load("four-state-full-feedback"),
        design=True,
        vary="alpha",
        method="convexify",
        options={"iterations": 40},
        jobs=1,
    )
    assert result.proved
    assert 0.9833 / 1.24 <= result.method_bound <= result.margin.fails


def test_a_margin_keeps_a_required_norm():
    # The norm is 1/(1 − |a − 1.1|), which passes 2 at 2.5 times the range.
    result = certune.margin(FIRST_ORDER, [[-1.1]], Hinf(max=2), method="convexify", jobs=1)
    assert 2.49 < result.method_bound <= 2.5


def test_the_mixture_ramps_up_and_then_only_improves():
    result = design(load("decentralized-hinf"), options={"iterations": 50})
    scales = [record["scale"] for record in result.history]
    last = [record["value"] for record in result.history[-20:]]
    assert result.proved
    assert result.goals[0].worst <= result.method_bound == min(last)
    assert (scales[0], scales[-20]) == (0, 1)
    assert any(0 < scale < 1 for scale in scales)
    assert all(later <= earlier for earlier, later in pairwise(last))
    assert not result.gains.D.any()
    assert not result.gains.A[:2, 2:].any()


@pytest.mark.parametrize("solver", ["interior-point", "clarabel"])
@pytest.mark.parametrize(("goal", "best"), [(Hinf(), 1.25), (Hinf(weight=4), 5), (Abscissa(), 0.2)])
def test_both_solvers_reach_known_optima(solver, goal, best):
    result = design(FIRST_ORDER, minimize=goal, solver=solver)
    assert result.proved
    assert result.method_bound == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("structure", "require", "gain"),
    [(Gain(max_gain=0.8), (), -0.8), (Gain(), Poles(disk=(0.5, 0.4)), -0.8)],
)
def test_limits_bind(structure, require, gain):
    result = design(FIRST_ORDER, structure, Hinf(), require)
    assert result.proved
    assert gain <= result.gains.D.item() < gain + 0.002


def test_units_do_not_matter():
    def bound(state, control, output):
        A = [[a, 0.5 * state], [-0.2 / state, 0.3]]
        B, Bw = [[0.2 * state * control], [control]], [[state], [0]]
        plant = Plant(A, B, [[1 / state, 0]], Bw=Bw, Cz=[[output / state, 0]], dt=True)
        return design(plant, minimize=Hinf()).method_bound / output

    assert bound(1e5, 1e-4, 1e3) == pytest.approx(bound(1, 1, 1), rel=0.01)


@pytest.mark.parametrize("structure", [StateSpace(1), PID("pd", filter=0)])
def test_it_finds_its_own_start_where_no_gain_stabilizes(structure):
    plant = Plant([[1, 1], [0, 1]], [[0], [b]], [[1, 0]], dt=True)
    assert design(plant, structure).proved


def test_a_structure_with_nothing_free():
    assert design(Plant([[a - 1]], [[1]], [[1]], dt=True), Gain(mask=[[0]])).proved


def test_separate_models_need_no_stable_hull():
    models = [{"A": A, "B": [[0], [0]], "C": [[1, 0]]} for A in TestCounterexample.A]
    assert design(Plant.from_vertices(models, dt=True, hull=False)).proved


@pytest.mark.parametrize("minimize", [(), Abscissa()])
def test_failure_says_how_far_it_came(minimize):
    plant = Plant([[Parameter("a", -2, 2)]], [[1]], [[1]], dt=True)
    result = design(plant, minimize=minimize, options={"tolerance": 0.01, "iterations": 60})
    assert (result.status, result.method_bound) == ("not-found", None)
    assert "held only up to 0.49" in result.message


def test_an_expired_clock_ends_it():
    proposal = Convexify().propose(load("decentralized-hinf"), Run(clock=Clock.after(0)))
    assert "more time" in proposal.failure
    assert not proposal.history


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(Plant([[a]], [[1]], [[1]])), "discrete time"),
        (Problem(FIRST_ORDER, minimize=H2()), "'h2'"),
        (Problem(FIRST_ORDER, require=Poles(damping=0.5)), "only in disks"),
        (Problem(FIRST_ORDER, Gain(tolerance={"relative": 0.1})), "tolerance"),
        (Problem(Plant([[a]], [[1]], [[1]], [[1]], dt=True)), "D = 0"),
        (Problem(Plant([[1]], [[b]], [[b]], dt=True)), "not both"),
        (Problem(Plant([[a * a]], [[1]], [[1]], dt=True)), "affinely"),
        (Problem(Plant(a * np.eye(50), np.ones((50, 1)), np.ones((1, 50)), dt=True)), "unknowns"),
    ],
)
def test_objections(problem, reason):
    assert reason in Convexify().objection(problem)


@pytest.mark.parametrize(
    "options", [{"step": 0}, {"tolerance": 1}, {"degree": 1.5}, {"iterations": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises(certune.InputError, match=next(iter(options))):
        Convexify(**options)
