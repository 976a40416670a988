"""Exact transfer functions with delays, and the expressions that give them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import ClassVar, Self, TypeVar

from certune import limits
from certune.algebra import expression
from certune.algebra.factored import VARIABLE, Factored, degree, without
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.errors import InputError

_SHORT = 6  # poles, up to which a sum is put over a common denominator


@dataclass(frozen=True)
class Delayed:
    """``Σ exp(−delay · s) · part``, with a different delay for each part."""

    terms: tuple[tuple[Rational, Factored], ...]

    most_terms: ClassVar[tuple[int, str]] = limits.EXPANDED_FACTORS, "delays"

    @classmethod
    def of(cls, value: Rational | Factored) -> Self:
        return cls(()).plus([(ZERO, value if isinstance(value, Factored) else Factored(value))])

    def plus(self, terms: Iterable[tuple[Rational, Factored]]) -> Self:
        totals = list(self.terms)
        for delay, part in terms:
            same = next((t for t in totals if self._joins(t[1], part) and not t[0] - delay), None)
            totals = [term for term in totals if term is not same]
            totals.append((delay, same[1] + part if same else part))
            limits.within_limit(len(totals), *self.most_terms, "Simplify it.")
        return type(self)(tuple(term for term in totals if term[1].gain))

    @staticmethod
    def _joins(first: Factored, second: Factored) -> bool:
        """Whether two parts with one delay become one part."""
        return True

    def joined(self) -> Self:
        """With one part for each delay."""
        return type(self)(Delayed(()).plus(self.terms).terms)

    @property
    def rational(self) -> Factored | None:
        """The value, if it has no delay."""
        if any(delay for delay, _ in self.terms):
            return None
        return (
            sum((part for _, part in self.terms[1:]), self.terms[0][1])
            if self.terms
            else Factored(ZERO)
        )

    @property
    def static(self) -> Rational | None:
        """The value, if it has no dynamics."""
        part = self.rational if len(self.terms) < 2 else None
        return None if part is None or part.zeros or part.poles else part.gain

    def __neg__(self) -> Self:
        return type(self)(tuple((delay, -part) for delay, part in self.terms))

    def __add__(self, other: Self) -> Self:
        return self.plus(other.terms)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __mul__(self, other: Self) -> Self:
        # Of two sums the shorter is joined, so that the other's poles are not repeated.
        left, right = (
            (self.joined(), other) if len(self.terms) < len(other.terms) else (self, other.joined())
        )
        products = tuple(
            (first + second, one * two) for first, one in left.terms for second, two in right.terms
        )
        is_plain = len(left.terms) == 1 or len(right.terms) == 1
        return type(self)(products) if is_plain else type(self)(()).plus(products)

    def __truediv__(self, other: Self) -> Self:
        terms = other.joined().terms
        if not terms:
            raise InputError("it divides by zero.")
        if len(terms) > 1:
            raise InputError(
                "it divides by a sum with a delay in it, which is a feedback loop. Write that loop "
                "as blocks of a diagram."
            )
        ((delay, part),) = terms
        return self * type(self)(((-delay, part.inverse()),))


Sum = TypeVar("Sum", bound=Delayed)


class Parallel(Delayed):
    """Parts with different poles stay apart, as the modes of a structure must."""

    most_terms = limits.STATES, "terms in a sum"

    @staticmethod
    def _joins(first: Factored, second: Factored) -> bool:
        return not (without(first.poles, second.poles) and without(second.poles, first.poles))

    @property
    def is_long(self) -> bool:
        """Whether the parts of some delay have too many poles for a common denominator."""
        delays = [delay for delay, _ in self.terms]
        for delay in (each for at, each in enumerate(delays) if delays.index(each) == at):
            parts = [part.poles for own, part in self.terms if own == delay]
            poles = parts[0]
            for each in parts[1:]:
                if degree(poles := poles + without(each, poles)) > _SHORT:
                    return True
        return False


def parse_transfer(text: str, names: Mapping[str, Rational], discrete: bool) -> Delayed:
    """The value of an expression in s or, in discrete time, in z."""
    return _parse(Delayed, text, names, discrete)


def parse_model(text: str, names: Mapping[str, Rational], discrete: bool) -> Delayed:
    """Likewise, but a long sum of proper parts stays `Parallel`, unless it is in ``expand()``."""
    if "expand(" not in text:
        value = _parse(Parallel, text, names, discrete)
        if value.is_long and all(part.excess <= 0 for _, part in value.terms):
            return value
    return parse_transfer(text, names, discrete)


def as_expanded(text: str) -> str:
    """The same expression, written so that its sums are put over a common denominator."""
    used = set(expression.names_in(text)) - {"s", "z", "pi", "π"}
    names = {name: Rational.term(1, name) for name in used}
    with suppress(InputError):
        if not _parse(Parallel, text, names, "z" in expression.names_in(text)).is_long:
            return text
    return f"expand({text})"


def _parse(kind: type[Sum], text: str, names: Mapping[str, Rational], discrete: bool) -> Sum:
    variable, other = "zs" if discrete else "sz"
    used = expression.names_in(text)
    if variable in names and variable in used:
        raise InputError(f"{variable} is the transfer function's variable. Rename that parameter.")
    if other in used and other not in names:
        time, advice = ("discrete", "remove") if discrete else ("continuous", "give")
        raise InputError(
            f"it is in {other}, but time is {time}. Write it in {variable}, or {advice} dt."
        )
    values = {name: kind.of(value) for name, value in names.items()}
    values[variable] = kind.of(Factored(ONE, (VARIABLE,)))

    def call(name: str, argument: Sum) -> Sum:
        if name == "expand":
            return argument
        if argument.static is not None:
            return kind.of(expression.call(name, argument.static))
        part = argument.rational
        if discrete:
            raise InputError(f"{name}() of z is not rational. Write a delay of n samples as z^-n.")
        if name != "exp" or part is None or part.poles or part.zeros != (VARIABLE,):
            raise InputError(f"{name}() of s is not rational. Only a delay, exp(-L*s), may be.")
        return kind(((-part.gain, Factored(ONE)),))

    return expression.Parser(values, kind.of, call, _power).value_of(text)


def _power(base: Sum, exponent: Sum) -> Sum:
    if base.static is not None and exponent.static is not None:
        return base.of(expression.power(base.static, exponent.static))
    times = None if exponent.static is None else exponent.static.constant
    if times is None or times.denominator != 1 or abs(times) > limits.STATES:
        raise InputError(f"a power of s or z must be a whole number up to {limits.STATES}.")
    value = prod([base] * abs(int(times)), start=base.of(ONE))
    return value if times >= 0 else base.of(ONE) / value
