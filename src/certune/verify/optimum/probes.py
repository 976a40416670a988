"""Each probe as a ratio of polynomials in the tuned numbers, above 1 only where a goal is missed.

A peak is at least the gain of the response at one frequency, or else the loop is unstable.

For poles, let s lie outside a half-plane or a disk, and s* be its mirror image in the edge. Each
root inside is nearer to s* than to s. So if all roots of the characteristic function χ are inside,

    |χ(s)| ≥ c |χ(s*)|.

For a half-plane c = 1. With delays c = exp(−T |s − s*|/2), where no term of χ is delayed by more
than T, by the maximum principle. For a disk c = ρ^n, where s is ρ radii from the centre and χ has
the degree n. A controller that breaks this inequality has a pole outside.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from certune.equations.criterion import Criterion, PoleRegion
from certune.equations.diagram import ExactDiagram
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Disk, Wedge, stable
from certune.results.exclusion import BoundGoal, Probe
from certune.verify.ball import Ball
from certune.verify.optimum.box import box_of, demand_known
from certune.verify.optimum.determinants import Polynomial, TunedLoop, exponential, reciprocal
from certune.verify.rejection import Rejection, checking, demand

_ROOM = 1e-9  # far more than limits and regions were rounded inward, and than a few roundings here
_MOST_TERMS = 256


class Ratios(NamedTuple):
    """By probe: a goal is missed wherever the norm of `above` exceeds the size of `below`."""

    above: Ball  # by probe, term, output and input
    below: Ball  # by probe and term
    discounts: Matrix  # by probe and axis: a factor on `above` in a cell where that axis can be 0

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        above, below, discounts = zip(*parts, strict=True)
        top, bottom = (Ball.join(np.concatenate, each) for each in (above, below))
        return cls(top, bottom, np.concatenate(discounts))


class Prober:
    """The goals of a problem that probes can be about. It rejects a diagram beyond their reach."""

    def __init__(self, diagram: ExactDiagram, goals: Sequence[BoundGoal]) -> None:
        self.axes, setting = box_of(diagram)
        self.goals, self.period = goals, diagram.period
        symbols = [axis.symbol for axis in self.axes]
        TunedLoop(diagram, Criterion(), setting, symbols)
        self.loops: dict[int, TunedLoop] = {}  # by the goal's place; the others are left out
        for place, goal in enumerate(goals):
            try:
                with checking():
                    demand_known(goal.criterion, goal.criterion.channel)
                    demand(goal.criterion.measure in ("peak", "poles"), "it has no probes")
                    is_whole = not goal.criterion.channel.open  # else it counts idle states
                    demand(is_whole or goal.criterion.measure == "peak", "it has no probes")
                    self.loops[place] = TunedLoop(diagram, goal.criterion, setting, symbols)
            except Rejection:
                continue
        self.degrees = tuple(map(max, zip(*(x.degrees for x in self.loops.values()), strict=True)))
        self.shape = tuple(max(1, *(x.shape[side] for x in self.loops.values())) for side in (0, 1))
        self.terms = list(np.ndindex(*(degree + 1 for degree in self.degrees)))
        demand(len(self.terms) <= _MOST_TERMS, "the tuned numbers have too high powers")

    def ratios(self, probes: Sequence[Probe]) -> Ratios:
        """For probes of one goal, one level and one piece."""
        first, points = probes[0], np.array([probe.point for probe in probes], dtype=complex)
        demand(first.goal in self.loops and abs(first.level) < 1e50, "a probe has no such goal")
        loop = self.loops[first.goal]
        if loop.criterion.measure == "peak":
            return self._of_peak(loop, probes, points)
        pieces = outer_pieces(loop.criterion.region, first.level, self.period)
        demand(0 <= first.piece < len(pieces), "a probe has no such region")
        return self._of_poles(loop, probes, points, pieces[first.piece])

    def _of_peak(self, loop: TunedLoop, probes: Sequence[Probe], points: Matrix) -> Ratios:
        level, kind = Ball.of(probes[0].level), loop.criterion.performance
        low, high = band_of(loop)
        inside = (points.real == 0) & (low < points.imag) & (points.imag < high)
        demand(inside.all(), "a frequency is outside its band")
        demand(level.mid > 0 and kind in ("gain", "mu", "diagonal"), "a peak has no such level")
        s = exponential(Ball.of(points)) if self.period else Ball.of(points)
        scale = reciprocal(level) if kind == "mu" else Ball.of(1.0)
        found = loop.determinants([probe.member for probe in probes], s, scale)
        # μ for a diagonal block is at least the size of each diagonal entry.
        entries = {
            at: p for at, p in found.bordered.items() if kind != "diagonal" or at[0] == at[1]
        }
        below = self._dense({(0, 0): found.characteristic}, len(probes))[:, :, 0, 0]
        ones = np.ones((len(probes), len(self.axes)))
        return Ratios(self._dense(entries, len(probes)), below * level * (1 + _ROOM), ones)

    def _of_poles(
        self, loop: TunedLoop, probes: Sequence[Probe], points: Matrix, region: Disk | Wedge
    ) -> Ratios:
        members, s, count = [probe.member for probe in probes], Ball.of(points), len(probes)
        demand(not any(member.delta for member in members), "a probe of poles has a perturbation")
        if isinstance(region, Disk):
            demand(region.radius > 0 and not loop.delays, "its disk is empty, or has delays")
            offset = (s - region.center) * reciprocal(Ball.of(region.radius))
            image = region.center + region.radius * reciprocal(offset.rearranged(np.conj))
            stretch = Ball(np.abs(offset.mid), offset.radius) * Ball.around(1.0) * Ball.around(1.0)
            beyond = stretch - 1
            factor = math.prod([stretch] * loop.equations.order, start=Ball.of(np.ones(count)))
        else:
            demand(not loop.delays or region[:2] == (1, 0), "its region cannot hold delays")
            normal = Ball.of(complex(region.across, region.up))
            beyond = Ball.of(points.real) * region.across + Ball.of(points.imag) * region.up
            beyond -= region.edge
            image = s - 2 * beyond * reciprocal(normal.rearranged(np.conj))
            lags = {member: loop.longest_lag(member) for member in {*members}}
            stretch, factor = Ball.of(1.0), exponential(-beyond * [lags[m] for m in members])
        demand((-beyond).is_negative(), "a point is not outside its region")
        found = loop.determinants(members * 2, Ball.join(np.concatenate, [image, s]), Ball.of(0.0))
        for pivot in found.pivots:
            factor *= pivot[:count] * reciprocal(pivot[count:])
        both = self._dense({(0, 0): found.characteristic}, 2 * count)
        discounts = np.ones((count, len(self.axes)))
        for at, axis in enumerate(self.axes):
            if axis.lost_pole and region != _widened(stable(self.period > 0)):
                discounts[:, at] = _discount(s, image, stretch, axis.lost_pole)
        return Ratios(both[:count] * factor[:, None, None, None], both[count:, :, 0, 0], discounts)

    def _dense(self, entries: dict[tuple[int, int], Polynomial], count: int) -> Ball:
        shape = count, len(self.terms), *self.shape
        dense = Ball(np.zeros(shape, dtype=complex), np.zeros(shape))
        for (row, column), polynomial in entries.items():
            for powers, coefficient in polynomial.items():
                at = slice(None), self.terms.index(powers), row, column
                dense.mid[at], dense.radius[at] = coefficient.mid, coefficient.radius
        return dense


def is_enough(goal: BoundGoal, level: float, lower: float) -> bool:
    """Whether a value above `level` misses the limit, or puts the objective above `lower`."""
    if level >= goal.limit:
        return True
    return goal.importance is not None and Fraction(level) * Fraction(goal.importance) >= lower


def band_of(loop: TunedLoop) -> tuple[float, float]:
    """Frequencies strictly between these are in the goal's band; per sample in discrete time."""
    (low, high), step = loop.criterion.band or (0, math.inf), loop.period or 1
    return low * step, min(high * step, math.pi if loop.period else math.inf)


def outer_pieces(region: PoleRegion, level: float, period: float) -> list[Disk | Wedge]:
    """A pole outside any of these has a value above `level`. A wedge stands for one side."""
    if region.band:
        return [_widened(stable(period > 0))]
    region = replace(region, strip=None, matrices=None)
    if period:  # these two regions are not convex, and `pieces` would lie inside them
        region = replace(region, damping=None, max_frequency=None)
    level *= 1 + _ROOM * (region.kind == "relaxed")
    pieces = region.pieces(level, period)
    return [_widened(each) for each in pieces if isinstance(each, Disk | Wedge)]


def _widened(piece: Disk | Wedge) -> Disk | Wedge:
    if isinstance(piece, Disk):
        return Disk(piece.center, piece.radius * (1 + _ROOM))
    across = piece.across * (1 + _ROOM * bool(piece.up))
    return Wedge(across, piece.up, piece.edge + _ROOM * abs(piece.edge))


def _discount(s: Ball, image: Ball, stretch: Ball, poles: tuple[float, float]) -> Matrix:
    """A PID without one of its terms lacks a pole p that χ keeps, so its factor must not count.

    That factor is ``|s − p|/(ρ |s* − p|)``, and ``|s* − p| ≤ |s − p| + |s − s*|``.
    """
    nearest = np.clip(s.mid.real, *poles)
    distance = np.maximum(np.abs(s.mid - nearest) - _ROOM * np.abs(nearest), 0)
    return np.asarray((1 - _ROOM) / (1 + (s - image).magnitude / distance) / stretch.magnitude)
