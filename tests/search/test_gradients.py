"""Every exact gradient against central differences."""

import math
from dataclasses import replace

import numpy as np
import pytest

import certune
from certune.numerics.bfgs import descend
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.search.space import Space

GOALS = [certune.Hinf(), certune.H2(), certune.LQ(S=0.2), certune.Abscissa(), certune.Sensitivity()]
STRUCTURES = [
    certune.Gain(max_gain=0.4),
    certune.Gain(within=certune.Ellipsoid(np.ones((2, 2)), [[2, 1], [1, 3]], 0.5), sign=-1),
    certune.StateSpace(2, tolerance={"coefficients": 0.1}),
    certune.PID("pd"),
    certune.PID("pd", filter=0.2, mask=np.eye(2)),
]


def plant(dt, k=1.0):
    random = np.random.default_rng(0)
    A = 0.2 * random.normal(size=(3, 3)) - (not dt) * np.eye(3) + np.diag([0.1 / k, 0.1 * k * k, 0])
    B, C, Bw, Cz = (random.normal(size=shape) for shape in ((3, 2), (2, 3), (3, 2), (2, 3)))
    return certune.Plant(A, B * k, C, 0.3 * np.ones((2, 2)), Bw=Bw, Cz=Cz, Dzu=np.eye(2), dt=dt)


def differences(function, point, step=1e-6):
    return [
        (function(point + e) - function(point - e)) / (2 * step) for e in step * np.eye(len(point))
    ]


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("goal", GOALS)
def test_the_search_merit(goal, structure, dt):
    required = [certune.Poles(damping=0.99, decay=0.01), certune.ControlEffort(max=1e3)]
    problem = certune.Problem(plant(dt), structure, goal, required)
    space = Space.of(problem)
    gain = 0.03 * np.random.default_rng(1).normal(size=space.mask.shape)
    gain[2:, 2:] += (0.5 if dt or len(space.filters) else -1) * np.eye(
        len(gain) - 2, gain.shape[1] - 2, 2 * len(space.filters)
    )
    sampled = replace(Scenarios.of(problem, space, [{"error[0,1]": 0.1}]), gain_limit=1e6)
    for stage, softness in ((Stage.STABILIZE, 0.3), (Stage.SATISFY, 0), (Stage.MINIMIZE, 0)):
        merit, point = (
            Merit(sampled, stage, softness=softness),
            space.start(gain, np.ones(gain.shape))[0],
        )
        expected = differences(lambda moved, merit=merit: merit.value(moved), point, 1e-5)
        assert merit.with_gradient(point, math.inf)[1] == pytest.approx(
            expected, rel=5e-3, abs=2e-3
        )


def test_bfgs_reaches_a_minimum_that_lies_on_a_kink():
    def nonsmooth_rosenbrock(point, ceiling):
        x, y = point
        side = np.sign(y - x * x)
        return (1 - x) ** 2 + 8 * abs(y - x * x), np.array([2 * (x - 1) - 16 * side * x, 8 * side])

    path = list(descend(nonsmooth_rosenbrock, np.array([-1.2, 2.0]), np.eye(2), lambda: False))
    assert path[-1].point == pytest.approx([1, 1], abs=1e-4)
    assert all(np.diff([iterate.value for iterate in path]) < 0)
