"""Worst cases with uncertain blocks. Each stored Δ is put into a loop that is built here."""

import control
import numpy as np
import pytest
import slycot
from scipy.optimize import brentq
from support import problem

import certune
from certune import Parameter, Plant, Uncertain, s


def reopened(result, folder):
    certune.save_result(result, folder / "result.json")
    again = certune.load_result(folder / "result.json")
    assert (again.goals, again.margin) == (result.goals, result.margin)
    assert bool(certune.verify(again)) == result.proved
    return again


def norm(delta):
    poles = delta.poles()
    assert np.all(abs(poles) < 1 if delta.dt else poles.real < 0)
    return control.linfnorm(delta)[0] if delta.nstates else np.linalg.norm(delta.D, 2)


def test_the_column_under_its_inverse(tmp_path):
    result = reopened(certune.analyze(problem("loops/column-inverse")), tmp_path)
    assert result.proved
    for index, (value, size) in enumerate([(5.7818, 1 / 5.7818), (45.074, 1)]):
        goal, delta = result.goals[index], result.worst_delta(index)["input"]
        assert goal.worst == pytest.approx(value, rel=2e-5)
        assert goal.bound < 1.001 * goal.worst
        assert norm(delta) == pytest.approx(size, rel=2e-5)
        jw = 1j * goal.frequency
        G = np.array([[87.8, -86.4], [108.2, -109.6]]) / (75 * jw + 1)
        G = G @ (np.eye(2) + delta(jw) * (jw + 0.2) / (0.5 * jw + 1))
        S = np.linalg.inv(np.eye(2) + G @ (result.gains.Kp + result.gains.Ki / jw))
        assert np.linalg.norm(S * (jw / 2 + 0.05) / jw, 2) == pytest.approx(goal.worst, rel=1e-6)
        assert delta(jw)[0, 1] == delta(jw)[1, 0] == 0


def test_the_servo_with_real_and_dynamic_uncertainty():
    result = certune.analyze(problem("loops/servo-mixed"))
    (goal,), delta = result.goals, result.worst_delta()["inertia"]
    assert result.proved
    assert goal.worst == pytest.approx(7.349, abs=1e-4)
    R, L, K, Kf = (goal.at[name] for name in ("R", "L", "K", "Kf"))
    jw = 1j * goal.frequency
    G = K / ((L * jw + R) * (0.02 * (1 + 0.15 * delta(jw)) * jw + Kf) + K**2)
    gain = G * 84 * (0.233 * jw + 1) / (jw * (0.0357 * jw + 1))
    assert abs(1 / (1 + gain) - 0.5) == pytest.approx(goal.worst, rel=1e-6)
    # The truth is 1.1837 dB and 7.7845°.
    assert "(gain ±1.18 dB, phase ±7.78°); at most 0.136075 (gain ±1.19 dB, phase ±7.79°)" in str(
        result
    )


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_loop_that_some_delta_destabilizes(dt, tmp_path):
    G = control.tf(4, [1, 0.6, 1])
    G = G.sample(dt) if dt else G
    plant = Plant.from_system(G, uncertainty=Uncertain(0.4, at="output"))
    result = reopened(
        certune.analyze(
            plant, -1, [certune.Sensitivity(), certune.Sensitivity(mu=True), certune.Stability()]
        ),
        tmp_path,
    )
    assert result.status == "violated"
    assert "under the perturbation of output" in result.message
    assert result.goals[0].worst is None
    assert "worst case breaks stability" in certune.verify(result).message
    for index in 0, 1, 2:
        delta = result.worst_delta(index)["output"]
        assert norm(delta) <= 1 + 1e-9
        poles = control.feedback(control.ss(G) * (1 + 0.4 * delta)).poles()
        pole = result.goals[index].pole
        assert abs(poles - pole).min() < 1e-8
        assert abs(pole) > 1 if dt else pole.real > 0


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_multiloop_disk_margin_is_mu_whatever_the_units(dt):
    G = control.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)  # a spinning body
    G = G.sample(dt / 10) if dt else G
    values = []
    for units in np.eye(2), np.diag([1, 300]):
        result = certune.analyze(units * G, -np.linalg.inv(units), certune.DiskMargin())
        assert result.proved
        values.append(result.goals[0].worst)
    assert values[0] == pytest.approx(values[1], rel=1e-6)
    jw = 1j * result.goals[0].frequency
    point = np.exp(jw * G.dt) if dt else jw
    M = np.linalg.inv(np.eye(2) + G(point)) - np.eye(2) / 2
    assert slycot.ab13md(M, np.array([1, 1]), np.array([2, 2]))[0] == pytest.approx(values[1])
    variation = result.worst_delta()["disk-margin"]
    assert norm(variation) == pytest.approx(1 / values[1])
    assert abs(np.linalg.det(np.eye(2) - M @ variation(point))) < 1e-6


def test_a_band_ends_the_search():
    plant = Plant.from_system(1 / s, uncertainty=Uncertain(0.5, at="input"))
    (goal,) = certune.analyze(plant, -1, certune.Sensitivity(band=[0.1, 0.5])).goals
    assert (goal.frequency, goal.worst) == pytest.approx((0.5, 0.5 / (abs(1 + 0.5j) - 0.5)))


def test_a_margin_scales_parameters_and_blocks_together(tmp_path):
    plant = Plant.from_system(
        Parameter("k", 0.8, 1.2) / (s + 1), uncertainty=Uncertain(0.5, at="input")
    )

    def factor(range=0.2, weight=0.5):
        """The peak of weight × T is at 0 rad/s, for the largest gain."""
        return brentq(lambda f: f * weight * 2 * (1 + range * f) - 1 - 2 * (1 + range * f), 1, 9)

    result = reopened(certune.margin(plant, -2), tmp_path)
    margin = result.margin
    assert result.proved
    assert margin.proved < factor() <= margin.fails < margin.proved * 1.0002
    assert norm(result.worst_delta()["input"]) == pytest.approx(margin.fails, rel=1e-4)
    losses = 1 - np.array([factor(weight=0.50005), factor(range=0.20002)]) / factor()
    assert list(margin.sensitivity) == ["input", "k"]
    assert list(margin.sensitivity.values()) == pytest.approx(losses * 1e4, abs=2e-3)
    assert "limited most by input (92%), then k (8%)" in result.message
    assert certune.margin(plant, -2, vary="input").margin.fails == pytest.approx(
        3.4 / 1.2, rel=1e-4
    )


def test_a_margin_for_a_requirement(tmp_path):
    plant = Plant.from_system(1 / s, uncertainty=Uncertain(0.5, at="input"))
    result = reopened(certune.margin(plant, -1, certune.Sensitivity(max=2)), tmp_path)
    # The worst |S| is ω/(√(1 + ω²) − r), whose peak is 1/√(1 − r²).
    assert result.margin.proved < 3**0.5 <= result.margin.fails < result.margin.proved * 1.0002


def test_a_delta_may_do_its_harm_at_infinite_frequency():
    plant = Plant.from_system((s + 2) / (s + 1), uncertainty=Uncertain(3 * s / (s + 5), at="input"))
    result = certune.analyze(plant, -1)
    assert "worst at infinite frequency" in result.message
    assert pytest.approx(-1) == result.worst_delta()["input"].D
    # (s + 1)(s + 5) + (s + 2)(5 − 2s)
    assert result.goals[0].worst == pytest.approx(np.roots([-1, 7, 15]).max())
    assert certune.margin(plant, -1).margin.fails == pytest.approx(2 / 3, rel=1e-4)
