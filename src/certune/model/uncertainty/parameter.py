"""Named numbers: parameters, which are uncertain, and numbers to tune."""

import math

from certune.algebra.expression import NAME
from certune.equations.schedule import ScheduledNumber
from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import flag, interval, number, positive, shown
from certune.model.uncertainty.schedule import Scheduling, read_scheduling


def _checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not NAME.fullmatch(name) or set(name) & set("²³"):
        raise InputError(
            f"{shown(name)} cannot name a {what}. Use letters, digits and _, a letter first."
        )
    return name


class Parameter(Formula):
    """A number that is only known to lie in a range.

    Parameters combine with numbers through ``+ - * / **`` and NumPy's `sqrt`, `exp`, `log`, `sin`,
    `cos` and `tan`. The results go into matrices and coefficient lists.

    Parameters
    ----------
    name : str
        What formulas and results call it.
    lower, upper : float
        The ends of the range, both included.
    nominal : float, optional
        The value about which `margin` scales the range. The middle by default.
    measured : bool
        Whether the controller can read it, so that a `schedule` or a goal may depend on it.
    rate : float, optional
        How far it can move in a unit of time; ``inf`` for any speed. Results are then about every
        trajectory, and a peak is the induced L2 gain. By default it is constant.

    Examples
    --------
    >>> import certune
    >>> k, m = certune.Parameter("k", 0.8, 1.2), certune.Parameter("m", 0.9, 1.1)
    >>> -k / m
    -k/m
    """

    def __init__(
        self,
        name: str,
        lower: float,
        upper: float,
        nominal: float | None = None,
        *,
        measured: bool = False,
        rate: float | None = None,
    ) -> None:
        self.name = _checked_name(name, "parameter")
        self.measured = flag(measured, f"measured, of {name},")
        is_free = str(rate).strip().lower() in ("inf", "+inf")
        self.rate = math.inf if is_free else positive(rate or 0, f"the rate of {name}", zero=True)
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
    schedule : dict or list, optional
        It depends on measured parameters, as for `Gain`. Its range then holds at each of their
        values.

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
        *,
        schedule: Scheduling | None = None,
    ) -> None:
        self.name = _checked_name(name, "tunable number")
        self.schedule = read_scheduling(schedule, "schedule")
        self.lower, self.upper = interval([lower, upper], f"the range of {name}")
        is_read = start is None or isinstance(start, ScheduledNumber)
        self.start = start if is_read else number(start, f"the start of {name}")
        if self.start is not None and not self.lower <= self.start <= self.upper:
            raise InputError(
                f"the start of {name}, {self.start:g}, is outside [{self.lower:g}, "
                f"{self.upper:g}]. Move it inside, or widen the range."
            )
        super().__init__(name, [self])
