"""What a goal in time measures on the response of a loop from rest."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

TransientKind = Literal[
    "overshoot", "undershoot", "settling-time", "rise-time", "peak", "iae", "envelope", "l2"
]
Signal = Literal["impulse", "step", "ramp"]
Curve = tuple[tuple[float, float], ...]  # (time, value), by times that do not fall


@dataclass(frozen=True)
class Transient:
    """The worst value, over each entry of w alone and each entry y of z.

    The entry of w is `size` times the `signal`, and f is the final value of y::

        overshoot       sup (y/f − 1), at least 0
        undershoot      sup (−y/f), at least 0
        settling-time   the last time with |y − f| > `level`, or else > `within` |f|; or 0
        rise-time       from the first y/f ≥ limits[0] to the first y/f ≥ limits[1]
        peak            sup |y| over the `window`, with both of its ends
        iae             ∫ |y − f| dt
        envelope        sup max(lower − y, y − upper)
        l2              the root of ∫ (y − f)² dt, summed over the entries of w and z

    A first limit of 0 is reached at t = 0. A curve is linear between its points and constant
    beyond them; where it jumps, both values hold. An empty curve sets no limit.

    In discrete time only the samples count, at the times of `time_of_sample`. The impulse is one
    sample of height ``size/dt``, the ramp is ``size k dt``, and the integral is dt times the sum.
    """

    kind: TransientKind
    signal: Signal = "step"
    size: float = 1.0
    within: float = 0.02
    level: float | None = None
    limits: tuple[float, float] = (0.1, 0.9)
    window: tuple[float, float] = (0.0, math.inf)
    lower: Curve = ()
    upper: Curve = ()

    @property
    def is_relative(self) -> bool:
        """Whether the response is measured in fractions of its final value."""
        if self.kind == "settling-time":
            return self.level is None
        return self.kind in ("overshoot", "undershoot", "rise-time")


def time_of_sample(index: int, period: float) -> float:
    """``index · period`` in the period's decimal digits, so that 24 samples of 0.05 are 1.2."""
    return float(index * Fraction(repr(float(period))))
