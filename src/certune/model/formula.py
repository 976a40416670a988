"""The expressions that Python arithmetic builds from s, parameters and python-control systems."""

import numbers
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NoReturn, Protocol, cast

import numpy as np

from certune.errors import InputError
from certune.model.inputs import number

Foreign = Any  # may be a system from python-control, which publishes no types
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


class Symbol(Protocol):
    """A parameter or a tunable number."""

    name: str


class Formula:
    """An expression. It is kept as the text that a problem file would hold.

    `periods` are the sample times of the systems that went into it.
    """

    def __init__(
        self,
        text: str,
        parameters: Iterable[Symbol] = (),
        binding: int = _ATOM,
        periods: Iterable[float | bool] = (),
    ) -> None:
        self.text = text
        self.parameters = tuple(dict.fromkeys(parameters))
        self.periods = tuple(periods)
        self._binding = binding

    def __repr__(self) -> str:
        return self.text

    def __add__(self, other: object) -> "Formula":
        return cast(Formula, _combine(self, "+", other))

    def __radd__(self, other: object) -> "Formula":
        return cast(Formula, _combine(other, "+", self))

    def __sub__(self, other: object) -> "Formula":
        return cast(Formula, _combine(self, "-", other))

    def __rsub__(self, other: object) -> "Formula":
        return cast(Formula, _combine(other, "-", self))

    def __mul__(self, other: object) -> "Formula":
        return cast(Formula, _combine(self, "*", other))

    def __rmul__(self, other: object) -> "Formula":
        return cast(Formula, _combine(other, "*", self))

    def __truediv__(self, other: object) -> "Formula":
        return cast(Formula, _combine(self, "/", other))

    def __rtruediv__(self, other: object) -> "Formula":
        return cast(Formula, _combine(other, "/", self))

    def __pow__(self, other: object) -> "Formula":
        return cast(Formula, _combine(self, "^", other))

    def __rpow__(self, other: object) -> "Formula":
        return cast(Formula, _combine(other, "^", self))

    def __neg__(self) -> "Formula":
        return Formula(f"-{self._operand(_POWER)}", self.parameters, _PRODUCT, self.periods)

    def __pos__(self) -> "Formula":
        return self

    def __float__(self) -> NoReturn:
        raise InputError(
            f"'{self.text}' is uncertain, so it is not a float. For a function of it, use "
            "NumPy's: np.sqrt, np.exp, np.log, np.sin or np.cos."
        )

    def __getattr__(self, name: str) -> Callable[[], "Formula"]:
        # NumPy applies sqrt, exp and the like to an object by calling its method of that name.
        if name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan"):
            return lambda: Formula(f"{name}({self.text})", self.parameters, _ATOM, self.periods)
        raise AttributeError(name)

    def _operand(self, least: int) -> str:
        return self.text if self._binding >= least else f"({self.text})"


s = Formula("s")
s.__doc__ = """The Laplace variable, for writing transfer functions in continuous time.

Expressions in it may hold numbers, `Parameter` and `Tunable` objects, and delays from `exp`. They
go wherever a plant, a block or a weight does.

Examples
--------
>>> import certune
>>> s, damping = certune.s, certune.Parameter("damping", 0.1, 0.3)
>>> 1 / (s**2 + 2 * damping * s + 1)
1/(s^2 + 2*damping*s + 1)
"""
z = Formula("z", periods=[True])
z.__doc__ = """The shift by one sample, for writing transfer functions in discrete time.

It is used like `s`. The sample time is the `dt` of the plant or the diagram.

Examples
--------
>>> import certune
>>> certune.Plant.from_system(0.1 / (certune.z - 0.9), dt=0.5)
Plant(discrete, 1 state, 1 control, 1 measurement)
"""


def exp(exponent: Formula | float) -> Formula:
    """The exponential, with which a delay of L is ``exp(-L * s)``.

    Parameters
    ----------
    exponent : expression or float
        A multiple of `s`, or a constant.

    Returns
    -------
    expression

    Examples
    --------
    >>> import certune
    >>> s, L = certune.s, certune.Parameter("L", 1, 2)
    >>> certune.exp(-L * s) / (5 * s + 1)
    exp(-L*s)/(5*s + 1)
    """
    result: Formula = (exponent if isinstance(exponent, Formula) else _literal(exponent)).exp()
    return result


def _combine(left: Foreign, operator: str, right: Foreign) -> object:
    """A system with several inputs or outputs gives an array of expressions."""
    sides = [_of_system(side) if hasattr(side, "ninputs") else side for side in (left, right)]
    if any(isinstance(side, np.ndarray) for side in sides) and hasattr(left, "ninputs") != hasattr(
        right, "ninputs"
    ):
        if operator == "^" or (operator == "/" and isinstance(sides[1], np.ndarray)):
            raise InputError(
                "Only a system with one input and one output can divide or be a power."
            )
        return np.frompyfunc(lambda a, b: _combine(a, operator, b), 2, 1)(*sides)
    if not all(isinstance(side, Formula | numbers.Real) for side in sides):
        return NotImplemented
    first, second = (side if isinstance(side, Formula) else _literal(side) for side in sides)
    binding = _BINDING[operator]
    joint = f" {operator} " if binding == _SUM else operator
    text = first._operand(binding + (operator == "^")) + joint + second._operand(binding + 1)
    periods = first.periods + tuple(
        dt for dt in second.periods if not any(dt is p for p in first.periods)
    )
    return Formula(text, first.parameters + second.parameters, binding, periods)


def _literal(value: object) -> Formula:
    text = repr(number(value, "a number in a formula")).removesuffix(".0")
    return Formula(text, (), _PRODUCT if text.startswith("-") else _ATOM)


def _of_system(system: Foreign) -> "Formula | np.ndarray":
    if hasattr(system, "A"):
        refuse_inexact_coefficients(system.A, bool(system.dt))
        num, den = _coefficients(system.A, system.B, system.C, system.D)
    elif hasattr(system, "num"):
        num, den = system.num, system.den
    else:
        raise InputError("Only a state-space system or a transfer function fits in an expression.")
    variable = Formula("z" if system.dt else "s", periods=[] if system.dt is None else [system.dt])
    entries = np.empty((system.noutputs, system.ninputs), dtype=object)
    for row, column in np.ndindex(entries.shape):
        top, bottom = (_polynomial(side[row][column], variable) for side in (num, den))
        entries[row, column] = Formula((top / bottom).text, (), _PRODUCT, variable.periods)
    return entries.item() if entries.size == 1 else entries


def refuse_inexact_coefficients(A: np.ndarray, discrete: bool) -> None:
    """Refuse a system whose transfer function, rounded to doubles, would be another system.

    The rounding of the denominator is compared with its size near the frequency of each pole.
    """
    poles = np.linalg.eigvals(A).astype(complex)
    speeds = np.abs(np.log(poles[poles != 0]) if discrete else poles)
    speeds = speeds[speeds > 1e-6 * speeds.max(initial=0)]  # integrators have no frequency
    points = (0.01 + 1j) * (np.minimum(speeds, np.pi) if discrete else speeds)
    points = (np.exp(points) if discrete else points)[:, None]
    rounding = 2.0**-53 * np.prod((np.abs(points) + np.abs(poles)) / np.abs(points - poles), axis=1)
    if (rounding > 1e-4).any():
        raise InputError(
            f"A state-space system with {len(A)} states would change if it were written as a "
            "transfer function, because of rounding. Make it a Plant or a Block by itself."
        )


def _polynomial(descending: Iterable[float], variable: Formula) -> Formula:
    terms = [
        _literal(term) * (variable if power == 1 else variable**power) if power else _literal(term)
        for power, term in reversed(list(enumerate(reversed(list(descending)))))
        if term
    ]
    return sum(terms[1:], terms[0]) if terms else _literal(0)


def _coefficients(*matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Faddeev-LeVerrier recursion, in exact arithmetic so that a zero stays a zero."""
    A, B, C, D = (np.frompyfunc(Fraction, 1, 1)(matrix.astype(float)) for matrix in matrices)
    identity = np.eye(len(A), dtype=int).astype(object)
    adjugate, num, den = identity, [D], [Fraction(1)]
    for power in range(1, len(A) + 1):
        den.append(-np.trace(A @ adjugate) / power)
        num.append(C @ adjugate @ B + den[-1] * D)
        adjugate = A @ adjugate + den[-1] * identity
    tops = np.stack(num, axis=-1).astype(float)
    return tops, np.broadcast_to(np.array(den, dtype=float), tops.shape)
