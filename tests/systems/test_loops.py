"""Stacks of loops against their transfer functions, written out."""

import numpy as np
import pytest

from certune.systems.loops import OpenLoops

POINTS = np.array([0, 0.3j, 2j, 40j, -0.2 + 1j])


def lags(plants, pade=5):
    """y = z = exp(−sτ)/(s + a) (w + u), for each (a, τ)."""
    matrices = [[[-a, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 0]] for a, _ in plants]
    delays, mask = np.array(plants)[:, 1:], np.ones((1, 1), bool)
    return OpenLoops.of(np.array(matrices, float), 1, 0.0, delays, (2, 2), mask, pade)


@pytest.mark.parametrize("pade", [5, 20])  # the modes of the second are ill conditioned
def test_the_delays_are_exact_for_every_plant_and_gain(pade):
    plants, gains = [(1.0, 0.5), (2.0, 0.0)], np.array([-0.5, -1.5])
    loops = lags(plants, pade).closed_by(gains[:, None, None])
    found = loops.transfer(np.arange(4).repeat(len(POINTS)), np.tile(POINTS, 4))
    open_loop = np.array([np.exp(-POINTS * delay) / (POINTS + pole) for pole, delay in plants])
    expected = open_loop / (1 - gains[:, None, None] * open_loop)
    assert found.ravel() == pytest.approx(expected.ravel(), rel=1e-8)


def test_gradients_are_pulled_back_to_the_gain():
    opened, random = lags([(1.0, 0.5)]), np.random.default_rng(0)
    here, there = (opened.closed_by(np.array([[gain]])) for gain in (-1.0, -1.0 + 1e-7))
    for matrix in (lambda x: x.system(0).system.matrix, lambda x: x.rational_system(0).matrix):
        weights = random.normal(size=matrix(here).shape)
        slope = np.vdot(weights, matrix(there) - matrix(here)) / 1e-7
        assert here.pull_back(0, weights) == pytest.approx([slope], rel=1e-5)
