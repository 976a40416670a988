"""Balls with twice the precision, for the changes of coordinates in which most digits cancel.

The sum and the product of two doubles are each exactly the sum of two doubles (Knuth, 1969; Dekker,
1971). Collecting the second ones in a ball gives the product of Ogita, Rump and Oishi (2005).
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from certune.verify.ball import Array, Ball

Operand: TypeAlias = "DoubleDouble | Array"

_MOST_PRODUCTS = 10**6  # of two numbers; a larger matrix product is taken in plain precision


@dataclass(frozen=True, eq=False)
class DoubleDouble:
    """All arrays ``head + t`` for t in the ball `tail`. Matrices may be stacked."""

    head: Array
    tail: Ball
    __array_ufunc__ = None  # NumPy must leave `array @ self` to us

    @staticmethod
    def of(value: "Operand | Ball") -> "DoubleDouble":
        if isinstance(value, DoubleDouble):
            return value
        ball = Ball.of(value)
        return DoubleDouble(ball.mid, Ball(np.zeros(ball.shape), ball.radius))

    @staticmethod
    def around(numbers: list[Fraction]) -> "DoubleDouble":
        """One row that holds exact numbers."""
        heads = [float(number) for number in numbers]
        tails = [number - Fraction(head) for number, head in zip(numbers, heads, strict=True)]
        return DoubleDouble(np.array([heads]), Ball.around([tails]))

    @property
    def ball(self) -> Ball:
        return self.tail + self.head

    def rearranged(self, move: Callable[[Array], Array]) -> "DoubleDouble":
        return DoubleDouble(move(self.head), self.tail.rearranged(move))

    def __getitem__(self, index: slice | tuple[slice | list[int], ...]) -> "DoubleDouble":
        return DoubleDouble(self.head[index], self.tail[index])

    def __matmul__(self, other: Operand) -> "DoubleDouble":
        other = DoubleDouble.of(other)
        stacked = max(self.head.size * other.head.shape[-1], other.head.size * self.head.shape[-2])
        if not 0 < stacked <= _MOST_PRODUCTS:
            return DoubleDouble.of(self.ball @ other.ball)
        head, errors = _matrix_product(self.head, other.head)
        return DoubleDouble(head, errors + self.head @ other.tail + self.tail @ other.ball)

    def __rmatmul__(self, other: Array) -> "DoubleDouble":
        return DoubleDouble.of(other) @ self


def _matrix_product(left: Array, right: Array) -> tuple[Array, Ball]:
    """The product in doubles, and a ball that holds what it lacks."""
    terms, lost = _product(left[..., :, None, :], right.mT[..., None, :, :])
    errors = [lost]
    while (count := terms.shape[-1]) > 1:
        half = count // 2
        sums, lost = _sum(terms[..., :half], terms[..., count - half :])
        terms = np.concatenate([sums, terms[..., half : count - half]], axis=-1)
        errors.append(lost)
    return terms[..., 0], Ball.sum(np.concatenate(errors, axis=-1))


def _sum(first: Array, second: Array) -> tuple[Array, Array]:
    """The rounded sum and its error."""
    total = first + second
    taken = total - first
    return total, (first - (total - taken)) + (second - taken)


def _product(first: Array, second: Array) -> tuple[Array, Array]:
    """The rounded product and its error, but for underflow, which every ball allows for."""
    product = first * second
    (a, b), (c, d) = _halves(first), _halves(second)
    return product, b * d - (((product - a * c) - b * c) - a * d)


def _halves(value: Array) -> tuple[Array, Array]:
    """Two numbers of 26 bits each that add up to the value."""
    stretched = (2.0**27 + 1) * value
    high = stretched - (stretched - value)
    return high, value - high
