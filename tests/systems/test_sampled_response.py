"""Against loops in which the delay is a shift register, which is exact for a held input."""

import numpy as np
import pytest

from certune.numerics.mu import largest_singular_value
from certune.systems.delays import DelaySystem
from certune.systems.sampled_response import SampledResponse
from certune.systems.system import System

PERIOD, CIRCLE = 0.5, np.exp(1j * np.linspace(1e-4, np.pi, 100_000))


@pytest.mark.parametrize(("a", "delay"), [(-0.3, 1.7), (-0.3, 0.2), (0.1, 1.2), (-0.3, 20.3)])
@pytest.mark.parametrize("gain", [0.05, 0.25, 0.8, 3])
def test_stability_and_the_peak_sensitivity(a, delay, gain):
    """x' = a x + u(t − delay) and z = y = x + w, under a PI."""
    matrix = np.array([[a, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 1], [1, 1, 0, 0]])
    plant = DelaySystem(System(matrix, 1, False), np.array([delay]), (1, 1))
    controller = System(np.array([[1, 1], [-0.01 * gain, -gain]]), 1, True)
    response = SampledResponse(plant, (1, 1), controller, PERIOD)

    whole, part = divmod(delay, PERIOD)
    late, both = (np.expm1(a * time) / a for time in (PERIOD - part, PERIOD))
    top = np.polymul([late, both - late], [gain, -0.99 * gain])
    bottom = np.r_[np.poly([np.exp(a * PERIOD), 1]), np.zeros(int(whole) + 1)]
    characteristic = np.polyadd(bottom, top)
    assert response.is_stable() == (abs(np.roots(characteristic)).max() < 1)
    if response.is_stable():
        peak = abs(np.polyval(bottom, CIRCLE) / np.polyval(characteristic, CIRCLE)).max()
        assert response.peak(largest_singular_value) == pytest.approx(peak, rel=2e-3)


@pytest.mark.parametrize(("recycle", "stable"), [(1.5, True), (1.65, False)])
def test_a_delay_inside_the_plant_counts(recycle, stable):
    """x' = −k x(t − 1) is stable up to k = π/2, and the controller does nothing."""
    matrix = np.array([[0, -recycle, 1], [1, 0, 0], [1, 0, 0]])
    plant = DelaySystem(System(matrix, 1, False), np.ones(1))
    idle = System(np.zeros((1, 1)), 0, True)
    assert SampledResponse(plant, (0, 0), idle, PERIOD).is_stable() == stable
