"""No peak is missed. The oracle is a dense sweep of polynomials, with no state space in it."""

import itertools
import math

import numpy as np
import pytest
import scipy.signal

from certune.systems import norms
from certune.systems.lyapunov import SchurForm
from certune.systems.system import System


def swept_peak(num, den, low, high):
    for _ in range(4):
        frequencies = np.geomspace(low, high, 20001)
        gains = np.abs(np.polyval(num, 1j * frequencies) / np.polyval(den, 1j * frequencies))
        best = int(np.clip(gains.argmax(), 1, len(gains) - 2))
        low, high = frequencies[best - 1], frequencies[best + 1]
    return gains.max()


def realized(num, den):
    return System.of(*scipy.signal.tf2ss(num, den), False)


@pytest.mark.parametrize(
    ("Kp", "Kd", "lag"), list(itertools.product([0.1, 0.6], [1e-6, 4.6e-5], [1e-7, 3.4e-6, 1e-4]))
)
def test_a_peak_beside_the_gain_at_infinite_frequency(Kp, Kd, lag):
    """S − 1/2 of a boost converter, on which AB13DD often returns 0.5."""
    num = np.polymul([-3.531e-6, 8.528], [Kp * lag + Kd, Kp + 370 * lag, 370])
    den = np.polymul([2.624e-10, 3.172e-4, 1], [lag, 1, 0])
    top, bottom = np.polysub(den, num) / 2, np.polyadd(den, num)
    expected = max(swept_peak(top, bottom, 1, 1e10), 0.5)
    assert norms.peak_gain(realized(top, bottom)).value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_stiff_and_lightly_damped_systems(seed):
    random = np.random.default_rng(seed)

    def factors():
        speeds, dampings = 10 ** random.uniform(-2, 3, 3), 10 ** random.uniform(-2.5, 0, 3)
        roots = speeds * (-dampings + 1j * np.sqrt(1 - dampings**2))
        return np.poly([*roots, *roots.conj()]).real

    num, den = factors(), factors()
    expected = max(swept_peak(num, den, 1e-5, 1e6), 1, num[-1] / den[-1])
    assert norms.peak_gain(realized(num, den)).value == pytest.approx(expected, rel=1e-6)


def test_repeated_poles_have_no_modal_form():
    A = np.eye(6, k=1) - np.eye(6)  # s³/(s + 1)⁶ peaks at 1 rad/s
    system = System.of(
        A, np.eye(6)[:, -1:], np.array([[-1.0, 3, -3, 1, 0, 0]]), 0 * A[:1, :1], False
    )
    peak = norms.peak_gain(system)
    assert (peak.value, peak.frequency) == pytest.approx((1 / 8, 1), rel=1e-4)


def test_a_delay_line_peaks_where_its_echo_is_in_phase():
    C = np.eye(40)[:1]  # 1 − z⁻⁴⁰/2
    system = System.of(np.eye(40, k=1), np.eye(40)[:, -1:], -C / 2, np.ones((1, 1)), True)
    peak = norms.peak_gain(system)
    assert peak.value == pytest.approx(1.5, rel=1e-8)
    assert math.cos(40 * peak.frequency) == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_lyapunov_equation_that_is_solved_in_blocks(discrete):
    random = np.random.default_rng(0)
    A = random.normal(size=(110, 110)) / 15 - (not discrete) * np.eye(110)
    schur, weight = SchurForm(A, discrete), np.diag(np.arange(1.0, 111))
    for X, M in ((schur.observability(weight), A), (schur.controllability(weight), A.T)):
        change = M.T @ X @ M - X if discrete else M.T @ X + X @ M
        assert np.abs(change + weight).max() < 1e-9
