"""A function of the tunable numbers as a goal."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar

from certune.algebra.expression import parse
from certune.algebra.factored import Factored
from certune.equations.interconnection import Channel
from certune.equations.sets import Range, UncertainSet
from certune.errors import InputError
from certune.model.diagram.diagram import Diagram
from certune.model.formula import Formula
from certune.model.goals.goals import Peak, Weighted
from certune.model.inputs import located, shown

_SIGNAL = ("[1]",)  # which no block reads: the value is the gain from it to itself


@dataclass(frozen=True, kw_only=True, eq=False)
class Expression(Peak, Weighted):
    """A positive function of a diagram's tunable numbers, such as one over a bandwidth.

    Those numbers may also stand in the weight of a loop goal, or as the bandwidth of `Tracking`.

    Parameters
    ----------
    value : str or formula
        In `Tunable` numbers, which need finite ranges.
    weight : float
        The factor on this goal's value.
    max : float, optional
        The limit, when it is required.

    Examples
    --------
    >>> import certune
    >>> s, wb = certune.s, certune.Tunable("wb", 0.01, 10)
    >>> plant = certune.Block(1 / (s + 1) ** 3, "u", "y")
    >>> control = certune.Block(certune.PID("pi"), "-y", "u")
    >>> loop = certune.connect([plant, control], parameters=[wb])
    >>> fast = certune.Tracking(at="y", bandwidth=wb)
    >>> result = certune.design(loop, minimize=certune.Expression(value=1 / wb), require=fast)
    >>> round(result.tunable["wb"], 1)
    0.4
    """

    name: ClassVar[str] = "expression"
    value: str | Formula
    band: None = field(default=None, init=False)
    mu: None = field(default=None, init=False)
    open: None = field(default=None, init=False)
    where: None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(value=str(self.value))

    def channel(self, diagram: Diagram) -> Channel:
        with located(f"value = {shown(self.value)}"):
            value = parse(str(self.value), diagram.symbols)
        used = [each for each in diagram.tunables if each.name in value.names]
        if len(used) == len(value.names) and all(math.isfinite(e.upper - e.lower) for e in used):
            ranges = (Range(e.name, *map(Fraction, (e.lower, e.upper, e.lower))) for e in used)
            if used and UncertainSet(tuple(ranges)).holds_within(value, 0, math.inf):
                return Channel(_SIGNAL, _SIGNAL, weights=(Factored(value),))
        raise InputError(
            "value must be a ratio of polynomials in tunable numbers, and not negative in their "
            'ranges, which must be finite. To make wb large, minimize "1/wb".'
        )
