"""Plants that trouble other tools get the right value, or a message that names the cause."""

import re

import control
import numpy as np
import pytest
from support import QUICK, assert_proved, designed, problem

import certune


@pytest.mark.parametrize(
    ("name", "norm"), [("companion-form-norm", 1.3056105), ("discrete-h2-feedthrough", 1.1269428)]
)
def test_norms(name, norm):
    result = certune.analyze(problem(f"awkward/{name}"), jobs=1)
    assert_proved(result, gap=0.001)
    assert result.goals[0].worst == pytest.approx(norm, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("discrete-integrator", 1.4142136),
        ("no-control-weight", 0.8),
        ("noise-free-measurement", 0.998752),
    ],
)
def test_singular_optima(name, optimum):
    result = designed(f"awkward/{name}")
    assert_proved(result, gap=0.001)
    assert result.goals[0].worst == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("double-integrator-gain", "not-found", "higher order"),
        ("fixed-mode", "infeasible", "a mode at 2 .* uncontrollable"),
        ("stacked-copies", "infeasible", "modes at 0 .* not minimal"),
        ("integral-action-impossible", "infeasible", "steady-state gain is singular at e1"),
    ],
)
def test_failures_name_their_cause(name, status, words):
    result = designed(f"awkward/{name}")
    assert result.status == status
    assert re.search(words, result.message)


def test_an_infeasible_result_has_no_controller_to_mistake_for_one():
    with pytest.raises(LookupError, match="mode at 2"):
        _ = designed("awkward/fixed-mode").controller


def test_a_first_order_controller_does_stabilize_the_double_integrator():
    plant = problem("awkward/double-integrator-gain").plant
    assert_proved(certune.design(plant, certune.StateSpace(1), certune.Hinf(), **QUICK))


def test_a_mode_that_only_the_structure_cannot_move():
    plant = certune.Plant(np.diag([1.0, -1]), [[1, 0], [0, 1]], [[0, 1], [1, 0]])
    result = certune.design(plant, certune.Gain(mask=[[1, 0], [0, 0]]))
    assert result.status == "infeasible"
    assert "a mode at 1 " in result.message
    assert "mask" in result.message
    assert certune.design(plant, jobs=1).proved


def test_a_stable_fixed_mode_can_still_rule_out_a_requirement():
    plant = certune.Plant(np.diag([1.0, -0.2]), [1, 0], [1, 1])
    result = certune.design(plant, require=certune.Poles(decay=0.5))
    assert result.status == "infeasible"
    assert "-0.2" in result.message
    assert "require[0]" in result.message


def test_a_zero_at_the_origin_rules_out_integral_action():
    result = certune.design(control.tf([1, 0], [1, 3, 2]), certune.PID("pi"))
    assert result.status == "infeasible"
    assert "Integral action is impossible" in result.message


def test_feedthrough_makes_h2_infinite():
    matrices = {"A": -1, "B": 1, "C": 1, "Bw": 1, "Cz": [[1], [0]], "Dzu": [0, 1], "Dyw": 1}
    always = certune.design(certune.Plant(**matrices, Dzw=[1, 0]), minimize=certune.H2())
    assert always.status == "infeasible"
    assert "Dzw" in always.message
    plant = certune.Plant(**matrices)
    given = certune.analyze(plant, -1, certune.H2())
    assert (given.status, given.goals[0].worst) == ("violated", None)
    assert "infinite" in given.message
    avoided = certune.design(plant, certune.StateSpace(1), certune.H2(), **QUICK)
    assert_proved(avoided)
    assert not avoided.gains.D.any()


@pytest.mark.parametrize("direct", [0.5, certune.Parameter("d", 0.2, 0.9)])
def test_an_ill_posed_loop_is_never_proved(direct):
    result = certune.analyze(certune.Plant(-1, 1, 1, direct), 2.0)
    assert result.status == "violated"
    assert "ill-posed" in result.message


def test_an_ideal_derivative_that_is_ill_posed_inside_the_set():
    plant = certune.Plant(-1, certune.Parameter("b", 0.5, 1.7), 1)
    result = certune.analyze(plant, {"Kp": 0, "Kd": 1, "filter": 0})
    assert result.status == "violated"
    assert "ill-posed" in result.message


def test_a_thin_ill_posed_band_is_found():
    direct = 1 - certune.Parameter("d", -1e-4, 1) ** 3
    result = certune.analyze(certune.Plant(-1, 1, -1, direct), 1.0)
    assert result.status == "violated"
    assert result.goals[0].at["d"] <= 1e-4


def test_a_missed_requirement_says_by_how_much():
    plant = problem("awkward/discrete-integrator").plant
    result = certune.design(plant, require=certune.Hinf(max=1.2), **QUICK)
    assert result.status == "not-found"
    assert "require[0] (hinf) is missed by 0.2142" in result.message


def test_an_optimum_at_infinite_gain_is_approached_and_named():
    plant = certune.Plant(1, 1, 1, Bw=1, Cz=[[1], [0]], Dzu=[0, 1])  # the norm tends to 1
    result = certune.design(plant, minimize=certune.Hinf(), jobs=1)
    assert_proved(result, gap=0.001)
    assert 1 < result.goals[0].worst < 1.001
    assert abs(result.gains.D.item()) < 1e5
    assert "0.1%" in result.message


@pytest.mark.parametrize("goal", [certune.Hinf(), certune.H2()])
@pytest.mark.parametrize("k", [1, certune.Parameter("k", 0.8, 1.2)])
@pytest.mark.parametrize(
    ("Bw", "Cz"),
    [([1, 1], [0, 0]), ([0, 0], [1, 1]), ([1, 1e-29], [0, 1]), ([1, 1e-100], [0, 1])],
)
def test_a_norm_of_zero_gets_a_tiny_bound(Bw, Cz, k, goal):
    plant = certune.Plant([[-k, 1], [0, -2]], [1, 0], [1, 0], Bw=Bw, Cz=Cz)
    result = certune.analyze(plant, -1, goal)
    assert result.proved
    assert result.goals[0].bound < (1e-6 if goal.name == "hinf" else 1e-5)  # H2 is a square root


def test_requirements_alone_do_not_run_the_gain_up():
    result = certune.design(control.tf(1, [1, 0]), require=certune.Poles(decay=0.1), jobs=1)
    assert result.proved
    assert 0.1 < -result.gains.D.item() < 2


def test_the_other_sign_is_suggested():
    result = certune.analyze(control.tf(1, [1, -1]), 3.0)
    assert result.status == "violated"
    assert "sign = -1" in result.message
    assert certune.analyze(control.tf(1, [1, -1]), 3.0, sign=-1).proved
