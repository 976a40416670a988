"""Exact polynomials and rational functions of the parameters, and of functions of those."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import comb, log2, prod
from typing import Literal, Self

from certune import limits
from certune.errors import InputError

Monomial = tuple[str, ...]  # sorted, with one entry per power: ("k", "m", "m") is k m²
_MOST_DIGITS = 20_000  # binary digits of a coefficient


def nearest_double(value: Fraction) -> tuple[float, bool]:
    """The nearest double, and whether it is exact."""
    size = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(size) > 2 * log2(limits.LARGEST):
        raise InputError("A coefficient is too large or too small. State the model in other units.")
    double = float(value)
    return double, double.as_integer_ratio() == value.as_integer_ratio()


def _refuse_oversize(terms: int, degree: int) -> None:
    advice = "Name a repeated group of parameters as one parameter."
    limits.within_limit(terms, limits.EXPRESSION_TERMS, "terms in an expression", advice)
    limits.within_limit(degree, limits.EXPRESSION_DEGREE, "as a degree", advice)


class Function(str):
    """A function of the parameters that is not rational. In a monomial it stands as a name does.

    That name is its exact text. A "ramp" is its argument, held to the range from 0 to 1.
    """

    Kind = Literal["sin", "cos", "exp", "log", "power", "ramp"]
    kind: Kind
    argument: "Rational"
    exponent: Fraction  # of a power

    def __new__(cls, kind: Kind, argument: "Rational", exponent: Fraction = Fraction()) -> Self:
        inner = argument.numerator.text(_exact_text)
        if argument.denominator:
            inner = f"({inner})/({product(argument.denominator).text(_exact_text)})"
        text = f"({inner})^{_exact_text(exponent)}" if kind == "power" else f"{kind}({inner})"
        limits.within_limit(len(text), limits.EXPRESSION_LENGTH, "characters", "Simplify it.")
        function = super().__new__(cls, f"sqrt({inner})" if exponent == 0.5 else text)
        function.kind, function.argument, function.exponent = kind, argument, exponent
        return function

    def __reduce__(self) -> tuple[type[Self], tuple[Kind, "Rational", Fraction]]:
        return type(self), (self.kind, self.argument, self.exponent)

    def at(self, values: Mapping[str, float]) -> float:
        """In floating point. Where it is not defined, the value is NaN."""
        try:
            argument = self.argument.at(values)
            if self.kind == "ramp":
                return min(max(argument, 0.0), 1.0)
            if self.kind == "power":
                return math.pow(argument, self.exponent)
            return float(getattr(math, self.kind)(argument))
        except (ArithmeticError, ValueError):
            return math.nan


def _exact_text(value: Fraction) -> str:
    double, is_exact = nearest_double(value)
    return repr(double).removesuffix(".0") if is_exact else f"({value})"


def monomial_at(monomial: Monomial, values: Mapping[str, float]) -> float:
    """In floating point."""
    return prod(n.at(values) if isinstance(n, Function) else values[n] for n in monomial)


@dataclass(frozen=True)
class Polynomial:
    """A sum of monomials with nonzero rational coefficients, in a canonical order."""

    terms: tuple[tuple[Monomial, Fraction], ...] = ()

    @classmethod
    def collect(cls, terms: Iterable[tuple[Monomial, Fraction]]) -> Self:
        totals: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            totals[monomial] = totals[monomial] + coefficient if monomial in totals else coefficient
        kept = sorted(term for term in totals.items() if term[1])
        for monomial, coefficient in kept:
            _refuse_oversize(len(kept), len(monomial))
            digits = coefficient.numerator.bit_length() + coefficient.denominator.bit_length()
            limits.within_limit(digits, _MOST_DIGITS, "bits in a number", "Write it as a decimal.")
        return cls(tuple(kept))

    @classmethod
    def term(cls, coefficient: Fraction | float, *names: str) -> Self:
        return cls.collect([(names, Fraction(coefficient))])

    @property
    def names(self) -> set[str]:
        """Its parameters and functions, and those in the functions' arguments."""
        own = {name for monomial, _ in self.terms for name in monomial}
        return own.union(*(name.argument.names for name in own if isinstance(name, Function)))

    @cached_property
    def doubles(self) -> tuple[tuple[Monomial, ...], list[float], list[float]]:
        """The monomials, the doubles nearest to their weights, and to what those lack."""
        nearest = [(weight, *nearest_double(weight)) for _, weight in self.terms]
        return (
            tuple(monomial for monomial, _ in self.terms),
            [near for _, near, _ in nearest],
            [0.0 if exact else float(weight - Fraction(near)) for weight, near, exact in nearest],
        )

    def degree(self, name: str) -> int:
        return max((monomial.count(name) for monomial, _ in self.terms), default=0)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.collect(self.terms + other.terms)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        if len(self.terms) * len(other.terms) > limits.EXPRESSION_TERMS:  # refuse before the work
            monomials = set[Monomial]()
            for left, _ in self.terms:
                monomials.update(tuple(sorted(left + right)) for right, _ in other.terms)
                _refuse_oversize(len(monomials), max(map(len, monomials)))
        return Polynomial.collect(
            (tuple(sorted(left + right)), first * second)
            for left, first in self.terms
            for right, second in other.terms
        )

    def __call__(self, values: Mapping[str, Fraction]) -> Fraction:
        terms = (
            weight * prod(values[name] for name in monomial) for monomial, weight in self.terms
        )
        return sum(terms, Fraction())

    def at(self, values: Mapping[str, float]) -> float:
        """In floating point, and also where it holds functions."""
        monomials, weights, _ = self.doubles
        return sum(w * monomial_at(m, values) for m, w in zip(monomials, weights, strict=True))

    def __str__(self) -> str:
        return self.text(lambda weight: f"{float(weight):g}")

    def text(self, number: Callable[[Fraction], str]) -> str:
        words = (
            "*".join(monomial if monomial and weight == 1 else (number(weight), *monomial))
            for monomial, weight in self.terms
        )
        return " + ".join(words).replace("+ -", "- ") or "0"

    def factors(self) -> tuple[Fraction, Counter["Polynomial"]]:
        """A constant and the factors that are plain to see: single parameters and the rest."""
        common = Counter(self.terms[0][0])
        for monomial, _ in self.terms:
            common &= Counter(monomial)
        leading = self.terms[-1][1]
        rest = Polynomial.collect(
            (tuple(sorted((Counter(monomial) - common).elements())), weight / leading)
            for monomial, weight in self.terms
        )
        found = Counter({Polynomial.term(1, name): power for name, power in common.items()})
        return leading, found + Counter([rest] if rest.names else [])


_UNIT = Polynomial.term(1)


def product(factors: Counter[Polynomial]) -> Polynomial:
    return prod(factors.elements(), start=_UNIT)


@dataclass(frozen=True)
class Rational:
    """A polynomial over a product of polynomials. Keeping the factors apart makes sums small."""

    numerator: Polynomial
    denominator: Counter[Polynomial]

    @classmethod
    def term(cls, coefficient: Fraction | float, *names: str) -> Self:
        return cls(Polynomial.term(coefficient, *names), Counter())

    @property
    def names(self) -> set[str]:
        return self.numerator.names.union(*(factor.names for factor in self.denominator))

    @property
    def constant(self) -> Fraction | None:
        """The value, if it depends on no parameter."""
        return None if self.names else self.numerator({})

    def at(self, values: Mapping[str, float]) -> float:
        """In floating point."""
        return self.numerator.at(values) / prod(f.at(values) for f in self.denominator.elements())

    def over(self, denominator: Counter[Polynomial]) -> Polynomial:
        """The numerator that goes with a multiple of this denominator."""
        missing = denominator and denominator - self.denominator
        return self.numerator * product(missing) if missing else self.numerator

    def substituted(self, values: Mapping[str, "Rational"]) -> "Rational":
        """With a value, or a formula, in place of each of some names."""
        if not self.names & values.keys():
            return self

        def value_of(polynomial: Polynomial) -> Rational:
            terms = (
                prod(
                    (values.get(n, Rational.term(1, n)) for n in names), start=Rational.term(weight)
                )
                for names, weight in polynomial.terms
            )
            return sum(terms, Rational.term(0))

        result = value_of(self.numerator)
        for factor in self.denominator.elements():
            if not (divisor := value_of(factor)):
                raise InputError(f"the denominator {factor} is zero at the given values.")
            result /= divisor
        return result

    def __bool__(self) -> bool:
        return bool(self.numerator.terms)

    def __add__(self, other: "Rational") -> "Rational":
        common = self.denominator | other.denominator
        return _reduced(self.over(common) + other.over(common), common)

    def __neg__(self) -> "Rational":
        negated = tuple((monomial, -weight) for monomial, weight in self.numerator.terms)
        return Rational(Polynomial(negated), self.denominator)

    def __sub__(self, other: "Rational") -> "Rational":
        return self + -other

    def __mul__(self, other: "Rational") -> "Rational":
        return _reduced(self.numerator * other.numerator, self.denominator + other.denominator)

    def __truediv__(self, other: "Rational") -> "Rational":
        if not other:
            raise InputError("it divides by zero.")
        constant, factors = other.numerator.factors()
        return self * Rational(product(other.denominator) * Polynomial.term(1 / constant), factors)


ZERO, ONE = Rational.term(0), Rational.term(1)


def _reduced(numerator: Polynomial, denominator: Counter[Polynomial]) -> Rational:
    if not numerator.terms or not denominator:
        return Rational(numerator, Counter())
    limits.within_limit(
        denominator.total(), limits.EXPRESSION_DEGREE, "factors in a denominator", "Simplify it."
    )
    constant, factors = numerator.factors()
    if not factors & denominator:
        return Rational(numerator, denominator)
    return Rational(
        product(factors - denominator) * Polynomial.term(constant), denominator - factors
    )


def bernstein(lower: Fraction, upper: Fraction, degree: int) -> list[list[Fraction]]:
    """`table[i][k]` is the i-th Bernstein coefficient of θ^k on an interval.

    At any θ in the interval, (1, θ, θ², …) is a convex combination of the rows. For degree 1 they
    are the two ends.
    """
    if lower == upper:
        return [[lower**power for power in range(degree + 1)]]

    def coefficient(index: int, power: int) -> Fraction:
        products = (
            comb(index, taken)
            * comb(degree - index, power - taken)
            * upper**taken
            * lower ** (power - taken)
            for taken in range(power + 1)
        )
        return sum(products, Fraction()) / comb(degree, power)

    return [[coefficient(i, power) for power in range(degree + 1)] for i in range(degree + 1)]
