"""Convex regions of the complex plane that a Lyapunov inequality can confine poles to.

Each gives the signed distance of poles from its edge, negative inside, and the outward normal
there. Where a number cannot be exact, it is rounded so that the region shrinks.
"""

import math
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Poles = NDArray[np.complex128]

_INWARD = 1e-14  # far above the error of exp, cos and sqrt
_CHORDS = 16
_LARGEST_EXPONENT = 10.0


class Wedge(NamedTuple):
    """``across · Re λ + up · |Im λ| < edge``, with a unit normal. With `up` = 0, a half-plane."""

    across: float
    up: float
    edge: float

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        upright = self.across * poles.real - self.edge
        return upright + self.up * np.abs(poles.imag) if self.up else upright

    def normal(self, pole: complex) -> complex:
        return complex(self.across, math.copysign(self.up, pole.imag))


class Disk(NamedTuple):
    """``|λ − center| < radius``."""

    center: float
    radius: float

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        return np.abs(poles - self.center) - self.radius

    def normal(self, pole: complex) -> complex:
        offset = pole - self.center
        return offset / abs(offset) if offset else 1 + 0j


Region = Wedge | Disk


class Gauge(Protocol):
    """A real function of a pole, and its gradient as a complex number. Every region is one."""

    def distance(self, poles: Poles) -> NDArray[np.float64]: ...

    def normal(self, pole: complex) -> complex: ...


class Ratio(NamedTuple):
    """What is `asked` of a pole, against what it has: 1 if just met, and infinite if unstable."""

    kind: str  # "decay", "damping", "max_frequency" or "disk"
    asked: float
    period: float
    center: float = 0.0

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            rates = (
                np.log(np.where(poles == 0, 1e-300, poles)) / self.period if self.period else poles
            )
            ratios = {
                "decay": self.asked / -rates.real,
                "damping": self.asked * np.abs(rates) / -rates.real,
                "max_frequency": np.abs(rates) / self.asked,
                "disk": np.abs(poles - self.center) / self.asked,
            }
        return np.where(rates.real < 0, ratios[self.kind], math.inf)

    def normal(self, pole: complex) -> complex:
        step = 1e-6 * (min(abs(pole), 1 - abs(pole)) if self.period else abs(pole.real)) or 1e-300
        right, left, up, down = self.distance(pole + step * np.array([1, -1, 1j, -1j]))
        return complex(right - left, up - down) / (2 * step)


def slower_than(level: float, discrete: bool) -> Region:
    """The poles whose real part, or in discrete time whose size, is below `level`."""
    return Disk(0.0, level) if discrete else Wedge(1.0, 0.0, level)


def stable(discrete: bool) -> Region:
    return slower_than(float(discrete), discrete)


def decaying(rate: float, period: float) -> Region:
    if not period:
        return slower_than(-rate, False)
    exponent = rate * period * (1 + _INWARD)
    return Disk(0.0, math.exp(-exponent) * (1 - _INWARD))


def damped(damping: float, period: float) -> list[Region]:
    """A cone; in discrete time, a polygon inside the cone's image, a logarithmic spiral."""
    sine = math.sqrt((1 - damping) * (1 + damping)) * (1 - _INWARD)
    if not period:
        return [Wedge(sine, damping, 0.0)]
    # A chord of the spiral lies inside it. So a pole that is on the origin's side of the chord
    # that spans its angle is inside too. Short chords near 1 suit fast sampling.
    slope = damping / sine
    angles = math.pi * (np.arange(_CHORDS + 1) / _CHORDS) ** 2
    corners = np.exp((1j - slope) * angles)
    # From the first corner left of its end on the real axis, the spiral stays left of that end.
    leftmost = math.exp(-slope * math.pi) * (1 - 1e-9)
    pieces: list[Region] = [Wedge(-1.0, 0.0, leftmost)]
    for start, end in pairwise(corners):
        normal = -1j * (end - start) / abs(end - start)
        edge = min(
            (corner * normal.conjugate()).real - 1e-12 * abs(corner) for corner in (start, end)
        )
        pieces.append(Wedge(float(normal.real), abs(float(normal.imag)), float(edge)))
        if end.real < -leftmost * (1 + 1e-10):
            break
    return pieces


def below_frequency(frequency: float, period: float) -> Region:
    """A disk. In discrete time it lies inside ``|log z| < Ω``, as ``|artanh w| ≤ artanh |w|``."""
    if not period:
        return Disk(0.0, frequency)
    reach = min(frequency * period, _LARGEST_EXPONENT)
    return Disk(math.cosh(reach), math.sinh(reach) - _INWARD * math.cosh(reach))
