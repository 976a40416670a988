"""Named numbers: parameters, which are uncertain, and numbers to tune."""

import math

from certune.algebra.expression import NAME
from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import interval, number, shown


def _checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not NAME.fullmatch(name) or set(name) & set("²³"):
        raise InputError(
            f"{shown(name)} cannot name a {what}. Use letters, digits and _, a letter first."
        )
    return name


class Parameter(Formula):
    """A constant that is only known to lie in a range.

    Parameters combine with numbers through ``+ - * /`` and whole powers, and the results go into
    matrices and coefficient lists.

    Parameters
    ----------
    name : str
        What formulas and results call it.
    lower, upper : float
        The ends of the range, both included.
    nominal : float, optional
        The value about which `margin` scales the range. The middle by default.

    Examples
    --------
    >>> import certune
    >>> k, m = certune.Parameter("k", 0.8, 1.2), certune.Parameter("m", 0.9, 1.1)
    >>> -k / m
    -k/m
    """

    def __init__(self, name: str, lower: float, upper: float, nominal: float | None = None) -> None:
        self.name = _checked_name(name, "parameter")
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


class Tunable(Formula):
    """A number that `design` tunes, for use in the expressions of a diagram's blocks.

    Parameters
    ----------
    name : str
        What formulas and results call it.
    lower, upper : float, optional
        The range that it must stay in.
    start : float, optional
        Where the search starts, and the value that `analyze` takes by default.

    Examples
    --------
    >>> import certune
    >>> a = certune.Tunable("a", 1, 1000)
    >>> a / (certune.s + a)
    a/(s + a)
    """

    def __init__(
        self,
        name: str,
        lower: float = -math.inf,
        upper: float = math.inf,
        start: float | None = None,
    ) -> None:
        self.name = _checked_name(name, "tunable number")
        self.lower, self.upper = interval([lower, upper], f"the range of {name}")
        self.start = None if start is None else number(start, f"the start of {name}")
        if self.start is not None and not self.lower <= self.start <= self.upper:
            raise InputError(
                f"the start of {name}, {self.start:g}, is outside [{self.lower:g}, "
                f"{self.upper:g}]. Move it inside, or widen the range."
            )
        super().__init__(name, [self])
