"""The default method on the papers' examples, with default options."""

import control
import numpy as np
import pytest
from support import assert_proved, designed, problem

import certune


@pytest.mark.parametrize(
    ("name", "proved"),
    [
        ("two-disk-hinf", 0.2686),
        ("decentralized-hinf", 2.531),
        ("three-state-gain", 0.8612),
        ("three-state-decentralized-pid", 2.647),
        ("three-state-pd", 1.967),
        ("aircraft-pd", 19.26),
        ("two-mass-spring", 1.193),
    ],
)
def test_design_reaches_the_known_level(name, proved):
    assert_proved(designed(name))
    assert designed(name).goals[0].bound == pytest.approx(proved, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [
        "two-disk-stabilize",
        "four-state-full-feedback",
        "four-state-output-feedback",
        "helicopter-bounded",
        "helicopter-resilient",
    ],
)
def test_design_meets_the_requirements(name):
    assert_proved(designed(name))


def test_analysis_finds_the_printed_controllers_worst_vertex():
    result = certune.analyze(problem("two-disk-hinf-from-k0"), jobs=1)
    assert_proved(result)
    assert result.goals[0].worst == pytest.approx(4.4817, abs=1e-4)
    assert result.goals[0].at == {"rho1": 1.8, "rho2": 5}


def test_analysis_under_an_ideal_derivative():
    result = certune.analyze(problem("three-state-pd-published"), jobs=1)
    assert_proved(result)
    assert [goal.worst for goal in result.goals] == pytest.approx([-2.2212, 4.8172], abs=1e-4)
    gains = result.gains
    assert result.controller(2j) == pytest.approx(gains.Kp + 2j * gains.Kd)


def test_stable_vertices_do_not_hide_an_unstable_middle():
    result = certune.analyze(problem("two-nilpotent-vertices"), jobs=1)
    assert result.status == "violated"
    assert result.goals[0].at["t"] == pytest.approx(0.5, abs=1e-3)
    assert result.goals[0].worst == pytest.approx(1.25)


def test_blocks_and_strict_properness_hold():
    K = designed("decentralized-hinf").controller
    assert K.dt is True
    assert not K.D.any()
    assert np.abs(K(0.3 + 0.4j)[[0, 1], [1, 0]]).max() == 0


def test_the_python_example_of_the_design():
    def vertex(k):
        A, B, C = [[0, 1], [-k, -0.4]], [[0, 0], [1, 1]], [[1, 0], [0, 0], [1, 0]]
        D = [[0, 0], [0, 0.3], [0, 0]]
        return control.ss(A, B, C, D, inputs=["wind", "force"], outputs=["sway", "effort", "gauge"])

    plant = certune.Plant.from_vertices([vertex(1), vertex(2)], nmeas=1, ncon=1)
    goals = {"minimize": certune.Hinf(), "require": [certune.Poles(decay=0.1)]}
    result = certune.design(plant, certune.PID(), **goals, options={"effort": 0.2})
    assert_proved(result)
    K = result.controller
    assert (K.input_labels, K.output_labels) == (["gauge"], ["force"])
    closed = vertex(1).lft(K)
    assert closed.poles().real.max() < -0.1
    assert control.linfnorm(closed)[0] <= result.goals[0].bound
    again = certune.analyze(plant, K, [certune.Hinf(inputs="wind")])
    assert again.goals[0].worst == pytest.approx(result.goals[0].worst, rel=1e-5)
