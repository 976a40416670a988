"""The worst cases of goals in time, against responses that are known in closed form."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq

import certune
from certune import exp, s, z
from certune.analysis.worst_case.explain import describe_failure
from certune.analysis.worst_case.refute import refute
from certune.runtime import Run

SERVO = 1 / (s**2 + s)


def found(plant, gains, goal):
    key = "require" if goal.is_limited else "minimize"
    problem = certune.Problem(plant, initial=gains and gains | {"sign": -1}, **{key: goal})
    return refute(problem, problem.initial, Run())


def worst(plant, gains, goal):
    return found(plant, gains, goal).rows()[0]


def second_order(time, damping=0.5):
    speed = math.sqrt(1 - damping**2)
    return 1 - np.exp(-damping * time) * np.sin(speed * time + math.acos(damping)) / speed


def late_integrator(time, gain):
    """The step response of gain · exp(−s)/s in a loop, as a finite sum in exact arithmetic."""
    time, gain = Fraction(time), Fraction(gain)
    terms = range(1, math.floor(time) + 1)
    return float(-sum((-gain * (time - k)) ** k / math.factorial(k) for k in terms))


@pytest.mark.parametrize("damping", [0.9, 0.5, 0.05, 0.002])
def test_a_second_order_loop(damping):
    plant, speed = 1 / (s**2 + 2 * damping * s), math.sqrt(1 - damping**2)
    ratio = math.exp(-math.pi * damping / speed)
    overshoot = worst(plant, {"Kp": 1}, certune.Overshoot())
    assert overshoot.worst == pytest.approx(ratio, abs=1e-8)
    assert overshoot.at == {"time": pytest.approx(math.pi / speed, rel=1e-4)}
    last = math.floor(math.log(0.02) / math.log(ratio)) * math.pi / speed
    quarter = (math.pi - math.acos(damping)) / speed
    settled = brentq(lambda t: abs(second_order(t, damping) - 1) - 0.02, last, last + quarter)
    assert worst(plant, {"Kp": 1}, certune.SettlingTime()).worst == pytest.approx(settled, rel=1e-7)
    rise = worst(plant, {"Kp": 1}, certune.RiseTime(limits=(0, 1)))
    assert rise.worst == pytest.approx(quarter, rel=1e-5)
    area = 2 * damping + 2 * math.exp(-damping * quarter) / (1 - ratio)
    assert worst(plant, {"Kp": 1}, certune.IAE(size=-3)).worst == pytest.approx(3 * area, rel=1e-6)


@pytest.mark.parametrize("gain", [0.5, 1.0, 1.5])
def test_a_true_delay(gain):
    row = worst(exp(-s) / s, {"Kp": gain}, certune.Overshoot())
    assert row.worst == pytest.approx(late_integrator(row.at["time"], gain) - 1, abs=1e-7)
    assert row.worst >= max(late_integrator(t / 8, gain) for t in range(80)) - 1 - 1e-7
    assert row.pade is None
    assert worst(exp(-s) / s, {"Kp": gain}, certune.Undershoot()).worst == 0


def test_jumps_come_round_a_pure_delay():
    """y is 0, 1/2, 1/4, 3/8 and so on for a second each, and tends to 1/3."""
    values = {
        certune.Overshoot(): 0.5,
        certune.SettlingTime(): 6,
        certune.IAE(): 2 / 3,
        certune.RiseTime(limits=(0, 0.9)): 1,
        certune.Peak(window=(2, 10)): 3 / 8,
    }
    for goal, value in values.items():
        assert worst(exp(-s), {"Kp": 0.5}, goal).worst == pytest.approx(value, rel=1e-5), goal.name


def test_a_slow_tail_leaves_the_band_late():
    response = 1 / (s + 1) + 0.1 / (1000 * s + 1) - 0.1 / (10000 * s + 1)
    diagram = certune.connect({"path": certune.Block(response, "r", "y")}, inputs="r")
    settled = brentq(lambda t: 0.1 * (math.exp(-t / 1e4) - math.exp(-t / 1e3)) - 0.02, 3e3, 1e5)
    row = worst(diagram, {}, certune.SettlingTime(outputs="y"))
    assert row.worst == pytest.approx(settled, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ({}, 0, 2),
        ({"outputs": "e"}, 0, 2),
        ({"outputs": "u"}, 0, 6),
        ({"inputs": "u"}, 0, 2 / 3),
        ({"inputs": "u", "outputs": "e"}, -2 / 3, 0),
        ({"inputs": "u", "outputs": "u"}, -2, 0),
        ({"inputs": "y"}, 0, 2),
        ({"signal": "impulse"}, 0, 6),
        ({"signal": "ramp", "outputs": "e"}, 0, 2 / 3),
    ],
)
def test_the_signs_of_a_plants_signals(keys, low, high):
    below = worst(1 / s, {"Kp": 3}, certune.Envelope(lower=[[0, 0]], size=2, **keys))
    above = worst(1 / s, {"Kp": 3}, certune.Envelope(upper=[[0, 0]], size=2, **keys))
    assert (-below.worst, above.worst) == pytest.approx((low, high), abs=1e-6)


def test_an_envelope_is_touched_where_the_slopes_agree():
    row = worst(1 / s, {"Kp": 1}, certune.Envelope(upper=[[0, 0], [4, 1]]))
    assert row.worst == pytest.approx(0.75 - math.log(4) / 4, abs=1e-8)
    assert row.at["time"] == pytest.approx(math.log(4), rel=1e-4)
    jumping = certune.Envelope(upper=[[1, 0.5], [1, 2]])
    assert worst(1 / s, {"Kp": 1}, jumping).worst == pytest.approx(0.5 - math.exp(-1), abs=1e-8)


def test_only_the_samples_count_in_discrete_time():
    """y is 1 − 2⁻ᵏ."""
    plant = certune.Plant.from_transfer_function([1], [1, -1], dt=0.1)
    values = {
        certune.SettlingTime(within=0.1): 0.3,
        certune.RiseTime(): 0.3,
        certune.RiseTime(limits=(0, 0.9)): 0.4,
        certune.Overshoot(): 0,
        certune.Peak(window=(0, 0.3)): 0.875,
        certune.Peak(signal="impulse"): 5,
        certune.Peak(signal="ramp", outputs="e"): pytest.approx(0.2),
        certune.IAE(): pytest.approx(0.2),
    }
    for goal, value in values.items():
        assert worst(plant, {"Kp": 0.5}, goal).worst == value, goal.name
    assert worst(plant, {"Kp": 1}, certune.RiseTime(limits=(0, 1))).worst == 0.1
    assert worst(1 / (z - 1), {"Kp": 0.5}, certune.SettlingTime(within=0.1)).worst == 3


def test_a_value_on_its_limit_is_no_failure():
    discrete = certune.Plant.from_transfer_function([1], [1, -1], dt=0.1)
    assert not found(discrete, {"Kp": 0.5}, certune.RiseTime(max=0.3)).failure
    assert found(discrete, {"Kp": 0.5}, certune.RiseTime(max=0.29)).failure
    assert not found(SERVO, {"Kp": 1}, certune.Envelope(lower=[[0, 0]], max=0)).failure


def test_the_worst_plant_can_lie_inside_a_range():
    offset = certune.Parameter("a", -0.3, 1.0)
    row = worst(1 / (s**2 + (1 + offset**2) * s), {"Kp": 1}, certune.Overshoot())
    assert row.worst == pytest.approx(math.exp(-math.pi / math.sqrt(3)), abs=1e-5)
    assert row.at["a"] == pytest.approx(0, abs=0.01)


def test_an_uncertain_block_is_tried():
    plant = certune.Plant.from_transfer_function(
        [1], [1, 1, 0], uncertainty=certune.Uncertain(0.2, at="input")
    )
    row = worst(plant, {"Kp": 1}, certune.Overshoot())
    by_gain_alone = math.exp(-math.pi / math.sqrt(4 * 1.2 - 1))
    assert row.worst > by_gain_alone + 0.02
    assert row.perturbation


def test_a_final_value_that_happens_to_be_zero_is_explained():
    plant = (s + certune.Parameter("a", 0, 1)) / (s + 1) ** 2
    failure = found(plant, {"Kp": 1}, certune.SettlingTime(max=100)).failure
    assert "no finite value at a = 0" in describe_failure(failure)
    assert "level" in describe_failure(failure)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (certune.Peak(signal="ramp"), "ramp grows without bound.*outputs"),
        (certune.Peak(signal="impulse", outputs="u"), "feedthrough.*signal"),
        (certune.Overshoot(outputs="e"), "returns to 0.*'peak'"),
        (certune.SettlingTime(signal="impulse"), "returns to 0.*level"),
        (certune.Peak(outputs=["e", "u"]), "e beside other signals"),
    ],
)
def test_a_goal_with_no_finite_value_is_refused(goal, words):
    with pytest.raises(certune.InputError, match=words):
        certune.analyze(SERVO, {"Kp": 1}, goal)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (certune.Overshoot, {"size": 0}, "size is 0"),
        (certune.Overshoot, {"signal": "sine"}, "signal is 'sine'"),
        (certune.SettlingTime, {"within": 2}, "a fraction"),
        (certune.SettlingTime, {"within": 0.1, "level": 1}, "Keep one"),
        (certune.RiseTime, {"limits": (10, 90)}, "two fractions"),
        (certune.Peak, {"window": (-1, 1)}, "window needs"),
        (certune.Envelope, {}, "needs a curve"),
        (certune.Envelope, {"lower": [0, 1]}, "Give points"),
        (certune.Envelope, {"upper": [[2, 1], [1, 1]]}, "back in time"),
    ],
)
def test_bad_keys_are_named(kind, keys, words):
    with pytest.raises(certune.InputError, match=words):
        kind(**keys)
