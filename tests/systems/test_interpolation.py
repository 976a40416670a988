"""Rational perturbations, measured by python-control."""

import control
import numpy as np
import pytest

from certune.systems.interpolation import interpolate
from certune.systems.system import System


def as_control(system):
    return control.ss(system.A, system.B, system.C, system.D, system.discrete)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 3)])
def test_the_response_is_met_and_never_exceeded(shape, discrete):
    random = np.random.default_rng(0)
    for frequency in 0.01, 1, 3:
        value = np.outer(*(random.normal(size=(size, 2)) @ [1, 1j] for size in shape))
        system = as_control(interpolate(value, frequency, discrete))
        point = np.exp(1j * frequency) if discrete else 1j * frequency
        assert system(point, squeeze=False) == pytest.approx(value)
        assert control.linfnorm(system)[0] == pytest.approx(np.linalg.norm(value, 2))
        assert np.all(abs(system.poles()) < 1 if discrete else system.poles().real < 0)
        assert system.nstates == sum(shape) - 1


def test_a_real_response_needs_no_states():
    system = interpolate(np.array([[-2, 1 + 0j]]), 0, False)
    assert system.matrix == pytest.approx(np.array([[-2, 1]]))


def test_one_system_closes_another():
    random = np.random.default_rng(1)
    outer, inner = (System(random.normal(size=size), 2, False) for size in ((6, 5), (3, 4)))
    expected = as_control(outer).lft(as_control(inner), 1, 2)
    assert as_control(outer.closed_by(inner))(1j) == pytest.approx(expected(1j))
