"""Products in twice the precision hold the exact answer, and hold it closely."""

from fractions import Fraction

import numpy as np
import pytest

from certune.verify.double_double import DoubleDouble

exact = np.vectorize(Fraction, otypes=[object])


def holds(value, truth):
    offset = exact(value.head) + exact(value.tail.mid) - truth
    return (abs(offset) <= exact(value.tail.radius)).all()


@pytest.mark.parametrize("size", [1, 2, 5, 8])
def test_a_change_of_coordinates_keeps_the_digits_that_cancel(size):
    random = np.random.default_rng(size)
    left, _, right = np.linalg.svd(random.normal(size=(size, size)))
    T = left * np.geomspace(1, 1e6, size) @ right * 10 ** random.uniform(-9, 9, size)
    inverse = np.linalg.inv(T)
    A = inverse @ random.normal(size=(3, size, size)) @ T
    found = T @ (DoubleDouble.of(A) @ inverse)
    assert holds(found, exact(T) @ exact(A) @ exact(inverse))
    assert found.ball.radius.max() < 1e-14


def test_fractions_are_held_to_thirty_digits():
    thirds = DoubleDouble.around([Fraction(1, 3), Fraction(-1, 10)])
    found = thirds @ np.array([[3.0], [10.0]])
    assert holds(found, 0)
    assert found.ball.magnitude < 1e-30


def test_a_product_too_large_for_that_still_holds_the_answer():
    A = np.random.default_rng(0).normal(size=(110, 110))
    assert holds((DoubleDouble.of(A) @ A)[:2], exact(A[:2]) @ exact(A))
