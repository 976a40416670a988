"""The printed variants follow their papers' steps. Their figures are held with the manual's."""

from itertools import pairwise

import numpy as np
import pytest
import support
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import certune
from certune import LQ, PID, Ellipsoid, Gain, Hinf, Parameter, Plant, Poles, Problem
from certune.runtime import Run
from certune.workflows.methods import method_named

a = Parameter("a", 0.5, 1.0)
SCALAR = Plant([[1]], [[1]], [[1]])
FIRST_ORDER = Plant([[a]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])


def propose(problem, method, **options):
    return method_named(method, {"variant": "printed", **options}).propose(problem, Run())


def test_the_cost_21_leaves_out_the_derivative_part():
    A, B = np.array([[0, 1], [-1, 0.3]]), np.array([[0], [1.0]])
    C, Cd = np.array([[1.0, 0]]), np.array([[1, 0.5]])
    problem = Problem(Plant(A, B, C, Cd=Cd), PID("pd", filter=0, max_gain=3), LQ(Q=1, R=2, S=0.1))
    proposal = propose(problem, "descriptor-pid")
    Kp, Kd = proposal.controller.Kp, proposal.controller.Kd
    closed = np.linalg.solve(np.eye(2) - B @ Kd @ Cd, A + B @ Kp @ C)
    weight = np.eye(2) + 2 * (Kp @ C).T @ Kp @ C + 0.1 * closed.T @ closed
    P = solve_continuous_lyapunov(closed.T, -weight)
    assert proposal.bound == pytest.approx(np.trace(P), rel=2e-3)
    assert "cost (21)" in proposal.notes[-1]


def test_the_first_step_of_henrion_is_about_x_equal_to_a():
    # On ẋ = −3x + u, a search over F and E for the least P in (35) with X = −3.
    F, E = np.meshgrid(np.linspace(-1, 1, 2001), np.linspace(-6, 0, 2001))
    slack = -6 * E - 1 - 6 * E - 9 - (F - E) ** 2
    least = np.where(slack > 0, 3 - F - E - np.sqrt(2 * np.abs(slack)), np.inf).min()
    history = propose(Problem(Plant([[-3]], [[1]], [[1]]), minimize=LQ()), "henrion").history
    assert history[0]["value"] == pytest.approx(least, rel=1e-3)
    assert history[0]["value"] > history[-1]["value"] == pytest.approx(10**0.5 - 3, rel=1e-4)


def test_linearization_starts_at_the_riccati_matrix_in_the_users_units():
    A, B = np.array([[0, 30], [0.1, -1]]), np.array([[0], [5.0]])
    proposal = propose(Problem(Plant(A, B, np.eye(2)), minimize=LQ()), "linearization")
    optimum = np.trace(solve_continuous_are(A, B, np.eye(2), 1))
    assert [record["value"] for record in proposal.history] == pytest.approx(
        [optimum] * 2, rel=1e-4
    )


def test_vf_iteration_takes_the_widest_margin_in_each_step():
    # The margin −2 P (1 + F) − 1 − F² is widest at P = ρ, and then at F = −P.
    proposal = propose(Problem(SCALAR, minimize=LQ(), initial=[[-2]]), "vf-iteration", rho=4)
    assert (proposal.bound, proposal.controller.D.item()) == pytest.approx((4, -4), rel=1e-3)


def test_two_step_keeps_the_lyapunov_matrix_of_its_first_step():
    # The margin t has S ≥ t and 2 S − 1 + S² ≤ −t, so S = (√13 − 3)/2. Then F = −P.
    proposal = propose(Problem(SCALAR, minimize=LQ()), "two-step")
    P = 2 / (13**0.5 - 3)
    assert [record["value"] for record in proposal.history] == pytest.approx([P, P], rel=1e-4)
    assert proposal.controller.D.item() == pytest.approx(-P, rel=1e-2)


def test_the_step_of_algorithm_2_only_ever_halves():
    problem = Problem(Plant([[a - 0.75]], [[1]], [[1]], dt=True), initial=[[0]])
    result = certune.margin(problem, method="convexify:printed", options={"step": 0.7}, jobs=1)
    steps = [record["step"] for record in result.history if "step" in record]
    assert {later / earlier for earlier, later in pairwise(steps)} == {1, 0.5}
    assert result.method_bound == pytest.approx(4, rel=1e-3)


def test_convexify_does_not_take_the_unsound_theorem_with_it():
    problem = support.problem("two-nilpotent-vertices")
    assert propose(problem, "convexify").failure


def test_spr_pair_lowers_gamma_at_each_iteration_to_the_optimum():
    problem = Problem(FIRST_ORDER, Gain(max_gain=5), Hinf(), initial=[[-2]])
    proposal = propose(problem, "spr-pair")
    values = [record["value"] for record in proposal.history]
    assert values == sorted(values, reverse=True)
    assert 1 / 4 < proposal.bound < 1.01 / 4


@pytest.mark.parametrize(("limit", "met"), [(0.3, True), (0.2, False)])
def test_spr_pair_meets_a_required_norm_or_fails(limit, met):
    problem = Problem(FIRST_ORDER, Gain(max_gain=5), require=Hinf(max=limit), initial=[[-2]])
    assert (propose(problem, "spr-pair").failure is None) == met


def test_spr_pair_pairs_with_a_desired_matrix():
    # With M = −3, (13) has a P > 0 for the pole A = a + K if and only if A < 0.
    proposal = propose(Problem(FIRST_ORDER), "spr-pair", poles=[-3])
    assert (proposal.failure, proposal.start) == (None, "the option poles")
    assert proposal.controller.D.item() < -1


def test_corollary_2_has_a_multiple_of_the_identity_for_z():
    problem = support.problem("helicopter-resilient").with_tolerance({"absolute": 0.1})
    proposal = propose(problem, "ellipsoid")
    ellipsoid = proposal.ellipsoid
    assert ellipsoid.Z / ellipsoid.Z[0, 0] == pytest.approx(np.eye(2), abs=1e-9)
    assert ellipsoid.includes(Ellipsoid.ball(ellipsoid.center, 0.1))
    assert not any("volume" in record for record in proposal.history)


@pytest.mark.parametrize(
    ("method", "problem", "reason"),
    [
        ("ellipsoid", Problem(FIRST_ORDER), "one plant"),
        ("spr-pair", Problem(FIRST_ORDER, require=Poles(decay=1)), "stability or one peak gain"),
        ("spr-pair", Problem(FIRST_ORDER, minimize=certune.ControlEffort()), "a constant Cz"),
    ],
)
def test_what_only_the_improved_variant_covers(method, problem, reason):
    assert method_named(method).objection(problem) is None
    assert reason in method_named(f"{method}:printed").objection(problem)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("henrion", {"variant": "print"}, "printed"),
        ("henrion:printed", {"variant": "improved"}, "disagree"),
        ("auto:printed", {}, "unknown key 'variant'"),
    ],
)
def test_a_bad_variant_is_named(method, options, message):
    with pytest.raises(certune.InputError, match=message):
        method_named(method, options)
