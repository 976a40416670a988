"""Exact transfer functions in factored form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self, TypeVar

from certune import limits
from certune.algebra.polynomial import ONE, ZERO, Rational

Factor = tuple[Rational, ...]  # a polynomial in s or z, by ascending powers
Item = TypeVar("Item")
VARIABLE: Factor = (ZERO, ONE)


def expanded(factors: Sequence[Factor]) -> Factor:
    """The product, multiplied out."""
    others = [factor for factor in factors if factor != VARIABLE]
    advice = "Write it as several blocks, or give its matrices."
    limits.within_limit(len(others), limits.EXPANDED_FACTORS, "factors to multiply out", advice)
    return (ZERO,) * (len(factors) - len(others)) + reduce(_times, [(ONE,), *others])


def _times(first: Factor, second: Factor) -> Factor:
    left, right = ([(k, term) for k, term in enumerate(side) if term] for side in (first, second))
    products = len(left) * len(right)
    limits.within_limit(products, limits.EXPRESSION_TERMS, "terms in a product", "Simplify it.")
    result = [ZERO] * (len(first) + len(second) - 1)
    for low, one in left:
        for high, other in right:
            result[low + high] += one * other
    return tuple(result)


def _plus(first: Factor, second: Factor) -> Factor:
    shorter, longer = sorted((first, second), key=len)
    return (*map(Rational.__add__, shorter, longer), *longer[len(shorter) :])


def _divided(polynomial: Factor, divisor: Factor) -> tuple[Factor, Factor]:
    """The quotient by a monic divisor, and the remainder."""
    rest, result = list(polynomial), []
    for shift in reversed(range(len(polynomial) - len(divisor) + 1)):
        result.append(leading := rest.pop())
        for power, term in enumerate(divisor[:-1]):
            rest[shift + power] -= leading * term
    return tuple(result[::-1]), tuple(rest)


def quotient(polynomial: Factor, divisor: Factor) -> Factor | None:
    """The exact quotient by a monic divisor, or None if there is a remainder."""
    if divisor[-1] != ONE or len(polynomial) < len(divisor):
        return None
    result, rest = _divided(polynomial, divisor)
    return None if any(rest) else result


def monic(polynomial: Factor) -> Factor:
    """Divided by its leading coefficient. The zero polynomial is empty."""
    size = max((power + 1 for power, term in enumerate(polynomial) if term), default=0)
    return tuple(term / polynomial[size - 1] for term in polynomial[:size])


def common_divisor(first: Factor, second: Factor) -> Factor:
    """The greatest one, which is monic."""
    while second := monic(second):
        first, second = second, _divided(first, second)[1]
    return monic(first)


def composed(polynomial: Factor, top: Factor, bottom: Factor = (ONE,)) -> Factor:
    """The polynomial in ``top/bottom``, times `bottom` to the power of its degree."""
    result: Factor = polynomial[-1:]
    power: Factor = (ONE,)
    for term in polynomial[-2::-1]:
        power = _times(power, bottom)
        result = _plus(_times(result, top), _times((term,), power))
    return result


def without(factors: Iterable[Item], removed: Iterable[Item]) -> tuple[Item, ...]:
    """The difference of two multisets."""
    kept = list(factors)
    for factor in removed:
        if factor in kept:
            kept.remove(factor)
    return tuple(kept)


def degree(factors: Iterable[Factor]) -> int:
    return sum(len(factor) - 1 for factor in factors)


@dataclass(frozen=True)
class Factored:
    """``gain · Π zeros / Π poles``. A factor that is both a zero and a pole cancels."""

    gain: Rational
    zeros: tuple[Factor, ...] = ()
    poles: tuple[Factor, ...] = ()

    @classmethod
    def polynomial(cls, ascending: Sequence[Rational]) -> Self:
        """With its roots at 0, and the number in its leading coefficient, taken out."""
        powers = [power for power, term in enumerate(ascending) if term]
        if len(powers) < 2:
            return cls(ascending[powers[0]], (VARIABLE,) * powers[0]) if powers else cls(ZERO)
        terms = ascending[powers[0] : powers[-1] + 1]
        gain = Rational.term(terms[-1].numerator.factors()[0])
        return cls(gain, (VARIABLE,) * powers[0] + (tuple(term / gain for term in terms),))

    @property
    def excess(self) -> int:
        """How many more zeros than poles it has."""
        return degree(self.zeros) - degree(self.poles)

    @property
    def names(self) -> set[str]:
        factors = self.zeros + self.poles
        return self.gain.names.union(*(term.names for factor in factors for term in factor))

    def inverse(self) -> "Factored":
        return Factored(ONE / self.gain, self.poles, self.zeros)

    def __neg__(self) -> "Factored":
        return Factored(-self.gain, self.zeros, self.poles)

    def __mul__(self, other: "Factored") -> "Factored":
        gain, zeros, poles = self.gain * other.gain, self.zeros + other.zeros, self.poles
        poles += other.poles
        order = max(degree(zeros), degree(poles))
        limits.within_limit(order, limits.STATES, "poles or zeros", "Reduce the model.")
        return Factored(gain, without(zeros, poles), without(poles, zeros)) if gain else _NOTHING

    def __add__(self, other: "Factored") -> "Factored":
        poles = self.poles + without(other.poles, self.poles)
        zeros = without(self.zeros, without(self.zeros, other.zeros))
        first, second = (
            _times((side.gain,), expanded(without(side.zeros, zeros) + without(poles, side.poles)))
            for side in (self, other)
        )
        total = _plus(first, second)
        for pole in poles:  # a sum can lose a pole that both of its terms have
            if reduced := quotient(total, pole):
                total, poles = reduced, without(poles, [pole])
        return Factored.polynomial(total) * Factored(ONE, zeros, poles)


_NOTHING = Factored(ZERO)
