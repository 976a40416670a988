"""Published loops, each measured again from its formulas on a grid of frequencies and corners."""

from itertools import product

import numpy as np
import pytest
from support import designed

s = 1j * np.geomspace(1e-4, 1e5, 40_001)


def pid(gains):
    Kp, Ki, Kd = (getattr(gains, term).item() for term in ("Kp", "Ki", "Kd"))
    return Kp + Ki / s + Kd * s / (gains.filter * s + 1)


def loop_shape(L, shape):
    return max(np.abs(shape / (1 + L)).max(), np.abs(L / (1 + L) / shape).max()) / 10**0.1


def check(result, measured, reached):
    assert result.proved, result.message
    for goal, value in zip(result.goals, measured, strict=False):
        assert goal.worst == pytest.approx(value, rel=2e-3)
        assert value <= goal.bound <= 1.01 * goal.worst
    assert max(goal.bound for goal in result.goals[: len(result.problem.minimize)]) <= reached


def test_a_pi_with_a_tuned_filter_in_the_return_path():
    result = designed("loops/pi-lowpass")
    G = 33000 * (s**2 - 200 * s + 90000) / ((s + 12.5) * (s**2 + 25 * s + 63000))
    forward, a = G * pid(result.gains.blocks["control"]), result.tunable["a"]
    error = 1 - forward / (1 + forward * a / (s + a))
    check(result, [np.abs(error * (s + 40) / (s + 0.04)).max()], 1.435)


def test_a_cascade():
    result = designed("loops/cascade")
    inner = 3 / (s + 2) * pid(result.gains.blocks["inner"])
    outer = 10 / (s + 1) ** 3 * pid(result.gains.blocks["outer"]) * inner / (1 + inner)
    check(result, [loop_shape(outer, 0.2 / s), loop_shape(inner, 2 / s)], 0.746)


def test_a_motor_with_five_parameters():
    result = designed("loops/dc-motor-pid")
    corners = product((1.2, 2.8), (0.3, 0.7), (0.012, 0.019), (0.1, 0.3), (0.016, 0.024))
    loops = [
        K / ((L * s + R) * (J * s + f) + K**2) * pid(result.gains) for R, L, K, f, J in corners
    ]
    slow = max(np.abs((s + 2) / (1.25 * s) / (1 + L)).max() for L in loops)
    check(result, [slow, max(np.abs(s / 10 * L / (1 + L)).max() for L in loops)], 1.363)
    assert max(goal.worst for goal in result.goals) <= 1.349


def test_a_lead_and_a_notch_made_of_tunable_numbers():
    result = designed("loops/positioning-notch")
    gain, zero, pole, w, depth, width = result.tunable.values()
    K = gain * (s + zero) / (s + pole) * (s**2 + 2 * depth * w * s + w**2)
    K /= s**2 + 2 * width * w * s + w**2
    loops = []
    for k, b1, b2, b12 in product((0.00975, 0.01625), *[(0.5e-6, 1.5e-6)] * 2, (2.5e-7, 7.5e-7)):
        shaft, motor, load = k + b12 * s, s * (1e-6 * s + b1), s * (1.15e-7 * s + b2)
        loops.append(K * shaft / (motor * load + shaft * (motor + load)))
    margin = max(np.abs(1 / (1 + L) - 0.5).max() for L in loops)
    check(result, [max(loop_shape(L, 50 / s) for L in loops), margin], 1.17)
