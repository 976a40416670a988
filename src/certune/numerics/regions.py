"""Regions of the complex plane that a Lyapunov inequality can confine poles to.

Each gives the signed distance of poles from its edge, negative inside, and the outward normal
there. Where a number cannot be exact, it is rounded so that the region shrinks.
"""

import math
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np
from numpy.typing import NDArray

Poles = NDArray[np.complex128]
Rows = tuple[tuple[float, ...], ...]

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


class Quadratic(NamedTuple):
    """``X + λ Y + λ* Y' + |λ|² Z`` is negative definite (Peaucelle et al., 2000).

    The matrices are real, and held as rows so that regions can be compared. The distance is the
    largest eigenvalue, in the units of λ: it has the true distance's sign.
    """

    X: Rows
    Y: Rows
    Z: Rows

    def forms(self, poles: Poles) -> NDArray[np.complex128]:
        (X, Y, Z), s = np.array(self), np.asarray(poles)[..., None, None]
        return np.asarray((X + s * Y + s.conj() * Y.T + np.abs(s) ** 2 * Z) / self.slope)

    @property
    def slope(self) -> float:
        """About how fast the form grows across the edge."""
        X, Y, Z = np.linalg.norm(np.array(self), 2, axis=(1, 2))
        return float(2 * (Y + math.sqrt(X * Z))) or 1.0

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        return np.asarray(np.linalg.eigvalsh(self.forms(poles))[..., -1])

    def normal(self, pole: complex) -> complex:
        top = np.linalg.eigh(self.forms(np.array(pole))).eigenvectors[:, -1]
        _, y, z = top.conj() @ np.array(self) @ top
        return complex(2 * (y.conjugate() + pole * z) / self.slope)


class Union(NamedTuple):
    """The poles that lie in at least one of some regions."""

    members: tuple[Wedge | Disk | Quadratic, ...]

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        return np.asarray(np.min([member.distance(poles) for member in self.members], axis=0))

    def normal(self, pole: complex) -> complex:
        return min(self.members, key=lambda each: each.distance(np.array([pole]))[0]).normal(pole)


SimpleRegion = Wedge | Disk
Region = SimpleRegion | Quadratic | Union


def has_contour(region: Region) -> TypeGuard[SimpleRegion]:
    """Whether its edge is a line or a circle that starts on the real axis."""
    return isinstance(region, Disk) or (isinstance(region, Wedge) and region.across != 0)


def is_plain(region: Region) -> bool:
    """Whether it is a disk or an upright half-plane, which a change of variable makes stability."""
    return isinstance(region, Disk) or (isinstance(region, Wedge) and not region.up)


class Gauge(Protocol):
    """A real function of a pole, and its gradient as a complex number. Every region is one."""

    def distance(self, poles: Poles) -> NDArray[np.float64]: ...

    def normal(self, pole: complex) -> complex: ...


class Ratio(NamedTuple):
    """What is `asked` of a pole, against what it has: 1 if just met, and infinite if unstable."""

    kind: str  # "decay", "damping", "max_frequency", "strip" or "disk"
    asked: float
    period: float
    center: float = 0.0
    band: tuple[float, float] = (0.0, math.inf)  # stable poles of other frequencies count as 0

    def distance(self, poles: Poles) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            rates = (
                np.log(np.where(poles == 0, 1e-300, poles)) / self.period if self.period else poles
            )
            ratios = {
                "decay": self.asked / -rates.real,
                "damping": self.asked * np.abs(rates) / -rates.real,
                "max_frequency": np.abs(rates) / self.asked,
                "strip": np.abs(rates.imag) / self.asked,
                "disk": np.abs(poles - self.center) / self.asked,
            }
        counts = (self.band[0] <= np.abs(rates)) & (np.abs(rates) <= self.band[1])
        return np.where(rates.real < 0, np.where(counts, ratios[self.kind], 0), math.inf)

    def normal(self, pole: complex) -> complex:
        step = 1e-6 * (min(abs(pole), 1 - abs(pole)) if self.period else abs(pole.real)) or 1e-300
        right, left, up, down = self.distance(pole + step * np.array([1, -1, 1j, -1j]))
        return complex(right - left, up - down) / (2 * step)


def slower_than(level: float, discrete: bool) -> SimpleRegion:
    """The poles whose real part, or in discrete time whose size, is below `level`."""
    return Disk(0.0, level) if discrete else Wedge(1.0, 0.0, level)


def stable(discrete: bool) -> SimpleRegion:
    return slower_than(float(discrete), discrete)


def decaying(rate: float, period: float) -> SimpleRegion:
    if not period:
        return slower_than(-rate, False)
    exponent = rate * period * (1 + _INWARD)
    return Disk(0.0, math.exp(-exponent) * (1 - _INWARD))


def damped(damping: float, period: float) -> list[Wedge]:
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
    pieces = [Wedge(-1.0, 0.0, leftmost)]
    for start, end in pairwise(corners):
        normal = -1j * (end - start) / abs(end - start)
        edge = min(
            (corner * normal.conjugate()).real - 1e-12 * abs(corner) for corner in (start, end)
        )
        pieces.append(Wedge(float(normal.real), abs(float(normal.imag)), float(edge)))
        if end.real < -leftmost * (1 + 1e-10):
            break
    return pieces


def below_frequency(frequency: float, period: float) -> Disk:
    """A disk. In discrete time it lies inside ``|log z| < Ω``, as ``|artanh w| ≤ artanh |w|``."""
    if not period:
        return Disk(0.0, frequency)
    reach = min(frequency * period, _LARGEST_EXPONENT)
    return Disk(math.cosh(reach), math.sinh(reach) - _INWARD * math.cosh(reach))


def above_frequency(frequency: float, period: float) -> Quadratic:
    """Outside a disk, which in discrete time holds all z with ``|log z| ≤ Ω``."""
    center = float(period > 0)
    radius = math.expm1(min(frequency * period, 100)) if period else frequency
    level = radius**2 - center + _INWARD * (radius**2 + center)
    return Quadratic(((level,),), ((center,),), ((-1.0,),))


def strip(height: float, period: float) -> Wedge:
    """``|Im λ| < height``. In discrete time a sector, which is convex up to a right angle."""
    if not period:
        return Wedge(0.0, 1.0, height)
    angle = min(height * period, math.pi / 2) * (1 - _INWARD)
    return Wedge(-math.sin(angle), math.cos(angle), 0.0)
