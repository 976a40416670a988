"""Prove a bound on one goal, splitting the cells on which the bound is loose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from certune.analysis.cell_proof import Attempt, Claim, attempt_cell
from certune.analysis.refute import Finding, ascend, center_of, evaluate
from certune.analysis.values import has_levels
from certune.model import limits
from certune.model.certificate import Proof, Split, Tree
from certune.model.loop import Loop, corner_count
from certune.model.uncertainty import Cell
from certune.runtime import Run
from certune.verify.inequalities import claims
from certune.verify.proofs import is_outside

_SINGLE_GAP, _SET_GAP = 1e-3, 1e-2
_CORNERS_TO_TIGHTEN, _CORNERS_TO_PROVE = 3000, 12000  # solved in all, before giving up


class Bound(NamedTuple):
    """A level with its proof, or infinity without. `worst` may have risen along the way."""

    level: float
    proof: Proof | None
    worst: Finding
    loose: bool = False  # whether the level misses the gap


@dataclass
class _Node:
    cell: Cell
    depth: int = 0
    attempt: Attempt = field(default_factory=Attempt)
    halves: list["_Node"] = field(default_factory=list)

    @property
    def level(self) -> float:
        return min(self.attempt.level, max((half.level for half in self.halves), default=math.inf))

    def tree(self) -> Tree:
        if self.attempt.level <= self.level or self.attempt.cut is None:
            return self.attempt.leaf
        first, second = (half.tree() for half in self.halves)
        return Split(self.attempt.cut, (first, second))

    def loose(self, level: float) -> Iterator["_Node"]:
        """The undivided cells that keep this one above `level`."""
        if self.level > level:
            yield from (leaf for half in self.halves for leaf in half.loose(level))
            yield from [] if self.halves else [self]


@dataclass
class Prover:
    """Proves the goal of `loop` below `limit`, and as near to `worst` as the gap asks.

    `plants` is the loop on which points are evaluated. It differs from `loop` where that encloses
    an error in the controller.
    """

    loop: Loop
    plants: Loop
    limit: float
    worst: Finding
    run: Run
    tighten: bool = True  # False: the limit alone is wanted
    split: bool = True
    common: bool = False

    @property
    def gap(self) -> float:
        finite = not self.plants.set.ranges and not self.plants.set.hull
        return self.run.gap or (_SINGLE_GAP if self.plants.set.is_single or finite else _SET_GAP)

    def prove(self) -> Bound:
        if self.loop.goal.measure != "poles":
            gap = self._reachable_gap()
            level, proof = self._prove_level(gap, self.run) if gap else (math.inf, None)
            return Bound(level, proof, self.worst, level > self.level(self.gap / 0.9))
        gaps = [self.gap, 5 * self.gap, 25 * self.gap] if self._tightens else []
        for gap in (*gaps, math.inf):
            last = self.level(gap) == self.limit
            level, proof = self._prove_level(gap, self.run if last else self.run.portion(0.4))
            if proof or last or self.worst.value >= self.limit:
                break
        return Bound(level, proof, self.worst, level > self.level(self.gap / 0.9))

    @property
    def _tightens(self) -> bool:
        return self.tighten and has_levels(self.loop.goal)

    def level(self, gap: float) -> float:
        if not self._tightens or gap == math.inf:
            return self.limit
        # Rounding must not take the bound past the gap; and a value of exactly 0 needs some room.
        return min(self.worst.value + 0.9 * gap * (abs(self.worst.value) or 1e-9), self.limit)

    def _reachable_gap(self) -> float | None:
        """Widen the gap until the worst plant alone can be proved: splitting cannot beat that."""
        if self.loop.size("error") or not self._tightens:
            return self.gap
        point = self.worst.point
        weights = {model: Fraction(weight) for model, weight in enumerate(point.weights) if weight}
        cell = Cell((weights,), tuple((Fraction(value),) * 2 for value in point.values))
        closer = [0.1] if self.loop.set.is_single else []  # it costs no more than a looser one
        for gap in (self.gap * factor for factor in (*closer, 1, 4, 30, 1e3, 1e6, 1e9)):
            level = self.level(gap)
            claim = Claim(self.loop, claims(self.loop, level)[0], level, self.level(gap / 10))
            attempt = attempt_cell((claim, cell, self.run))
            if attempt.leaf:
                self._single = attempt
                return gap
            if level == self.limit or self.run.clock.expired():
                break
        return None

    _single: Attempt | None = None

    def _prove_level(self, gap: float, run: Run) -> tuple[float, Proof | None]:
        if self._single and self.loop.set.is_single:
            return self._single.level, Proof(((self._single.leaf,),))
        level, trees = -math.inf, []
        fixed = self.level(gap)
        for index in range(len(claims(self.loop, fixed))):
            roots = [_Node(cell) for cell in self.loop.set.cells()]
            self._refine(roots, index, gap, run)
            level = max(level, *(root.level for root in roots))
            if level == math.inf:
                return level, None
            trees.append(tuple(root.tree() for root in roots))
        return (level if trees else fixed), Proof(tuple(trees), bool(self.loop.size("error")))

    def _claim(self, index: int, gap: float) -> Claim:
        level = self.level(gap)
        adjustable = self.loop.goal.measure != "poles"
        aim = min(self.level(gap / 10), level * (1 - 1e-6)) if adjustable else level
        return Claim(self.loop, claims(self.loop, level)[index], level, aim, self.common)

    def _refine(self, roots: list[_Node], index: int, gap: float, run: Run) -> None:
        """Attempt the cells, and go on splitting the loose ones while that can help."""
        claim, fresh, solved = self._claim(index, gap), roots, 0
        if self._holds_with_one_matrix(claim, roots, run):
            return
        while fresh:
            tasks = [(claim, node.cell, run.detached()) for node in fresh]
            for node, attempt in zip(
                fresh, run.workers.map(attempt_cell, tasks, run.clock), strict=True
            ):
                node.attempt = attempt or Attempt()
            solved += len(fresh) * max(corner_count(self.loop), 4)
            self._look_into([node for node in fresh if node.level > claim.level])
            if self.loop.goal.measure != "poles":
                claim = self._claim(index, gap)
            level = max(root.level for root in roots)
            enough = (
                _CORNERS_TO_TIGHTEN
                if level <= self.limit and level < math.inf
                else _CORNERS_TO_PROVE
            )
            hopeless = self.worst.value >= min(claim.level, self.limit)
            loose = [node for root in roots for node in root.loose(claim.level)]
            stuck = any(node.attempt.cut is None and node.level == math.inf for node in loose)
            spent = solved >= max(enough, 40 * corner_count(self.loop))
            if hopeless or stuck or spent or not self.split or run.clock.expired():
                return
            run.say(f"proving {self.loop.goal.name}: {len(loose)} loose cells, bound {level:.6g}")
            fresh = [half for node in loose for half in self._halve(node)]

    def _holds_with_one_matrix(self, claim: Claim, roots: list[_Node], run: Run) -> bool:
        """Where it is cheap, try the proof that also covers parameters that vary in time."""
        small = corner_count(self.loop) in range(2, 17) and self.loop.order <= 12
        if self.common or not self.split or len(roots) > 1 or not small:
            return False
        roots[0].attempt = attempt_cell((replace(claim, common=True), roots[0].cell, run))
        return roots[0].level <= claim.level and (
            claim.aim == claim.level or roots[0].level <= claim.aim * 1.001
        )

    def _halve(self, node: _Node) -> list[_Node]:
        """The halves that hold a point of the set."""
        if node.attempt.cut is None or node.depth >= limits.CELL_DEPTH // 2:
            return []
        node.halves = [_Node(cell, node.depth + 1) for cell in node.cell.halves(node.attempt.cut)]
        for half in node.halves:
            if is_outside(self.loop, half.cell):
                half.attempt = Attempt(-math.inf)
        return [half for half in node.halves if half.level > -math.inf]

    def _look_into(self, nodes: list[_Node]) -> None:
        """A cell that resists proof may hold a worse plant than any found so far."""
        uncertain = self.plants.set
        if self.loop.size("error") or uncertain.is_single or not nodes:
            return
        centers = (
            center_of(uncertain, n.cell.weights(uncertain.models), n.cell.ends) for n in nodes
        )
        findings = [
            evaluate(self.plants, point) for point in centers if not self.run.clock.expired()
        ]
        if findings:
            climbed = ascend(self.plants, max(findings, key=lambda f: f.value), self.run)
            self.worst = max(self.worst, climbed, key=lambda finding: finding.value)
