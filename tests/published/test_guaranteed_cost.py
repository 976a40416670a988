"""The four algorithms of Grman and Veselý, and what they share with `descriptor-pid`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import support
from scipy.linalg import solve_continuous_are

import certune
from certune import LQ, PID, Gain, Parameter, Plant, Poles, Problem
from certune.runtime import Run
from certune.runtime.clock import Clock
from certune.workflows.methods import method_named

COMMON = ["vf-iteration", "two-step", "linearization", "henrion"]
ITERATIVE = ["vf-iteration", "linearization", "henrion", "descriptor-pid"]
ALL = [*COMMON, "descriptor-pid"]
THREE_STATE = support.problem("three-state-gain")

k = Parameter("k", 0.8, 1.2)
MILD = Plant([[0.5 * k, 1], [0, -2]], [[1, 0], [0.5, k]], np.eye(2))
A, B = np.array([[0, 1, 0], [0, 0, 1], [1, -2, 0.5]]), np.array([[0, 0], [1, 0], [0, 1.0]])
Q, R = np.diag([1.0, 2, 3]), np.array([[2, 0.5], [0.5, 1]])


def design(problem, method, solver="auto", **options):
    return certune.design(problem, method=method, options=options, solver=solver, jobs=1)


def propose(problem, method, run=None, **options):
    return method_named(method, options).propose(problem, run or Run())


def briefly(method):
    return {} if method == "two-step" else {"iterations": 25}


def assert_claim_holds(result):
    assert result.proved, result.message
    assert result.goals[0].worst <= result.method_bound * (1 + 1e-6)


@pytest.mark.parametrize("method", ["vf-iteration", "linearization", "henrion"])
def test_three_state_gain_is_proved_with_a_falling_cost(method):
    result = design(THREE_STATE, method)
    assert_claim_holds(result)
    costs = [record["value"] for record in result.history if record["value"] is not None]
    assert len(costs) > 1
    assert all(later < earlier for earlier, later in pairwise(costs))
    assert costs[-1] == result.method_bound
    assert result.history[0]["shift"] > 0  # the paper's first step is infeasible here


@pytest.mark.parametrize(
    ("method", "start"),
    [(method, None) for method in ALL] + [(method, np.zeros((2, 3))) for method in ITERATIVE],
)
def test_full_state_feedback_reaches_the_lqr_optimum(method, start):
    P = solve_continuous_are(A, B, Q, R)
    problem = Problem(Plant(A, B, np.eye(3)), minimize=LQ(Q=Q, R=R), initial=start)
    proposal = propose(problem, method)
    assert proposal.bound == pytest.approx(np.trace(P), rel=1e-4)
    np.testing.assert_allclose(proposal.controller.D, -np.linalg.solve(R, B.T @ P), atol=0.02)


@pytest.mark.parametrize("method", ALL)
def test_the_rate_weight_and_the_initial_state_are_in_the_bound(method):
    S, x0 = 0.3 * np.eye(3), np.array([1.0, -2, 0.5])
    P = solve_continuous_are(A, B, Q + A.T @ S @ A, R + B.T @ S @ B, s=A.T @ S @ B)
    problem = Problem(Plant(A, B, np.eye(3)), minimize=LQ(Q=Q, R=R, S=S, x0=x0))
    assert propose(problem, method).bound == pytest.approx(x0 @ P @ x0, rel=1e-3)


def test_two_step_succeeds_on_a_mild_case():
    result = design(THREE_STATE.scaled(0.5), "two-step")
    assert_claim_holds(result)
    state_feedback, output_feedback = (record["value"] for record in result.history)
    assert state_feedback < output_feedback == result.method_bound


def test_two_step_names_step_1_when_no_state_feedback_exists():
    plant = Plant.from_vertices([{"A": [[1]], "B": [[b]], "C": [[1]]} for b in (1, 0)])
    proposal = propose(Problem(plant), "two-step")
    assert proposal.controller is None
    assert proposal.failure.startswith("Step 1, LMI (20)")


def test_two_step_names_step_2_where_linearization_succeeds():
    problem = Problem(THREE_STATE.plant, minimize=LQ(Q=np.diag([1, 1e-3, 1e-3]), R=0.01))
    result = design(problem, "two-step")
    assert result.status == "not-found"
    assert result.message.startswith("Step 2, LMI (23)")
    assert_claim_holds(design(problem, "linearization"))


@pytest.mark.parametrize("method", ITERATIVE)
def test_a_hopeless_problem_fails_with_the_inequality_named(method):
    saddle = Plant([[0, 1], [1, 0.5]], [[0], [1]], [[1, 0]])  # no gain changes the trace
    proposal = propose(Problem(saddle, minimize=LQ()), method)
    assert proposal.bound is None
    assert method_named(method).inequality() in proposal.failure
    assert "controller.initial" in proposal.failure


@pytest.mark.parametrize("method", ALL)
def test_masks_and_gain_limits_are_honoured(method):
    free = propose(Problem(MILD, minimize=LQ()), method, **briefly(method)).controller.D
    assert np.abs(free).min() > 1e-3
    assert np.abs(free).max() > 1.2
    problem = Problem(MILD, Gain(mask=np.eye(2), max_gain=1.2), minimize=LQ())
    result = design(problem, method, **briefly(method))
    assert_claim_holds(result)
    assert result.gains.D[0, 1] == result.gains.D[1, 0] == 0
    assert np.abs(result.gains.D).max() <= 1.2


@pytest.mark.parametrize("method", ALL)
def test_both_solvers_agree(method):
    problem = Problem(MILD, Gain(mask=np.eye(2)), minimize=LQ())
    first, second = (
        propose(problem, method, Run(solver=s)) for s in ("interior-point", "clarabel")
    )
    assert first.bound == pytest.approx(second.bound, rel=1e-3)


@pytest.mark.parametrize("method", ALL)
def test_units_do_not_matter(method):
    def problem(x, u, y, speed):
        vertices = [
            {
                "A": speed * x[:, None] * (A - 2 * np.eye(3) + error) / x,
                "B": speed * x[:, None] * B / u,
                "C": y[:, None] * np.eye(3)[:2] / x,
            }
            for error in (-0.1, 0.1)
        ]
        goal = LQ(Q=speed * np.diag(x**-2), R=speed * np.diag(u**-2), x0=x)
        return Problem(Plant.from_vertices(vertices), minimize=goal)

    plain = problem(np.ones(3), np.ones(2), np.ones(2), 1)
    awkward = problem(np.array([1e-3, 1, 1e4]), np.array([1e3, 1e-2]), np.array([1e-4, 10]), 1e3)
    expected = propose(plain, method).bound
    assert propose(awkward, method).bound == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("structure", [PID("pi"), PID(filter=0.1), certune.StateSpace(1)])
def test_dynamic_controllers_meet_a_decay_rate(method, structure):
    plant = Plant([[0, 1], [-2, -3 * k]], [[0], [1]], [[1, 0]])
    problem = Problem(plant, structure, LQ(), Poles(decay=0.2))
    assert_claim_holds(design(problem, method, **briefly(method)))


@pytest.mark.parametrize("method", ALL)
def test_stability_alone_needs_no_weights(method):
    result = design(Problem(MILD), method, **briefly(method))
    assert result.proved
    assert result.method_bound is None


def test_a_cost_limit_is_met_or_reported():
    least = propose(Problem(MILD, minimize=LQ()), "linearization").bound
    assert design(Problem(MILD, require=LQ(max=1.01 * least)), "linearization").proved
    missed = propose(Problem(MILD, require=LQ(max=0.5 * least)), "linearization")
    assert "above the limit" in missed.failure
    weighted = propose(Problem(MILD, require=LQ(weight=4, max=2 * least)), "linearization")
    assert "above the limit" in weighted.failure


def test_rho_and_gamma_limit_the_lyapunov_matrix():
    scalar = Problem(Plant([[1]], [[1]], [[1]]), minimize=LQ())  # P is at least 1 + √2
    assert propose(scalar, "vf-iteration", rho=2.5).bound == pytest.approx(1 + 2**0.5, rel=1e-4)
    assert "rho = 2.3" in propose(scalar, "vf-iteration", rho=2.3).failure
    assert propose(scalar, "two-step", gamma=0.4).bound == pytest.approx(1 + 2**0.5, rel=1e-4)
    assert "gamma = 0.43" in propose(scalar, "two-step", gamma=0.43).failure


@pytest.mark.parametrize("method", ALL)
def test_no_time_is_a_failure_that_says_so(method):
    assert "Time ran out" in propose(THREE_STATE, method, Run(clock=Clock.after(0))).failure


@pytest.mark.parametrize("method", ITERATIVE)
def test_an_interrupt_keeps_the_best_so_far(method):
    run = Run(clock=Clock(grace=0))
    run = replace(run, progress=lambda news: "cost" in news and run.clock.interrupt())
    proposal = propose(Problem(MILD, minimize=LQ()), method, run)
    assert proposal.failure is None
    assert proposal.bound == proposal.history[-1]["value"]
    assert "Time ran out" in proposal.notes[0]


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(Plant([[2]], [[1]], [[1]], dt=1)), "continuous time"),
        (Problem(Plant([[1]], [[1]], [[1]], [[1]])), "D = 0"),
        (Problem(Plant([[1]], [[k]], [[k]])), "not both"),
        (Problem(Plant([[1 / k]], [[1]], [[1]])), "affinely"),
        (Problem(Plant(-np.eye(60), np.ones((60, 1)), np.ones((1, 60)))), "too large"),
        (Problem(MILD, PID(filter=0)), "filter above zero"),
        (Problem(MILD, PID()), "fixed derivative filter"),
        (Problem(MILD, require=Poles(damping=0.5)), "only decay"),
        (Problem(MILD, minimize=certune.Abscissa()), "one lq goal"),
        (Problem(MILD, require=certune.StableController()), "stable controller"),
        (Problem(MILD, Gain(tolerance={"relative": 0.1})), "tolerance"),
        (Problem(MILD, Gain(within={"center": np.eye(2), "radius": 1})), "within"),
    ],
)
def test_objections(problem, reason):
    for method in COMMON:
        assert reason in method_named(method).objection(problem)


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("henrion", "tolerance", 0),
        ("linearization", "iterations", 1.5),
        ("vf-iteration", "rho", -1),
        ("two-step", "gamma", "large"),
    ],
)
def test_bad_options_are_named(method, option, value):
    with pytest.raises(certune.InputError, match=option):
        method_named(method, {option: value})
