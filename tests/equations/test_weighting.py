"""Weights with poles on the edge that the loop cancels, and weights in s on a discrete loop."""

import re
from dataclasses import replace

import control
import numpy as np
import pytest
from support import PROBLEMS, problem

import certune
from certune import InputError, Plant, Sensitivity
from certune.verify.frequency import delays

S = 1j * np.geomspace(1e-5, 1e3, 200_001)


def assert_peak(result, peak, gap=0.02):
    assert result.proved, result.message
    assert result.goals[0].worst == pytest.approx(peak, rel=2e-4)
    assert peak <= result.goals[0].bound <= peak * (1 + gap)


def edited(name, tmp_path, old, new):
    text = (PROBLEMS / f"{name}.toml").read_text()
    assert old in text
    (tmp_path / "edited.toml").write_text(text.replace(old, new))
    return certune.load_problem(tmp_path / "edited.toml")


@pytest.mark.parametrize(
    ("name", "peak"),
    [
        ("resonant-weight", 0.70980),
        ("smith-load-disturbance", 775.84),
        ("drone-weight-in-s", 0.95825),
    ],
)
def test_known_peaks(name, peak):
    assert_peak(certune.analyze(problem(f"faults/{name}"), jobs=1), peak)


def test_a_smith_predictor_whose_peak_is_not_at_rest(tmp_path):
    given = edited("faults/smith-load-disturbance", tmp_path, '"1/s"', '"(60*s + 1)/s"')
    lag, pi = 1 / (40.2 * S + 1), 0.15 + 0.004 / S
    inner = pi / (1 + pi * 5.6 * lag * (1 - np.exp(-93.9 * S)))
    plants = [K * np.exp(-L * S) * lag for K in (5, 6.2) for L in (85, 100)]
    peak = max(np.abs((60 * S + 1) / S * G / (1 + G * inner)).max() for G in plants)
    assert peak > 780
    assert_peak(certune.analyze(given, jobs=1), peak)


def test_the_enclosure_of_a_moving_average_holds_it():
    leak, x = 0.1, 1j * np.linspace(0.01, 0.02, 9)
    true = np.exp(-x) + leak * (1 - (1 - np.exp(-x)) / x)
    one = delays.Ball.of([1.0, 1.0])
    for given, holds in ((leak, True), (0.0, False)):
        delay = delays.Delay(one, one, one, given)
        constant, slope, radius = delays.enclose(delay, 0, delays.Segment(0.01, 0.02), True, None)
        assert np.all(np.abs(true - constant.mid + slope.mid * x) <= radius.magnitude) == holds


def test_three_harmonics_behind_a_delay():
    def terms(s):
        return sum(s / (s**2 + h**2) for h in (1, 3, 5))

    s = certune.s
    plant = Plant.from_system(certune.exp(-0.01 * s) / (0.1 * s + 0.1))
    goal = Sensitivity(weight=0.5 + 0.3 * terms(s) * 20 / (s + 20))
    diagram = certune.connect(
        [certune.Block(plant, "u", "y"), certune.Block(2 + terms(s), "r - y", "u")], inputs="r"
    )
    S1 = S * (1 + 1e-9)
    loop = np.exp(-0.01 * S1) / (0.1 * S1 + 0.1) * (2 + terms(S1))
    peak = np.abs((0.5 + 0.3 * terms(S1) * 20 / (S1 + 20)) / (1 + loop)).max()
    assert_peak(certune.analyze(diagram, goals=replace(goal, at="y"), jobs=1), peak)


def test_a_resonant_weight_in_discrete_time():
    z, Z = certune.z, np.exp(1j * np.linspace(1e-3, np.pi, 200_000))
    plant = Plant.from_system(0.5 * (z - 0.9) / ((z - 0.5) * (z**2 - 1.75 * z + 1)), dt=1)
    result = certune.analyze(plant, -0.3, Sensitivity(weight="1/(z^2 - 1.75*z + 1)"), jobs=1)
    peak = np.abs(1 / (Z**2 - 1.75 * Z + 1 + 0.15 * (Z - 0.9) / (Z - 0.5))).max()
    assert_peak(result, peak)


@pytest.mark.parametrize("hull", [True, False])
@pytest.mark.parametrize("delay", [0, 0.1])
def test_integrating_vertices_under_an_integrating_weight(hull, delay):
    models = [(1, 2, 3), (1.5, 2.5, 2), (1.2, 3, 4)]
    vertices = [{"num": [k], "den": [1, a + b, a * b, 0]} for k, a, b in models]
    plant = Plant.from_vertices(vertices, hull=hull, delay=delay)
    result = certune.analyze(plant, -3, Sensitivity(weight="(s + 0.5)/s"), jobs=1)
    loops = [3 * k * np.exp(-delay * S) / (S * (S + a) * (S + b)) for k, a, b in models]
    assert_peak(result, max(np.abs((S + 0.5) / S / (1 + loop)).max() for loop in loops))


def test_vertices_whose_input_and_output_gains_both_differ():
    vertices = [([[0, 1], [0, -a]], [[0], [b]], [[c, 0]]) for a, b, c in ((2, 1, 1), (3, 2, 0.5))]
    result = certune.analyze(Plant.from_vertices(vertices), -0.5, Sensitivity(weight="1/s"), jobs=1)
    assert_peak(result, 6)  # a/(0.5 b c), at rest


def test_a_zero_that_holds_only_to_rounding_is_named_with_its_band(tmp_path):
    with pytest.raises(InputError, match="zero only to rounding") as refusal:
        certune.analyze(problem("faults/drone-integrating-weight"))
    band = re.search(r"band = \[.*\]", str(refusal.value))[0]
    given = edited("faults/drone-integrating-weight", tmp_path, "weight =", f"{band}\nweight =")
    assert_peak(certune.analyze(given, jobs=1), 1.6744)


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        ("1/s", "Use integral action"),
        ("1/(s^2 + 4)", "Put the same pole"),
        ("1/(s^2 + 0.09)", "only to rounding"),
        ("1/(s^2 - 4)", "not stable"),
    ],
)
def test_a_pole_that_is_not_cancelled_is_refused(weight, words):
    plant = Plant.from_vertices([{"transfer": "s/(s^2 + 0.3^2)"}])
    with pytest.raises(InputError, match=words):
        certune.analyze(plant, -1, Sensitivity(weight=weight))


def test_tustins_rule_is_announced_and_takes_any_continuous_weight(caplog):
    plant, Z = control.tf(0.1, [1, -1], 0.1), np.exp(1j * np.linspace(1e-6, 3.14, 100_000))
    s = 20 * (Z - 1) / (Z + 1)
    peak = np.abs((s + 3) / (s * (s / 9 + 1)) / (1 + 0.2 / (Z - 1))).max()
    for weight in ("(s + 3)/(s*(s/9 + 1))", control.tf([1, 3], [1 / 9, 1, 0])):
        caplog.clear()
        assert_peak(certune.analyze(plant, -2, Sensitivity(weight=weight), jobs=1), peak)
        assert "Tustin" in caplog.text
    with pytest.raises(InputError, match="no period"):
        certune.analyze(control.tf(0.1, [1, -1], True), -2, Sensitivity(weight="1/(s + 1)"))
