"""PID structures, with one or two degrees of freedom."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from certune.equations.blocks.wiring import PIDWiring
from certune.equations.controllers import PID_TERMS, PIDController
from certune.equations.structure import ExactStructure
from certune.errors import InputError
from certune.model.blocks.structure import Structure, Template, read_mask
from certune.model.inputs import (
    choice,
    number,
    positive,
)
from certune.model.plant.plant import Ports
from certune.numerics.arrays import Mask, Matrix


@dataclass(frozen=True, eq=False)
class PID(Structure):
    """A PID controller, ``Kp + Ki/s + Kd s/(filter s + 1)``.

    Parameters
    ----------
    terms : {"pid", "pi", "pd", "p"}
        Which of the terms it has.
    filter : float, optional
        The derivative's time constant. 0 is the ideal derivative; by default it is tuned.
    mask : array_like, optional
        0 holds that entry of Kp, Ki and Kd at zero.
    blocks, max_gain, bounds, tolerance, sign, schedule, sample_time, computing_delay
        As for `Gain`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Parameter("gain", 1, 2) / (5 * certune.s + 1)
    >>> result = certune.design(plant, certune.PID("pi"), require=certune.Poles(decay=0.5))
    >>> result.status, bool(result.gains.Ki > 0)
    ('proved', True)
    """

    kind: ClassVar[str] = "pid"
    terms: str = "pid"
    filter: float | None = field(default=None, kw_only=True)
    mask: ArrayLike | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        terms = choice(self.terms, "controller.terms", ("p", "pi", "pd", "pid"))
        self._set(terms=terms, mask=read_mask(self.mask))
        if self.filter is not None:
            self._set(filter=positive(self.filter, "controller.filter", zero=True))
        super().__post_init__()
        lower, upper = self.limits("filter")
        if lower >= upper:
            raise InputError("controller.bounds.filter leaves no room. Widen it, or give filter.")

    def tuned(self) -> list[str]:
        lag = ["filter"] * ("d" in self.terms and self.filter is None)
        return [term for term in PID_TERMS if term[1] in self.terms] + lag

    def on(self, plant: Ports) -> ExactStructure:
        allowed = super().on(plant)
        ranges = {**allowed.ranges, "filter": self.limits("filter")}
        return replace(allowed, ranges=ranges, filter=self.filter)

    def limits(self, name: str) -> tuple[float, float]:
        if name != "filter":
            return super().limits(name)
        lower, upper = (self.bounds or {}).get(name, (0.0, math.inf))
        return max(lower, 0.0), upper

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        wiring, shape = self.template(plant, 1).wiring, (plant.sizes["u"], plant.sizes["y"])
        # The gain holds 1/(filter + period), from which the filter comes back with rounding.
        fastest, slowest = self.limits("filter")
        lags = slowest * (1 - 1e-9), np.float64(fastest * (1 + 1e-9))

        def at_end(end: int) -> Matrix:
            Kp, Ki, Kd = (np.full(shape, self.limits(term)[end]) for term in PID_TERMS)
            with np.errstate(divide="ignore"):
                return wiring.gain(PIDController(Kp, Ki, Kd, lags[end]))

        return at_end(0), at_end(1)

    def patterns(self, plant: Ports) -> dict[str, Mask]:
        pattern = self._pattern(plant, self.mask)
        return {term: pattern & (term[1] in self.terms) for term in PID_TERMS}

    def template(self, plant: Ports, sign: int) -> Template:
        Kp, Ki, Kd = (pattern.astype(float) for pattern in self.patterns(plant).values())
        wiring = PIDWiring.of(Ki, Kd, self.filter, sign, plant.period)
        return Template(wiring, wiring.gain(PIDController(Kp, Ki, Kd, filter=1.0)) != 0)


@dataclass(frozen=True, eq=False)
class PID2(PID):
    """``Kp (b r − y) + Ki/s (r − y) + Kd s/(filter s + 1) (c r − y)``, as a block of a diagram.

    Its inputs are r and then y.

    Parameters
    ----------
    b, c : float, optional
        The weights on the setpoint. One that is not given is tuned, within its `bounds`.
    terms, filter, mask
        As for `PID`.
    blocks, max_gain, bounds, tolerance, schedule, sample_time, computing_delay
        As for `Gain`.
    sign : None
        A block has none; the signs are in its inputs.

    Examples
    --------
    >>> import certune
    >>> control = certune.Block(certune.PID2("pi"), ["r", "y"], "u", name="control")
    >>> process = certune.Block(1 / (certune.s + 1), "u", "y")
    >>> [each.name for each in certune.connect([control, process], inputs="r").tunables]
    ['control_b']
    """

    kind: ClassVar[str] = "pid2"
    b: float | None = field(default=None, kw_only=True)
    c: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        given = (name for name in "bc" if getattr(self, name) is not None)
        self._set(**{name: number(getattr(self, name), f"controller.{name}") for name in given})
        super().__post_init__()
        if self.c is not None and "d" not in self.terms:
            raise InputError("controller.c weighs the derivative, and there is none. Remove it.")

    def tuned(self) -> list[str]:
        weights = "bc" if "d" in self.terms else "b"
        return super().tuned() + [name for name in weights if getattr(self, name) is None]


def tunable_name(block: str, number: str) -> str:
    """The tunable number that is one of a block's own, such as a PID's setpoint weight b."""
    return "".join(each if each.isalnum() else "_" for each in f"{block}_{number}")
