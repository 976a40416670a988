"""Responses, peaks and poles with true delays, against formulas for scalar loops."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import tf2ss
from scipy.special import lambertw

from certune.systems.delay_poles import neutral_radius, rightmost_poles
from certune.systems.delays import DelaySystem
from certune.systems.sweep import peaks
from certune.systems.system import System


def sensitivity(num, den, *delays):
    """1 / (1 + L exp(−sτ)), where τ is the sum of delays in a row."""
    A, B, C, D = tf2ss(num, den)
    order, count = len(A), len(delays)
    matrix = np.zeros((order + 1 + count,) * 2)
    matrix[:order, :order], matrix[order + 1, :order] = A, C[0]
    for row, gain in ((slice(order), B[:, 0]), (order, 1), (order + 1, D[0, 0])):
        matrix[row, order], matrix[row, -1] = gain, -gain
    matrix[order + 2 :, order + 1 : -1] = np.eye(count - 1)
    return DelaySystem(System(matrix, order, False), np.array(delays, dtype=float), (1, 1))


def resonant(seed):
    random = np.random.default_rng(seed)
    speed, damping, delay, gain = 10 ** random.uniform([0, -3.5, -1, -2], [1.5, -1, 1.3, 0])
    num = gain * speed**2 * np.array([random.uniform(0, 1), 0.3 / delay])
    return num, np.polymul([1, 2 * damping * speed, speed**2], [1, 0]), delay


def return_difference(num, den, delay, s):
    return np.polyval(den, s) + np.polyval(num, s) * np.exp(-s * delay)


@pytest.mark.parametrize("seed", range(25))
def test_no_peak_is_missed(seed):
    num, den, delay = resonant(seed)

    def gain(w):
        return abs(np.polyval(den, 1j * w) / return_difference(num, den, delay, 1j * w))

    grid = np.linspace(0, 60, 300_001)
    values = gain(grid)
    tops = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:])) + 1
    exact = max(
        -minimize_scalar(
            lambda x, at=grid[top]: -gain(at + x), bounds=(-2e-4, 2e-4), options={"xatol": 1e-13}
        ).fun
        for top in tops[np.argsort(-values[tops])[:5]]
    )
    found = peaks(sensitivity(num, den, *[[delay], [delay / 3, 2 * delay / 3]][seed % 2]))
    assert found.values[0] == pytest.approx(exact, rel=1e-6)
    assert gain(found.frequencies[0]) == pytest.approx(found.values[0], rel=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_no_pole_lies_further_right(seed):
    num, den, delay = resonant(seed)
    pole = rightmost_poles(sensitivity(num, den, *[[delay], [delay / 3, 2 * delay / 3]][seed % 2]))[
        0
    ]
    assert abs(return_difference(num, den, delay, pole)) < 1e-8 * np.polyval(abs(den), abs(pole))
    line = pole.real + 1e-3 + 1j * np.r_[np.linspace(0, 60, 300_001), np.geomspace(60, 1e5, 200)]
    turns = np.unwrap(np.angle(return_difference(num, den, delay, line)))
    assert turns[-1] - turns[0] == pytest.approx(3 * np.pi / 2, abs=0.1)


@pytest.mark.parametrize("gain", [0.1, 1 / np.e, 1, 50])
def test_a_delayed_integrator_has_lamberts_pole(gain):
    pole = rightmost_poles(sensitivity([gain], [1, 0], 1))[0]
    assert pole == pytest.approx(lambertw(-gain * (1 + 1e-15)), abs=1e-6)


def test_a_resonance_behind_a_delay():
    num = np.polymul([0.01, 2.5e-5, 0.275], [30, 0.6])
    loop = sensitivity(num, [1, 1.03, 255.18, 254.9075, 63.725], 1)
    assert rightmost_poles(loop)[0] == pytest.approx(0.1035 + 15.94j, abs=5e-3)
    assert neutral_radius(loop) == 0


@pytest.mark.parametrize("limit", [0.8, 1.25])
def test_neutral_type(limit):
    loop = sensitivity([limit, 0.1], [1, 1], 2)
    assert neutral_radius(loop) == pytest.approx(limit)
    assert rightmost_poles(loop)[0].real == pytest.approx(np.log(limit) / 2, abs=1e-5)
    if limit < 1:
        assert peaks(loop).values[0] == pytest.approx(1 / (1 - limit), rel=1e-5)


def test_a_zero_delay_is_a_wire():
    loop = sensitivity([4], [1, 0.01, 0], 0)
    assert rightmost_poles(loop)[0] == pytest.approx(np.roots([1, 0.01, 4])[0])
    assert peaks(loop).values[0] == pytest.approx(200, rel=1e-4)


def test_bands_and_discrete_time():
    lag = DelaySystem(System(np.array([[-1.0, 1], [1, 0]]), 1, False), np.zeros(0))
    assert np.ravel(peaks(lag, (2, 5))) == pytest.approx([2, 5**-0.5])
    lead = DelaySystem(System(np.array([[-1.0, 1], [-1, 1]]), 1, False), np.zeros(0))
    assert peaks(lead) == ([np.inf], [1])
    ringing = DelaySystem(System(np.array([[-0.9, 1], [1, 0]]), 1, True), np.zeros(0))
    assert np.ravel(peaks(ringing)) == pytest.approx([np.pi, 10])


def test_gradients():
    random = np.random.default_rng(0)
    matrix, step = random.normal(size=(2, 7, 8)) * 0.3
    delays = np.array([0.7, 1.9])

    def moved(by):
        return DelaySystem(System(matrix + by * step, 3, False), delays, (1, 2))

    slope = moved(0).pole_slope(rightmost_poles(moved(0))[0])
    change = (rightmost_poles(moved(1e-6))[0] - rightmost_poles(moved(-1e-6))[0]).real / 2e-6
    assert np.vdot(slope, step) == pytest.approx(change, rel=1e-6)
