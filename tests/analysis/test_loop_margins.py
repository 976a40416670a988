"""Each loop's own margins, against python-control and formulas."""

import control
import numpy as np
import pytest

import certune
from certune.analysis.loop_margins import loop_margins
from certune.model.diagram.loop import closed_loop
from certune.runtime import Run


def margins(plant, gain):
    problem = certune.Problem(plant, certune.Gain(sign=-1), initial=gain)
    return loop_margins(closed_loop(problem, certune.DiskMargin(), problem.initial), Run())


@pytest.mark.parametrize("dt", [0, 0.05])
def test_two_loops_one_at_a_time(dt):
    lags = [[[1, 3, 3, 1], [1, 2, 1]], [[2, 1], [1, 4, 5, 2]]]
    plant = control.ss(control.tf([[[3], [0.5]], [[0.4], [5]]], lags))
    plant = plant.sample(dt) if dt else plant
    for index, found in enumerate(margins(plant, np.eye(2))):
        L = control.feedback(plant, np.diag([index, 1 - index]))[index, index]
        frequencies = np.geomspace(0.01, 30, 4000)
        response = control.frd(L, frequencies)
        gain, phase, _, crossover = control.margin(response)
        assert (*found.gain, found.phase, found.crossover) == pytest.approx(
            (0, gain, phase, crossover), rel=1e-5
        )
        assert found.delay == pytest.approx(np.radians(phase) / crossover, rel=1e-5)
        peak = abs(1 / (1 + response.frdata) - 0.5).max()
        assert found.disk == pytest.approx(1 / peak, rel=1e-4)


def test_an_unstable_plant_has_a_lower_gain_margin():
    (found,) = margins(certune.Plant(certune.Parameter("a", 0.5, 1.5), 1, 1), 2)
    assert found.gain == pytest.approx((0.5, np.inf))
    assert (found.phase, found.crossover) == pytest.approx((60, 3**0.5))
    assert (found.disk, found.at) == (pytest.approx(1 / 3.5), {"a": 1.5})
    assert margins(certune.Plant(1, 1, 1), 0.5)[0][::2] == (0, None, None)


def test_a_true_delay_and_an_uncertain_block():
    lag = certune.Uncertain(0.2, at="input")
    (found,) = margins(certune.Plant(0, 1, 1, delay=1, uncertainty=lag), 1)
    assert (*found.gain, found.delay) == pytest.approx((0, np.pi / 2, np.pi / 2 - 1))
    assert (found.phase, found.crossover) == pytest.approx((90 - np.degrees(1), 1))
    jw, turns = 1j * np.linspace(0.5, 3, 1500), np.exp(1j * np.linspace(0, 2 * np.pi, 700))
    L = np.outer(np.exp(-jw) / jw, 1 + 0.2 * turns)
    assert found.disk == pytest.approx(1 / abs(1 / (1 + L) - 0.5).max(), rel=1e-4)
