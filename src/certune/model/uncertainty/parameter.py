"""Uncertain parameters, and the formulas that Python arithmetic builds from them."""

import numbers
from collections.abc import Iterable
from typing import Any, NoReturn

from certune.algebra.expression import NAME
from certune.errors import InputError
from certune.model.inputs import number, shown

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


class Formula:
    """An expression in parameters. It is kept as the text that a problem file would hold."""

    def __init__(self, text: str, parameters: Iterable["Parameter"], binding: int = _ATOM) -> None:
        self.text = text
        self.parameters = tuple(dict.fromkeys(parameters))
        self._binding = binding

    def __repr__(self) -> str:
        return self.text

    def __add__(self, other: Any) -> "Formula":
        return _combine(self, "+", other)

    def __radd__(self, other: Any) -> "Formula":
        return _combine(other, "+", self)

    def __sub__(self, other: Any) -> "Formula":
        return _combine(self, "-", other)

    def __rsub__(self, other: Any) -> "Formula":
        return _combine(other, "-", self)

    def __mul__(self, other: Any) -> "Formula":
        return _combine(self, "*", other)

    def __rmul__(self, other: Any) -> "Formula":
        return _combine(other, "*", self)

    def __truediv__(self, other: Any) -> "Formula":
        return _combine(self, "/", other)

    def __rtruediv__(self, other: Any) -> "Formula":
        return _combine(other, "/", self)

    def __pow__(self, other: Any) -> "Formula":
        return _combine(self, "^", other)

    def __rpow__(self, other: Any) -> "Formula":
        return _combine(other, "^", self)

    def __neg__(self) -> "Formula":
        return Formula(f"-{self._operand(_POWER)}", self.parameters, _PRODUCT)

    def __pos__(self) -> "Formula":
        return self

    def __float__(self) -> NoReturn:
        raise InputError(
            f"'{self.text}' is uncertain, so it is not a float. Combine it with + - * / and whole "
            "powers only; make any other function of it a Parameter, with the range that it takes."
        )

    def __getattr__(self, name: str) -> Any:
        # NumPy applies sqrt, exp and the like to an object by calling its method of that name.
        if name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan"):
            return lambda: Formula(f"{name}({self.text})", self.parameters)
        raise AttributeError(name)

    def _operand(self, least: int) -> str:
        return self.text if self._binding >= least else f"({self.text})"


def _combine(left: Any, operator: str, right: Any) -> Formula:
    if any(hasattr(side, "ninputs") for side in (left, right)):
        raise InputError(
            "A python-control system cannot hold a Parameter. Put the parameter in the "
            "coefficients of Plant.from_transfer_function, or the matrices of Plant."
        )
    if not all(isinstance(side, Formula | numbers.Real) for side in (left, right)):
        return NotImplemented  # type: ignore[no-any-return]
    first, second = (
        side if isinstance(side, Formula) else _literal(side) for side in (left, right)
    )
    binding = _BINDING[operator]
    joint = f" {operator} " if binding == _SUM else operator
    text = first._operand(binding + (operator == "^")) + joint + second._operand(binding + 1)
    return Formula(text, first.parameters + second.parameters, binding)


def _literal(value: float) -> Formula:
    text = repr(number(value, "a number in a formula")).removesuffix(".0")
    return Formula(text, (), _PRODUCT if text.startswith("-") else _ATOM)


class Parameter(Formula):
    """A constant that is only known to lie in a range.

    Parameters combine with numbers through ``+ - * /`` and whole powers, and the results go into
    matrices and coefficient lists.

    Parameters
    ----------
    name : str
    lower, upper : float
        The ends of the range, both included.
    nominal : float, optional
        The value about which `margin` scales the range. The middle by default.

    Examples
    --------
    >>> k, m = Parameter("k", 0.8, 1.2), Parameter("m", 0.9, 1.1)
    >>> -k / m
    -k/m
    """

    def __init__(self, name: str, lower: float, upper: float, nominal: float | None = None) -> None:
        if not isinstance(name, str) or not NAME.fullmatch(name) or set(name) & set("²³"):
            raise InputError(
                f"{shown(name)} cannot name a parameter. Use letters, digits and _, a letter first."
            )
        self.name = name
        self.lower = number(lower, f"the lower end of {name}")
        self.upper = number(upper, f"the upper end of {name}")
        if self.lower > self.upper:
            raise InputError(
                f"the range of {name}, [{self.lower:g}, {self.upper:g}], is empty. "
                "Put the lower end first."
            )
        middle = (self.lower + self.upper) / 2
        self.nominal = middle if nominal is None else number(nominal, f"the nominal {name}")
        if not self.lower <= self.nominal <= self.upper:
            raise InputError(
                f"the nominal {name}, {self.nominal:g}, is outside [{self.lower:g}, "
                f"{self.upper:g}]. Move it inside, or widen the range."
            )
        super().__init__(name, [self])
