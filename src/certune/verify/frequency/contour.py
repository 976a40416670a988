"""The edge of a region, as ``s = a(t)/b(t)`` with a and b affine in t, from 0 to infinity.

That is the upper half of the edge. The loop is real, so the lower half mirrors it. On the
imaginary axis t is the frequency ω, and on the unit circle it is ``tan(ω dt/2)``.
"""

import math
from typing import NamedTuple

from certune.numerics.regions import Disk, SimpleRegion
from certune.verify.ball import Ball, exp
from certune.verify.rejection import demand


class Segment(NamedTuple):
    """The values of t from `low` to `high`, which may be infinite."""

    low: float = 0.0
    high: float = math.inf


def ends(region: SimpleRegion, segment: Segment) -> Ball:
    """(a, b) at each end of a segment. Any point between is a convex combination of the two.

    Only the ratio counts, so the end at infinity is a multiple of the slopes.
    """
    if isinstance(region, Disk):
        demand(region.radius > 0, "its disk is empty")
        line = region.center * Ball.of([[1, 0], [-1j, 0]]) + [[0, 1], [0, -1j]]
        line += region.radius * Ball.of([[1, 0], [1j, 0]])
    else:
        demand(region.across != 0, "its edge does not meet the real axis")
        line = abs(region.across) * Ball.of([[0, 0], [complex(-region.up, region.across), 0]])
        line += [[region.edge, region.across], [0, 0]]
    far = segment.low if 0 < segment.low < math.inf else 1.0
    return Ball.of([[1, t] if t < math.inf else [0, far] for t in segment]) @ line


def band_segment(band: tuple[float, float] | None, period: float) -> Segment:
    """A segment of the edge of stability that holds a band in rad/s."""
    if band is None or not period:
        return Segment(*band or ())
    low, high = (frequency * period / 2 for frequency in band)
    return Segment(_tangent(min(low, 1.57079632), -1), _tangent(high, +1))


def _tangent(angle: float, side: int) -> float:
    """A number that is not negative, on one side of the tangent of a rounded angle."""
    if angle > 1.57079632:  # just below π/2
        return math.inf
    turn = exp(1j * angle)
    error = side * (float(turn.radius) + 1e-14)
    return max(float((turn.mid.imag + error) / (turn.mid.real - error)), 0.0)
