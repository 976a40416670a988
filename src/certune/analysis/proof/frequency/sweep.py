"""Cover one of the set's cells, at every frequency, with cells on which a claim is proved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from certune import limits
from certune.analysis.proof.frequency import cuts
from certune.analysis.proof.frequency.anchors import find_anchor
from certune.analysis.proof.frequency.balanced import BalancedCell
from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.results.certificate import FrequencyLeaf, FrequencySplit, Split, Sweep, Tree
from certune.verify.frequency.anchor import middle_of
from certune.verify.frequency.cell import Claim, Forms, Plants, forms
from certune.verify.frequency.contour import Segment
from certune.verify.frequency.delays import pade_error
from certune.verify.rejection import Rejection
from certune.verify.trees import is_outside

_WIDEST_PHASE = 1.0  # to either side, in radians; beyond it the unit disc is the better enclosure
_HIGHEST_PADE = 300
_SUSPECT_DEPTH = 12  # at each multiple of it, a cell is searched for a counterexample
_SPOILED = 100  # attempts charged when rounding spoils a solution, as smaller cells rarely help
_UNSOLVABLE = (np.linalg.LinAlgError, Rejection)


class Unproved(Exception):
    """The sweep gives up."""


class Target(Protocol):
    """The level to prove. It may rise during a sweep, as cells proved below it stay proved."""

    @property
    def level(self) -> float: ...

    @property
    def room(self) -> float:
        """The share by which every point should be below the level, for cells of a useful size."""

    def spend(self, attempts: int = 1) -> None:
        """Called before each attempt. It raises `Unproved` when no more can be spent."""

    def search(self, plant: Cell) -> None:
        """Look for a worse case near a plant. It raises `Unproved` for a counterexample."""

    def admit(self, bound: float, frequency: float) -> None:
        """Raise the level above the least that some point allows, or else raise `Unproved`."""


@dataclass
class Sweeper:
    loop: Loop
    claim: Claim
    target: Target
    pade: list[int] = field(init=False)  # the anchor's orders, which only ever rise

    def __post_init__(self) -> None:
        self.pade = [0] * len(self.loop.delays)

    def sweep(self, cell: Cell) -> Sweep:
        """The proof of the claim on `cell`; or it raises `Unproved`."""
        tree = self._cover(cell, None, self.claim.segment, 0)
        if self.claim.for_gain:
            return Sweep(tree)
        anchor = find_anchor(self.loop, cell, self.claim.region, tuple(self.pade))
        if anchor is None:
            self.target.search(middle_of(cell))
            raise Unproved
        return Sweep(tree, anchor)

    def _cover(self, cell: Cell, plants: Plants | None, segment: Segment, depth: int) -> Tree:
        if depth >= limits.CELL_DEPTH:
            raise Unproved
        if depth and not depth % _SUSPECT_DEPTH and not self.claim.for_gain:
            self.target.search(middle_of(cell))
        try:
            plants = plants or Plants.on(self.loop, cell)
        except Rejection:  # a delay's sign needs a smaller box
            found: FrequencyLeaf | cuts.Cut = (depth % len(cell.box),)
            self.target.spend()
        else:
            found = self._attempt(plants, segment, depth)
        if isinstance(found, FrequencyLeaf):
            return found
        if found:
            first, second = (
                None if is_outside(self.loop, half) else self._cover(half, None, segment, depth + 1)
                for half in cell.halves(found)
            )
            return Split(found, (first, second))
        at = cuts.middle_frequency(segment)
        if not segment.low < at < segment.high:
            raise Unproved
        first, second = (
            self._cover(cell, plants, part, depth + 1)
            for part in (Segment(segment.low, at), Segment(at, segment.high))
        )
        return FrequencySplit(at, (first, second))

    def _attempt(self, plants: Plants, segment: Segment, depth: int) -> FrequencyLeaf | cuts.Cut:
        """A leaf that the checker accepts, or else where to cut."""
        while True:
            self.target.spend()
            needed = list(self._orders_needed(plants, segment))
            phased = tuple(n <= order for n, order in zip(needed, self._orders, strict=True))
            try:
                parts = forms(plants, self.claim, segment, phased, self._filters)
                balanced = BalancedCell.of(parts, self._level)
                holds = balanced.holds_at_worst_corner()
            except _UNSOLVABLE:  # a pole at the middle or at a corner
                choices = cuts.directions(plants)
                return choices[depth % len(choices)]
            if holds and (leaf := self._solved(balanced, parts, phased)):
                return leaf
            corner = cuts.corner_point(plants, segment, balanced.worst_corner)
            if not balanced.holds_at_worst_corner(self._room) and self._raises_level(*corner):
                continue
            if not holds and self._raises_orders(needed):
                continue
            sizes = cuts.variation(plants, balanced.residuals)
            if plants.delays and not holds:  # the plant passes, so the delays' discs are too wide
                for cut, size in cuts.phase_variation(plants, segment).items():
                    sizes[cut] += size
            return max(sizes, key=sizes.__getitem__)

    def _solved(
        self, balanced: BalancedCell, parts: Forms, phased: tuple[bool, ...]
    ) -> FrequencyLeaf | None:
        try:
            if found := balanced.solve():
                parts.check(leaf := FrequencyLeaf(*found, phased), self._level)
                return leaf
        except _UNSOLVABLE:
            self.target.spend(_SPOILED)
        return None

    @property
    def _level(self) -> float:
        return self.target.level if self.claim.for_gain else 1.0

    @property
    def _room(self) -> float:
        return self.target.room if self.claim.for_gain else 0.0

    @property
    def _filters(self) -> tuple[int, ...] | None:
        return None if self.claim.for_gain else tuple(self.pade)

    @property
    def _orders(self) -> list[int]:
        return [_HIGHEST_PADE] * len(self.pade) if self.claim.for_gain else self.pade

    def _orders_needed(self, plants: Plants, segment: Segment) -> Iterator[float]:
        """For each delay, the anchor's order from which its phase is worth following."""
        s = self.claim.region[-1] + 1j * np.nan_to_num(segment, posinf=1e100)
        for delay in plants.delays:
            x = np.outer(delay.extremes.mid, s)
            spread, phase = np.abs(x - x.mean()).max(), x.imag.max()
            if spread > _WIDEST_PHASE or segment.high == math.inf:
                yield math.inf
            elif self.claim.for_gain or not phase:
                yield 0
            else:
                orders = range(min(int(phase / 2), _HIGHEST_PADE), _HIGHEST_PADE)
                yield next((n for n in orders if pade_error(n, phase) < spread**2 / 8), math.inf)

    def _raises_orders(self, needed: list[float]) -> bool:
        before = self.pade
        self.pade = [
            max(old, int(n)) if n < math.inf else old for old, n in zip(before, needed, strict=True)
        ]
        return self.pade != before

    def _raises_level(self, plant: Cell, frequency: float) -> bool:
        """Whether the level had to rise for one point. No division would have helped there."""
        if is_outside(self.loop, plant):
            return False
        before, point = self._level, Segment(frequency, frequency)
        followed = (frequency < math.inf,) * len(self.pade)
        try:
            parts = forms(Plants.on(self.loop, plant), self.claim, point, followed, None)
            if BalancedCell.of(parts, before / (1 + self._room)).holds_at_worst_corner():
                return False
            self.target.search(plant)
            wanted = self._level / (1 + self._room)
            least = _least_level(parts, wanted) if self.claim.for_gain else math.inf
            if least > wanted:
                self.target.admit(least, frequency)
        except _UNSOLVABLE:
            self.target.search(plant)
        return self._level > before


def _least_level(parts: Forms, start: float) -> float:
    """The least level that one point allows, from `start` on; or infinity.

    The logarithm of the gain is convex in that of the level, and falls with a slope of at most 1.
    So the secant method climbs to the root from below.
    """
    if parts.skews.shape[0]:
        return _least_level_by_bisection(parts, start)
    level, excess, slope = start, math.log(max(BalancedCell.of(parts, start).least_gain, 1)), 1.0
    while excess > 5e-5:
        step = min(excess / slope, 20)
        level *= math.exp(step)
        before, excess = excess, math.log(BalancedCell.of(parts, level).least_gain)
        slope = (before - excess) / step
        if not slope > 1e-6 or level > limits.LARGEST:
            return math.inf
    return level * math.exp(excess / slope)


def _least_level_by_bisection(parts: Forms, start: float) -> float:
    """With real errors there is only a test of a level, and no gain to follow."""

    def holds(level: float) -> bool:
        return BalancedCell.of(parts, level).holds_at_worst_corner()

    low, high, step = start, start, 1.02
    while not holds(high):
        low, high, step = high, high * step, step**3
        if high > limits.LARGEST:
            return math.inf
    while high > low * 1.002:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
