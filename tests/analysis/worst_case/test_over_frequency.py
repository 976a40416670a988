"""Worst cases with true delays, against formulas in exp(−sL)."""

import numpy as np
import pytest
from support import problem

import certune
from certune import Parameter, Plant, Uncertain, exp, s


def test_a_resonance_behind_a_delay_is_violated_at_its_pole():
    result = certune.analyze(problem("claims/resonance-behind-delay"))
    assert result.status == "violated"
    assert "pole at 0.103454 ± 15.9441j" in result.message
    pole = result.goals[0].pole
    G = np.polyval([0.01, 2.5e-5, 0.275], pole) / np.polyval(
        [1, 1.03, 255.18, 254.9075, 63.725], pole
    )
    assert G * np.exp(-pole) * (0.6 + 30 * pole) == pytest.approx(-1)


def test_the_peak_that_a_pade_filter_hides():
    gains = {"Kp": 0.0519163, "Ki": 0.113512, "Kd": -0.00849643}  # a Padé loop has Ms = 1.796
    result = certune.analyze(problem("claims/delayed-resonance"), gains)
    jw = 1j * np.linspace(0.01, 10, 400_000)
    C = gains["Kp"] + gains["Ki"] / jw + gains["Kd"] * jw / (0.05 * jw + 1)
    peak = abs(1 / (1 + C * 25 * np.exp(-4 * jw) / (jw**2 + 0.5 * jw + 25))).max()
    assert result.status == "violated"
    assert "worst case breaks require[0]" in certune.verify(result).message
    assert result.goals[1].worst == pytest.approx(peak, rel=1e-6) and peak > 3.8


def test_the_worst_delay_may_lie_inside_its_range():
    G = 25 * exp(-Parameter("L", 0.7, 1.9) * s) / (s**2 + 0.5 * s + 25)
    (goal,) = certune.analyze(G, -0.05, certune.Sensitivity()).goals
    # Some delay turns the resonance's peak onto the negative axis.
    resonance = 0.05 / (2 * 0.05 * np.sqrt(1 - 0.05**2))
    assert goal.worst == pytest.approx(1 / (1 - resonance), rel=1e-5)
    assert 1.5 < goal.at["L"] < 1.6 and goal.worst < goal.bound


def test_a_margin_on_a_delay_is_the_delay_margin(tmp_path):
    result = certune.margin(exp(-Parameter("L", 0.5, 1.5) * s) / s, -1)
    certune.save_result(result, tmp_path / "result.json")
    assert certune.verify(certune.load_result(tmp_path / "result.json"))
    assert result.margin.proved < np.pi - 2 <= result.margin.fails < result.margin.proved * 1.001
    assert result.margin.pole == pytest.approx(1j, abs=1e-4)


def test_a_delta_that_destabilizes_a_delayed_loop():
    plant = Plant.from_system(exp(-s) / s, uncertainty=Uncertain(0.5, at="input"))
    result = certune.analyze(plant, -1)
    pole, delta = result.goals[0].pole, result.worst_delta()["input"]
    assert result.status == "violated" and pole.real > 0
    assert np.exp(-pole) / pole * (1 + 0.5 * delta(pole)) == pytest.approx(-1)
    assert abs(delta(1j)) <= 1 + 1e-9


def test_a_neutral_loop_says_why_it_fails():
    result = certune.analyze(exp(-s) / (s + 1), {"Kp": 0.5, "Kd": 1.2, "filter": 0}, sign=-1)
    assert result.status == "violated"
    assert "tends to 1.2 at high frequency" in result.message
