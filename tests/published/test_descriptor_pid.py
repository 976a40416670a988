"""Theorems 5 and 6 of Rosinová and Veselý."""

import numpy as np
import pytest
import support
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_are

import certune
from certune import LQ, PID, Parameter, Plant, Poles, Problem

k = Parameter("k", 0.8, 1.2)
SPRING = Plant([[0, 1], [-k, -0.2]], [[0], [k]], np.eye(2))


def design(problem, **options):
    result = certune.design(problem, method="descriptor-pid", options=options, jobs=1)
    assert result.proved, result.message
    assert result.goals[0].worst <= result.method_bound * (1 + 1e-6)
    return result


def test_three_state_pd_costs_less_than_the_published_gains():
    published = certune.analyze(support.problem("three-state-pd-published"), jobs=1)
    assert [goal.worst for goal in published.goals] == pytest.approx([-2.2212, 4.8172], abs=1e-4)
    result = design(support.problem("three-state-pd"))
    assert [result.goals[0].bound, result.method_bound] == pytest.approx([2.097] * 2, rel=0.01)
    assert result.gains.filter == 0
    assert np.abs(result.gains.Kd).max() > 0.01


def test_aircraft_pd_is_proved():
    assert design(support.problem("aircraft-pd")).method_bound == pytest.approx(19.37, rel=0.01)


def test_a_lyapunov_matrix_for_each_vertex_beats_a_common_one():
    common = 4.072  # the least bound of the four methods with one matrix
    assert design(support.problem("three-state-gain")).method_bound < common / 2


def test_the_bound_is_the_cost_of_all_of_u_with_its_own_derivative_measurement():
    A, B = np.array([[0, 1], [-1, 0.3]]), np.array([[0], [1.0]])
    C, Cd = np.array([[1.0, 0]]), np.array([[1, 0.5]])
    result = design(Problem(Plant(A, B, C, Cd=Cd), PID("pd", filter=0), LQ(Q=1, R=2, S=0.1)))
    Kp, Kd = result.gains.Kp, result.gains.Kd
    closed = np.linalg.solve(np.eye(2) - B @ Kd @ Cd, A + B @ Kp @ C)
    u = Kp @ C + Kd @ Cd @ closed
    P = solve_continuous_lyapunov(closed.T, -(np.eye(2) + 2 * u.T @ u + 0.1 * closed.T @ closed))
    assert result.method_bound == pytest.approx(np.trace(P), rel=2e-3)


@pytest.mark.parametrize("terms", ["p", "pi", "pd", "pid"])
def test_decentralized_terms_with_an_uncertain_input_matrix(terms):
    plant = Plant([[0.3, 1], [0.5, -2]], [[k, 0.2], [0, 1]], np.eye(2))
    structure = PID(terms, filter=0, mask=np.eye(2))
    gains = design(Problem(plant, structure, LQ(S=0.1)), iterations=12).gains
    for term in "pid":
        expected = np.eye(2) * (term in terms)
        np.testing.assert_array_equal(getattr(gains, f"K{term}") != 0, expected)


@pytest.mark.parametrize("period", [0.5, 1e-3])
def test_discrete_time_reaches_the_lqr_optimum(period):
    A, B = np.eye(2) + period * np.array([[0, 1], [1, 0]]), period * np.array([[0], [1]])
    S = 0.2 * np.eye(2)
    P = solve_discrete_are(A, B, np.eye(2) + A.T @ S @ A, 1 + B.T @ S @ B, s=A.T @ S @ B)
    problem = Problem(Plant(A, B, np.eye(2), dt=period), minimize=LQ(S=S), initial=[[0, 0]])
    assert design(problem).method_bound == pytest.approx(np.trace(P), rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "structure"),
    [
        (Plant([[0, 1], [k, 0]], [[0], [k]], [[1, 0]]), PID("pd", filter=0.01)),
        (
            Plant([[1, 0.01], [0.01 * k, 1]], [[0], [0.01 * k]], [[1, 0]], dt=0.01),
            PID("pd", filter=0),
        ),
    ],
)
def test_a_fast_derivative_filter_does_not_stall_it(plant, structure):
    problem = Problem(plant, structure, LQ(S=0.1))
    best = certune.design(problem, jobs=1).goals[0].worst
    assert design(problem).method_bound < 1.02 * best


@pytest.mark.parametrize(
    ("plant", "region"),
    [
        (SPRING, Poles(decay=1)),
        (SPRING, Poles(damping=0.7)),
        (SPRING, Poles(disk=(-2, 1.5))),
        (Plant([[1, 0.1], [-0.1 * k, 1]], [[0], [0.1 * k]], np.eye(2), dt=0.1), Poles(decay=1)),
    ],
)
def test_a_region_that_the_cheapest_gain_misses_is_met_and_active(plant, region):
    unconstrained = design(Problem(plant, minimize=LQ(R=10)))
    assert certune.analyze(plant, unconstrained, region, jobs=1).status == "violated"
    result = design(Problem(plant, minimize=LQ(R=10), require=region))
    assert -0.02 < result.goals[1].worst < 0


def test_stable_vertices_with_an_unstable_middle_get_no_claim():
    result = certune.design(
        support.problem("two-nilpotent-vertices"), method="descriptor-pid", jobs=1
    )
    assert not result.proved
    assert "Theorems 5 and 6" in result.message
