"""Parse expressions in the parameters into exact ones. Nothing runs as code."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Generic, Protocol, Self, TypeVar, cast

from certune import limits
from certune.algebra.polynomial import Function, Rational
from certune.errors import InputError, suggest

NAME = re.compile(r"[^\W\d]\w*")
INDEXED = re.compile(rf"{NAME.pattern}(?:\[[0-9]+\])?")  # as python-control names signals: u[0]
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{INDEXED.pattern}|\*\*|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "²": "^2 ", "³": "^3 "}
)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}


class Arithmetic(Protocol):
    """What an expression can evaluate to."""

    def __add__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self) -> Self: ...
    def __truediv__(self, other: Self) -> Self: ...
    def __neg__(self) -> Self: ...


Value = TypeVar("Value", bound=Arithmetic)


def parse(text: str, names: Mapping[str, Rational]) -> Rational:
    """The value of `text`, in which each of `names` stands for a parameter or a constant.

    A number means the nearest double; arithmetic on it is then exact.
    """
    return Parser(names, lambda number: number, call, power).value_of(text)


def names_in(text: str) -> list[str]:
    """The names that `text` uses, other than those of functions."""
    tokens = _tokens(text)
    following = zip(tokens, [*tokens[1:], ""], strict=False)
    return [token for token, after in following if INDEXED.fullmatch(token) and after != "("]


def _tokens(text: str) -> list[str]:
    limits.within_limit(len(text), limits.EXPRESSION_LENGTH, "characters", "Shorten it.")
    return _TOKEN.findall(text.translate(_TYPOGRAPHY))


def _unexpected(token: str) -> str:
    if token == ",":
        return "a comma cannot stand here. Write decimals with a point."
    if INDEXED.fullmatch(token) or _NUMBER.fullmatch(token) or token == "(":
        return f"an operator is missing before '{token}'. Write products with *."
    return f"'{token}' cannot stand here. Use numbers, parameters, + - * / ^ and parentheses."


@dataclass
class Parser(Generic[Value]):
    """Recursive descent, with the meaning of numbers, functions and powers left to the caller."""

    names: Mapping[str, Value]
    number: Callable[[Rational], Value]
    call: Callable[[str, Value], Value]
    power: Callable[[Value, Value], Value]
    tokens: list[str] = field(default_factory=list, init=False)  # the next one is last
    depth: int = field(default=0, init=False)

    def value_of(self, text: str) -> Value:
        self.tokens = _tokens(text)[::-1]
        value = self.sum()
        if self.tokens:
            raise InputError(_unexpected(self.tokens[-1]))
        return value

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def sum(self) -> Value:
        value = self.product()
        while operator := self.take("+", "-"):
            value = value + self.product() if operator == "+" else value - self.product()
        return value

    def product(self) -> Value:
        value = self.signed()
        while operator := self.take("*", "/"):
            value = value * self.signed() if operator == "*" else value / self.signed()
        return value

    def signed(self) -> Value:
        self.depth += 1
        limits.within_limit(self.depth, limits.EXPRESSION_DEPTH, "nested levels", "Flatten it.")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("^", "**"):
                value = self.power(value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Value:
        if self.take("("):
            return self.rest_of_group()
        if not self.tokens:
            raise InputError("it ends where a number or a parameter should follow.")
        token = self.tokens.pop()
        if _NUMBER.fullmatch(token):
            return self.number(_number(lambda: float(token)))
        if not INDEXED.fullmatch(token):
            raise InputError(_unexpected(token))
        if token in self.names:
            return self.names[token]
        if self.take("("):
            return self.call(token, self.rest_of_group())
        if token in ("pi", "π"):
            return self.number(Rational.term(math.pi))
        if token.lower() in ("nan", "inf"):
            raise InputError("it is not a finite number. Replace it with one.")
        advice = suggest(token, self.names) if self.names else "Declare it under [parameters]."
        raise InputError(f"'{token}' is not a parameter. {advice}")

    def rest_of_group(self) -> Value:
        value = self.sum()
        if not self.take(")"):
            raise InputError(_unexpected(self.tokens[-1]) if self.tokens else "a ')' is missing.")
        return value


def _number(compute: Callable[[], float]) -> Rational:
    try:
        return Rational.term(Fraction(compute()))
    except (OverflowError, ValueError):
        raise InputError("its value is not a finite real number.") from None


def call(name: str, argument: Rational) -> Rational:
    """Of a number, the nearest double. Of parameters, the function itself."""
    if name not in _FUNCTIONS:
        raise InputError(f"'{name}' is not a known function. {suggest(name, _FUNCTIONS)}")
    if (constant := argument.constant) is not None:
        return _number(lambda: _FUNCTIONS[name](float(constant)))
    if name == "sqrt":
        return power(argument, Rational.term(0.5))
    if name == "tan":
        return call("sin", argument) / call("cos", argument)
    if name == "log10":
        return call("log", argument) / call("log", Rational.term(10))
    return Rational.term(1, Function(cast(Function.Kind, name), argument))


def power(base: Rational, exponent: Rational) -> Rational:
    constant, times = base.constant, exponent.constant
    if times is None:
        return call("exp", exponent * call("log", base))
    if times.denominator == 1 and abs(times) <= limits.EXPRESSION_DEGREE:
        value = math.prod([base] * abs(int(times)), start=Rational.term(1))
        return value if times >= 0 else Rational.term(1) / value
    if constant is not None:
        return _number(lambda: math.pow(constant, times))
    limits.within_limit(
        math.ceil(abs(times)), limits.EXPRESSION_DEGREE, "as a power of a parameter", "Lower it."
    )
    return Rational.term(1, Function("power", base, times))
