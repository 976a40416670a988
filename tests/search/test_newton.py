"""Newton's method on maxima, and the Hessians that the search gives it."""

import math

import numpy as np
import pytest

import certune
from certune.measures import peak
from certune.numerics.minimax import Model, descend
from certune.runtime import Run
from certune.search.merit import Merit, Stage
from certune.search.search import Search


def test_a_minimum_on_a_curved_kink_takes_few_steps():
    """Charalambous and Bandler's problem CB2, whose least value is 1.9522245."""
    evaluations = []

    def objective(point, ceiling):
        evaluations.append(point)
        x, y = point
        e = 2 * math.exp(y - x)
        values = np.array([x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, e])
        gradients = np.array([[2 * x, 4 * y**3], [2 * x - 4, 2 * y - 4], [-e, e]])
        hessians = np.array([np.diag([2, 12 * y**2]), 2 * np.eye(2), [[e, -e], [-e, e]]])
        top = values.max()
        model = Model(
            1 - values / top,
            gradients / top,
            np.ones((3, 1)),
            lambda shares, _: np.tensordot(shares, hessians, 1) / top,
            lambda: np.eye(2),
        )
        return math.log(top), (lambda: model) if math.log(top) < ceiling else None

    *_, end = descend(objective, np.array([1.0, -0.1]), 0.1, 1e-10, lambda: False)
    assert end.converged
    assert math.exp(end.value) == pytest.approx(1.9522245, abs=1e-7)
    assert len(evaluations) < 15


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("structure", [certune.Gain(max_gain=0.3), certune.StateSpace(1)])
@pytest.mark.parametrize("goal", [certune.Hinf(), certune.H2(), certune.LQ(), certune.Abscissa()])
def test_the_hessian_is_the_derivative_of_the_gradient(goal, structure, wide, dt, monkeypatch):
    monkeypatch.setattr(peak, "_TOLERANCE", 1e-13)
    random = np.random.default_rng(0)
    A = np.array([[-0.1, 0.8, 0], [-0.8, -0.1, 0], [0, 0.1, -0.6]])
    w, z = (3, 2) if wide else (2, 3)
    B, C, Bw, Cz = (random.normal(size=shape) for shape in ((3, 2), (2, 3), (3, w), (z, 3)))
    plant = certune.Plant(A, B, C, np.full((2, 2), 0.3), Bw=Bw, Cz=Cz, Dzu=np.eye(z, 2), dt=dt)
    sampled = Search.of(certune.Problem(plant, structure, goal), 1.0, Run()).scenarios()
    point = 0.01 * random.normal(size=sampled.space.size)
    point[-1] -= 0.4 * isinstance(structure, certune.StateSpace)
    merit = Merit(sampled, Stage.MINIMIZE)
    value, linearize = merit.with_model(point, math.inf)
    model = linearize()

    def slope(moved):
        """Of the goal's own value, relative to that at the point."""
        there, gradient = merit.with_gradient(moved, math.inf)
        negative = isinstance(goal, certune.Abscissa) and not dt
        return gradient * math.exp(value - there if negative else there - value)

    steps = 3e-3 * np.eye(len(point))
    expected = np.array([(slope(point + step) - slope(point - step)) / 6e-3 for step in steps])
    hessian = model.hessian(np.eye(len(model.gaps))[model.gaps.argmin()], 1e-9)
    assert np.abs(hessian - expected).max() < 0.03 * np.abs(expected).max()


def test_a_narrow_curved_valley_takes_few_steps():
    """1 + (1 − x)² + 100 |y − x²|, of which the search sees only the slopes."""
    evaluations = []

    def objective(point, ceiling):
        evaluations.append(point)
        (x, y), signs = point, np.array([1, -1])
        values = 1 + (1 - x) ** 2 + 100 * signs * (y - x**2)
        gradients = np.outer(100 * signs, [-2 * x, 1]) + np.array([2 * x - 2, 0])
        top = values.max()
        model = Model(
            1 - values / top,
            gradients / top,
            np.ones((2, 1)),
            lambda *_: np.zeros((2, 2)),
            lambda: np.eye(2),
        )
        return math.log(top), (lambda: model) if math.log(top) < ceiling else None

    *_, end = descend(objective, np.array([-1.2, 1.44]), 0.1, 1e-8, lambda: False)
    assert end.point == pytest.approx([1, 1], abs=2e-3)
    assert len(evaluations) < 90  # over 1,000 without the watchdog


def high_gain_model(gain):
    """Two lags under a gain, with a weight on the second control alone."""
    plant = certune.Plant(
        -np.eye(2), np.eye(2), np.eye(2), Bw=np.eye(2), Cz=np.eye(3, 2), Dzu=np.eye(3, 2, -1)
    )
    sampled = Search.of(certune.Problem(plant, minimize=certune.Hinf()), 1.0, Run()).scenarios()
    merit = Merit(sampled, Stage.MINIMIZE, regularization=0.0, curved=True)
    return merit, merit.with_model(gain.ravel(), math.inf)[1]()


def test_a_curved_step_turns_a_high_gain_and_keeps_its_low_rank():
    gain = -1e4 * np.outer([1, 0], [1, 0])
    turn = np.array([[0, 500], [500, 0]])
    curved = high_gain_model(gain)[1].retraction(turn.ravel()).reshape(2, 2)
    assert np.linalg.svd(gain + turn).S[1] > 20
    assert np.linalg.svd(gain + curved).S[1] < 8
    assert curved[0, 1] == pytest.approx(500, rel=0.05)


def test_the_hessian_of_curved_steps_is_that_along_their_curves(monkeypatch):
    monkeypatch.setattr(peak, "_TOLERANCE", 1e-13)
    gain = np.array([[-30.0, 8], [5, -3]])
    merit, model = high_gain_model(gain)
    hessian = model.hessian(np.eye(len(model.gaps))[model.gaps.argmin()], 1e-9)
    for step in 0.01 * np.random.default_rng(0).normal(size=(4, 4)):
        before, here, after = (
            math.exp(merit.value(gain.ravel() + model.retraction(share * step)))
            for share in (-1, 0, 1)
        )
        assert step @ hessian @ step == pytest.approx((before + after) / here - 2, rel=1e-3)
