"""The modes that no gain moves, from the model's exact numbers, so that no scaling matters.

They are the roots that the characteristic polynomials under all gains share, and so those that two
random gains share. The arithmetic is exact, modulo primes of 128 bits and more. It errs only if a
random number of that size is the root of a polynomial of the loop's order.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from certune.algebra.polynomial import Function, Rational, product
from certune.equations.assembly import assemble
from certune.equations.blocks.wiring import Wiring
from certune.equations.diagram import ExactDiagram
from certune.equations.interconnection import Channel, Interconnection, Setting
from certune.equations.sets import Point
from certune.numerics.arrays import Mask
from certune.runtime import Clock

PRIMES = 2**128 - 159, 2**256 - 189, 2**512 - 569, 2**1024 - 105, 2**2048 - 1557

Coefficients = list[Fraction]  # of a polynomial, by ascending powers
Entries = dict[tuple[int, int], Fraction]


class ExactFeedback:
    """A diagram's equations with the gains open, as a square matrix that multiplies ξ.

    A feedback is a mask on that matrix: the entries to which a gain is added. The row of a free
    signal says that it is zero, unless a feedback or a delay drives it.
    """

    def __init__(
        self,
        diagram: ExactDiagram,
        wirings: Mapping[str, Wiring],
        channel: Channel,
        pade: bool = False,
    ) -> None:
        setting = Setting(wirings, None, pade=pade and diagram.pade, decay=diagram.decay)
        loop = Interconnection(
            diagram.blocks, diagram.sums, channel, setting,
            models=diagram.stated.models, dt=diagram.dt,
        )  # fmt: skip
        self.diagram, self.equations = diagram, loop.with_output(lambda: (1, 1))
        assembled = assemble(self.equations)
        self.order, self.size = assembled.order, assembled.coefficients.shape[3]
        self._signals = assembled.signals | {
            "states": slice(self.order),
            "rates": slice(assembled.free, assembled.free + self.order),
        }
        self._free, self._random = assembled.free, random.Random(0)

    def places(self, signal: str) -> range:
        return range(self.size)[self._signals.get(signal, slice(0))]

    @property
    def is_rational(self) -> bool:
        """Whether it holds no other function of the parameters, as the signs of values need."""
        matrices = (
            m for row in self.equations.rows.values() for each in row.values() for m in each
        )
        names = (name for m in matrices for entry in m.formulas.values() for name in entry.names)
        return not any(isinstance(name, Function) for name in names)

    def feedback(self, source: str, target: str, mask: Mask | bool = True) -> Mask:
        whole = np.zeros((self.size, self.size), dtype=bool)
        whole[np.ix_(self.places(target), self.places(source))] = mask
        return whole

    def fixed_polynomial(self, point: Point, feedback: Mask, clock: Clock) -> Coefficients:
        """Its roots are modes that stay under that feedback. It is 1 if none was shown to.

        A delay counts as one more gain, except at s = 0, where it is 1. So does a function of the
        parameters that is not rational.
        """
        found = self._reconstructed(point, feedback | self._delays, clock, at_rest=False)
        if found[0] and self._delays.any():
            at_rest = self._reconstructed(point, feedback, clock, at_rest=True)
            return [Fraction()] * (len(at_rest) > 1) + found
        return found

    def feedthrough(self, point: Point, feedback: Mask) -> np.ndarray:
        """From w to z under a random gain, modulo a prime. Only a 0 may be by chance."""
        signals = self._solved(point, feedback, PRIMES[0], at_rest=False)
        return signals[np.ix_(self.places("z"), self.places("w"))]

    def sign_at_rest(self, point: Point, feedback: Mask, clock: Clock) -> int:
        """Of the determinant at s = 0 or z = 1, under a gain that is the same at every point."""
        self._random.seed(0)
        rows: list[dict[int, Fraction]] = [{} for _ in range(self.size)]
        for (row, column), entry in self._entries(point, feedback, 2**20, at_rest=True).items():
            rows[row] |= {column: entry} if entry else {}
        for state, rate in zip(self.places("states"), self.places("rates"), strict=True):
            rows[state] = {rate: Fraction(1)} | ({state: Fraction(-1)} if self.diagram.dt else {})
        sign = 1
        for column in reversed(range(self.size)):
            users = sorted(
                (at for at, row in enumerate(rows) if column in row), key=lambda at: len(rows[at])
            )
            if not users or clock.expired():
                return 0
            rows[users[0]], rows[-1] = rows[-1], rows[users[0]]
            pivot = rows.pop()
            sign *= (1 if pivot[column] > 0 else -1) * (1 if users[0] == column else -1)
            for other in (each for each in rows if column in each):
                factor = other[column] / pivot[column]
                for at, entry in pivot.items():
                    if value := other.pop(at, 0) - factor * entry:
                        other[at] = value
        return sign

    @property
    def _delays(self) -> Mask:
        return self.feedback("to delay", "delayed", np.eye(len(self.places("delayed")), dtype=bool))

    def _reconstructed(
        self, point: Point, feedback: Mask, clock: Clock, at_rest: bool
    ) -> Coefficients:
        """The fractions on which two primes agree. `at_rest` asks only for a root at 0."""
        before: Coefficients = []
        for prime in PRIMES:
            try:
                first, second = (
                    self._minimal_polynomial(point, feedback, prime, at_rest, clock)
                    for _ in range(2)
                )
            except (ZeroDivisionError, TimeoutError):
                break
            shared = _common_divisor(first, second, prime)
            if at_rest:
                shared = [1] if shared[0] else [0, 1]
            if (found := [_fraction(each, prime) for each in shared]) in (before, [1]):
                return found
            before = found
        return [Fraction(1)]

    def _minimal_polynomial(
        self, point: Point, feedback: Mask, prime: int, at_rest: bool, clock: Clock
    ) -> list[int]:
        """Of the closed loop, under a random gain and from a random state."""
        signals = self._solved(point, feedback, prime, at_rest, clock)
        A = signals[np.ix_(self.places("rates"), self.places("states"))]
        powers = [np.array([self._random.randrange(prime) for _ in A], dtype=object)]
        while len(powers) <= self.order and not clock.expired():
            powers.append(A @ powers[-1] % prime)
        reduced, rank = _eliminated(np.transpose(powers), prime, clock)
        return [*(-reduced[:rank, rank] % prime), 1]

    def _solved(
        self, point: Point, feedback: Mask, prime: int, at_rest: bool, clock: Clock | None = None
    ) -> np.ndarray:
        """ξ from the states and w, modulo a prime."""
        given, matrix = self._signals["w"].stop, np.zeros((self.size,) * 2, dtype=object)
        for at, entry in self._entries(point, feedback, prime, at_rest).items():
            matrix[at] = _residue(entry, prime)
        reduced, rank = _eliminated(np.roll(matrix[given:], -given, axis=1), prime, clock)
        if rank < len(reduced):
            raise ZeroDivisionError("The loop is ill-posed.")
        return np.vstack([np.eye(given, dtype=int).astype(object), -reduced[:, rank:] % prime])

    def _entries(self, point: Point, feedback: Mask, size: int, at_rest: bool) -> Entries:
        """With random gains and tunable numbers up to `size`. `at_rest`, each delay is 1."""
        entries: Entries = {(at, at): Fraction(-1) for at in range(self._free)}
        if at_rest:
            entries |= {
                (row, column): Fraction(1) for row, column in np.argwhere(self._delays).tolist()
            }
        values = defaultdict[str, Fraction](lambda: Fraction(self._random.randrange(size)))
        for (name, lower, upper, _), value in zip(
            self.diagram.uncertainty().ranges, point.values, strict=False
        ):
            values[name] = min(max(Fraction(value), lower), upper)
        gains = (
            ((row, column), Fraction(self._random.randrange(size)))
            for row, column in np.argwhere(feedback).tolist()
        )
        for at, entry in (*self._terms(point, values), *gains):
            entries[at] = entries.get(at, 0) + entry
        return entries

    def _terms(
        self, point: Point, values: Mapping[str, Fraction]
    ) -> Iterator[tuple[tuple[int, int], Fraction]]:
        weights = {at: Fraction(each) for at, each in enumerate(point.weights) if each}
        total = sum(weights.values())
        for name in (name for name in self.equations.rows if name in self._signals):
            for vector, matrices in self.equations.rows[name].items():
                for model, weight in weights.items() if len(matrices) > 1 else [(0, total)]:
                    for (row, column), entry in matrices[model].entries().items():
                        at = self._signals[name].start + row, self._signals[vector].start + column
                        yield at, _value(entry, values) * weight / total


def has_mirrored_roots(polynomial: Coefficients, discrete: bool) -> bool:
    """Whether some root is the mirror image of one in the edge. Then not both are stable."""
    given = [_residue(each, PRIMES[-1]) for each in polynomial]
    mirrored = given[::-1] if discrete else [each * (-1) ** at for at, each in enumerate(given)]
    return len(_common_divisor(given, mirrored, PRIMES[-1])) > 1


def distance_to_root(polynomial: Coefficients, point: complex) -> float:
    """Some root is within this of the point: the degree, times the step of Newton's method."""
    x, y = Fraction(point.real), Fraction(point.imag)

    def squared(coefficients: Coefficients) -> Fraction:
        real = imaginary = Fraction()
        for each in reversed(coefficients):
            real, imaginary = real * x - imaginary * y + each, real * y + imaginary * x
        return real**2 + imaginary**2

    value = squared(polynomial)
    slope = squared([power * each for power, each in enumerate(polynomial)][1:])
    if value >= slope * 10**200:
        return math.inf if value else 0.0
    return (len(polynomial) - 1) * math.sqrt(value / slope)


def _value(entry: Rational, values: Mapping[str, Fraction]) -> Fraction:
    return entry.numerator(values) / product(entry.denominator)(values)


def _residue(value: Fraction, prime: int) -> int:
    return value.numerator * pow(value.denominator, -1, prime) % prime


def _fraction(residue: int, prime: int) -> Fraction:
    """The one with this residue whose numerator and denominator are below √(prime/2), if any is."""
    (high, low), (before, denominator) = (prime, residue), (0, 1)
    while 2 * low**2 > prime:
        times = high // low
        high, low, before, denominator = low, high % low, denominator, before - times * denominator
    return Fraction(low, denominator)


def _eliminated(matrix: np.ndarray, prime: int, clock: Clock | None) -> tuple[np.ndarray, int]:
    """Gauss-Jordan elimination, as far as the first columns are independent, and their number."""
    for column in range(len(matrix)):
        if clock and clock.expired():
            raise TimeoutError
        if not len(candidates := np.flatnonzero(matrix[column:, column])):
            return matrix, column
        swap = [column, column + candidates[0]]
        matrix[swap] = matrix[swap[::-1]]
        pivot = matrix[column] * pow(matrix[column, column], -1, prime) % prime
        at = np.ix_(np.flatnonzero(matrix[:, column]), np.flatnonzero(pivot))
        matrix[at] = (matrix[at] - matrix[at[0], column] * pivot[at[1]]) % prime
        matrix[column] = pivot
    return matrix, len(matrix)


def _common_divisor(first: list[int], second: list[int], prime: int) -> list[int]:
    """The monic greatest one of two polynomials, of which the first is monic."""
    while any(second):
        while not second[-1]:
            second = second[:-1]
        scale = pow(second[-1], -1, prime)
        first, second = [each * scale % prime for each in second], list(first)
        while len(second) >= len(first):
            leading = second.pop()
            for at, each in enumerate(first[:-1], len(second) + 1 - len(first)):
                second[at] = (second[at] - leading * each) % prime
    return first
