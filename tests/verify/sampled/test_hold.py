import numpy as np
import pytest

from certune.verify.ball import Ball
from certune.verify.sampled.equations import factors_of
from certune.verify.sampled.hold import growth, tanh_ratio


def of_eigenvalues(function, X):
    values, vectors = np.linalg.eig(X)
    return (vectors * function(values) @ np.linalg.inv(vectors)).real


@pytest.mark.parametrize("size", [0.01, 0.5, 8])
def test_the_enclosures_hold_every_member(size):
    random = np.random.default_rng(0)
    middle = size * (0.3 * random.normal(size=(3, 3)) - np.eye(3))
    ball = Ball(middle, 1e-4 * abs(middle))
    ratio, largest = tanh_ratio(ball), growth(ball)
    for X in middle + ball.radius * random.choice([-1, 1], (50, 3, 3)):
        assert np.all(abs(of_eigenvalues(lambda x: np.tanh(x) / x, X) - ratio.mid) < ratio.radius)
        assert np.all(abs(of_eigenvalues(np.exp, random.uniform() * X)) <= largest)
    assert ratio.radius.max() < 0.02 * min(size**2, 1)


def test_the_factors_cover_the_radius():
    radius = np.random.default_rng(0).uniform(size=(4, 4)) ** 8
    left, right = factors_of(radius, np.arange(1, 5), None)
    assert np.linalg.norm(radius / np.outer(left, right), 2) == pytest.approx(1 - 1e-6, abs=1e-6)
