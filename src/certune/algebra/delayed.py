"""Exact transfer functions with delays, and the expressions that give them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import prod

from certune import limits
from certune.algebra import expression
from certune.algebra.factored import VARIABLE, Factored
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.errors import InputError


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
        return self.terms[0][1] if self.terms else Factored(ZERO)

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
