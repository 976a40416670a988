"""Prove a bound on a goal in time, always halving the cell whose tube is worst."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from certune import limits
from certune.analysis.proof.cuts import Cut, longest_cut
from certune.analysis.proof.frequency.anchors import find_anchor
from certune.analysis.proof.prove import Bound, Prover
from certune.analysis.worst_case.ascent import ascend, center_of, corner_points, worst_case
from certune.analysis.worst_case.in_time import transient_of
from certune.equations.sets import Cell
from certune.model.goals.goals import Stability
from certune.numerics.arrays import Mask
from certune.results.certificate import Anchor, Proof, Split, Sweep, TimeLeaf, Tree
from certune.systems.simulation import trajectories
from certune.verify.rejection import Rejection, checking
from certune.verify.time.blend import Derivatives
from certune.verify.time.claims import MOST_CORNERS, Tubes, tubes_of

_GAP, _FRACTION_GAP = 0.015, 0.004  # of the value; and at least, of the final value
_DECAY = 0.4  # of the slowest pole's: the contour keeps clear of it, yet the tail still falls
_CLOSE = 0.15  # a cell that changes the inverse by less has bounds that serve its halves too
_ANCHOR_ORDERS = 6, 12, 24, 48
_MOST_CELLS = 1500
_PERTURBED = "Under an uncertain block the bound covers every Δ at every frequency at once."


@dataclass(eq=False)
class _Node:
    cell: Cell
    tubes: Tubes
    swept: Cell
    above: int = 0
    depth: int = 0
    bound: float = math.inf
    cornered: Mask = field(default_factory=lambda: np.zeros(0, bool))
    cut: Cut | None = None
    halves: list["_Node"] = field(default_factory=list)

    def __lt__(self, other: "_Node") -> bool:
        return (self.bound, other.depth) > (other.bound, self.depth)

    def tree(self) -> Tree:
        if self.halves and self.cut:
            return Split(self.cut, (self.halves[0].tree(), self.halves[1].tree()))
        return TimeLeaf(self.above, tuple(self.cornered.tolist()))


@dataclass
class TimeProver(Prover):
    """A `Prover` of tubes about the responses."""

    cause: str = ""

    def prove(self) -> Bound:
        if self.worst.value == math.inf:
            return Bound(math.inf, None, self.worst)
        bound = self._at_decay(decay := self._decay())
        if bound.proof and self.worst.value < self.limit < bound.level and not bound.late:
            # The weight exp(decay t) also magnifies the rounding in a response's tail.
            slower = self._at_decay(decay / 2)
            return slower if slower.level < bound.level else bound._replace(worst=self.worst)
        return bound

    def _at_decay(self, decay: float) -> Bound:
        bound = Bound(math.inf, None, self.worst)
        for order in _ANCHOR_ORDERS if self.loop.delays else [0]:
            try:
                with checking():
                    if roots := self._roots(decay, order):
                        return self._refined(*roots)
            except Rejection as rejection:
                self.cause = f"No tube was found, since {rejection}."
                if "contour" not in str(rejection):
                    break
        return bound._replace(worst=self.worst, cause=self.cause, late=self.run.clock.expired())

    @property
    def room(self) -> float:
        """By how much the bound may lie above the worst value."""
        transient, value = transient_of(self.loop), abs(self.worst.value)
        gap = self.run.gap or _GAP
        if transient.kind == "envelope":
            value = max(abs(level) for _, level in transient.lower + transient.upper) or value
        if transient.kind in ("overshoot", "undershoot", "envelope"):
            return _FRACTION_GAP / _GAP * gap * (value if transient.kind == "envelope" else 1)
        return gap * value

    @property
    def aim(self) -> float:
        return (
            min(self.worst.value + 0.8 * self.room, self.limit)
            if self.effort.tighten
            else self.limit
        )

    def _decay(self) -> float:
        """A share of that of the slowest pole that can be found, with Δ = 0."""
        plain = replace(self.loop, transient=None, uncertain_blocks=(), goal=Stability())
        slowest = worst_case(plain, self.run.portion(0.2), [self.worst.point]).value
        longest = self.loop.stack(corner_points(self.loop.set, 8, self.run.random(2))).delays
        decay = _DECAY * min(self.loop.discrete - slowest, 1 / longest.max(initial=1e-9))
        return float(f"{decay:.2g}")  # so that goals on one loop share their tubes

    def _roots(self, decay: float, order: int) -> tuple[list[_Node], list[Anchor]] | None:
        nodes, anchors = [], []
        for cell in self.loop.set.cells():
            middle = self.loop.delay_system(
                center_of(self.loop.set, cell.weights(self.loop.set.models), cell.ends)
            )
            pade = tuple(order * bool(delay) for delay in middle.delays)
            tubes = tubes_of(self.loop, decay, pade, trajectories)
            if (anchor := find_anchor(self.loop, cell, tubes.region, pade)) is None:
                return None
            nodes.append(self._assessed(_Node(cell, tubes, cell)))
            anchors.append(anchor)
        return nodes, anchors

    def _refined(self, roots: list[_Node], anchors: list[Anchor]) -> Bound:
        leaves, count, searched = sorted(roots), 0, 8
        while (
            (worst := leaves[0]).bound > self.aim and worst.cut and self.worst.value <= self.limit
        ):
            patience = self.effort.patience / (3 if worst.bound <= self.limit else 1)
            if count > patience * _MOST_CELLS or self.run.clock.expired():
                break
            if worst.depth >= limits.CELL_DEPTH // 2 or (
                worst.bound == math.inf and worst.depth > 30
            ):
                break
            if worst.depth >= searched:  # the worst case may have been missed
                searched += 6
                middle = center_of(
                    self.loop.set, worst.cell.weights(self.loop.set.models), worst.cell.ends
                )
                found = ascend(self.plants, [middle], self.run)
                self.worst = max(self.worst, found, key=lambda finding: finding.value)
                continue
            worst.halves = list(self._halves(heapq.heappop(leaves)))
            for half in worst.halves:
                heapq.heappush(leaves, half)
            count += 2
            self.run.say(
                f"proving {self.loop.goal.name}: {count} cells, bound {leaves[0].bound:.6g}"
            )
        level, late = leaves[0].bound, self.run.clock.expired()
        cause = _PERTURBED if self.loop.uncertain_blocks else ""
        if level == math.inf:
            return Bound(level, None, self.worst, cause=cause, late=late)
        is_counted = self.loop.discrete and transient_of(self.loop).kind.endswith("time")
        # On another machine the simulations may differ a little.
        stated = level if is_counted else level + 0.05 * self.room + 1e-9 * abs(level)
        sweeps = tuple(
            Sweep(root.tree(), anchor) for root, anchor in zip(roots, anchors, strict=True)
        )
        proof = Proof((), transients=sweeps, decay=roots[0].tubes.decay)
        loose = level > self.worst.value + self.room and self.effort.tighten
        return Bound(
            max(min(stated, self.limit), level), proof, self.worst, loose, late and loose, cause
        )

    def _halves(self, node: _Node) -> Iterator[_Node]:
        assert node.cut is not None
        found = node.tubes.derivatives(node.swept)[0]
        is_close = found.is_finite and found.leaks.sum() < _CLOSE and not self.loop.uncertain_blocks
        for cell in node.cell.halves(node.cut):
            half = _Node(cell, node.tubes, cell, 0, node.depth + 1)
            if len(node.cut) == 1 and is_close:
                half.swept, half.above = node.swept, node.above + 1
            yield self._assessed(half)

    def _assessed(self, node: _Node) -> _Node:
        """With its bound, and the cut that should lower that most."""
        found, moved = node.tubes.derivatives(node.swept)
        scores = found.leaks
        if found.is_finite and np.all(np.isfinite(moved)):
            first, second = (self._distances(found, node.cell, both) for both in (False, True))
            # An axis is worth its corners unless its middle is nearly as good as the others' ends.
            node.cornered = first[:-1] > 0.15 * second.sum()
            most = int(math.log2(MOST_CORNERS / 4 / len(node.cell.simplex)))
            node.cornered[np.argsort(second[:-1] - first[:-1])[max(most, 0) :]] = False
            node.bound = node.tubes.bound(node.cell, node.swept, node.cornered)
            scores = np.where(np.append(node.cornered, True), second, first)
            if transient_of(self.loop).kind == "rise-time" or self.loop.uncertain_blocks:
                scores = scores + first  # these bounds are of first order
        if scores.any() and np.isfinite(scores).all():
            axis = int(scores.argmax())
            flat = replace(node.cell, box=tuple((low, low) for low, _ in node.cell.box))
            node.cut = (axis,) if axis < len(node.cell.box) else longest_cut(self.loop, flat)
        else:
            node.cut = longest_cut(self.loop, node.cell)
        return node

    def _distances(self, found: Derivatives, cell: Cell, cornered: bool) -> np.ndarray:
        """By axis and simplex, its own part in the distance from the blend."""
        errors = found.errors(cell, np.full(len(cell.box), cornered))
        return np.array([found.distance(each, self.loop).largest.sum() for each in errors])
