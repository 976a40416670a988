"""Exact transfer functions in factored form, with delays, and the expressions that give them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Self, TypeVar

from certune import limits
from certune.algebra import expression
from certune.algebra.polynomial import Rational
from certune.errors import InputError

Factor = tuple[Rational, ...]  # a polynomial in s or z, by ascending powers
Item = TypeVar("Item")
ZERO, ONE = Rational.term(0), Rational.term(1)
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


def quotient(polynomial: Factor, divisor: Factor) -> Factor | None:
    """The exact quotient by a monic divisor, or None if there is a remainder."""
    if divisor[-1] != ONE or len(polynomial) < len(divisor):
        return None
    rest, result = list(polynomial), []
    for shift in reversed(range(len(polynomial) - len(divisor) + 1)):
        result.append(leading := rest.pop())
        for power, term in enumerate(divisor[:-1]):
            rest[shift + power] -= leading * term
    return None if any(rest) else tuple(result[::-1])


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
        shorter, longer = sorted((first, second), key=len)
        total = (*map(Rational.__add__, shorter, longer), *longer[len(shorter) :])
        for pole in poles:  # a sum can lose a pole that both of its terms have
            if reduced := quotient(total, pole):
                total, poles = reduced, without(poles, [pole])
        return Factored.polynomial(total) * Factored(ONE, zeros, poles)


_NOTHING = Factored(ZERO)


@dataclass(frozen=True)
class Delayed:
    """``Σ exp(−delay · s) · part``, with a different delay for each part."""

    terms: tuple[tuple[Rational, Factored], ...]

    @classmethod
    def of(cls, value: Rational | Factored) -> "Delayed":
        return cls.collect([(ZERO, value if isinstance(value, Factored) else Factored(value))])

    @classmethod
    def collect(cls, terms: Iterable[tuple[Rational, Factored]]) -> "Delayed":
        totals: list[tuple[Rational, Factored]] = []
        for delay, part in terms:
            same = next((term for term in totals if not term[0] - delay), None)
            totals = [term for term in totals if term is not same]
            totals.append((delay, same[1] + part if same else part))
            limits.within_limit(len(totals), limits.EXPANDED_FACTORS, "delays", "Simplify it.")
        return cls(tuple(term for term in totals if term[1].gain))

    @property
    def rational(self) -> Factored | None:
        """The value, if it has no delay."""
        if any(delay for delay, _ in self.terms):
            return None
        return self.terms[0][1] if self.terms else _NOTHING

    @property
    def static(self) -> Rational | None:
        """The value, if it has no dynamics."""
        part = self.rational
        return None if part is None or part.zeros or part.poles else part.gain

    def __neg__(self) -> "Delayed":
        return Delayed(tuple((delay, -part) for delay, part in self.terms))

    def __add__(self, other: "Delayed") -> "Delayed":
        return Delayed.collect(self.terms + other.terms)

    def __sub__(self, other: "Delayed") -> "Delayed":
        return self + -other

    def __mul__(self, other: "Delayed") -> "Delayed":
        return Delayed.collect(
            (first + second, left * right)
            for first, left in self.terms
            for second, right in other.terms
        )

    def __truediv__(self, other: "Delayed") -> "Delayed":
        if not other.terms:
            raise InputError("it divides by zero.")
        if len(other.terms) > 1:
            raise InputError(
                "it divides by a sum with a delay in it, which is a feedback loop. Write that loop "
                "as blocks of a diagram."
            )
        ((delay, part),) = other.terms
        return self * Delayed(((-delay, part.inverse()),))


def parse_transfer(text: str, names: Mapping[str, Rational], discrete: bool) -> Delayed:
    """The value of an expression in s or, in discrete time, in z."""
    variable, other = "zs" if discrete else "sz"
    used = expression.names_in(text)
    if variable in names and variable in used:
        raise InputError(f"{variable} is the transfer function's variable. Rename that parameter.")
    if other in used and other not in names:
        time, advice = ("discrete", "remove") if discrete else ("continuous", "give")
        raise InputError(
            f"it is in {other}, but time is {time}. Write it in {variable}, or {advice} dt."
        )
    values = {name: Delayed.of(value) for name, value in names.items()}
    values[variable] = Delayed.of(Factored(ONE, (VARIABLE,)))

    def call(name: str, argument: Delayed) -> Delayed:
        if argument.static is not None:
            return Delayed.of(expression.call(name, argument.static))
        part = argument.rational
        if discrete:
            raise InputError(f"{name}() of z is not rational. Write a delay of n samples as z^-n.")
        if name != "exp" or part is None or part.poles or part.zeros != (VARIABLE,):
            raise InputError(f"{name}() of s is not rational. Only a delay, exp(-L*s), may be.")
        return Delayed(((-part.gain, Factored(ONE)),))

    return expression.Parser(values, Delayed.of, call, _power).value_of(text)


def _power(base: Delayed, exponent: Delayed) -> Delayed:
    if base.static is not None and exponent.static is not None:
        return Delayed.of(expression.power(base.static, exponent.static))
    times = None if exponent.static is None else exponent.static.constant
    if times is None or times.denominator != 1 or abs(times) > limits.STATES:
        raise InputError(f"a power of s or z must be a whole number up to {limits.STATES}.")
    value = prod([base] * abs(int(times)), start=Delayed.of(ONE))
    return value if times >= 0 else Delayed.of(ONE) / value
