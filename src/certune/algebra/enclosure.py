"""Enclose a function of the parameters on a box: a polynomial, and a bound on what that lacks.

All arithmetic is exact, but for `decimal`'s exp and ln, which are correctly rounded.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from itertools import count, pairwise

import numpy as np

from certune import limits
from certune.algebra.polynomial import ONE, Function, Polynomial, Rational, bernstein, product
from certune.errors import InputError

Interval = tuple[Fraction, Fraction]
Box = Mapping[str, Interval]

_DECIMAL = Context(prec=50)
_ACCURACY = Fraction(1, 10**40)  # of the values below: relative, but absolute for sin and cos
_TERMS = 14  # of a Taylor series, before it is shortened


class TooWide(InputError):
    """A box on which a function is not shown to be defined. A part of the box may serve."""


def coefficients_on(polynomial: Polynomial, box: Box, degrees: Mapping[str, int]) -> np.ndarray:
    """The Bernstein coefficients of these degrees, between which the polynomial lies."""
    size = math.prod(degree + 1 for degree in degrees.values())
    limits.within_limit(size, limits.VERTICES, "coefficients of an expression", "Simplify it.")
    values = np.full([degree + 1 for degree in degrees.values()], Fraction(), dtype=object)
    for monomial, coefficient in polynomial.terms:
        values[tuple(monomial.count(name) for name in degrees)] = coefficient
    for name, degree in degrees.items():
        values = np.tensordot(values, np.array(bernstein(*box[name], degree)), axes=(0, 1))
    return values.ravel()


def interval_of(value: Rational, box: Box) -> Interval:
    """An interval that holds a rational function, whose denominator must keep its sign."""
    for name in sorted(value.names - box.keys()):
        raise InputError(f"{name} stands in a function, but only parameters may. Make it a factor.")
    sides = value.numerator, product(value.denominator)
    degrees = {name: max(side.degree(name) for side in sides) for name in sorted(value.names)}
    above, below = (coefficients_on(side, box, degrees) for side in sides)
    if min(below) <= 0 <= max(below):
        raise TooWide(f"the denominator {sides[1]} can be zero.")
    return min(above / below), max(above / below)


def functions_in(names: Iterable[str]) -> tuple[Function, ...]:
    """In a fixed order, in which each comes after those in its own argument."""
    found = {name for name in names if isinstance(name, Function)}
    found = found.union(*(functions_in(each.argument.names) for each in found))
    return tuple(sorted(found, key=lambda each: (len(each), each)))


def enclosures(
    names: Iterable[str], box: Box, degree: int
) -> tuple[dict[str, Rational], dict[str, Interval]]:
    """Each function among `names` as a polynomial in its argument, and the box with remainders.

    A remainder is a new parameter. For each point of the box, it has a value in its range at which
    the polynomial is the function exactly.
    """
    values: dict[str, Rational] = {}
    extended = dict(box)
    for function in functions_in(names):
        argument = function.argument.substituted(values)
        ends = interval_of(argument, extended)
        center = Fraction(float(sum(ends) / 2))
        coefficients, radius = _polynomial(function, ends, center, degree)
        value = Rational.term(0)
        for coefficient in coefficients[::-1]:
            value = value * (argument - Rational.term(center)) + Rational.term(coefficient)
        if radius:
            extended[f"remainder[{function}]"] = Fraction(-1), Fraction(1)
            size = math.nextafter(max(float(radius), 1 / limits.LARGEST), math.inf)
            value += Rational.term(size, f"remainder[{function}]")
        values[function] = value
    return values, extended


def _polynomial(
    function: Function, ends: Interval, center: Fraction, degree: int
) -> tuple[list[Fraction], Fraction]:
    """The coefficients by powers of ``argument − center``, and a bound on the error."""
    lower, upper = ends
    if function.kind == "ramp" and lower >= 0 and upper <= 1:
        return [center, Fraction(1)], Fraction()
    may_vanish = function.kind == "power" and function.exponent > 0
    if function.kind in ("log", "power") and (lower < 0 or (lower == 0 and not may_vanish)):
        raise TooWide(f"{function} is not defined: its argument must stay above zero.")
    reach = max(upper - center, center - lower)
    series, error = _series(function, center, reach) or _between_ends(function, ends)
    for order in range(len(series) - 1, degree, -1):  # Chebyshev's economization: |T| ≤ 1
        chebyshev = np.polynomial.chebyshev.cheb2poly([0] * order + [1]).tolist()
        share = series[order] / Fraction(chebyshev[-1])
        series = [series[k] - share * Fraction(chebyshev[k]) for k in range(order)]
        error += abs(share)
    series = series if reach else series[:1]
    rounded = [Fraction(float(term / reach**k)) for k, term in enumerate(series)]
    return rounded, error + sum(abs(rounded[k] * reach**k - term) for k, term in enumerate(series))


def _between_ends(function: Function, ends: Interval) -> tuple[list[Fraction], Fraction]:
    """A constant and its error. All the functions but sin and cos are monotonic."""
    if function.kind in ("sin", "cos"):
        return [Fraction()], Fraction(1)
    first, last = (_value(function, end) for end in ends)
    inexact = (abs(first) + abs(last)) * _ACCURACY * (function.kind != "ramp")
    return [(first + last) / 2], abs(last - first) / 2 + inexact


def _series(
    function: Function, center: Fraction, reach: Fraction
) -> tuple[list[Fraction], Fraction] | None:
    """Taylor's series in ``(argument − center)/reach`` and its error, if it converges fast."""
    kind, orders = function.kind, range(_TERMS + 1)
    if kind == "ramp" or reach > (center / 2 if kind in ("log", "power") else 4):
        return None
    powers = [reach**k / math.factorial(k) for k in orders]
    if kind in ("sin", "cos"):
        sine, cosine = _sine_and_cosine(center)
        cycle = [sine, cosine, -sine, -cosine]
        series = [cycle[(k + (kind == "cos")) % 4] * powers[k] for k in orders]
        return series[:-1], powers[-1] + _ACCURACY * sum(powers)
    value, exponent = _value(function, center), function.exponent
    if kind == "exp":
        series, ratio = [value * power for power in powers], reach / (_TERMS + 1)
    else:  # the logarithm has the derivatives of the power 0, without their factor of 0
        derivatives = [value, (value * exponent if kind == "power" else 1) / center]
        for k in orders[1:-1]:
            derivatives.append(derivatives[-1] * (exponent - k) / center)
        series = [derivative * power for derivative, power in zip(derivatives, powers, strict=True)]
        ratio = max(abs(exponent - _TERMS) / (_TERMS + 1), Fraction(1)) * reach / center
    if ratio >= 1:  # which bounds each later term by the one before it
        return None
    return series[:-1], abs(series[-1]) / (1 - ratio) + 100 * _ACCURACY * sum(map(abs, series))


def _value(function: Function, argument: Fraction) -> Fraction:
    if function.kind == "ramp":
        return min(max(argument, Fraction()), Fraction(1))
    if function.kind == "power" and not argument:
        return Fraction()
    if function.kind == "exp":
        return _exp(argument)
    # The rounding of an argument near 1 would cost the logarithm its relative accuracy.
    digits = Context(prec=100 + (argument.denominator.bit_length() + 2) // 3)
    logarithm = Fraction(_DECIMAL.ln(digits.divide(*map(Decimal, argument.as_integer_ratio()))))
    return logarithm if function.kind == "log" else _exp(function.exponent * logarithm)


def _exp(argument: Fraction) -> Fraction:
    if argument > math.log(limits.LARGEST) or argument < -1e4:
        raise TooWide("a function's value is too large or too small. Use other units.")
    return Fraction(_DECIMAL.exp(_DECIMAL.divide(*map(Decimal, argument.as_integer_ratio()))))


def _sine_and_cosine(angle: Fraction) -> Sequence[Fraction]:
    """By their series, whose remainder is at most its next term."""
    limits.within_limit(int(abs(angle)), 500, "radians in an angle", "Subtract whole turns.")
    sums, term = [Fraction(), Fraction()], Fraction(1)
    for order in count():
        if abs(term) < _ACCURACY / 4:
            break
        sums[1 - order % 2] += term if order % 4 < 2 else -term
        term *= angle / (order + 1)
    return [Fraction(round(each * 2**150), 2**150) for each in sums]


def hats(name: str, breakpoints: Sequence[float]) -> list[Rational]:
    """The weight of each breakpoint in a table: linear between them, and constant beyond."""
    ramps = [
        Rational.term(1, Function("ramp", (Rational.term(1, name) - start) / (end - start)))
        for start, end in pairwise(map(Rational.term, breakpoints))
    ]
    return [rising - falling for rising, falling in pairwise([ONE, *ramps, Rational.term(0)])]


def kinks(names: Iterable[str]) -> list[tuple[str, Fraction]]:
    """The breakpoints of the tables among these names, each with its parameter."""
    found = set()
    for ramp in (each for each in functions_in(names) if each.kind == "ramp"):
        (name,) = ramp.argument.names
        start, after = (ramp.argument.numerator({name: Fraction(at)}) for at in (0, 1))
        found |= {(name, (level - start) / (after - start)) for level in (0, 1)}
    return sorted(found)
