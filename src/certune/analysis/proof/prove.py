"""Prove a bound on one goal, splitting the cells on which the bound is loose."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from certune import limits
from certune.analysis.proof.cell_proof import Attempt, LyapunovClaim, attempt_cell, is_too_late
from certune.analysis.worst_case.ascent import ascend, center_of
from certune.analysis.worst_case.finding import Finding
from certune.equations.loop import corner_count
from certune.equations.sets import Cell, Point
from certune.model.diagram.loop import Loop
from certune.results.certificate import Proof, Split, Tree
from certune.runtime import Run
from certune.verify.inequalities import claims
from certune.verify.trees import is_outside

_SINGLE_GAP, _SET_GAP = 1e-3, 1e-2
_MARGIN_GAP = 2e-3  # a disk margin is read in dB and degrees, to three digits
_USED = 0.9  # of the gap, so that rounding for print does not take a bound past it
_WIDENINGS = (0.1, 1, 4, 30, *(10.0**power for power in (3, 5, 7, 9, 11, 13, 16, 19, 23, 27, 31)))
_AS_GOOD_AS_ZERO = 1e-9  # such a value may be rounding error, to which no gap can be held
_MOST_CORNERS = 12_000  # over all the cells tried for one claim
_BRIEF = 0.01  # the patience below which even the first cell must be cheap


@dataclass(frozen=True)
class Effort:
    """How hard to try for a proof."""

    test: str = "auto"  # any other is a published test, on the whole set at once
    tighten: bool = True  # False: only the limit is wanted
    patience: float = 1.0  # a factor on how many cells are tried


class Bound(NamedTuple):
    """A proved level and its proof, or infinity and None; and the worst case known by then."""

    level: float
    proof: Proof | None
    worst: Finding
    loose: bool = False  # whether the level misses the gap
    late: bool = False  # whether time ran out
    cause: str = ""  # why it is loose or missing, where that is known
    suspect: Point | None = None  # the last plant at which stability resisted proof


@dataclass
class _CellNode:
    """A cell in the tree of halvings."""

    cell: Cell
    depth: int = 0
    attempt: Attempt = field(default_factory=Attempt)
    halves: list["_CellNode"] = field(default_factory=list)

    @property
    def level(self) -> float:
        return min(self.attempt.level, max((half.level for half in self.halves), default=math.inf))

    def tree(self) -> Tree:
        if self.attempt.level <= self.level or self.attempt.cut is None:
            return self.attempt.leaf
        first, second = (half.tree() for half in self.halves)
        return Split(self.attempt.cut, (first, second))

    def loose(self, level: float) -> Iterator["_CellNode"]:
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
    effort: Effort

    @property
    def gap(self) -> float:
        finite = not (self.plants.set.ranges or self.plants.set.hull or self.plants.set.rays)
        if self.plants.set.is_single or finite:
            return self.run.gap or _SINGLE_GAP
        is_margin = self.loop.goal.name == "disk-margin" and self.limit == math.inf
        return self.run.gap or (_MARGIN_GAP if is_margin else _SET_GAP)

    def prove(self) -> Bound:
        level, proof = (
            self._prove_poles() if self.loop.goal.measure == "poles" else self._prove_norm()
        )
        loose = level > self.level(self.gap / _USED)
        return Bound(
            level, proof, self.worst, loose, late=loose and is_too_late(self.loop, self.run)
        )

    def level(self, gap: float) -> float:
        """The worst value plus a relative gap, but at most the limit. Even 0 gets some room."""
        if not self.effort.tighten or not self.loop.goal.can_be_minimized or gap == math.inf:
            return self.limit
        return min(self.worst.value + _USED * gap * self._size, self.limit)

    @property
    def _size(self) -> float:
        """What a gap is a share of. No widening would lift a tinier value above rounding errors."""
        size = abs(self.worst.value)
        return size if size * _WIDENINGS[-1] > 1 else _AS_GOOD_AS_ZERO

    def _prove_poles(self) -> tuple[float, Proof | None]:
        """The lowest level that is proved, of a few: an LMI cannot optimize a pole region."""
        gaps = [self.gap, 4 * self.gap, 20 * self.gap]
        room = (self.limit - self.worst.value) / self._size
        wider = (0.01 * room, 0.3 * room) if room < math.inf else (1.0, 10.0)
        gaps += [gap for gap in wider if gap > gaps[-1]]
        for gap in gaps:
            if self.level(gap) < self.limit:
                level, proof = self._cover(gap, self.run.portion(0.4), 0.25)
                if proof or self.worst.value >= self.limit:
                    return level, proof
        return self._cover(math.inf, self.run)

    def _prove_norm(self) -> tuple[float, Proof | None]:
        """Find a gap at which the worst plant alone is proved, and then cover the set at it."""
        single = self.loop.set.is_single
        # For one plant a closer bound costs no more than a looser one.
        for gap in (factor * self.gap for factor in _WIDENINGS[not single :]):
            claim = self._claim(0, gap)
            attempt = attempt_cell((claim, self._worst_cell(), self.run))
            if attempt.leaf and single:
                return attempt.level, Proof(((attempt.leaf,),), self._encloses)
            if attempt.leaf and abs(self.worst.value) < _AS_GOOD_AS_ZERO:
                level, proof = self._cover(gap, self.run, 0.01)
                if proof or claim.level == self.limit:
                    return level, proof
                continue
            if attempt.leaf and attempt.level <= self.limit:
                excess = max(attempt.level / claim.level - 1, 0)
                return self._cover_norm(gap + excess * (1 + gap) / _USED)
            if attempt.leaf or claim.level == self.limit or is_too_late(self.loop, self.run):
                break
        return math.inf, None

    def _cover_norm(self, gap: float) -> tuple[float, Proof | None]:
        """Prove the limit first, if there is one, and then try for the tighter bound."""
        if self.limit == math.inf or self.level(gap) == self.limit:
            return self._cover(gap, self.run)
        secured = self._cover(math.inf, self.run)
        if not self.level(gap) < secured[0] <= self.limit:
            return secured
        return min(secured, self._cover(gap, self.run, 0.25), key=lambda found: found[0])

    @property
    def _encloses(self) -> bool:
        return bool(self.loop.size("error"))

    def _worst_cell(self) -> Cell:
        if self.loop.set.is_single:
            return self.loop.set.cells()[0]
        weights, values = self.worst.point
        corner = {model: Fraction(weight) for model, weight in enumerate(weights) if weight}
        box = tuple((Fraction(value),) * 2 for value in values[: len(self.loop.set.ranges)])
        return Cell((corner,), box)

    def _cover(self, gap: float, run: Run, patience: float = 1.0) -> tuple[float, Proof | None]:
        """The level proved on the whole set, and its proof; or infinity and None."""
        asked, levels, trees = self.level(gap), [], []
        for index in range(len(claims(self.loop, asked))):
            roots = [_CellNode(cell) for cell in self.loop.set.cells()]
            self._refine(roots, index, gap, run, patience * self.effort.patience)
            levels += [root.level for root in roots]
            if max(levels) == math.inf:
                return math.inf, None
            trees.append(tuple(root.tree() for root in roots))
        return max(levels, default=asked), Proof(tuple(trees), self._encloses)

    def _claim(self, index: int, gap: float) -> LyapunovClaim:
        level = self.level(gap)
        adjustable = self.loop.goal.measure != "poles"
        aim = min(self.level(gap / 10), level * (1 - 1e-6)) if adjustable else level
        common, brief = self.effort.test == "quadratic", self.effort.patience < _BRIEF
        region = claims(self.loop, level)[index]
        return LyapunovClaim(self.loop, region, level, aim, common=common, brief=brief)

    def _refine(
        self, roots: list[_CellNode], index: int, gap: float, run: Run, patience: float
    ) -> None:
        """Attempt the cells, and go on splitting the loose ones while that can help."""
        claim, fresh, cells = self._claim(index, gap), roots, 0
        if self._holds_with_one_matrix(claim, roots, run):
            return
        while fresh:
            tasks = [(claim, node.cell, run.detached()) for node in fresh]
            for node, attempt in zip(
                fresh, run.workers.map(attempt_cell, tasks, run.clock), strict=True
            ):
                node.attempt = attempt or Attempt()
            cells += len(fresh)
            if fresh is roots and self._is_out_of_reach(claim, roots, run):
                return
            self._look_into([node for node in fresh if node.level > claim.level], run)
            if self.loop.goal.measure != "poles":
                claim = self._claim(index, gap)
            level = max(root.level for root in roots)
            loose = [node for root in roots for node in root.loose(claim.level)]
            hopeless = self.worst.value >= claim.level or any(
                node.attempt.cut is None and node.level == math.inf for node in loose
            )
            spent = cells + len(loose) > patience * self._most_cells(proved=level < self.limit)
            if hopeless or spent or self.effort.test != "auto" or is_too_late(self.loop, run):
                return
            run.say(f"proving {self.loop.goal.name}: {len(loose)} loose cells, bound {level:.6g}")
            # The loosest come first, so that the bound falls steadily if the work is cut short.
            halfway = min(claim.level / 2 + level / 2, sys.float_info.max)
            loosest = [node for root in roots for node in root.loose(halfway)]
            fresh = [half for node in loosest for half in self._halve(node)]

    def _is_out_of_reach(self, claim: LyapunovClaim, roots: list[_CellNode], run: Run) -> bool:
        """Whether poles resist proof even on the worst plant alone, so splitting is in vain."""
        if self.loop.goal.measure != "poles" or all(root.attempt.leaf for root in roots):
            return False
        return attempt_cell((claim, self._worst_cell(), run)).leaf is None

    def _most_cells(self, proved: bool) -> int:
        """The cells to try for one claim: fewer once there is a bound and only its gap is left."""
        return max(_MOST_CORNERS // max(corner_count(self.loop), 4), 200) // (4 if proved else 1)

    def _holds_with_one_matrix(
        self, claim: LyapunovClaim, roots: list[_CellNode], run: Run
    ) -> bool:
        """Where it is cheap, try the proof that also covers parameters that vary in time."""
        small = corner_count(self.loop) in range(2, 17) and self.loop.order <= 12
        if self.effort.test != "auto" or len(roots) > 1 or not small:
            return False
        roots[0].attempt = attempt_cell(
            (replace(claim, common=True, splits=False), roots[0].cell, run)
        )
        return roots[0].level <= claim.aim + (claim.level - claim.aim) / 10

    def _halve(self, node: _CellNode) -> list[_CellNode]:
        """The halves that hold a point of the set."""
        if node.attempt.cut is None or node.depth >= limits.CELL_DEPTH // 2:
            return []
        node.halves = [
            _CellNode(cell, node.depth + 1) for cell in node.cell.halves(node.attempt.cut)
        ]
        for half in node.halves:
            if is_outside(self.loop, half.cell):
                half.attempt = Attempt(-math.inf)
        return [half for half in node.halves if half.level > -math.inf]

    def _look_into(self, nodes: list[_CellNode], run: Run) -> None:
        """Search from the middles of cells that resist proof, and update `worst`."""
        uncertain = self.plants.set
        if self._encloses or uncertain.is_single or not nodes:
            return
        centers = [
            center_of(uncertain, n.cell.weights(uncertain.models), n.cell.ends) for n in nodes
        ]
        if not run.clock.expired():
            climbed = ascend(self.plants, centers, run)
            self.worst = max(self.worst, climbed, key=lambda finding: finding.value)
