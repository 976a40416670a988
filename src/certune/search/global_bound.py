"""Bound the objective from below for every controller in a box, by branch and bound.

Cells are excluded by probes from a pool: plants of the set, each at many points of the complex
plane. Where the centre of a cell escapes them all, its own worst cases join the pool.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.refute import Case, refute
from certune.analysis.worst_case.witness import blocks_of
from certune.equations.controllers import Controller, Tuning
from certune.equations.sets import Point
from certune.errors import InputError
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.results.exclusion import Cut, Exclusion, Member, Probe, Shares
from certune.results.optimum import bound_goals
from certune.runtime import Run
from certune.search.space import Space
from certune.systems.delay_poles import rightmost_poles
from certune.systems.delays import DelaySystem
from certune.verify.optimum.box import box_of
from certune.verify.optimum.cells import bernstein, halves, is_excluded, margins
from certune.verify.optimum.probes import Prober, Ratios, band_of, outer_pieces

_MOST_PLANTS, _PER_DECADE = 8, 20
_CANDIDATES, _MIXED = 48, 8  # probes that are looked at on a cell's corners, and that are mixed
_BATCH, _MOST_CELLS = 128, 400_000
_ORACLES = 3  # centres of a batch whose worst cases are sought


class Better(Exception):
    """A controller in the box meets every requirement, with an objective below the level."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller


@dataclass(eq=False)
class _Node:
    ends: Matrix
    proof: Cut | Shares = ()
    halves: list["_Node"] = field(default_factory=list)


class GlobalSearch:
    """It raises a `Rejection` for a problem that is beyond its reach."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.goals = problem, bound_goals(problem)
        self.prober = Prober(problem.exact, self.goals)
        self.box = {axis.name: (axis.lower, axis.upper) for axis in self.prober.axes}
        self.space = Space.of(problem)
        #: Each probe without its level, which for an objective changes from bound to bound.
        self.pool = [probe for goal in self.prober.loops for probe in self._first_probes(goal, run)]

    def exclusion(self, lower: float, run: Run) -> Exclusion | None:
        """For an objective of at least `lower`; None if time runs out. It may raise `Better`."""
        probes, ratios = self._levelled(self.pool, lower)
        root = _Node(np.array([*self.box.values()]).T)
        waiting, count = [root], 0
        while waiting:
            if run.clock.expired() or count > _MOST_CELLS:
                return None
            batch, waiting = waiting[-_BATCH:], waiting[:-_BATCH]
            ends, count = np.array([node.ends for node in batch]), count + len(batch)
            run.say(f"excluding gains: {count} cells")
            with np.errstate(all="ignore"):
                heights = self._heights(ratios, ends.mean(axis=1))
                escaped = np.flatnonzero(~(heights.max(axis=1) > 1.0005))
                added = [
                    probe
                    for index in escaped[np.argsort(heights.max(axis=1)[escaped])[:_ORACLES]]
                    for probe in self._worst_probes(ends[index].mean(axis=0), lower, run)
                ]
                if added := [each for each in added if each not in self.pool]:
                    self.pool += added
                    more, own = self._levelled(added, lower)
                    probes, ratios = probes + more, Ratios.join([ratios, own])
                    heights = self._heights(ratios, ends.mean(axis=1))
                for node, proof in zip(batch, self._judged(ratios, ends, heights), strict=True):
                    node.proof = proof
                    if isinstance(proof, Cut):
                        if not node.ends[0, proof.axis] < proof.at < node.ends[1, proof.axis]:
                            return None
                        node.halves = [_Node(half) for half in halves(node.ends, proof)]
                        waiting += node.halves
        return _flattened(root, probes)

    def _first_probes(self, goal: int, run: Run) -> Iterator[Probe]:
        loop, speeds = self.prober.loops[goal], self.space.speeds
        low, high = speeds[0] * 1e-3, min(speeds[-1] * 100, math.pi if loop.period else math.inf)
        decades = math.log10(high / low)
        members = [*map(self._member, corner_points(loop.set, _MOST_PLANTS, run.random(8)))]
        if loop.criterion.measure == "peak":
            first, last = band_of(loop)
            grid = np.geomspace(low, high, round(_PER_DECADE * decades))
            places = [(1j * each, 0) for each in grid[(first < grid) & (grid < last)]]
        else:
            sizes = np.geomspace(low, high, round(4 * decades))
            rates = np.outer(sizes, np.exp(1j * np.array([0, 0.8, 1.3, 1.5]))).ravel()
            places = [each for rate in rates for each in self._outside(goal, rate, shifted=True)]
        for member in members:
            yield from (Probe(goal, 0.0, member, complex(s), piece) for s, piece in places)

    def _outside(self, goal: int, rate: complex, shifted: bool) -> list[tuple[complex, int]]:
        """The point of this rate, with each piece of a goal's region that it is outside of."""
        own, period = self.goals[goal], self.prober.period
        if own.importance is not None:
            return []
        rate -= (own.criterion.region.decay or 0) * (period or 1) * shifted
        point = np.array([np.exp(rate) if period else rate])
        pieces = outer_pieces(own.criterion.region, own.limit, period)
        room = 1e-6 * abs(rate)
        return [(point.item(), at) for at, each in enumerate(pieces) if each.distance(point) > room]

    def _member(self, point: Point, delta: tuple[tuple[complex, ...], ...] = ()) -> Member:
        return Member(tuple(point.weights.clip(0, 1).tolist()), tuple(point.values.tolist()), delta)

    def _levelled(self, given: list[Probe], lower: float) -> tuple[list[Probe], Ratios]:
        groups: dict[tuple[int, int], list[Probe]] = {}
        for probe in given:
            own = self.goals[probe.goal]
            level = own.limit if own.importance is None else lower / own.importance * (1 + 1e-12)
            if level < math.inf:
                groups.setdefault((probe.goal, probe.piece), []).append(probe._replace(level=level))
        with np.errstate(all="ignore"):
            ratios = Ratios.join([self.prober.ratios(each) for each in groups.values()])
        return [probe for each in groups.values() for probe in each], ratios

    def _heights(self, ratios: Ratios, centres: Matrix) -> Matrix:
        """By centre and probe: the ratio, which is above 1 where the probe excludes it."""
        terms = np.prod(centres[:, None] ** np.array(self.prober.terms), axis=2)
        above = np.abs(np.tensordot(terms, ratios.above.mid, (1, 1)))
        size = above[..., 0, 0] if above.shape[2:] == (1, 1) else np.linalg.norm(above, 2, (2, 3))
        is_sound = np.isfinite(ratios.below.radius).all(axis=1)
        return np.asarray(
            np.nan_to_num(size / np.abs(terms @ ratios.below.mid.T), posinf=1e9) * is_sound
        )

    def _judged(self, ratios: Ratios, ends: Matrix, heights: Matrix) -> Iterator[Cut | Shares]:
        """For each cell a mix of probes that excludes it, or else where to cut it."""
        # The highest probes at the centre, and others from all that exclude the centre.
        order, cells = np.argsort(-heights, axis=1), np.arange(len(ends))[:, None]
        reach = np.clip((heights > 1).sum(axis=1), min(_CANDIDATES, len(order[0])), None)
        ranks = (np.linspace(0, 1, _CANDIDATES) ** 2 * (reach[:, None] - 1)).astype(int)
        chosen, basis = order[cells, ranks], bernstein(ends, self.prober.degrees)
        found = margins(ratios, chosen, ends, basis)
        values = np.nan_to_num(found.mid - found.radius, nan=-9.0)
        best = np.argsort(-(values.min(axis=2) + 0.3 * values.mean(axis=2)), axis=1)
        # Beside the best overall, those that are best where that one is worst.
        weakest = np.argsort(values[cells[:, 0], best[:, 0]], axis=1)[:, : _MIXED // 2]
        helpers = (values + 0.3 * values.mean(axis=2, keepdims=True)).argmax(axis=1)[cells, weakest]
        kept = np.hstack(
            [values.min(axis=2).argmax(axis=1)[:, None], best[:, : _MIXED // 2], helpers]
        )
        values, chosen, found = values[cells, kept], chosen[cells, kept], found[cells, kept]
        weights = _mixed(values)
        weights[values[:, 0].min(axis=1) > 0] = np.eye(kept.shape[1])[0]
        excluded = is_excluded(found, weights)
        grid = np.einsum("cp,cpk->ck", weights, values).reshape(-1, *np.add(self.prober.degrees, 1))
        changes = [
            np.ptp(grid, axis=1 + at).reshape(len(ends), -1).max(axis=1)
            for at in range(ends.shape[2])
        ]
        widths = (ends[:, 1] - ends[:, 0]) / (np.abs(ends).max(axis=1) + 1e-300)
        axes = (np.transpose(changes) * (0.05 + widths) + 1e-3 * widths).argmax(axis=1)
        for index, axis in enumerate(axes.tolist()):
            if excluded[index]:
                pairs = zip(chosen[index].tolist(), weights[index].tolist(), strict=True)
                yield tuple((at, weight) for at, weight in pairs if weight)
            else:
                low, high = ends[index, :, axis].tolist()
                is_wide = low * high > 0 and max(low / high, high / low) > 4
                yield Cut(
                    axis, math.copysign(math.sqrt(low * high), low) if is_wide else (low + high) / 2
                )

    def _worst_probes(self, centre: Matrix, lower: float, run: Run) -> list[Probe]:
        controller = self._controller(centre)
        try:
            found = refute(self.problem.without_tolerance(), controller, run)
        except (InputError, np.linalg.LinAlgError):
            return []
        values = [c.spec.goal.importance * c.finding.value for c in found.cases if c.spec.minimized]
        if not found.failure and max(values, default=-math.inf) < lower:
            raise Better(controller)
        cases = [*enumerate(found.cases)] if not found.stability.fails() else []
        return [
            probe
            for goal, case in (*cases, (len(self.goals) - 1, found.stability))
            if goal in self.prober.loops and (case.fails() or case.spec.minimized)
            for probe in self._probes_of(goal, case)
        ]

    def _probes_of(self, goal: int, case: Case) -> Iterator[Probe]:
        loop, witness = case.loop, case.witness()
        point = witness.point._replace(values=np.clip(witness.point.values, *loop.set.ends))
        if loop.measure == "poles":
            system = loop.delay_system(point)
            poles = (
                rightmost_poles(system)[:3] if loop.delays else np.linalg.eigvals(system.system.A)
            )
            for pole in poles[poles.imag >= 0].astype(complex):
                rate = complex(np.log(pole + 1e-300)) if loop.discrete else pole
                for place in self._outside(goal, rate, shifted=False):
                    yield Probe(goal, 0.0, self._member(point), *place)
            return
        low, high = band_of(self.prober.loops[goal])
        frequency = (witness.frequency or 0) * (loop.period or 1)
        if witness.frequency is None:
            frequency = 1e4 * self.space.speeds[-1]
        frequency = float(
            np.clip(frequency or 1e-5 * self.space.speeds[0], low * (1 + 1e-9), high * (1 - 1e-9))
        )
        delta: tuple[tuple[complex, ...], ...] = ()
        if blocks := blocks_of(loop, witness.perturbation):
            (matrix,) = DelaySystem(blocks, np.zeros(0)).response([frequency])
            delta = tuple(map(tuple, (matrix * 0.9999 / (np.linalg.norm(matrix, 2) or 1)).tolist()))
        yield Probe(goal, 0.0, self._member(point, delta), 1j * frequency)

    def _controller(self, values: Matrix) -> Controller:
        axes, setting = box_of(self.problem.exact)
        at = {axis.symbol: value for axis, value in zip(axes, values.tolist(), strict=True)}
        blocks = {}
        for name, gain in (setting.gains or {}).items():
            numbers = np.zeros(gain.shape)
            for place, entry in getattr(gain, "formulas", {}).items():
                numbers[place] = entry.at(at)
            blocks[name] = setting.wirings[name].controller(numbers)
        if self.problem.plant is not self.problem.diagram:
            return next(iter(blocks.values()))
        return Tuning(blocks, {name: at[name] for name in self.problem.exact.tuned_numbers})


def _mixed(values: Matrix) -> Matrix:
    """By cell, weights on its probes that raise the lowest corner, by multiplicative updates."""
    scale = np.abs(values).max(axis=2, keepdims=True) + 1e-300
    scaled, logs = values / scale, np.zeros(values.shape[:2])
    best, highest = np.ones(logs.shape), np.full(len(logs), -np.inf)
    for step in range(40):
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        totals = np.einsum("cp,cpk->ck", weights, scaled)
        is_higher = totals.min(axis=1) > highest
        best[is_higher], highest[is_higher] = weights[is_higher], totals.min(axis=1)[is_higher]
        logs += 3 / math.sqrt(step + 1) * scaled[np.arange(len(logs)), :, totals.argmin(axis=1)]
    weights = best / scale[..., 0]
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray(weights.round(4))


def _flattened(root: _Node, probes: list[Probe]) -> Exclusion:
    """With only the probes that it uses."""
    cells, pending, places = list[Cut | Shares](), [root], dict[int, int]()
    while pending:
        node = pending.pop()
        pending += node.halves[::-1]
        if isinstance(node.proof, Cut):
            cells.append(node.proof)
        else:
            cells.append(tuple((places.setdefault(at, len(places)), w) for at, w in node.proof))
    return Exclusion(tuple(probes[at] for at in places), tuple(cells))
