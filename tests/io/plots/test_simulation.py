import math

import numpy as np
import pytest

from certune.io.plots.simulation import step_responses
from certune.systems.delays import DelaySystem
from certune.systems.system import System


def delayed_integrator(delay):
    """x'(t) = w(t − delay) − x(t − delay)."""
    matrix = np.array([[0, 0, 1], [1, 0, 0], [-1, 1, 0.0]])
    return DelaySystem(System(matrix, 1, False), np.array([delay]), (1, 1))


def by_the_method_of_steps(delay, time):
    steps = range(1, min(int(time / delay), 60) + 1)
    return -sum((k * delay - time) ** k / math.factorial(k) for k in steps)


def test_a_step_goes_through_the_true_delay():
    delays = [1.0, 0.3771, 0.001]  # the last is shorter than a step
    times, values = step_responses([*map(delayed_integrator, delays)], 8.0, 0)
    for delay, curve in zip(delays, values[..., 0, 0], strict=True):
        expected = [by_the_method_of_steps(delay, time) for time in times]
        assert curve == pytest.approx(expected, abs=7e-4 if delay > 0.004 else 2e-3)
    assert not values[0, times < 0.99].any()
