"""Matrix arithmetic with rigorous error bounds, on ordinary doubles.

A sum of k products, in any order and with or without fused operations, is off by at most
``k u/(1 − k u)`` times the sum of their sizes, with ``u = 2^−53``, plus underflow (Higham, 2002).
A complex sum is two real sums of 2k products, so it is off by less than three times as much.
Radii are computed in doubles too, so each is then enlarged by more than its own error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certune.verify.rejection import demand

Array = NDArray[Any]  # real or complex; a radius is real

ROUNDING = 2.0**-52  # 2u
_UNDERFLOW = 1e-150  # far more than underflow can lose; its square is still a normal number


def _up(radius: Array, operations: int = 0) -> Array:
    return radius * (1 + (operations + 8) * ROUNDING) + _UNDERFLOW


@dataclass(frozen=True, eq=False)
class Ball:
    """All arrays within `radius` of `mid` in each entry, real or complex. Matrices may stack."""

    mid: Array
    radius: Array
    __array_ufunc__ = None  # NumPy must leave `array @ ball` to us

    @staticmethod
    def of(value: object) -> "Ball":
        if isinstance(value, Ball):
            return value
        given = np.asarray(value)
        mid = np.asarray(given, dtype=complex if np.iscomplexobj(given) else float)
        return Ball(mid, np.zeros(mid.shape))

    @staticmethod
    def around(nearest: object) -> "Ball":
        """The numbers, given exactly or as their nearest doubles."""
        mid = np.asarray(nearest, dtype=float)
        return Ball(mid, _up(np.abs(mid) * ROUNDING))

    @staticmethod
    def join(arrange: Callable[[list[Array]], Array], parts: Sequence[object]) -> "Ball":
        """Put balls side by side, with a function that only moves entries."""
        balls = [Ball.of(part) for part in parts]
        return Ball(arrange([b.mid for b in balls]), arrange([b.radius for b in balls]))

    @staticmethod
    def sum(terms: Array) -> "Ball":
        """The sum along the last axis."""
        count = terms.shape[-1]
        return Ball(terms.sum(axis=-1), _up(count * ROUNDING * np.abs(terms).sum(axis=-1), count))

    def rearranged(self, move: Callable[[Array], Array]) -> "Ball":
        return Ball(move(self.mid), move(self.radius))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape

    @property
    def T(self) -> "Ball":
        return Ball(self.mid.mT, self.radius.mT)

    @property
    def H(self) -> "Ball":
        return Ball(self.mid.mT.conj(), self.radius.mT)

    @property
    def magnitude(self) -> Array:
        """No member is larger in size."""
        return _up(np.abs(self.mid) + self.radius)

    @property
    def low(self) -> Array:
        """No member's real part is lower."""
        return np.asarray(self.mid.real - _up(self.radius + ROUNDING * np.abs(self.mid)))

    @property
    def high(self) -> Array:
        return -(-self).low

    @staticmethod
    def between(low: Array, high: Array) -> "Ball":
        mid = (low + high) / 2
        return Ball(mid, _up(np.maximum(high - mid, mid - low)))

    def hull(self) -> "Ball":
        """One real ball that holds all those along the first axis."""
        return self[0] if self.shape[0] == 1 else Ball.between(self.low.min(0), self.high.max(0))

    def reciprocal(self) -> "Ball":
        """Where a ball is too near zero, the radius is not a number, which fails every check."""
        guess = 1 / self.mid
        error = (1 - self * guess).magnitude  # 1/x is guess/(1 − e), with |e| at most this
        radius = np.where(error < 0.99, _up(error / (1 - error), 200), np.nan)
        return Ball(np.ones(self.shape), radius) * guess

    def is_negative(self) -> bool:
        return bool(np.all(self.radius < -self.mid))

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.mid[index], self.radius[index])

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.radius)

    def __add__(self, other: object) -> "Ball":
        other = Ball.of(other)
        mid = self.mid + other.mid
        return Ball(mid, _up(self.radius + other.radius + np.abs(mid) * ROUNDING))

    __radd__ = __add__

    def __sub__(self, other: object) -> "Ball":
        return self + -Ball.of(other)

    def __rsub__(self, other: object) -> "Ball":
        return Ball.of(other) - self

    def __mul__(self, other: object) -> "Ball":
        return _product(np.multiply, self, Ball.of(other), 1)

    __rmul__ = __mul__

    def __matmul__(self, other: object) -> "Ball":
        return _product(np.matmul, self, Ball.of(other), self.shape[-1])

    def __rmatmul__(self, other: object) -> "Ball":
        return _product(np.matmul, Ball.of(other), self, self.shape[-2])


def _product(times: Callable[[Array, Array], Array], left: Ball, right: Ball, terms: int) -> Ball:
    terms *= 2 if "c" in (left.mid.dtype.kind, right.mid.dtype.kind) else 1
    spread = _up(right.radius + terms * ROUNDING * np.abs(right.mid))
    radius = times(np.abs(left.mid), spread) + times(left.radius, right.magnitude)
    return Ball(times(left.mid, right.mid), _up(radius, terms))


def exp(x: complex | Array) -> Ball:
    """Enclose e^x for each entry, with no trust in the system's library.

    For |y| ≤ 1/2, Horner's rule on 18 terms of the series has a relative error below 50u. Each
    squaring doubles that and adds 3u, so k of them leave less than 2^k · 100u.
    """
    largest = np.max(np.abs(x), initial=0)
    demand(np.all(np.abs(x.real) < 200) and largest < 1e9, "a delay is too long to enclose")
    halvings = max(math.frexp(largest)[1] + 1, 0)
    y = x * 2.0**-halvings
    value: Any = 1 + 0j
    for term in range(17, 0, -1):
        value = 1 + value * y / term
    for _ in range(halvings):
        value = value * value
    return Ball(np.array(value), _up(np.array(abs(value) * 2**halvings * 100 * ROUNDING)))


def solve(matrix: Ball, right: Ball) -> Ball:
    """Enclose ``inverse(matrix) @ right``, and so prove that the inverse exists."""
    inverse = np.linalg.inv(matrix.mid)
    guess = inverse @ right.mid
    guess += inverse @ (right.mid - matrix.mid @ guess)
    # The error e of the guess obeys |e| ≤ residual + leak |e|. A positive bound that this map
    # shrinks shows that leak has spectral radius below 1, and holds for e.
    residual = (inverse @ (right - matrix @ guess)).magnitude
    leak = Ball.of((np.eye(len(inverse)) - inverse @ matrix).magnitude)
    bound, image = np.zeros_like(residual), residual
    for _ in range(12):
        if np.all(image < bound):
            break
        bound = 1.25 * image
        image = (leak @ bound + residual).magnitude
    demand(np.all(image < bound), "the loop is ill-posed, or too nearly so")
    return Ball(guess, image)


def is_positive_definite(matrix: Ball) -> bool:
    """Whether ``Re v* M v > 0`` for every member M, of every matrix in a stack, and every v ≠ 0.

    A congruence brings M near the identity, where a dominant diagonal settles it (Gershgorin).
    """
    try:
        whitener = np.linalg.inv(np.linalg.cholesky(matrix.mid))
    except np.linalg.LinAlgError:
        return False
    size = matrix.shape[-1]
    distance = (whitener @ matrix @ whitener.mT.conj() - np.eye(size)).magnitude
    return bool(np.all(_up(distance.sum(axis=-1) + distance.sum(axis=-2), size) < 2))
